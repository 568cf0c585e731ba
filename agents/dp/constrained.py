"""The agent that holds a constrained optimum: a table of actions that randomises in some states."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from swapgym.envs.core.model import Model
from swapgym.envs.core.stepping import HOUR

from ..base import Stored
from .backup import Backup
from .optimal import TablePolicy


class SolvedLimit(NamedTuple):
    """A limit at the constrained optimum.

    Attributes:
        name, kind, level: the limit, such as "waiting", "at_most" and 0.5.
        value: the expected value of the limited quantity under the optimal policy.
        shadow_price: the marginal return gained per unit by which the limit is relaxed. It is 0 if the limit
            does not bind.
    """

    name: str
    kind: str
    level: float
    value: float
    shadow_price: float


class Randomisation(NamedTuple):
    """The states in which a policy draws one of k actions."""

    places: np.ndarray  # (n,) ascending indices into the flattened (hours, cells, levels) table
    action_indices: np.ndarray  # (n, k)
    probs: np.ndarray  # (n, k)


def places_of(backup: Backup, states: np.ndarray) -> np.ndarray:
    """The (n,) indices of (n, state) running states in a flattened (hours, cells, levels) table."""
    index = (states[:, HOUR], *backup.index_unchecked(states))
    return np.ravel_multi_index(index, (backup.model.hours, *backup.shape))


def matches(places: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows of `wanted` that are among the ascending `places`, and their positions there."""
    positions = np.searchsorted(places, wanted)
    rows = np.flatnonzero(positions < len(places))
    rows = rows[places[positions[rows]] == wanted[rows]]
    return rows, positions[rows]


class ConstrainedOptimum(TablePolicy):
    """The best agent that meets some limits in expectation. `solve` returns it if you give a limit.

    It may randomise its action in a few states, even with `deterministic=True`. Otherwise it would violate a
    limit or lose return.

    Attributes:
        value: the expected return of an episode.
        error_bound: the most by which any policy within the limits can exceed `value`.
        limits: a `SolvedLimit` for each limit.
    """

    def __init__(
        self,
        backup: Backup,
        action_indices: np.ndarray,
        randomisation: Randomisation,
        value: float,
        error_bound: float,
        limits: tuple[SolvedLimit, ...],
    ) -> None:
        super().__init__(backup, action_indices)
        self.value, self.error_bound, self.limits = value, error_bound, limits
        self._randomisation, self._generator = randomisation, np.random.default_rng(0)
        self.stochastic = len(randomisation.places) > 0

    @property
    def shadow_prices(self) -> Mapping[str, float]:
        """Each limit's shadow price, by name. If a quantity has two limits, the binding one counts."""
        by_price = sorted(self.limits, key=lambda limit: limit.shadow_price)
        return {limit.name: 0.0 for limit in self.limits} | {
            each.name: each.shadow_price for each in by_price
        }

    def _choices(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (n, k) action indices of each state, and their (n, k) probabilities."""
        places, (random_places, indices, probs) = (
            places_of(self.backup, self.model.running_states(states)),
            self._randomisation,
        )
        all_indices = self.action_indices.take(places)[:, None].repeat(probs.shape[1], axis=1)
        all_probs = np.zeros(all_indices.shape)
        all_probs[:, 0] = 1
        rows, positions = matches(random_places, places)
        all_indices[rows], all_probs[rows] = indices[positions], probs[positions]
        return all_indices, all_probs

    def act(self, states: np.ndarray) -> np.ndarray:
        indices, probs = self._choices(states)
        drawn = (probs.cumsum(axis=1)[:, :-1] <= self._generator.random((len(states), 1))).sum(axis=1)
        return self.backup.decode_actions(indices[np.arange(len(states)), drawn])

    def action_distribution(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        indices, probs = self._choices(states)
        rows, columns = np.nonzero(probs)
        return rows, self.backup.decode_actions(indices[rows, columns]), probs[rows, columns]

    def stored(self) -> Stored:
        settings = {
            "value": self.value,
            "error_bound": self.error_bound,
            "limits": [limit._asdict() for limit in self.limits],
        }
        table = super().stored()
        return Stored(table.settings | settings, table.arrays | self._randomisation._asdict())

    @classmethod
    def restore(cls, model: Model, stored: Stored) -> Self:
        settings, shape = stored.settings, stored.arrays["probs"].shape
        table = TablePolicy.restore(model, stored)
        backup, codes = table.backup, table.action_indices
        randomisation = Randomisation(
            stored.array("places", shape[:1], np.int64),
            stored.array("action_indices", shape, codes.dtype),
            stored.array("probs", shape),
        )
        limits = tuple(SolvedLimit(**limit) for limit in settings["limits"])
        return cls(backup, codes, randomisation, settings["value"], settings["error_bound"], limits)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} for {self.model.env_id}, value {self.value:.4f}>"
