"""One bay's problem, solved by dynamic programming. Its optimal cost is a lower bound on the station's.

The package's docstring defines a bay's stage r and position k. The station's cost is at least

    sum over k = N + 1, ..., N + B of J*(r = 0, k),    the bays at reset.

Why it is a bound. Take any policy of the station. What it does at one bay is a feasible policy for that bay's
problem, because the problem relaxes what ties the bays together:

- `grid_kw` limits only the number of bays.
- A lost driver raises all B positions, which then lie between 1 - max_waiting and B - max_waiting. So a bay
  may raise its own position to any of those when it likes, for lost_cost / B a place.

The costs of these B policies add up to the station's, and each is at least its bay's optimum J*. Nothing is
sampled. `Trade` extends the argument to a station in a network.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg

from swapgym.envs.station.dynamics import energy_cost
from swapgym.envs.station.model import StationModel

_DENSE_POSITIONS = 400  # up to here a Toeplitz matrix convolves faster than the FFT
_MAX_CYCLES, _TOLERANCE = 40, 1e-6
_STEP_OVERHEAD = 10_000


class Trade(NamedTuple):
    """The terms on which a network's station changes its number of batteries n, which joins the state.

    Batteries leave before the hour's starts, and arrive after its waiting. A full one moves n and every
    position by one, and an empty one moves n alone. Each bay pays 1 / B of every price, and trades as it
    likes. If the network has more than `most` batteries, n = `most` stands for any larger number too: there
    nobody waits, energy costs at most nothing, and the bay may leave with any stage and position.
    """

    fare_in: float  # for a battery that arrives
    fare_out: float  # for one that leaves
    rent: float  # for each battery in each hour
    most: int
    in_network: int  # batteries


def waiting_counts(pmf: np.ndarray, positions: np.ndarray, bays: int) -> np.ndarray:
    """A bay's expected waiting drivers, sum over m >= 0 of P(d >= k + m * B), for consecutive `positions`."""
    tail = np.append(pmf[::-1].cumsum()[::-1], 0.0)
    rows = -(-(max(positions[-1], len(pmf)) + 1 - positions[0]) // bays)
    at_least = tail[(positions[0] + np.arange(rows * bays)).clip(0, len(pmf))].reshape(rows, bays)
    return at_least[::-1].cumsum(axis=0)[::-1].ravel()[: len(positions)]


def charges_owed(batteries: np.ndarray | int, unstarted: np.ndarray, bays: int) -> np.ndarray:
    """How many batteries a bay must start to refill the station, from the position `unstarted` on."""
    return np.maximum((batteries - unstarted) // bays + 1, 0)


def _convolve(pmf: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """out[n, k] = sum over d of pmf[d] * costs[n, k + len(pmf) - 1 - d], for (n, positions, columns)."""
    below, size = len(pmf) - 1, costs.shape[1]
    if size <= _DENSE_POSITIONS:
        return linalg.convolution_matrix(pmf, size, "valid") @ costs
    length = fft.next_fast_len(size, real=True)
    spectrum = fft.rfft(costs, length, axis=1) * fft.rfft(pmf, length)[:, None]
    return fft.irfft(spectrum, length, axis=1)[:, below:size]


def _ship(costs: np.ndarray, fare: float) -> None:
    """In place, and for n ascending: costs[n, k] = min(itself, fare + costs[n - 1, k or k - 1])."""
    for n in range(1, len(costs)):
        shipped = costs[n - 1] + fare
        np.minimum(costs[n], shipped, out=costs[n])
        np.minimum(costs[n, 1:], shipped[:-1], out=costs[n, 1:])


class BayProblem:
    """The Bellman backup of one bay. Costs-to-go J are (batteries, positions, stages, levels)."""

    def __init__(self, model: StationModel, trade: Trade | None = None) -> None:
        params = model.step_params
        self.model, self.trade = model, trade
        usable = min(params.bays, trade.in_network) if trade else model.usable_bays
        self._bays, self._has_bays = max(usable, 1), usable > 0
        self._batteries = np.arange(trade.most + 1) if trade else np.array([params.batteries])
        self._positions = np.arange(1 - params.queue.max_waiting, self._batteries[-1] + self._bays + 1)
        self._is_open_ended = trade is not None and trade.most < trade.in_network
        self.shape = (len(self._batteries), len(self._positions), model.charge_hours, model.levels)
        # With no horizon, a sweep covers whole periods and at least a week.
        self.steps = model.horizon or math.ceil(model.steps_per_week / model.period) * model.period
        self._costs: np.ndarray | None = None

    def work(self) -> float:
        """The states that `least_cost` backs up, about. A step's overhead counts as many states."""
        return (math.prod(self.shape) + _STEP_OVERHEAD) * self.steps * (1 if self.model.horizon else 3)

    def _end_costs(self) -> np.ndarray:
        """The energy to refill the station. In a network, any income from that is left to the caller."""
        kwh, busy = self.model.step_params.charge_kwh, np.arange(self.shape[2]) > 0
        unstarted = self._positions[:, None] + self._bays * busy
        owed = charges_owed(self._batteries[:, None, None], unstarted, self._bays)
        price = self.model.step_params.end_price
        price = max(price, 0.0) if self.trade else price
        costs = energy_cost.py_func(price, owed * kwh.sum() + busy * kwh[::-1].cumsum()[::-1])  # type: ignore[attr-defined]
        if self._is_open_ended:
            costs[-1] = 0.0
        return np.repeat(costs[..., None], self.model.levels, axis=3)

    def _before_arrivals(self, pmf: np.ndarray, after: np.ndarray) -> np.ndarray:
        """E over d of the least, over the positions j that losses can reach, of after[j] + their price."""
        below, price = len(pmf) - 1, self.model.step_params.queue.lost_cost / self._bays
        costs = np.full((len(after), below + self.shape[1], math.prod(self.shape[2:])), np.inf)
        costs[:, below:] = after.reshape(*self.shape[:2], -1)
        lowest, paid = costs[:, : below + self._bays], price * np.arange(below + self._bays)[:, None]
        lowest[:] = np.minimum.accumulate((lowest + paid)[:, ::-1], axis=1)[:, ::-1] - paid
        return _convolve(pmf, costs).reshape(self.shape)

    def back_up(self, phase: int, next_costs: np.ndarray) -> np.ndarray:
        """J[t] from J[t + 1]. With served = the cost-to-go before the arrivals,

        J(k, r) = waiting(k) + energy(r) + (served(k, r + 1), or served(k + B, 0) if the charge finishes)
        J(k, 0) = min(that, waiting(k) + served(k, 0)),    the first only if k <= n
        """
        model, params, trade, bays = self.model, self.model.step_params, self.trade, self._bays
        pmf = model.arrival_pmf[phase, 0, : model.arrival_support[phase, 0]]
        energy = energy_cost.py_func(params.price[phase], params.charge_kwh[:, None])  # type: ignore[attr-defined]
        after = (next_costs.reshape(-1, model.levels) @ (model.discount * model.chain.T)).reshape(self.shape)
        served = self._before_arrivals(pmf, after)
        if self._is_open_ended:
            served[-1] = after[-1]
        if trade:
            _ship(served[::-1, ::-1], trade.fare_in / bays)
        finished = np.minimum(np.arange(self.shape[1]) + bays, self.shape[1] - 1)
        costs = np.concatenate([served[:, :, 1:], served[:, finished, :1]], axis=2)
        costs += energy
        can_start = self._has_bays & (self._positions <= self._batteries[:, None])
        costs[:, :, 0] = np.minimum(np.where(can_start[..., None], costs[:, :, 0], np.inf), served[:, :, 0])
        costs += params.queue.wait_cost * waiting_counts(pmf, self._positions, bays)[:, None, None]
        if self._is_open_ended:
            costs[-1] = after[-1] + energy.min(axis=0, initial=0.0)
        if trade:
            _ship(costs, trade.fare_out / bays)
            costs += trade.rent / bays * self._batteries[:, None, None, None]
        if self._is_open_ended:
            costs[-1] = costs[-1].min(axis=(0, 1))
        return costs

    def _sweep(self, costs: np.ndarray, on_step: Callable[[], object]) -> np.ndarray:
        for step in reversed(range(self.steps)):
            costs = self.back_up(step % self.model.period, costs)
            on_step()
        return costs

    def _at_reset(self, costs: np.ndarray) -> float:
        batteries = self.model.step_params.batteries
        first = batteries + 1 - self._positions[0]
        bays = costs[batteries - self._batteries[0], first : first + self._bays, 0]
        return float(bays.mean(axis=1).sum())

    def least_cost(
        self, on_step: Callable[[], object] = lambda: None, max_cycles: int = _MAX_CYCLES
    ) -> float:
        """The bays' optimal costs from reset, or with no horizon MacQueen's lower bound on them.

        With T the backup of one sweep and b its discount, this holds for any J, so a later call goes on
        from the last one's:    J*(s) >= (T J)(s) + b / (1 - b) * min over s' of (T J - J)(s')
        """
        if self.model.horizon:
            return self._at_reset(self._sweep(self._end_costs(), on_step))
        discount = self.model.discount**self.steps
        tail_weight, best = self._bays * discount / (1 - discount), -math.inf
        costs = self._sweep(self._end_costs(), on_step) if self._costs is None else self._costs
        for _ in range(max_cycles):
            before = costs - self._at_reset(costs) / self._bays
            self._costs = costs = self._sweep(before, on_step)
            change = costs - before
            best = max(best, self._at_reset(costs) + tail_weight * float(change.min()))
            if tail_weight * np.ptp(change) <= _TOLERANCE * abs(best):
                break
        return best
