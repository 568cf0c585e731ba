"""Building a value net for a network: its fixed tables and its random initial weights."""

import numpy as np
from scipy import sparse

from swapgym.envs.errors import TooLargeError
from swapgym.envs.network.model import NetworkModel

from ..scales import MAX_WAITING, WAIT_COST, cost_unit, count_unit, shortage_costs
from ..spar.agent import charge_costs
from .search import HOURS, ValueNet

MAX_BYTES = 4e9
DAY = 24
_COPIES = 12  # of the weights, while they are trained
_LAST_HOURS = 12  # before the horizon, which have contexts of their own


def _moves(model: NetworkModel) -> np.ndarray:
    """`ValueNet.moves`, (action, 5): the starts, then the full and the empty shipments on each road."""
    count, roads = model.count, len(model.roads)
    moves = [(i, i, len(site.charge_kwh), 1, i) for i, site in enumerate(model.sites)]
    for is_empty in (0, 1):
        for road, (sender, receiver) in enumerate(model.roads):
            twin = count + road + (1 - is_empty) * roads
            moves.append((sender, receiver, model.step_params.travel_time[sender, receiver], is_empty, twin))
    return np.array(moves, np.int64)


def _directions(moves: np.ndarray, stations: int, lead: int, travel: int, charge: int) -> np.ndarray:
    """`ValueNet.directions`, (action, counts): the change in the counts per unit of each action entry."""
    directions = np.zeros((len(moves), stations, lead + travel + charge), np.float32)
    fulls, owed, bays = np.split(directions, [lead + 1, lead + 1 + travel], axis=2)
    for entry, (sender, receiver, hours, is_empty, _) in enumerate(moves):
        (owed if is_empty else fulls)[entry, sender] = -1
        if sender == receiver:
            fulls[entry, sender, hours:] = bays[entry, sender, : hours - 1] = 1
        elif is_empty:
            owed[entry, receiver, hours - 1 :] = 1
        else:
            fulls[entry, receiver, hours:] = 1
    return directions.reshape(len(moves), -1)


def _max_drivers(model: NetworkModel, lead: int) -> int:
    """More drivers than are likely to come to one station within `lead` + 1 hours."""
    return int(2 * (lead + 1) * model.mean_arrivals.max()) + model.arrival_pmf.shape[2]


def _check_size(model: NetworkModel, rows: int, counts: int, hidden: int, lead: int) -> None:
    parameters, stocks = rows * (2 * hidden + counts) + counts * hidden, _max_drivers(model, lead)
    stocks += int(model.step_params.queues[:, MAX_WAITING].max())
    waiting = stocks * (2 * model.hours * model.count * (lead + 1) + 4 * stocks)
    if (size := 4.0 * (_COPIES * parameters + len(model.choices) * (counts + hidden) + waiting)) > MAX_BYTES:
        raise TooLargeError(
            f"the value net needs {size / 1e9:,.1f} GB here, and the limit is {MAX_BYTES / 1e9:g}; "
            "use fewer stations or a shorter horizon"
        )


def _waiting(model: NetworkModel, lead: int, lowest: int) -> np.ndarray:
    """`ValueNet.waiting`: weight_k * E[(drivers from now through hour k - count)+] for k hours ahead.

    The weight is wait_cost * discount^k for this hour and the next. Later hours count for less, since a
    shipment can still help.
    """
    pmfs, wait_costs = model.arrival_pmf, model.step_params.queues[:, WAIT_COST]
    decay = shortage_costs(model) / np.where(wait_costs > 0, wait_costs, 1)
    size = _max_drivers(model, lead)
    waiting = np.zeros((model.period, model.count, lead + 1, size - lowest), np.float32)
    short = np.subtract.outer(np.arange(size), np.arange(lowest, size)).clip(min=0)
    for phase, station in np.ndindex(model.period, model.count):
        drivers = np.ones(1)
        for ahead in range(lead + 1):
            drivers = np.convolve(drivers, pmfs[(phase + ahead) % model.period, station])[:size]
            weight = wait_costs[station] * model.discount**ahead
            weight *= decay[station] ** min(max(ahead - 1, 0), 2)
            waiting[phase, station, ahead] = weight * drivers @ short[: len(drivers)]
    waiting = waiting[np.arange(model.hours) % model.period]
    for ahead in range(1, lead + 1 if model.horizon else 0):
        waiting[-ahead:, :, ahead] = 0
    return waiting


