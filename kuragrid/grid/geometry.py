"""Distances between positions."""

import numpy as np

EARTH_RADIUS_KM = 6371.0088  # the mean radius


def distance(first: np.ndarray, second: np.ndarray, geographic: bool) -> np.ndarray:
    """Great-circle kilometres between (longitude, latitude) points, or plain Euclidean distance."""
    if not geographic:
        return np.linalg.norm(first - second, axis=-1)
    first = np.radians(first)
    second = np.radians(second)
    haversines = np.sin((first - second) / 2) ** 2
    of_longitude = haversines[..., 0]
    of_latitude = haversines[..., 1]
    haversine = of_latitude + np.cos(first[..., 1]) * np.cos(second[..., 1]) * of_longitude
    # Rounding can take it above 1 for opposite points.
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1)))


def cartesian(positions: np.ndarray, geographic: bool) -> np.ndarray:
    """Points in space, in kilometres for geographic positions."""
    if not geographic:
        return positions
    longitude, latitude = np.radians(positions).T
    ring = np.cos(latitude)
    return EARTH_RADIUS_KM * np.c_[ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
