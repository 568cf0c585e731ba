"""The points of a run's curve, with the time that training took between them."""

import time

from tqdm import tqdm

from ...agents.rules import TUNING_SEED
from ...evaluation.scoring import evaluate
from .runs import Run

_EPISODES = 200


class Checkpoints:
    """The gaps only go on record. No learner sees them."""

    def __init__(self, run: Run, bar: tqdm) -> None:
        self._run, self._bar = run, bar
        self._clock, self._processor = time.perf_counter(), time.process_time()

    def note(self, steps: int) -> None:
        """Call this after saving the model. It is the saved one that is scored."""
        run, used = self._run, time.process_time() - self._processor
        report = evaluate(run.agent(), run.model, _EPISODES, TUNING_SEED, check=False, progress=False)
        run.note(steps, report, time.perf_counter() - self._clock, used)
        self._bar.set_postfix_str(f"gap {report.gap:.2%}", refresh=False)
        self._clock, self._processor = time.perf_counter(), time.process_time()
