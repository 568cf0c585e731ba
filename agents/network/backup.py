"""The Bellman backup of a small network.

What the actions and the arrivals do is the same in every hour, so both are listed once: each state's actions
lead to states after the decision, and each of those leads to a next state for each count of arrivals.
"""

import math
from typing import NamedTuple

import numpy as np

from ...envs.core.stepping import LEVEL, copy
from ...envs.jit.decorators import allocating_kernel, implements, inline
from ...envs.jit.threads import WorkerPool, share
from ...envs.network.dynamics import (
    CHARGING,
    EMPTY,
    END,
    FULL_DUE,
    STOCK,
    NetworkTables,
    act_at,
    clip,
    serve_at,
    shipping_cost,
)
from ...envs.network.model import NetworkModel
from ...envs.station.dynamics import energy_cost
from ..dp.backup import Backup, locate


class NetworkGrid(NamedTuple):
    low: np.ndarray  # (state,)
    weights: np.ndarray  # (state,) that make a state one number
    keys: np.ndarray  # (cells,) those numbers, ascending


class Edges(NamedTuple):
    """The feasible actions, cell by cell."""

    first: np.ndarray  # (cells + 1,)
    codes: np.ndarray
    shipping: np.ndarray
    kwh: np.ndarray  # (edges, stations)
    posts: np.ndarray  # (edges, state + stations) the state after the decision, with the batteries joining


@implements(locate, NetworkGrid)
def _locate(grid: NetworkGrid, state: np.ndarray) -> int:
    key = 0
    for i in range(LEVEL + 1, len(grid.low)):
        key += (state[i] - grid.low[i]) * grid.weights[i]
    low, high = 0, len(grid.keys) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if grid.keys[middle] < key else (low, middle)
    return low


def _list_cells(model: NetworkModel) -> np.ndarray:
    """Entry by entry, give each partial state every value that the batteries and bays left allow."""
    tables = model.tables
    parts = {station: part for part in model.connected_parts for station in part}
    cells = np.zeros((1, LEVEL + 1), np.int64)
    for station, at in enumerate(tables.layout):
        earlier = [tables.layout[other] for other in parts[station] if other < station]
        placed = sum(cells[:, other[STOCK] : other[END]].clip(min=0).sum(axis=1) for other in earlier)
        left = np.full(len(cells), model.high[at[EMPTY]]) - placed  # of its part's batteries
        for entry in range(at[STOCK], at[END]):
            most = left
            if at[CHARGING] <= entry < at[FULL_DUE]:
                most = np.minimum(left, tables.bays[station] - cells[:, at[CHARGING] :].sum(axis=1))
            values = np.arange(model.low[entry], model.high[entry] + 1)
            allowed = values <= most[:, None]
            if entry == at[END] - 1 and station == parts[station][-1]:
                allowed &= values == left[:, None]
            rows, picks = np.nonzero(allowed)
            cells, left = (
                np.column_stack([cells[rows], values[picks]]),
                left[rows] - values[picks].clip(min=0),
            )
    return cells


@inline
def _next_feasible(
    tables: NetworkTables, state: np.ndarray, choices: np.ndarray, action: np.ndarray, spare: np.ndarray
) -> bool:
    """Count on through the feasible actions, with the last entry fastest."""
    for entry in range(len(action) - 1, -1, -1):
        action[entry] += 1
        copy(action, spare)
        if action[entry] < choices[entry] and not clip(tables, state, spare):
            return True
        action[entry] = 0
    return False


@allocating_kernel
def _list_edges(tables: NetworkTables, cells: np.ndarray, choices: np.ndarray) -> Edges:
    action, spare = np.zeros(len(choices), np.int64), np.zeros(len(choices), np.int64)
    first, stations, size = np.zeros(len(cells) + 1, np.int64), len(tables.bays), cells.shape[1]
    for cell in range(len(cells)):
        first[cell + 1] = first[cell] + 1
        while _next_feasible(tables, cells[cell], choices, action, spare):
            first[cell + 1] += 1
    count = first[-1]
    edges = Edges(
        first,
        np.zeros(count, np.int64),
        np.empty(count),
        np.empty((count, stations)),
        np.empty((count, size + stations), np.int64),
    )
    for cell in range(len(cells)):
        for edge in range(first[cell], first[cell + 1]):
            post = edges.posts[edge]
            copy(cells[cell], post)
            for station in range(stations):
                edges.kwh[edge, station], post[size + station] = act_at(tables, post, action, station)
            edges.shipping[edge] = shipping_cost(tables, action)
            for entry in range(len(action)):
                edges.codes[edge] = edges.codes[edge] * choices[entry] + action[entry]
            _next_feasible(tables, cells[cell], choices, action, spare)
    return edges


