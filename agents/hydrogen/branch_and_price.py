"""The best partition of cities into plants, by column generation on HiGHS and Ryan and Foster's branching.

A column p is the set of cities of one plant. The master problem is set partitioning:

    maximise sum of profit[p] * x[p]    subject to    sum of x[p] over the p that hold city i = 1

The column of a lone city is worth at least 0 if the city may be passed. `subproblem.py` finds new columns.
"""

import heapq
import time
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy import sparse
from tqdm import tqdm

from swapgym.envs.hydrogen.dynamics import PASS
from swapgym.envs.hydrogen.model import HydrogenModel
from swapgym.envs.utils.linear_programs import Program

from .subproblem import Items, bounding_planes, solve_pricing

GAP = 1e-5  # in money
_PRICING_NODES = (200, 5_000, 200_000)  # pricing searches further only when it finds no column
_INFEASIBLE_PROFIT = -1e8  # the profit of a plant that the wind cannot supply


class Node(NamedTuple):
    """A node of the search tree: which cities must share a plant, and which must not."""

    together: np.ndarray  # by city, a label that it shares with those in its plant; -1 if it is passed
    apart: np.ndarray  # (cities, cities)


class Solution(NamedTuple):
    """A plan's profit, an upper bound on the optimum, and the plan as each city's action."""

    value: float
    bound: float
    groups: np.ndarray


def _solve_master(master: Program) -> tuple[float, np.ndarray]:
    try:
        return master.solve()
    except RuntimeError:  # among near ties HiGHS can stall on its last basis, and succeed without it
        master.highs.clearSolver()
        return master.solve()


def _best_bound(open_nodes: list[tuple[float, int, Node]]) -> float:
    """The highest bound in a heap of (minus the bound, tie-break, node), or -inf if the heap is empty."""
    return -open_nodes[0][0] if open_nodes else -np.inf


