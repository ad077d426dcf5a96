"""The power balance as Newton's method needs it, for lines without losses and with them. Angles are net of shifts."""

import numpy as np

from ..dynamics import line
from ..grid import Grid, graphs
from . import lines
from .jacobian import Jacobian
from .laplacian import Laplacian, Solve


class Lossless:
    """What enters a line leaves it, so the Jacobian is a Laplacian, and is positive definite in a stable state."""

    def __init__(self, grid: Grid, laplacian: Laplacian) -> None:
        self.grid = grid
        self.laplacian = laplacian

    def drawn(self, angles: np.ndarray) -> np.ndarray:
        return graphs.outflow(self.grid.edges, self.grid.weights * line.sent(angles, 0.0), self.grid.n_nodes)

    def factorise(self, angles: np.ndarray) -> Solve | None:
        """None beyond the end of the branch."""
        return self.laplacian.factorise(self.grid.weights * line.slope(angles, 0.0))

    def to_tip(self, angles: np.ndarray, slopes: np.ndarray, work: float, solve: Solve) -> float:
        """Near its end the branch is a parabola; this is the load that is left until its tip.

        `slopes` are the derivatives of the angles by the load, and `work` is that of power·phases.
        """
        bending = -np.sum(self.grid.weights * line.curvature(angles, 0.0) * slopes**3)
        return work / (2 * bending) if bending > 0 else np.inf


class Lossy(Lossless):
    """The solver also finds the change of frequency at which damping makes up for the losses."""

    def drawn(self, angles: np.ndarray) -> np.ndarray:
        return lines.drawn(self.grid, angles)

    def factorise(self, angles: np.ndarray) -> Solve | None:
        jacobian = Jacobian(self.grid, angles, self.laplacian.islands)
        return jacobian if jacobian.is_upright else None

    def to_tip(self, angles: np.ndarray, slopes: np.ndarray, work: float, solve: Solve) -> float:
        grid = self.grid
        ends = (grid.weights * line.curvature(side, grid.lag) * slopes**2 for side in (angles, -angles))
        bending = -slopes @ graphs.across(grid.edges, solve(lines.at_ends(grid, *ends)))
        return slopes @ slopes / (2 * bending) if bending > 0 else np.inf
