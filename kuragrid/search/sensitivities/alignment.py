"""The small-angle objective J = |L⁺·power|² / n, its exact change under a move, and its lower bound.

For small angles 1 − r ≈ J / 2K² (Skardal, Taylor and Sun, 2014).
"""

from typing import Any

import numpy as np

from ...grid import Grid
from ...statics.laplacian import Laplacian
from ...statics.locked import rotating_power
from ...statics.moves import Response

BOUND_COVERS = (
    "the bound is on the small-angle objective J, over all rewirings with these line weights; it ignores constraints "
    "and max_changes, need not be attainable, and bounds 1 − r ≈ J / 2K² only as far as angles are small"
)


def why_no_alignment(grid: Grid) -> str | None:
    """Why J says too little of this grid. Then J, its bound and the gap are NaN."""
    terms = " and ".join(["lags"] * grid.is_lossy + ["shifts"] * grid.has_shifts)
    return f"the small-angle objective J leaves out the grid's {terms}" if terms else None


def alignment(grid: Grid) -> float:
    if why_no_alignment(grid):
        return np.nan
    laplacian = Laplacian(grid.edges, grid.n_nodes)
    solve = laplacian.factorise_positive(grid.weights)
    phases = laplacian.centre(solve(rotating_power(grid)))
    return float(np.mean(phases**2))


def alignment_bound(grid: Grid) -> float:
    """Jensen's inequality: J ≥ |power|⁶ / (n·S²), with S the largest powerᵀ·L·power that the lines allow."""
    if why_no_alignment(grid):
        return np.nan
    power = np.sort(rotating_power(grid))
    n = grid.n_nodes
    m = grid.n_lines
    # The i-th lowest and j-th highest power can be among the m widest pairs only if (i + 1)(j + 1) ≤ m.
    gaps = [power[:i:-1][: m // (i + 1)] - power[i] for i in range(n)]
    widest_squares = np.sort(np.concatenate(gaps) ** 2)[::-1][:m]
    largest = widest_squares @ np.sort(grid.weights)[::-1]
    return float((power @ power) ** 3 / (n * largest**2)) if largest else 0.0


def gap(grid: Grid) -> float:
    """J / bound − 1."""
    bound = alignment_bound(grid)
    if np.isnan(bound):
        return np.nan
    return max(alignment(grid) / bound - 1, 0.0) if bound else 0.0


def between(matrix: Any, first: Any, second: Any) -> Any:
    """(e_a − e_b)ᵀ · matrix · (e_c − e_d) for pairs `first` = (a, b) and `second` = (c, d)."""
    a, b = first
    c, d = second
    return matrix[a, c] - matrix[a, d] - matrix[b, c] + matrix[b, d]


def forms(matrix: Any, old: Any, new: Any) -> tuple[Any, Any, Any]:
    return between(matrix, old, old), between(matrix, old, new), between(matrix, new, new)


def squared_change(response: Response, square: tuple[Any, Any, Any], x: Any, y: Any, old: Any, new: Any) -> Any:
    """The change in |x|², shape (scenario, move), for x = L⁺·power and y = L⁺·x of shape (scenario, node).

    `square` holds the `forms` of (L⁺)². With zeros there, this is twice the first-order change of any function
    whose adjoint is y.
    """
    first, second = response.times(x[:, old[0]] - x[:, old[1]], x[:, new[0]] - x[:, new[1]])
    linear = first * (y[:, old[0]] - y[:, old[1]]) + second * (y[:, new[0]] - y[:, new[1]])
    return first * (first * square[0] + 2 * second * square[1]) + second**2 * square[2] - 2 * linear
