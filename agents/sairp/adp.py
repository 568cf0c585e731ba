"""The ADP methods of Asadi and Nurre Pinkley, and two of our own."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import NamedTuple

import numpy as np

from swapgym.envs.core.seed_ranges import SELECTION_SEED
from swapgym.envs.errors import TooLargeError
from swapgym.envs.sairp.dynamics import FULL, GRADE
from swapgym.envs.sairp.model import SairpModel
from swapgym.envs.utils import validators
from swapgym.envs.utils.progress import progress_bar

from ..adp.monotone import AdpAgent, Greedy, History, MonotoneAdpSpec, train
from ..adp.stepsizes import StepRule, step_rule
from ..base import Agent
from ..dp.optimal import TablePolicy
from ..io.solve_cache import cached
from ..policies.estimate import Estimate
from ..policies.jit_policy import RuleAgent
from ..solving import MAX_BYTES
from . import initial_values
from .backup import SairpBackup
from .greedy import planner_of

_QUICK_TRAINING = 300_000  # of `_episode_work`
_VALIDATED_TRAINING = 1e11  # the same over all iterations, which takes some seconds
_VALIDATION_EPISODES = 10
_PAPER_AVI = MonotoneAdpSpec((GRADE, FULL), monotone=(False, False), random_starts=True)
_PAPER_MADP = _PAPER_AVI._replace(monotone=(True, True))
# The value is monotone in capacity alone, and only the states that an episode can reach matter.
_OURS = MonotoneAdpSpec((GRADE, FULL), monotone=(True, False), random_starts=False)


class Method(NamedTuple):
    """An ADP method: its initial values, its scheme of updates, and its default number of iterations.

    A `validated` one keeps its initial values unless the trained ones do better on held-out episodes.
    """

    initial_values: Callable[[SairpModel], np.ndarray]
    scheme: MonotoneAdpSpec
    iterations: int = 100_000
    validated: bool = False


METHODS = {
    "avi": Method(initial_values.zeros, _PAPER_AVI),
    "madp": Method(initial_values.zeros, _PAPER_MADP),
    "madp-m": Method(initial_values.monotone_guess, _PAPER_MADP),
    "avi-rb": Method(initial_values.regression, _PAPER_AVI),
    "madp-rb": Method(initial_values.regression, _PAPER_MADP),
    "coarse": Method(initial_values.coarse_grid_values, _OURS, iterations=0),
    "madp-scaled": Method(initial_values.scaled_values, _OURS, iterations=100, validated=True),
}


def _episode_work(model: SairpModel) -> int:
    return model.hours * (model.config.batteries + 1) ** 3


def adp(
    model: SairpModel,
    method: str = "madp-rb",
    *,
    step: str | StepRule = "harmonic",
    iterations: int | None = None,
    seed: int = 0,
    progress: bool = True,
    watch: Callable[[int, RuleAgent], None] | None = None,
) -> AdpAgent:
    """Train one of `METHODS` with the step-size rule `step`, and return the greedy agent."""
    name = validators.choice("method", method.lower() if isinstance(method, str) else method, list(METHODS))
    spec, rule, seed = METHODS[name], step_rule(step), validators.as_int("seed", seed, high=2**47)
    if iterations is None:
        affordable = int(_VALIDATED_TRAINING / _episode_work(model)) if spec.validated else spec.iterations
        iterations = min(spec.iterations, affordable)
    iterations = validators.as_int("iterations", iterations, high=10**9)
    size = 32 * model.state_count() * (model.hours + 1) + SairpBackup.cost(model)[1]
    if size > MAX_BYTES:
        raise TooLargeError(
            f"the ADP's tables need about {size / 1e9:,.1f} GB here, and the limit is {MAX_BYTES / 1e9:g}; "
            "use a larger capacity_step, fewer batteries or a shorter horizon"
        )
    planner, values = planner_of(model), spec.initial_values(model)
    training = Greedy(planner._replace(monotone=all(spec.scheme.monotone)), values)
    start = Greedy(planner, values.copy()) if spec.validated and iterations else None
    history = train(model, training, spec.scheme, rule, iterations, seed, progress, watch)
    step_settings = {"step": type(rule).__name__, **asdict(rule)}
    settings = {"method": name, **step_settings, "iterations": iterations, "seed": seed}
    trained = AdpAgent(model, Greedy(planner, values), history, settings)
    if start is None:
        return trained
    untrained = AdpAgent(model, start, History(history.iterations[:1], history.estimates[:1]), settings)
    after, before = (agent.returns(_VALIDATION_EPISODES, SELECTION_SEED) for agent in (trained, untrained))
    lead = Estimate.of(after - before)  # on common random numbers
    return trained if lead.mean > lead.margin else untrained


def reference_agents(model: SairpModel) -> dict[str, Agent]:
    """The benchmark's ADP agents by name. The paper's methods are left out if they take minutes."""
    try:
        coarse = adp(model, "coarse")
    except TooLargeError:
        return {}
    if _episode_work(model) > _QUICK_TRAINING:
        return {"coarse ADP (ours)": tabulated(coarse)}
    trained = {name: cached(model, name, partial(adp, model, name)) for name in ("MADP", "MADP-RB")}
    return {"coarse ADP (ours)": coarse, **trained}


def tabulated(agent: AdpAgent) -> Agent:
    """The agent's greedy policy as a table, which is faster where a decision has thousands of actions."""
    model, values = agent.model, agent.rule.values
    backup = SairpBackup(model)  # type: ignore[arg-type]
    action_indices = np.empty((model.hours, *backup.shape), backup.action_dtype(model))
    unused = np.empty(backup.shape)
    with backup.stepper() as step, progress_bar("Tabulating", model.hours, "step") as bar:
        for hour in range(model.hours):
            step(hour, values[hour + 1], unused, action_indices[hour])
            bar.update()
    return TablePolicy(backup, action_indices)
