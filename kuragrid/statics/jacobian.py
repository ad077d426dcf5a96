"""The power balance of a grid with losses, linearised. It is not symmetric, and the surplus is an unknown."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse import csgraph
from scipy.sparse.linalg import SuperLU, splu

from .laplacian import LARGEST_DENSE, dense_matrix
from .lines import Lines, end_slopes
from .slack import Slack

_PIVOT_THRESHOLD = 0.1  # a diagonal entry this share of its column's largest will do, which keeps the factors sparse


def stiffness_entries(grid: Lines, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The values, rows and columns of the derivative of `lines.drawn` by the phases. Repeated entries add up."""
    first, second = grid.edges.T
    at_first, at_second = end_slopes(grid, angles)
    values = np.concatenate([at_first, at_second, -at_first, -at_second])
    rows = np.concatenate([first, second, first, second])
    columns = np.concatenate([first, second, second, first])
    return values, rows, columns


def stiffness(grid: Lines, angles: np.ndarray) -> sparse.csc_array:
    """That derivative as a matrix, at K = 1."""
    values, rows, columns = stiffness_entries(grid, angles)
    return sparse.csc_array((values, (rows, columns)), shape=(grid.n_nodes, grid.n_nodes))


class Jacobian:
    """Solves stiffness·x + shares·surplus = b, with one surplus for each group of the `slack`.

    The surplus takes the place of the held node's phase, whose x is zero.

    Attributes:
        is_singular: then it cannot solve.
        is_upright: the determinant is positive, as it is at equal phases. It changes sign at a fold, where the branch
            of locked states turns back.
    """

    def __init__(self, grid: Lines, angles: np.ndarray, slack: Slack) -> None:
        n = grid.n_nodes
        self._held = slack.held
        self._sparse_factors: SuperLU | None = None

        is_free = np.ones(n, bool)
        is_free[slack.held] = False
        values, rows, columns = stiffness_entries(grid, angles)
        kept = is_free[columns]
        values = np.concatenate([values[kept], slack.shares])
        rows = np.concatenate([rows[kept], np.arange(n)])
        columns = np.concatenate([columns[kept], slack.held[slack.group]])

        if n <= LARGEST_DENSE:
            sign = self._factorise_dense(dense_matrix(values, rows, columns, n))
        else:
            matrix = sparse.csc_array((values, (rows, columns)), shape=(n, n))
            sign = self._factorise_sparse(matrix)
        self.is_singular = bool(sign == 0)
        self.is_upright = bool(sign > 0)

    def __call__(self, b: np.ndarray) -> np.ndarray:
        return self.solve(b)[0]

    def solve(self, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """x, and the surplus of each group."""
        x = self._solve(b, transposed=False)
        surplus = x[self._held]
        x[self._held] = 0
        return x, surplus

    def adjoint(self, by_phases: np.ndarray, by_surplus: np.ndarray | float = 0.0) -> np.ndarray:
        """The gradient by b of a function whose gradients by the two results of `solve` are these."""
        gradient = np.array(by_phases, float)
        gradient[self._held] = by_surplus
        return self._solve(gradient, transposed=True)

    def _factorise_dense(self, matrix: np.ndarray) -> float:
        """Returns the sign of the determinant."""
        self._dense_factors, self._pivots, _ = lapack.dgetrf(matrix)
        exchanges = np.count_nonzero(self._pivots != np.arange(len(matrix)))
        return _determinant_sign(self._dense_factors.diagonal(), int(exchanges))

    def _factorise_sparse(self, matrix: sparse.csc_array) -> float:
        """Returns the sign of the determinant."""
        try:
            factors = splu(matrix, diag_pivot_thresh=_PIVOT_THRESHOLD)
        except RuntimeError:  # exactly singular
            return 0.0
        self._sparse_factors = factors
        rows_against_columns = factors.perm_r[np.argsort(factors.perm_c)]
        return _determinant_sign(factors.U.diagonal(), _exchanges(rows_against_columns))

    def _solve(self, b: np.ndarray, *, transposed: bool) -> np.ndarray:
        if self._sparse_factors is not None:
            return self._sparse_factors.solve(b, "T" if transposed else "N")
        return lapack.dgetrs(self._dense_factors, self._pivots, b, trans=int(transposed))[0]


def _determinant_sign(pivots: np.ndarray, exchanges: int) -> float:
    return np.prod(np.sign(pivots)) * (-1) ** exchanges


def _exchanges(permutation: np.ndarray) -> int:
    """A cycle of k items takes k − 1 exchanges."""
    n = len(permutation)
    successors = sparse.csr_array((np.ones(n), permutation, np.arange(n + 1)), shape=(n, n))
    n_cycles, _ = csgraph.connected_components(successors, directed=False)
    return n - n_cycles