@allocating_kernel
def _list_outcomes(
    tables: NetworkTables, grid: NetworkGrid, posts: np.ndarray, arrivals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    cells, rewards = np.empty((len(posts), len(arrivals)), np.int32), np.zeros((len(posts), len(arrivals)))
    state = np.empty(len(grid.low), np.int64)
    for post, outcome in np.ndindex(cells.shape):
        copy(posts[post, : len(state)], state)
        for station in range(len(tables.bays)):
            parts, _ = serve_at(
                tables, state, station, arrivals[outcome, station], posts[post, len(state) + station]
            )
            rewards[post, outcome] += parts[0] + parts[1]
        cells[post, outcome] = locate(grid, state)
    return cells, rewards


@allocating_kernel
def _average(
    cells: np.ndarray, rewards: np.ndarray, chances: np.ndarray, priced: np.ndarray, out: np.ndarray
) -> None:
    possible = np.flatnonzero(chances)
    for post, level in np.ndindex(out.shape):
        expected = 0.0
        for outcome in possible:
            expected += chances[outcome] * (rewards[post, outcome] + priced[cells[post, outcome], level])
        out[post, level] = expected


@allocating_kernel
def _maximise(
    edges: Edges,
    first: np.ndarray,
    price: np.ndarray,
    after: np.ndarray,
    values: np.ndarray,
    codes: np.ndarray,
) -> None:
    for cell, level in np.ndindex(values.shape):
        values[cell, level] = -np.inf
        for edge in range(first[cell], first[cell + 1]):
            value = after[edges.posts[edge], level] - edges.shipping[edge]
            for station in range(price.shape[1]):
                value -= energy_cost(price[level, station], edges.kwh[edge, station])
            if value > values[cell, level]:
                values[cell, level], codes[cell, level] = value, edges.codes[edge]


class NetworkBackup(Backup):
    model: NetworkModel
    instead = "swapgym.adp, and swapgym.evaluate, which then compares with a bound and the best known policy"

    def __init__(self, model: NetworkModel) -> None:
        super().__init__(model)
        self._cells = _list_cells(model)
        weights = np.append(np.cumprod((model.high - model.low + 1)[:LEVEL:-1])[::-1][1:], 1)
        weights = np.append([0] * (LEVEL + 1), weights)
        self.grid = NetworkGrid(model.low, weights, (self._cells - model.low) @ weights)
        edges = _list_edges(model.tables, self._cells, model.choices)
        posts, numbers = np.unique(edges.posts, axis=0, return_inverse=True)
        self._edges = edges._replace(posts=numbers.ravel())
        self._arrivals = np.indices(model.arrival_support.max(axis=0)).reshape(model.count, -1).T.copy()
        self._outcomes = _list_outcomes(model.tables, self.grid, posts, self._arrivals)
        self._after = np.empty((len(posts), model.levels))

    @staticmethod
    def cost(model: NetworkModel) -> tuple[float, float]:
        cells, choices = model.state_count() / model.levels, model.choices.tolist()
        outcomes = math.prod(model.arrival_support.max(axis=0).tolist())
        if (
            max(outcomes, math.prod(choices), math.prod((model.high - model.low + 1)[LEVEL + 1 :].tolist()))
            > 2**62
        ):
            return 1e30, 1e21  # past what the tables can number
        in_a_place = model.tables.batteries / (len(model.start) - LEVEL - 1)
        edges = cells * math.prod(min(count, 1 + in_a_place) for count in choices)
        posts = cells * math.prod(min(bays + 1, 2 + in_a_place) for bays in model.tables.bays.tolist())
        size = 12 * posts * outcomes + 24 * edges * (len(model.start) + 2 * model.count)
        return 20 * model.levels * (posts * outcomes + edges), size  # scattered reads are slow operations

    def cell_states(self) -> np.ndarray:
        return self._cells.copy()

    def prepare(self, phase: int, later: np.ndarray, run: WorkerPool) -> None:
        model, (cells, rewards) = self.model, self._outcomes
        chances = model.arrival_pmf[phase, np.arange(model.count), self._arrivals].prod(axis=1)
        priced = later @ (model.discount * model.chain.T)

        def average(worker: int, workers: int) -> None:
            rows = share(len(cells), worker, workers)
            _average(cells[rows], rewards[rows], chances, priced, self._after[rows])

        run(average)

    def back_up(
        self, phase: int, later: np.ndarray, values: np.ndarray, codes: np.ndarray, worker: int, workers: int
    ) -> None:
        rows, price = share(len(values), worker, workers), self.model.tables.price[phase]
        _maximise(self._edges, self._edges.first[rows.start :], price, self._after, values[rows], codes[rows])
