"""Distances on the globe."""

import numpy as np
from numpy.typing import ArrayLike

EARTH_MILES, EARTH_KM = 3958.8, 6371.0


def great_circle_angles(latitude: ArrayLike, longitude: ArrayLike) -> np.ndarray:
    """The (places, places) great-circle angles in radians, by the haversine formula, from degrees."""
    north, east = np.radians(latitude), np.radians(longitude)
    across = np.outer(np.cos(north), np.cos(north)) * np.sin(np.subtract.outer(east, east) / 2) ** 2
    return 2 * np.arcsin(np.sqrt((np.sin(np.subtract.outer(north, north) / 2) ** 2 + across).clip(0, 1)))
