"""From phases to what the lines carry, as shares of their capacity K·weight. Batch axes come first."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..dynamics import line
from ..grid import Grid, graphs

Phases = Float[np.ndarray, "*batch node"]
PerLine = Float[np.ndarray, "*batch line"]


class LineArrays(NamedTuple):
    """As much of a `Grid` as a power flow needs, for a reader that has none yet."""

    edges: np.ndarray
    weights: np.ndarray
    lag: np.ndarray
    shift: np.ndarray
    n_nodes: int


Lines = Grid | LineArrays


def net_angles(grid: Lines, phases: Phases) -> PerLine:
    """The angle that drives each line's flow: its first node's phase, less its second's and its shift."""
    return graphs.across(grid.edges, phases) - grid.shift


def carried_shares(grid: Grid, phases: Phases) -> PerLine:
    """The flow at each line's more heavily loaded end, positive from its first node to its second."""
    angles = net_angles(grid, phases)
    return line.carried(angles, grid.lag) if grid.is_lossy else np.sin(angles)


def at_ends(grid: Lines, first: np.ndarray, second: np.ndarray) -> Float[np.ndarray, " node"]:
    """Each node's sum of the values at its own ends of lines."""
    return np.bincount(grid.edges[:, 0], first, grid.n_nodes) + np.bincount(grid.edges[:, 1], second, grid.n_nodes)


def drawn(grid: Lines, angles: Float[np.ndarray, " line"]) -> Float[np.ndarray, " node"]:
    """The power that its lines take from each node at K = 1, given their `net_angles`."""
    at_first = grid.weights * line.sent(angles, grid.lag)
    at_second = grid.weights * line.sent(-angles, grid.lag)
    return at_ends(grid, at_first, at_second)


def end_slopes(grid: Lines, angles: Float[np.ndarray, " line"]) -> tuple[np.ndarray, np.ndarray]:
    """How fast the power that enters each line grows with an end's own phase, at its first end and at its second."""
    at_first = grid.weights * line.slope(angles, grid.lag)
    at_second = grid.weights * line.slope(-angles, grid.lag)
    return at_first, at_second
