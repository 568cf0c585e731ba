"""Which stations may ship to which. A route joins two stations, and a road is one direction of a route."""

from typing import NamedTuple

import numpy as np

SENDER, RECEIVER, BACK = range(3)  # columns of `Roads.ends`


class Roads(NamedTuple):
    """An index of the roads, so that an hour visits them and not every pair of stations."""

    ends: np.ndarray  # (roads, 3) row by row: the sender, the receiver, and the road that leads back
    first: np.ndarray  # (stations + 1,) where the roads out of each station begin
    by_part: np.ndarray  # (stations, 2) the stations, part by part, and whether each is the last of its part

    @property
    def is_derived(self) -> bool:
        """It follows from the travel times and is read-only, so a problem's digest leaves it out."""
        return True


def connected_parts(joined: np.ndarray) -> list[list[int]]:
    """From a symmetric matrix of booleans, the groups of stations between which no battery can move."""
    parts, unseen = [], np.ones(len(joined), bool)
    for first in range(len(joined)):
        if unseen[first]:
            part, unseen[first] = [first], False
            for station in part:  # which grows meanwhile
                found = np.flatnonzero(joined[station] & unseen)
                unseen[found] = False
                part += found.tolist()
            parts.append(sorted(part))
    return parts


def roads_of(travel_time: np.ndarray) -> Roads:
    """A pair with no route has a travel time of 0."""
    joined = (travel_time > 0) & ~np.eye(len(travel_time), dtype=bool)
    senders, receivers = np.nonzero(joined)
    roads = Roads(
        ends=np.column_stack([senders, receivers, np.lexsort((senders, receivers))]),
        first=np.searchsorted(senders, np.arange(len(joined) + 1)),
        by_part=np.array([(i, i == part[-1]) for part in connected_parts(joined) for i in part]),
    )
    for array in roads:
        array.flags.writeable = False
    return roads