def _embedding_rows(model: NetworkModel) -> np.ndarray:
    """`ValueNet.rows`, (hours, levels, 6): the embeddings that add up to each context.

    One is shared. The others are for the level, the hour of the day, both of those, the phase, and the hours
    left before the horizon.
    """
    hour, level = np.indices((model.hours, model.levels))
    left = np.minimum(model.hours - 1 - hour, _LAST_HOURS) if model.horizon else 0 * hour + _LAST_HOURS
    end = np.where(left < _LAST_HOURS, 1 + left * model.levels + level, 0)
    terms = [0 * hour, level, hour % DAY, hour % DAY * model.levels + level, hour % model.period, end]
    firsts = np.cumsum([0, *(term.max() + 1 for term in terms)])
    return np.stack(terms, axis=2) + firsts[:-1]


def with_weights(net: ValueNet, embeddings: np.ndarray, weights: np.ndarray) -> ValueNet:
    """The net with other learnt parameters, and `move_weights` to match."""
    # Not `@`, whose library picks its order of sums by the number of cores.
    move_weights = sparse.csr_array(net.directions) @ weights
    return net._replace(embeddings=embeddings, weights=weights, move_weights=move_weights)


def initial_net(model: NetworkModel, seed: int) -> ValueNet:
    """An untrained net. Its output weights are 0, so V starts as the waiting and refill costs."""
    params, moves, rows = model.step_params, _moves(model), _embedding_rows(model)
    rng = np.random.default_rng(seed)
    travel, charge = int(moves[model.count :, HOURS].max(initial=1)), params.charge_kwh.shape[1]
    lead, lowest = max(travel, charge), -int(params.queues[:, MAX_WAITING].max())
    # The time of a decision grows with the units, so a large network has fewer for each station.
    hidden = min(32 * model.count, max(160, 8 * model.count))
    _check_size(model, int(rows.max()) + 1, model.count * (lead + travel + charge), hidden, lead)
    directions = _directions(moves, model.count, lead, travel, charge)
    refill, centre = np.zeros((2, model.count, lead + travel + charge), np.float32)
    refill[:, lead + travel] = model.refill_costs
    centre[:, : lead + 1] = params.most_shipped[:, None] / 2
    centre[:, lead + 1 : lead + 1 + travel] = params.most_shipped[:, None] / 4
    centre[:, lead + 1 + travel :] = params.bays[:, None] / 4
    # Three hidden units in four start out reading one station's counts, and the rest the whole network's.
    weights = np.repeat(rng.normal(size=(1, centre.shape[1], hidden)), model.count, axis=0)
    weights[:, 0] = 0
    owner = np.arange(hidden) * 4 // 3 * model.count // hidden
    owned = owner == np.arange(model.count)[:, None, None]
    weights *= np.where(owner < model.count, owned, model.count**-0.5)
    weights = (weights.reshape(-1, hidden) / count_unit(model) / centre.shape[1] ** 0.5).astype(np.float32)
    embeddings = np.zeros((rows.max() + 1, 2 * hidden + centre.size), np.float32)
    embeddings[0, :hidden] = rng.normal(size=hidden)
    return ValueNet(
        lead=lead,
        travel=travel,
        lowest=lowest,
        cost_unit=cost_unit(model),
        moves=moves,
        directions=directions,
        charge_cost=charge_costs(model),
        waiting=_waiting(model, lead, lowest),
        refill=refill.ravel(),
        centre=centre.ravel(),
        rows=rows,
        embeddings=embeddings,
        weights=weights,
        move_weights=directions @ weights,
    )
