"""Nodes that are alike and start alike stay in step for ever, even where the least disturbance would part them."""

import math
from functools import lru_cache

import numpy as np

from ...grid import Grid
from ...statics.lines import at_ends

DISTURBANCE = 1e-6  # radians
_ROUNDS = 3


def jitter(grid: Grid, size: float, *seed: int) -> np.ndarray:
    """For each node's phase."""
    return np.random.default_rng(seed).uniform(-size, size, grid.n_nodes)


@lru_cache(maxsize=64)
def is_symmetric(grid: Grid) -> bool:
    """Whether the nodes fall into so few kinds that, from rest, the grid would move as a few rigid clumps.

    Nodes of a kind have the same numbers, and so have their neighbours, out to a few lines away.
    """
    n = grid.n_nodes
    first, second = grid.edges.T
    marks = grid.power + math.e * grid.inertia + np.pi * grid.damping
    for _ in range(_ROUNDS + 1):
        kinds, kind = np.unique(np.round(marks, 9), return_inverse=True)
        if 2 * len(kinds) > n:
            return False
        marks = np.cos(1.0 + kind)  # no sum of some of these equals another
        from_neighbours = at_ends(grid, grid.weights * marks[second], grid.weights * marks[first])
        marks += math.e * from_neighbours
    return True
