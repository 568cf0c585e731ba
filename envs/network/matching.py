"""Three continuous actions for each station, turned into feasible starts and shipments."""

import numpy as np

from ..core.stepping import fill
from ..jit.decorators import allocating_kernel
from .dynamics import EMPTY, STOCK, NetworkTables, max_starts, road_between, road_count

_REACH = 0.5  # a wish of 1 is this share of a station's batteries


@allocating_kernel
def match(
    tables: NetworkTables, routes: np.ndarray, states: np.ndarray, wishes: np.ndarray, actions: np.ndarray
) -> None:
    """`wishes` is (n, stations, 3): the share of bays to start, and the full and the empty batteries wanted.

    A wish below zero is an offer. Offers meet wishes along `routes`, which lists the cheapest first.
    """
    stations = len(tables.bays)
    wanted = np.empty(stations, np.int64)
    for state, wish, action in zip(states, wishes, actions):  # noqa: B905
        fill(action, 0)
        for station in range(stations):
            starts = min(int((wish[station, 0] + 1) / 2 * (tables.bays[station] + 1)), tables.bays[station])
            action[station] = min(starts, max_starts(tables, state, station))
        for kind, part in enumerate((STOCK, EMPTY)):
            for station in range(stations):
                spare = max(state[tables.layout[station, part]], 0) - kind * action[station]
                reach = _REACH * tables.most_shipped[station] + 1
                wanted[station] = max(int(wish[station, 1 + kind] * reach), -spare)
            for sender, receiver in routes:
                count = min(-wanted[sender], wanted[receiver], tables.most_shipped[sender])
                if count > 0:
                    action[stations + kind * road_count(tables) + road_between(tables, sender, receiver)] = (
                        count
                    )
                    wanted[sender] += count
                    wanted[receiver] -= count
