"""Which stations may ship to which. A route joins two stations, and a road is one direction of a route."""

from typing import NamedTuple

import numpy as np

SENDER, RECEIVER, BACK = range(3)  # columns of `Roads.ends`


class Roads(NamedTuple):
    """An index of the roads, so that an hour visits them and not every pair of stations."""

    ends: np.ndarray  # (roads, 3) row by row: the sender, the receiver, and the road that leads back
    first: np.ndarray  # (stations + 1,) where the roads out of each station begin
    by_part: np.ndarray  # (stations, 2) the stations by connected component, and a 1 at the last of each

    @property
    def is_derived(self) -> bool:
        """The index follows from the travel times and is read-only, so a problem's digest leaves it out."""
        return True


def connected_parts(adjacency: np.ndarray) -> list[list[int]]:
    """The connected components of a symmetric (stations, stations) adjacency matrix, as sorted lists."""
    parts, unseen = [], np.ones(len(adjacency), bool)
    for first in range(len(adjacency)):
        if unseen[first]:
            part, unseen[first] = [first], False
            for station in part:  # breadth-first search: `part` grows meanwhile
                found = np.flatnonzero(adjacency[station] & unseen)
                unseen[found] = False
                part += found.tolist()
            parts.append(sorted(part))
    return parts


def roads_of(travel_time: np.ndarray) -> Roads:
    """Index the roads of a (stations, stations) `travel_time`, in which a pair with no route has 0."""
    adjacency = (travel_time > 0) & ~np.eye(len(travel_time), dtype=bool)
    senders, receivers = np.nonzero(adjacency)
    roads = Roads(
        ends=np.column_stack([senders, receivers, np.lexsort((senders, receivers))]),
        first=np.searchsorted(senders, np.arange(len(adjacency) + 1)),
        by_part=np.array([(i, i == part[-1]) for part in connected_parts(adjacency) for i in part]),
    )
    for array in roads:
        array.flags.writeable = False
    return roads
