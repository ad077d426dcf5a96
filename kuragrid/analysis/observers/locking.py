"""The one rule for "locked": the frequencies agree, over the nodes and over a stretch of time."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from ...engine.traced import is_traced
from ...grid import Grid

LOCK_TOLERANCE = 1e-3  # their root-mean-square spread, for a grid whose nodes move at a rate of 1 or more


def lock_tolerance(grid: Grid, K: Any) -> Any:
    """The spread below which the frequencies agree, for each K.

    A node with little power and weak lines moves slowly even when it slips, so the tolerance shrinks with the rate of
    the slowest: the speed that its power or its lines can give it against damping, or its rate of swinging.
    """
    capacity: Any
    if is_traced(grid, K):
        xp: Any = jnp
        capacity = jnp.zeros(grid.n_nodes).at[grid.edges.ravel()].add(jnp.repeat(grid.weights, 2))
    else:
        xp = np
        capacity = np.bincount(grid.edges.ravel(), grid.weights.repeat(2), grid.n_nodes)
    force = xp.maximum(xp.abs(grid.power)[:, None], capacity[:, None] * xp.reshape(K, (1, -1)))
    # Nothing moves a node with no power and no lines, so it has no say.
    mobility = 1 / xp.where(force > 0, force, xp.inf)
    slowness = xp.maximum(grid.damping[:, None] * mobility, xp.sqrt(grid.inertia[:, None] * mobility))
    return LOCK_TOLERANCE / xp.maximum(slowness.max(axis=0), 1).reshape(xp.shape(K))
