"""Distances between positions."""

import numpy as np

EARTH_RADIUS_KM = 6371.0088


def distance(first: np.ndarray, second: np.ndarray, geographic: bool) -> np.ndarray:
    """Great-circle kilometres between (longitude, latitude) points, or plain Euclidean distance."""
    if not geographic:
        return np.linalg.norm(first - second, axis=-1)
    first = np.radians(first)
    second = np.radians(second)
    halves = np.sin((first - second) / 2) ** 2
    haversine = halves[..., 1] + np.cos(first[..., 1]) * np.cos(second[..., 1]) * halves[..., 0]
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1)))


def cartesian(positions: np.ndarray, geographic: bool) -> np.ndarray:
    """Points in space, in kilometres for geographic positions."""
    if not geographic:
        return positions
    longitude, latitude = np.radians(positions).T
    ring = np.cos(latitude)
    return EARTH_RADIUS_KM * np.c_[ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
