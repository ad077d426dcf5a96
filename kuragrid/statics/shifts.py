"""Phases that take up a grid's shifts. What they leave over drives a flow round the loops."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csgraph

from ..grid import Grid, graphs
from .laplacian import Laplacian, Solve


def wrapped(angles: np.ndarray) -> np.ndarray:
    """The same angles within ±π."""
    return angles - 2 * np.pi * np.rint(angles / (2 * np.pi))


def upward_angles(pairs: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Each line's (lag, shift) as seen from its lower node, so that a line is the same whichever end is first."""
    lag, shift = angles.T
    direction = np.sign(pairs[:, 1] - pairs[:, 0])
    return np.c_[lag, shift * direction]


def fitted_phases(grid: Grid, solve: Solve) -> Iterator[np.ndarray]:
    """By least squares with the Laplacian's `solve`; then also with whole turns taken out of each loop's shifts."""
    n = grid.n_nodes

    def fitted(shift: np.ndarray) -> np.ndarray:
        return solve(graphs.outflow(grid.edges, grid.weights * wrapped(shift), n))

    yield fitted(grid.shift)

    # A tree takes up its own shifts exactly, which leaves each loop's sum on the line that closes it.
    forest = csgraph.minimum_spanning_tree(graphs.adjacency(grid.edges, n))
    in_tree = graphs.among(grid.edges, np.transpose(forest.nonzero()), n)
    tree = grid.edges[in_tree]
    solve_tree = Laplacian(tree, n).factorise_positive(np.ones(len(tree)))
    along_tree = solve_tree(graphs.outflow(tree, grid.shift[in_tree], n))
    yield along_tree + fitted(grid.shift - graphs.across(grid.edges, along_tree))