class _BranchAndPrice:
    """The search at one service level, over the plans that begin with the actions `decided`."""

    def __init__(
        self, model: HydrogenModel, level: float, decided: np.ndarray, deadline: float, bar: tqdm
    ) -> None:
        self.model, self.level, self.deadline, self.bar = model, level, deadline, bar
        params, cities = model.step_params, np.arange(model.hours)
        self.economics = params.money
        self.demand, self.haul = level * params.demand, level * params.haul
        farthest = (params.haul / params.demand).max()
        self.planes = bounding_planes(params.money, farthest, self.demand.min(), self.demand.sum())
        settled = cities < len(decided)
        self.required = settled | params.serve_all
        labels = np.concatenate([decided - 1, cities[len(decided) :]])
        self.root = Node(labels, np.outer(settled, settled) & (labels[:, None] != labels))
        self.columns = np.zeros((0, model.hours), bool)

    def _values(self, members: np.ndarray) -> np.ndarray:
        return self.model.plant_profits(members, self.level).clip(min=_INFEASIBLE_PROFIT)

    def _root_bound(self) -> float:
        """An upper bound on every plan, from the fact that sharing a plant saves only fixed costs."""
        alone = self._values(np.eye(self.model.hours, dtype=bool))
        fixed_cost = (1 - self.economics.equipment_subsidy) * self.economics.fixed_cost
        return float((alone + fixed_cost).clip(min=0).sum()) + 1

    def relax(self, node: Node, cutoff: float) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """Solve a node's LP relaxation by column generation, stopping once its bound is under `cutoff`.

        The bound is the restricted master's value plus the sites' best reduced profits. Returns the bound,
        the (columns, cities) members, and each column's profit and weight.
        """
        parts = node.together == np.unique(node.together[node.together >= 0])[:, None]  # (items, cities)
        sites, sizes = np.flatnonzero(node.together >= 0), parts.sum(axis=1)
        items = Items(
            parts @ self.demand,
            self.haul[sites] @ parts.T,
            parts.argmax(axis=0)[sites],
            parts @ node.apart @ parts.T,
        )
        held = self.columns.astype(int) @ parts.T
        allowed = ((held == 0) | (held == sizes)).all(axis=1) & (held.sum(axis=1) == self.columns.sum(axis=1))
        allowed &= ~((self.columns @ node.apart) & self.columns).any(axis=1)
        members, values = parts, np.maximum(self._values(parts), np.where(parts @ self.required, -np.inf, 0))
        master = Program()
        master.add(master.constraints(len(parts), 1, 1), master.variables(len(parts), -values))
        new, bound, effort = self.columns[allowed], np.inf, 0
        while True:
            rows, gains = sparse.csr_matrix(new @ parts.T, dtype=float), self._values(new)
            lower, upper = np.zeros(len(new)), np.full(len(new), np.inf)
            entries = (rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
            master.highs.addCols(len(new), -gains, lower, upper, *entries)
            members, values = np.vstack([members, new]), np.append(values, gains)
            cost, weights = _solve_master(master)
            duals = -np.array(master.highs.getSolution().row_dual)
            max_nodes = _PRICING_NODES[effort]
            chosen, reduced_profit = solve_pricing(self.economics, items, duals, self.planes, max_nodes)
            bound = min(bound, reduced_profit - cost)
            new = np.unique(chosen[chosen.any(axis=1)], axis=0) @ parts
            self.bar.update()
            known = {row.tobytes() for row in members}
            new = new[[row.tobytes() not in known for row in new]].reshape(-1, self.model.hours)
            self.columns = np.vstack([self.columns, new])
            effort = 0 if len(new) else effort + 1
            settled = effort == len(_PRICING_NODES) or bound <= max(cutoff, -cost) + GAP
            if settled or time.monotonic() > self.deadline:
                return bound, members, values, weights

    def rounded(
        self, members: np.ndarray, values: np.ndarray, weights: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Round a relaxation greedily, heaviest column first, to a plan. Return its profit and its groups.

        Lone items come first in `members`, and fill the gaps.
        """
        covered, selected = np.zeros(members.shape[1], bool), []
        for column in np.argsort(-weights.round(7), kind="stable"):
            if not (members[column] & covered).any():
                covered |= members[column]
                selected.append(column)
        needed = members @ self.required
        built = [column for column in selected if values[column] > 0 or needed[column]]
        return float(values[built].sum()), self.model.groups(members[built])

    def run(self, cutoff: float) -> Solution:
        """Search best bound first, pruning the nodes that cannot beat `cutoff`."""
        best, groups, unsettled, tie_break = -np.inf, np.full(self.model.hours, PASS), -np.inf, count()
        if (self.root.together < 0).all():
            return Solution(0.0, 0.0, groups)
        open_nodes = [(-self._root_bound(), next(tie_break), self.root)]
        while _best_bound(open_nodes) > max(best, cutoff) + GAP:
            if max(best, cutoff) > -np.inf and time.monotonic() > self.deadline:
                break
            minus_parent_bound, _, node = heapq.heappop(open_nodes)
            bound, members, values, weights = self.relax(node, max(best, cutoff))
            value, plan = self.rounded(members, values, weights)
            best, groups = (value, plan) if value > best else (best, groups)
            if (bound := min(bound, -minus_parent_bound)) <= max(best, cutoff) + GAP:
                continue
            shared = (members.T * weights) @ members
            first, second = np.unravel_index(np.abs(shared - 0.5).argmin(), shared.shape)
            if abs(shared[first, second] - 0.5) > 0.5 - 1e-6:  # integral, but pricing was cut short
                unsettled = max(unsettled, bound)
                continue
            apart, labels = node.apart.copy(), node.together
            apart[first, second] = apart[second, first] = True
            merged = np.where(labels == labels[first], labels[second], labels)
            for child in (Node(labels, apart), Node(merged, node.apart)):
                heapq.heappush(open_nodes, (-bound, next(tie_break), child))
        return Solution(best, max(best, unsettled, _best_bound(open_nodes)), groups)


def best_plan(model: HydrogenModel, decided: np.ndarray, seconds: float, bar: tqdm) -> Solution:
    """The best plan at any service level that begins with the actions `decided`, within `seconds`."""
    alone = Items(np.ones(1), np.zeros((1, 1)), np.zeros(1, np.int64), np.zeros((1, 1), bool))
    economics, levels = model.step_params.money, model.step_params.levels[::-1].tolist()
    # Compile the kernels before the clock starts.
    solve_pricing(economics, alone, np.zeros(1), bounding_planes(economics, 1.0, 1.0, 1.0), 1)
    deadline, results = time.monotonic() + seconds, list[Solution]()
    for done, level in enumerate(levels):
        due = time.monotonic() + (deadline - time.monotonic()) / min(len(levels) - done, 3)
        cutoff = max((result.value for result in results), default=-np.inf)
        search = _BranchAndPrice(model, level, decided, due, bar)
        search.columns = np.vstack([search.columns, *(model.members(result.groups) for result in results)])
        results.append(search.run(cutoff))
    groups = max(results, key=lambda result: result.value).groups
    value, _ = model.best_level(groups)
    return Solution(value, max(value, *(result.bound for result in results)), groups)
