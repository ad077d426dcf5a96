"""Small motions θ about a locked state:  inertia·θ'' + damping·θ' + stiffness·θ = 0.

The stiffness is the Laplacian with weights K·weight·cos(angle − lag), and is symmetric only without losses.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigs, splu

from ..grid import Grid
from . import jacobian
from .laplacian import MINIMUM_DEGREE

_TOLERANCE = 1e-12


class SmallMotion(NamedTuple):
    """The three coefficients. A mode is a solution that goes as exp(λ·t), and λ is its eigenvalue."""

    inertia: np.ndarray
    damping: np.ndarray
    stiffness: sparse.csc_array

    @classmethod
    def about(cls, grid: Grid, angles: np.ndarray, K: float) -> "SmallMotion":
        """For the state with these `net_angles`."""
        return cls(grid.inertia, grid.damping, K * jacobian.stiffness(grid, angles))

    def pencil(self, rate: complex) -> sparse.csc_array:
        """inertia·rate² + damping·rate + stiffness, which is singular at an eigenvalue."""
        return sparse.csc_array(self.stiffness + sparse.diags_array(rate * self.damping + rate**2 * self.inertia))

    def node_rates(self, own_stiffness: np.ndarray) -> np.ndarray:
        """How fast each node would move by itself: the positive root of inertia·x² + damping·x = `own_stiffness`."""
        root = np.sqrt(self.damping**2 + 4 * self.inertia * own_stiffness)
        # This form holds without inertia too. The tiny term is for an undamped node with no line.
        return 2 * own_stiffness / (self.damping + root + 1e-300)

    def first_order_matrix(self) -> np.ndarray:
        """For the phases of all nodes, followed by the frequencies of those with inertia."""
        n = len(self.inertia)
        stiffness = self.stiffness.toarray()
        inert = np.flatnonzero(self.inertia)
        light = np.flatnonzero(self.inertia == 0)
        speeds = n + np.arange(len(inert))
        size = n + len(inert)
        matrix = np.zeros((size, size))
        matrix[light, :n] = -stiffness[light] / self.damping[light, None]
        matrix[inert, speeds] = 1
        matrix[speeds, :n] = -stiffness[inert] / self.inertia[inert, None]
        matrix[speeds, speeds] = -self.damping[inert] / self.inertia[inert]
        return matrix

    def modes_near(self, shift: float, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The `count` eigenvalues nearest to `shift`, and their vectors as (node, mode).

        This is Arnoldi's method on the inverse of the first-order matrix less `shift`, whose largest eigenvalues
        belong to those modes. Applying that inverse takes one solve with the pencil.
        """
        n = len(self.inertia)
        solve = splu(self.pencil(shift), MINIMUM_DEGREE).solve
        drag = self.damping + shift * self.inertia

        def of_phases(phases: np.ndarray) -> np.ndarray:
            return -solve(drag * phases)

        def of_phases_and_speeds(state: np.ndarray) -> np.ndarray:
            phases, speeds = state.reshape(2, n)
            moved = -solve(self.inertia * speeds + drag * phases)
            return np.concatenate([moved, phases + shift * moved])

        if self.inertia.any():
            inverse = LinearOperator((2 * n, 2 * n), of_phases_and_speeds, dtype=float)
        else:
            inverse = LinearOperator((n, n), of_phases, dtype=float)
        start = np.random.default_rng(0).normal(size=inverse.shape[0])
        inverse_values, vectors = eigs(inverse, count, v0=start, tol=_TOLERANCE)
        return shift + 1 / inverse_values, vectors[:n]
