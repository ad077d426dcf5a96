"""Solve with a Laplacian by iteration, where its factors would fill in."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..grid import graphs

_FEWEST_NODES = 1500  # below, even full factors are cheap
_WIDE_FRONT, _MANY_LOOPS = 0.15, 0.5  # as shares of the nodes
_TOLERANCE = 1e-11
_MOST_ITERATIONS = 3000


class SlowConvergenceError(ArithmeticError):
    pass


def would_fill_in(edges: np.ndarray, n: int) -> bool:
    """True of random and scale-free graphs. They have no narrow cut, which is also why iteration is quick on them.

    Real grids are nearly planar, so few of their nodes lie at any one distance from a given node.
    """
    if n < _FEWEST_NODES or len(edges) < (1 + _MANY_LOOPS) * n:
        return False
    hops = csgraph.dijkstra(graphs.adjacency(edges, n), indices=edges[0, 0], unweighted=True)
    return bool(np.bincount(hops[np.isfinite(hops)].astype(int)).max() > _WIDE_FRONT * n)


def solve_definite(matrix: sparse.csr_array, b: np.ndarray) -> np.ndarray | None:
    """Conjugate gradients with a diagonal preconditioner. Unlike SciPy's, it tells of negative curvature, by None."""
    diagonal = matrix.diagonal()
    if diagonal.min() <= 0:
        return None
    solution = np.zeros_like(b)
    residual = b.copy()
    direction = b / diagonal
    size = first_size = np.einsum("i,i", residual, direction)  # BLAS would wake its threads for each of these
    for _ in range(_MOST_ITERATIONS):
        if size <= _TOLERANCE**2 * first_size:
            return solution
        image = matrix @ direction
        if (curvature := np.einsum("i,i", direction, image)) <= 0:
            return None
        solution += size / curvature * direction
        residual -= size / curvature * image
        scaled = residual / diagonal
        size, earlier_size = np.einsum("i,i", residual, scaled), size
        direction = scaled + size / earlier_size * direction
    raise SlowConvergenceError
