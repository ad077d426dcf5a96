"""Solve with a Laplacian by iteration, where its factors would fill in."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..grid import graphs

_FEWEST_NODES = 1500  # below, even full factors are cheap
_MANY_LOOPS = 0.5  # for each node; with fewer, a graph is too like a tree to fill in
_WIDE_FRONT = 0.15  # the share of the nodes at one distance from a given node
_TOLERANCE = 1e-11
_MOST_ITERATIONS = 3000


class SlowConvergenceError(ArithmeticError):
    """The iteration did not converge, so the matrix is better factorised."""


def would_fill_in(edges: np.ndarray, n: int) -> bool:
    """True of random and scale-free graphs. They have no narrow cut, which is also why iteration is quick on them.

    Real grids are nearly planar, so few of their nodes lie at any one distance from a given node.
    """
    if n < _FEWEST_NODES or len(edges) < (1 + _MANY_LOOPS) * n:
        return False
    hops = csgraph.dijkstra(graphs.adjacency(edges, n), indices=edges[0, 0], unweighted=True)
    nodes_by_distance = np.bincount(hops[np.isfinite(hops)].astype(int))
    return bool(nodes_by_distance.max() > _WIDE_FRONT * n)


def solve_definite(matrix: sparse.csr_array, b: np.ndarray) -> np.ndarray | None:
    """Conjugate gradients with a diagonal preconditioner. Unlike SciPy's, it tells of negative curvature, by None."""
    diagonal = matrix.diagonal()
    if diagonal.min() <= 0:
        return None
    solution = np.zeros_like(b)
    residual = b.copy()
    direction = b / diagonal
    size = _dot(residual, direction)
    small_enough = _TOLERANCE**2 * size
    for _ in range(_MOST_ITERATIONS):
        if size <= small_enough:
            return solution
        image = matrix @ direction
        curvature = _dot(direction, image)
        if curvature <= 0:
            return None
        step = size / curvature
        solution += step * direction
        residual -= step * image
        scaled = residual / diagonal
        earlier_size = size
        size = _dot(residual, scaled)
        direction = scaled + size / earlier_size * direction
    raise SlowConvergenceError


def _dot(first: np.ndarray, second: np.ndarray) -> float:
    """Without BLAS, which would wake its threads for each of these."""
    return np.einsum("i,i", first, second)
