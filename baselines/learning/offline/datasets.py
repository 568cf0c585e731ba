"""The named data sets. A test pins their episodes, and any change to those needs a new `VERSION`."""

from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

import gymnasium as gym
import numpy as np

from swapgym.agents.base import Agent
from swapgym.agents.solving import baseline_makers, naive_rule, solve
from swapgym.envs.core.metering import note_model_access
from swapgym.envs.core.model import Model
from swapgym.envs.core.seed_ranges import DATASET_SEED
from swapgym.envs.errors import unknown
from swapgym.envs.problem_spec import model_class
from swapgym.envs.utils import validators
from swapgym.envs.utils.progress import progress_bar

from .episodes import Episodes, concatenate, record_episodes
from .epsilon_greedy import EpsilonGreedy
from .minari_export import write_minari

if TYPE_CHECKING:
    from minari import MinariDataset

VERSION = 0
TASKS = {
    "station-day": ("SwapStation-v0", "tiny"),
    "station-week": ("SwapStation-v0", "default"),
    "sairp-week": ("SAIRP-v0", "modest-22"),
}
SIZES = {"small": 90, "medium": 900, "large": 9000}  # episodes, which three policies can share equally
COVERAGES = {"narrow": 0.02, "wide": 0.2}  # epsilon
TARGET_EPSILONS = (0.01, 0.1, 0.3, 0.6)

Behaviour = tuple[str, float]  # "rule" or "optimal", and epsilon
_RANDOM = ("rule", 1.0)
_BEHAVIOURS: dict[str, list[Behaviour]] = {"random": [_RANDOM]} | {
    f"{quality}-{coverage}": behaviours
    for coverage, epsilon in COVERAGES.items()
    for quality, behaviours in {
        "rule": [("rule", epsilon)],
        "near-optimal": [("optimal", epsilon)],
        "mixed": [_RANDOM, ("rule", epsilon), ("optimal", epsilon)],
    }.items()
}
_DEFINITIONS = {
    f"{task}/{behaviour}-{size}-v{VERSION}": (task, _BEHAVIOURS[behaviour], SIZES[size])
    for task in TASKS
    for behaviour in _BEHAVIOURS
    for size in SIZES
}
DATASETS = tuple(_DEFINITIONS)


@cache
def _base_policies(task: str) -> dict[str, Agent]:
    env_id, scenario = TASKS[task]
    model = model_class(env_id).from_scenario(scenario)
    return {"rule": baseline_makers(model)[naive_rule(model)](model), "optimal": solve(model)}


@cache
def exact_value(task: str, base: str, epsilon: float) -> float:
    return EpsilonGreedy(_base_policies(task)[base], epsilon).value


def target_behaviours() -> dict[str, Behaviour]:
    """The target policies of every task, by name."""
    noisy = {f"{base}, epsilon {e:g}": (base, e) for base in ("optimal", "rule") for e in TARGET_EPSILONS}
    return noisy | {"random": _RANDOM}


@dataclass(frozen=True)
class Dataset:
    """A named data set for offline RL.

    Attributes:
        episodes: the recorded episodes, as arrays.
        behaviour_value: the exact expected return of the behaviour policy. A mixed data set has three
            behaviour policies, and this is their mean. Each episode then records the action probabilities of
            its own policy.
        optimal_value: the exact optimum of the data set's task.
    """

    name: str
    seed: int
    task: str
    model: Model
    episodes: Episodes
    behaviour_value: float
    optimal_value: float

    def env(self) -> gym.Env:
        """Return a new env of the data set's task, on which to `evaluate` a policy."""
        return gym.make(self.model.env_id, scenario=TASKS[self.task][1])

    def targets(self) -> dict[str, EpsilonGreedy]:
        """Return a dict of the target policies for off-policy evaluation. Each has its exact `value`."""
        bases = _base_policies(self.task)
        return {name: EpsilonGreedy(bases[base], e) for name, (base, e) in target_behaviours().items()}

    def to_minari(self, dataset_id: str | None = None) -> "MinariDataset":
        """Write the data set to Minari's local folder, and return the `MinariDataset`.

        The default id is `swapgym/NAME`.
        """
        seeds = _seeds(self.name, self.seed)
        metadata = {
            "behaviour_value": self.behaviour_value,
            "swapgym_name": self.name,
            "swapgym_seed": self.seed,
        }
        return write_minari(
            [(seeds, self.episodes)], self.model, dataset_id or f"swapgym/{self.name}", metadata
        )

    def __repr__(self) -> str:
        return f"<Dataset {self.name}, seed {self.seed}, behaviour value {self.behaviour_value:.2f}>"


def _seeds(name: str, seed: int) -> range:
    first = DATASET_SEED + seed * 2**16
    return range(first, first + _DEFINITIONS[name][2])


def load_dataset(name: str, seed: int = 0) -> Dataset:
    """Generate and return a `Dataset`. The same name and seed always give the same episodes.

    `DATASETS` lists the names, which have the form `TASK/QUALITY-COVERAGE-SIZE-v0` or `TASK/random-SIZE-v0`.
    The episodes use different seeds from those of `evaluate`.

    Examples:
        >>> from swapgym import offline
        >>> data = offline.load_dataset("station-day/rule-wide-small-v0")
        >>> data.episodes.rewards.shape
        (90, 24)
    """
    if name not in DATASETS:
        raise unknown("data set", name, DATASETS)
    note_model_access()
    (task, behaviours, _), seed = _DEFINITIONS[name], validators.as_int("seed", seed, high=2**31 - 1)
    bases, seeds, batches = _base_policies(task), _seeds(name, seed), []
    model, share = bases["rule"].model, len(seeds) // len(behaviours)
    with progress_bar("Generating", len(seeds) * model.hours, "step") as bar:
        for i, (base, epsilon) in enumerate(behaviours):
            policy = EpsilonGreedy(bases[base], epsilon, [seed, i])
            batches.append(record_episodes(policy, model, seeds[i * share : (i + 1) * share], bar))
    value = float(np.mean([exact_value(task, *behaviour) for behaviour in behaviours]))
    return Dataset(
        name, seed, task, model, concatenate(batches, model.hours), value, exact_value(task, "optimal", 0)
    )
