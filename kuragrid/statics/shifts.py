"""Phases that take up a grid's shifts. What they leave over drives a flow round the loops."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csgraph

from ..grid import Grid, graphs
from .laplacian import Laplacian, Solve


def wrapped(angles: np.ndarray) -> np.ndarray:
    return angles - 2 * np.pi * np.rint(angles / (2 * np.pi))


def upward_angles(pairs: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Each line's (lag, shift) as seen from its lower node, so that a line is the same whichever end is first."""
    return np.c_[angles[:, 0], angles[:, 1] * np.sign(pairs[:, 1] - pairs[:, 0])]


def fitted_phases(grid: Grid, solve: Solve) -> Iterator[np.ndarray]:
    """By least squares with the Laplacian's `solve`; then also with whole turns taken out of each loop's shifts."""

    def fit(edges: np.ndarray, pulls: np.ndarray, solve: Solve) -> np.ndarray:
        return solve(graphs.outflow(edges, pulls, grid.n_nodes))

    yield fit(grid.edges, grid.weights * wrapped(grid.shift), solve)
    forest = np.transpose(csgraph.minimum_spanning_tree(graphs.adjacency(grid.edges, grid.n_nodes)).nonzero())
    tree = graphs.among(grid.edges, forest, grid.n_nodes)
    solve_tree = Laplacian(grid.edges[tree], grid.n_nodes).factorise_positive(np.ones(tree.sum()))
    exact = fit(grid.edges[tree], grid.shift[tree], solve_tree)
    yield exact + fit(grid.edges, grid.weights * wrapped(grid.shift - graphs.across(grid.edges, exact)), solve)
