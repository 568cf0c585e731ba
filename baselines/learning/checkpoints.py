"""Scoring a run's checkpoints for its learning curve, and timing the training between them."""

import time

from tqdm import tqdm

from swapgym.envs.core.seed_ranges import TUNING_SEED
from swapgym.evaluation.evaluate import evaluate

from .runs import Run

_EPISODES = 200


class Checkpoints:
    """Adds points to a run's learning curve. The gaps are only recorded: no learner sees them."""

    def __init__(self, run: Run, bar: tqdm) -> None:
        self._run, self._bar = run, bar
        self._wall_start, self._cpu_start = time.perf_counter(), time.process_time()

    def note(self, steps: int) -> None:
        """Score the saved model, and record the result at `steps`. Call this after saving the model."""
        run, cpu_seconds = self._run, time.process_time() - self._cpu_start
        if run.task:
            report = run.task.report(run.agent())
        else:
            report = evaluate(run.agent(), run.model, _EPISODES, TUNING_SEED, check=False, progress=False)
        run.note(steps, report, time.perf_counter() - self._wall_start, cpu_seconds)
        self._bar.set_postfix_str(f"gap {report.gap:.2%}", refresh=False)
        self._wall_start, self._cpu_start = time.perf_counter(), time.process_time()
