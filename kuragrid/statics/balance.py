"""The power balance as Newton's method needs it, for lines without losses and with them. Angles are net of shifts."""

import numpy as np

from ..dynamics import line
from ..grid import graphs
from . import lines
from .jacobian import Jacobian
from .laplacian import Laplacian, Solve
from .lines import Lines
from .slack import Slack


class Lossless:
    """What enters a line leaves it, so the Jacobian is a Laplacian, and is positive definite in a stable state."""

    def __init__(self, grid: Lines, laplacian: Laplacian) -> None:
        self.grid = grid
        self.laplacian = laplacian

    def drawn(self, angles: np.ndarray) -> np.ndarray:
        """The power that the lines take from each node."""
        flows = self.grid.weights * line.sent(angles, 0.0)
        return graphs.outflow(self.grid.edges, flows, self.grid.n_nodes)

    def factorise(self, angles: np.ndarray) -> Solve | None:
        """The solver for the Jacobian; None beyond the fold."""
        return self.laplacian.factorise(self.grid.weights * line.slope(angles, 0.0))

    def distance_to_fold(self, angles: np.ndarray, slopes: np.ndarray, work: float, solve: Solve) -> float:
        """Near its fold the branch is a parabola; this is the load that is left until that turns back.

        `slopes` are the derivatives of the angles by the load, and `work` is that of power·phases. The Jacobian is
        symmetric, so the work stands in for a second solve.
        """
        bending = -np.sum(self.grid.weights * line.curvature(angles, 0.0) * slopes**3)
        return work / (2 * bending) if bending > 0 else np.inf


class Lossy:
    """The solver also finds the surplus that the losses leave to the `slack`.

    With `past_folds` it solves wherever the Jacobian is regular, and not only on the near side of a fold.
    """

    def __init__(self, grid: Lines, slack: Slack, *, past_folds: bool = False) -> None:
        self.grid = grid
        self.slack = slack
        self.past_folds = past_folds

    def drawn(self, angles: np.ndarray) -> np.ndarray:
        return lines.drawn(self.grid, angles)

    def factorise(self, angles: np.ndarray) -> Solve | None:
        jacobian = Jacobian(self.grid, angles, self.slack)
        is_usable = not jacobian.is_singular if self.past_folds else jacobian.is_upright
        return jacobian if is_usable else None

    def distance_to_fold(self, angles: np.ndarray, slopes: np.ndarray, work: float, solve: Solve) -> float:
        grid = self.grid
        at_first = grid.weights * line.curvature(angles, grid.lag) * slopes**2
        at_second = grid.weights * line.curvature(-angles, grid.lag) * slopes**2
        second_derivatives = -graphs.across(grid.edges, solve(lines.at_ends(grid, at_first, at_second)))
        bending = slopes @ second_derivatives
        return slopes @ slopes / (2 * bending) if bending > 0 else np.inf


Balance = Lossless | Lossy
