"""An untrained net for a network."""

import numpy as np
from scipy import sparse

from ....envs.errors import TooLargeError
from ....envs.network.model import NetworkModel
from ..scales import cost_unit, count_unit, shortage_costs
from ..spar import charge_costs
from .search import ValueNet

MAX_BYTES = 4e9
DAY = 24
_COPIES = 12  # of the weights, while they are trained
_LAST_HOURS = 12  # before the horizon, which have contexts of their own


def _moves(model: NetworkModel) -> np.ndarray:
    count, roads = model.count, len(model.roads)
    moves = [(i, i, len(site.charge_kwh), 1, i) for i, site in enumerate(model.sites)]
    for is_empty in (0, 1):
        for road, (sender, receiver) in enumerate(model.roads):
            twin = count + road + (1 - is_empty) * roads
            moves.append((sender, receiver, model.tables.travel_time[sender, receiver], is_empty, twin))
    return np.array(moves, np.int64)


def _directions(moves: np.ndarray, stations: int, lead: int, travel: int, charge: int) -> np.ndarray:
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


def _most_drivers(model: NetworkModel, lead: int) -> int:
    return int(2 * (lead + 1) * model.mean_arrivals.max()) + model.arrival_pmf.shape[2]


def _check_size(model: NetworkModel, rows: int, counts: int, units: int, lead: int) -> None:
    learnt, stocks = rows * (2 * units + counts) + counts * units, _most_drivers(model, lead)
    stocks += int(model.tables.queues[:, 1].max())
    waiting = stocks * (2 * model.hours * model.count * (lead + 1) + 4 * stocks)
    if (size := 4.0 * (_COPIES * learnt + len(model.choices) * (counts + units) + waiting)) > MAX_BYTES:
        raise TooLargeError(
            f"the value net needs {size / 1e9:,.1f} GB here, and the limit is {MAX_BYTES / 1e9:g}; "
            "use fewer stations or a shorter horizon"
        )


def _waiting(model: NetworkModel, lead: int, lowest: int) -> np.ndarray:
    """Exact for this hour and the next. Later hours count for less, since a shipment can still help."""
    pmfs, wait_costs = model.arrival_pmf, model.tables.queues[:, 0]
    fading = shortage_costs(model) / np.where(wait_costs > 0, wait_costs, 1)
    size = _most_drivers(model, lead)
    waiting = np.zeros((model.period, model.count, lead + 1, size - lowest), np.float32)
    short = np.subtract.outer(np.arange(size), np.arange(lowest, size)).clip(min=0)
    for phase, station in np.ndindex(model.period, model.count):
        drivers = np.ones(1)
        for ahead in range(lead + 1):
            drivers = np.convolve(drivers, pmfs[(phase + ahead) % model.period, station])[:size]
            weight = wait_costs[station] * model.discount**ahead
            weight *= fading[station] ** min(max(ahead - 1, 0), 2)
            waiting[phase, station, ahead] = weight * drivers @ short[: len(drivers)]
    waiting = waiting[np.arange(model.hours) % model.period]
    for ahead in range(1, lead + 1 if model.horizon else 0):
        waiting[-ahead:, :, ahead] = 0
    return waiting


def _rows(model: NetworkModel) -> np.ndarray:
    """A row for all, and one each for the level, the hour of the day, both, the phase, and the end."""
    hour, level = np.indices((model.hours, model.levels))
    left = np.minimum(model.hours - 1 - hour, _LAST_HOURS) if model.horizon else 0 * hour + _LAST_HOURS
    end = np.where(left < _LAST_HOURS, 1 + left * model.levels + level, 0)
    terms = [0 * hour, level, hour % DAY, hour % DAY * model.levels + level, hour % model.period, end]
    firsts = np.cumsum([0, *(term.max() + 1 for term in terms)])
    return np.stack(terms, axis=2) + firsts[:-1]


def with_weights(net: ValueNet, embeddings: np.ndarray, weights: np.ndarray) -> ValueNet:
    # Not `@`, whose library picks its order of sums by the number of cores.
    move_weights = sparse.csr_array(net.directions) @ weights
    return net._replace(embeddings=embeddings, weights=weights, move_weights=move_weights)


def untrained(model: NetworkModel, seed: int) -> ValueNet:
    tables, moves, rows, random = model.tables, _moves(model), _rows(model), np.random.default_rng(seed)
    travel, charge = int(moves[model.count :, 2].max(initial=1)), tables.charge_kwh.shape[1]
    lead, lowest = max(travel, charge), -int(tables.queues[:, 1].max())
    # The time of a decision grows with the units, so a large network has fewer for each station.
    units = min(32 * model.count, max(160, 8 * model.count))
    _check_size(model, int(rows.max()) + 1, model.count * (lead + travel + charge), units, lead)
    directions = _directions(moves, model.count, lead, travel, charge)
    refill, centre = np.zeros((2, model.count, lead + travel + charge), np.float32)
    refill[:, lead + travel] = model.refill_costs
    centre[:, : lead + 1] = tables.most_shipped[:, None] / 2
    centre[:, lead + 1 : lead + 1 + travel] = tables.most_shipped[:, None] / 4
    centre[:, lead + 1 + travel :] = tables.bays[:, None] / 4
    # Three units in four begin with one station's counts, and the rest with those of the whole network.
    weights = np.repeat(random.normal(size=(1, centre.shape[1], units)), model.count, axis=0)
    weights[:, 0] = 0
    owner = np.arange(units) * 4 // 3 * model.count // units
    weights *= np.where(
        owner < model.count, owner == np.arange(model.count)[:, None, None], model.count**-0.5
    )
    weights = (weights.reshape(-1, units) / count_unit(model) / centre.shape[1] ** 0.5).astype(np.float32)
    embeddings = np.zeros((rows.max() + 1, 2 * units + centre.size), np.float32)
    embeddings[0, :units] = random.normal(size=units)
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
