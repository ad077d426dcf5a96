"""The power balance of a grid with losses, linearised. It is not symmetric, and the frequency is an unknown."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from ..dynamics import line
from ..grid import Grid

_LARGEST_DENSE = 120


def uptake(grid: Grid, islands: np.ndarray) -> np.ndarray:
    """Each node's share of its island's surplus: by damping or, on an island with none, by inertia."""
    amounts = np.where(np.bincount(islands, grid.damping)[islands] > 0, grid.damping, grid.inertia)
    return amounts / np.bincount(islands, amounts)[islands]


def stiffness_entries(grid: Grid, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The values, rows and columns of the derivative of `lines.drawn` by the phases. Repeated entries add up."""
    first, second = grid.edges.T
    ahead, behind = (grid.weights * line.slope(side, grid.lag) for side in (angles, -angles))
    parts = (ahead, behind, -ahead, -behind), (first, second, first, second), (first, second, second, first)
    values, rows, columns = map(np.concatenate, parts)
    return values, rows, columns


def stiffness(grid: Grid, angles: np.ndarray) -> sparse.csc_array:
    values, rows, columns = stiffness_entries(grid, angles)
    return sparse.csc_array((values, (rows, columns)), shape=(grid.n_nodes, grid.n_nodes))


class Jacobian:
    """Solves stiffness·x + uptake·surplus = b, with one surplus for each island and one of its nodes held at zero.

    The surplus takes the place of the held node's phase. `is_upright` says that the determinant is positive, as it is
    at equal phases; it changes sign where the branch of locked states turns back.
    """

    def __init__(self, grid: Grid, angles: np.ndarray, islands: np.ndarray) -> None:
        n = grid.n_nodes
        self.islands = islands
        self._held = np.unique(islands, return_index=True)[1]
        values, rows, columns = stiffness_entries(grid, angles)
        free = self._held[islands[columns]] != columns
        values = np.concatenate([values[free], uptake(grid, islands)])
        rows = np.concatenate([rows[free], np.arange(n)])
        columns = np.concatenate([columns[free], self._held[islands]])
        if n <= _LARGEST_DENSE:
            lu, pivots, _ = lapack.dgetrf(np.bincount(rows * n + columns, values, n * n).reshape(n, n))
            self._solve = lambda b, transposed: lapack.dgetrs(lu, pivots, b, trans=int(transposed))[0]
            diagonal = lu.diagonal()
            exchanges = int(np.count_nonzero(pivots != np.arange(n)))
        else:
            try:
                factors = splu(sparse.csc_array((values, (rows, columns)), shape=(n, n)), diag_pivot_thresh=0.1)
            except RuntimeError:  # exactly singular
                self.is_singular = True
                self.is_upright = False
                return
            self._solve = lambda b, transposed: factors.solve(b, "T" if transposed else "N")
            diagonal = factors.U.diagonal()
            exchanges = _exchanges(factors.perm_r[np.argsort(factors.perm_c)])
        self.is_singular = not diagonal.all()
        self.is_upright = bool(np.prod(np.sign(diagonal)) * (-1) ** exchanges > 0)

    def __call__(self, b: np.ndarray) -> np.ndarray:
        return self.solve(b)[0]

    def solve(self, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """x, and the surplus of each island."""
        x = self._solve(b, False)
        surplus = x[self._held]
        x[self._held] = 0
        return x, surplus

    def adjoint(self, by_phases: np.ndarray, by_surplus: np.ndarray | float = 0.0) -> np.ndarray:
        """The gradient by b of a function whose gradients by the two results of `solve` are these."""
        gradient = np.array(by_phases, float)
        gradient[self._held] = by_surplus
        return self._solve(gradient, True)


def _exchanges(permutation: np.ndarray) -> int:
    n = len(permutation)
    cycles = sparse.csr_array((np.ones(n), permutation, np.arange(n + 1)), shape=(n, n))
    return n - csgraph.connected_components(cycles, directed=False)[0]
