"""Pick the best few of many values."""

import numpy as np


def lowest(values: np.ndarray, count: int) -> np.ndarray:
    """The positions of the `count` lowest values, in rising order of value."""
    chosen = np.arange(len(values))
    if count < len(values):
        # Back in their own order, so that the stable sort breaks ties by position.
        chosen = np.sort(np.argpartition(values, count)[:count])
    return chosen[np.argsort(values[chosen], kind="stable")]


def first_occurrences(values: np.ndarray) -> np.ndarray:
    """The position at which each distinct value first appears, in rising order of position."""
    _, positions = np.unique(values, return_index=True)
    return np.sort(positions)
