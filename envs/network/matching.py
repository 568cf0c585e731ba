"""Three continuous actions for each station, turned into feasible starts and shipments."""

import numpy as np

from ..core.stepping import fill
from ..jit.decorators import allocating_kernel
from .dynamics import EMPTY, STOCK, NetworkParams, max_starts, road_between, road_count

_REQUEST_SCALE = 0.5  # a request of 1 is this share of a station's batteries


@allocating_kernel
def match(
    params: NetworkParams, routes: np.ndarray, states: np.ndarray, requests: np.ndarray, actions: np.ndarray
) -> None:
    """Fill the (n, action) `actions` from (n, stations, 3) `requests`, which lie in [-1, 1].

    A station's three requests are the share of its bays to start, and the full and the empty batteries that
    it wants. A request for batteries below zero is an offer. Offers are matched greedily to requests along
    `routes`, which lists (sender, receiver) with the cheapest first.
    """
    stations = len(params.bays)
    wanted = np.empty(stations, np.int64)
    for state, request, action in zip(states, requests, actions):  # noqa: B905
        fill(action, 0)
        for station in range(stations):
            bays = params.bays[station]
            starts = min(int((request[station, 0] + 1) / 2 * (bays + 1)), bays)
            action[station] = min(starts, max_starts(params, state, station))
        for kind, segment in enumerate((STOCK, EMPTY)):
            for station in range(stations):
                spare = max(state[params.layout[station, segment]], 0) - kind * action[station]
                scale = _REQUEST_SCALE * params.most_shipped[station] + 1
                wanted[station] = max(int(request[station, 1 + kind] * scale), -spare)
            for sender, receiver in routes:
                count = min(-wanted[sender], wanted[receiver], params.most_shipped[sender])
                if count > 0:
                    road = road_between(params, sender, receiver)
                    action[stations + kind * road_count(params) + road] = count
                    wanted[sender] += count
                    wanted[receiver] -= count
