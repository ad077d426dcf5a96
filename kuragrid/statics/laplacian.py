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
_LARGEST_DENSE = 120


class Laplacian:
    """The sparsity pattern of one topology, with one node of each island held at zero.

    Set `few_solves` if each set of weights serves only a few. They are then iterated where factors would fill in.
    """

    def __init__(self, edges: np.ndarray, n: int, few_solves: bool = False) -> None:
        self.n = n
        self._iterates = few_solves and would_fill_in(edges, n)
        self._place: np.ndarray | None = None
        self.islands = graphs.islands(edges, n)
        self._held = np.unique(self.islands, return_index=True)[1]
        free = np.ones(n, bool)
        free[self._held] = False
        source, target = edges.T
        rows = np.r_[source, target, source, target]
        columns = np.r_[source, target, target, source]
        self._kept = free[rows] & free[columns]
        self._rows = np.r_[rows[self._kept], self._held]
        self._columns = np.r_[columns[self._kept], self._held]

    def centre(self, values: np.ndarray) -> np.ndarray:
        """`values`, shape (n,), with zero mean on each island."""
        return values - (np.bincount(self.islands, values) / np.bincount(self.islands))[self.islands]

    def factorise(self, weights: np.ndarray) -> Solve | None:
        """A solver for L·x = b, where b sums to zero on each island; None unless L is positive definite."""
        n = self.n
        values = np.concatenate([weights, weights, -weights, -weights])[self._kept]
        values = np.concatenate([values, np.ones(len(self._held))])
        if n <= _LARGEST_DENSE:
            matrix = np.bincount(self._rows * n + self._columns, values, n * n).reshape(n, n)
            cholesky, failed = lapack.dpotrf(matrix.T, overwrite_a=True, clean=False)
            return None if failed else lambda b: lapack.dpotrs(cholesky, self._grounded(b))[0]
        return self._iterated(values, weights.min(initial=1) > 0) if self._iterates else self._factorised(values)

    def _iterated(self, values: np.ndarray, is_definite: bool) -> Solve | None:
        matrix = sparse.csr_array((values, (self._rows, self._columns)), shape=(self.n, self.n))
        try:
            # A random vector has a part along every direction, so solving for it meets any negative curvature.
            if not is_definite and solve_definite(matrix, np.random.default_rng(0).normal(size=self.n)) is None:
                return None
        except SlowConvergenceError:
            self._iterates = False
            return self._factorised(values)

        def solve(b: np.ndarray) -> np.ndarray:
            if np.ndim(b) > 1:
                return np.apply_along_axis(solve, 0, b)
            with suppress(SlowConvergenceError):
                if (solution := solve_definite(matrix, self._grounded(b))) is not None:
                    return solution
            self._iterates = False
            return spsolve(matrix, self._grounded(b))

        return solve

    def _factorised(self, values: np.ndarray) -> Solve | None:
        n = self.n
        if self._place is None:
            order = factorise_definite(
                sparse.csc_array((values, (self._rows, self._columns)), shape=(n, n)), "MMD_AT_PLUS_A"
            )
            if order is None:
                return None
            self._remember_order(order.perm_c)
            return lambda b: order.solve(self._grounded(b))
        place = self._place
        source = np.argsort(self._place)
        lu = factorise_definite(
            sparse.csc_array((np.bincount(self._slots, values), *self._pattern), shape=(n, n)), "NATURAL"
        )
        return None if lu is None else lambda b: lu.solve(self._grounded(b)[source])[place]

    def _remember_order(self, place: np.ndarray) -> None:
        """Finding an order that keeps the factors sparse is most of the work, and it holds for any weights."""
        place = place.astype(np.int64)
        keys, self._slots = np.unique(place[self._columns] * self.n + place[self._rows], return_inverse=True)
        starts = np.searchsorted(keys, np.arange(self.n + 1) * self.n)
        self._pattern = ((keys % self.n).astype(np.int32), starts.astype(np.int32))
        self._place = place

    def factorise_positive(self, weights: np.ndarray) -> Solve:
        """The solver for positive `weights`, for which only rounding can fail."""
        if (solve := self.factorise(weights)) is None:
            raise ValueError(f"weights span {weights.min():g} to {weights.max():g}, too wide for 64-bit arithmetic")
        return solve

    def _grounded(self, b: np.ndarray) -> np.ndarray:
        b = np.array(b, float)
        b[self._held] = 0
        return b


def factorise_definite(matrix: sparse.csc_array, ordering: str) -> SuperLU | None:
    """None unless the symmetric `matrix` is positive definite."""
    try:
        # Without row exchanges, the pivots have the signs of the eigenvalues. Grids have no large dense blocks.
        lu = splu(matrix, ordering, diag_pivot_thresh=0.0, relax=1, panel_size=1, options={"SymmetricMode": True})
    except RuntimeError:  # exactly singular
        return None
    return lu if (lu.U.diagonal() > 0).all() and np.array_equal(lu.perm_r, lu.perm_c) else None
