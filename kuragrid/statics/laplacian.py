"""Solve with a grid's weighted Laplacian, densely when small and sparsely when large."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import SuperLU, splu, spsolve

from ..grid import graphs
from .conjugate_gradients import SlowConvergenceError, solve_definite, would_fill_in

Solve = Callable[[np.ndarray], np.ndarray]

LARGEST_DENSE = 120  # nodes; up to here LAPACK is done before a sparse factorisation is set up
MINIMUM_DEGREE = "MMD_AT_PLUS_A"  # SuperLU's ordering for a matrix with a symmetric pattern


def first_nodes(islands: np.ndarray) -> np.ndarray:
    """The lowest node of each island."""
    return np.unique(islands, return_index=True)[1]


def centred(values: np.ndarray, islands: np.ndarray) -> np.ndarray:
    """`values`, shape (n,), with zero mean on each island."""
    means = np.bincount(islands, values) / np.bincount(islands)
    return values - means[islands]


def dense_matrix(values: np.ndarray, rows: np.ndarray, columns: np.ndarray, n: int) -> np.ndarray:
    """Repeated entries add up."""
    return np.bincount(rows * n + columns, values, n * n).reshape(n, n)


class Laplacian:
    """The sparsity pattern of one topology, with the nodes `held` at zero; by default the first of each island.

    Set `few_solves` if each set of weights serves only a few. They are then iterated where factors would fill in.
    """

    def __init__(self, edges: np.ndarray, n: int, *, few_solves: bool = False, held: np.ndarray | None = None) -> None:
        self.n = n
        self.islands = graphs.islands(edges, n)
        self._held = first_nodes(self.islands) if held is None else held
        self._iterates = few_solves and would_fill_in(edges, n)
        self._place: np.ndarray | None = None  # of each node in the order of elimination, once that is known

        # A held node's row and column are those of the identity.
        is_free = np.ones(n, bool)
        is_free[self._held] = False
        source, target = edges.T
        rows = np.r_[source, target, source, target]
        columns = np.r_[source, target, target, source]
        self._kept = is_free[rows] & is_free[columns]
        self._rows = np.r_[rows[self._kept], self._held]
        self._columns = np.r_[columns[self._kept], self._held]

    def centre(self, values: np.ndarray) -> np.ndarray:
        """`values`, shape (n,), with zero mean on each island."""
        return centred(values, self.islands)

    def factorise(self, weights: np.ndarray) -> Solve | None:
        """A solver for L·x = b, where b sums to zero on each island; None unless L is positive definite."""
        values = self._values(weights)
        if self.n <= LARGEST_DENSE:
            return self._dense_solver(values)
        if self._iterates:
            return self._iterative_solver(values, is_definite=weights.min(initial=1) > 0)
        return self._sparse_solver(values)

    def factorise_positive(self, weights: np.ndarray) -> Solve:
        """The solver for positive `weights`, for which only rounding can fail."""
        solve = self.factorise(weights)
        if solve is None:
            raise ValueError(f"weights span {weights.min():g} to {weights.max():g}, too wide for 64-bit arithmetic")
        return solve

    def factorise_signed(self, weights: np.ndarray) -> Solve:
        """The solver for weights of either sign. If L is singular, it gives NaN at all but the held nodes."""
        try:
            factors = splu(self._matrix(self._values(weights)), MINIMUM_DEGREE, options={"SymmetricMode": True})
        except RuntimeError:  # exactly singular
            return lambda b: self._grounded(np.full(np.shape(b), np.nan))
        return lambda b: factors.solve(self._grounded(b))

    def _values(self, weights: np.ndarray) -> np.ndarray:
        """The entries at `_rows` and `_columns`."""
        of_lines = np.concatenate([weights, weights, -weights, -weights])
        return np.concatenate([of_lines[self._kept], np.ones(len(self._held))])

    def _matrix(self, values: np.ndarray) -> sparse.csc_array:
        return sparse.csc_array((values, (self._rows, self._columns)), shape=(self.n, self.n))

    def _grounded(self, b: np.ndarray) -> np.ndarray:
        b = np.array(b, float)
        b[self._held] = 0
        return b

    def _dense_solver(self, values: np.ndarray) -> Solve | None:
        matrix = dense_matrix(values, self._rows, self._columns, self.n)
        # The transpose is the same matrix in Fortran's order, which LAPACK takes without a copy.
        cholesky, failed = lapack.dpotrf(matrix.T, overwrite_a=True, clean=False)
        if failed:
            return None
        return lambda b: lapack.dpotrs(cholesky, self._grounded(b))[0]

    def _iterative_solver(self, values: np.ndarray, *, is_definite: bool) -> Solve | None:
        """Once conjugate gradients have proved slow on this topology, it is factorised from then on."""
        matrix = sparse.csr_array((values, (self._rows, self._columns)), shape=(self.n, self.n))
        if not is_definite:
            # A random vector has a part along every direction, so solving for it meets any negative curvature.
            probe = np.random.default_rng(0).normal(size=self.n)
            try:
                if solve_definite(matrix, probe) is None:
                    return None
            except SlowConvergenceError:
                self._iterates = False
                return self._sparse_solver(values)

        def solve(b: np.ndarray) -> np.ndarray:
            if np.ndim(b) > 1:
                return np.apply_along_axis(solve, 0, b)
            with suppress(SlowConvergenceError):
                solution = solve_definite(matrix, self._grounded(b))
                if solution is not None:
                    return solution
            self._iterates = False
            return spsolve(matrix, self._grounded(b))

        return solve

    def _sparse_solver(self, values: np.ndarray) -> Solve | None:
        if self._place is not None:
            return self._reordered_solver(values, self._place)
        factors = factorise_definite(self._matrix(values), MINIMUM_DEGREE)
        if factors is None:
            return None
        self._remember_order(factors.perm_c)
        return lambda b: factors.solve(self._grounded(b))

    def _remember_order(self, place: np.ndarray) -> None:
        """Finding an order that keeps the factors sparse is most of the work, and it holds for any weights."""
        n = self.n
        place = place.astype(np.int64)
        # Sorted by these keys, the entries are in the order of a compressed sparse column matrix.
        keys, self._slots = np.unique(place[self._columns] * n + place[self._rows], return_inverse=True)
        self._ordered_rows = (keys % n).astype(np.int32)
        self._column_starts = np.searchsorted(keys, np.arange(n + 1) * n).astype(np.int32)
        self._place = place

    def _reordered_solver(self, values: np.ndarray, place: np.ndarray) -> Solve | None:
        entries = np.bincount(self._slots, values)
        matrix = sparse.csc_array((entries, self._ordered_rows, self._column_starts), shape=(self.n, self.n))
        factors = factorise_definite(matrix, "NATURAL")
        if factors is None:
            return None
        order = np.argsort(place)
        return lambda b: factors.solve(self._grounded(b)[order])[place]


def factorise_definite(matrix: sparse.csc_array, ordering: str) -> SuperLU | None:
    """None unless the symmetric `matrix` is positive definite."""
    try:
        # Without row exchanges, the pivots have the signs of the eigenvalues. Grids have no large dense blocks.
        factors = splu(matrix, ordering, diag_pivot_thresh=0.0, relax=1, panel_size=1, options={"SymmetricMode": True})
    except RuntimeError:  # exactly singular
        return None
    is_definite = (factors.U.diagonal() > 0).all() and np.array_equal(factors.perm_r, factors.perm_c)
    return factors if is_definite else None
