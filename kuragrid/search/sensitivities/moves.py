"""How moves change the small-angle objective: to first order anywhere, and exactly among a few hundred nodes.

With the phases x = L⁺·power and the objective's adjoint y, a little more weight between two nodes lowers the objective
by the product of their differences in x and in y.
"""

import numpy as np

from ...grid import graphs
from ...statics.moves import MovedGrids, Moves, Response
from ..tolerances import RELIEF_POWER
from .alignment import forms, squared_change


class Slopes:
    """For J over the scenarios `powers` or, with `relieve`, for the load on the heaviest lines."""

    def __init__(self, solver: MovedGrids, powers: np.ndarray, *, relieve: bool) -> None:
        self.solver = solver
        self.relieve = relieve
        grid = solver.grid
        self.x = self.solve(powers.T).T
        by_phases = self.x  # the objective's gradient, up to a factor
        if relieve:
            angles = graphs.across(grid.edges, self.x)
            steep = (angles / (np.abs(angles).max() or 1)) ** RELIEF_POWER
            by_phases = np.array([graphs.outflow(grid.edges, row, grid.n_nodes) for row in steep])
        self.y = self.solve(by_phases.T).T

    def solve(self, columns: np.ndarray) -> np.ndarray:
        """L⁺ applied to each column."""
        solution = self.solver.solve(columns - columns.mean(axis=0))
        return solution - solution.mean(axis=0)

    def between(self, pairs: np.ndarray) -> np.ndarray:
        """How fast the objective falls with the weight between each pair."""
        return (graphs.across(pairs, self.x) * graphs.across(pairs, self.y)).sum(axis=0)


class MoveSensitivities:
    """The change of the objective, in arbitrary units, under moves among `nodes`. It needs no n × n array."""

    def __init__(self, slopes: Slopes, nodes: np.ndarray) -> None:
        self.grid = slopes.solver.grid
        self._place = np.full(self.grid.n_nodes, -1)
        self._place[nodes] = np.arange(len(nodes))
        self._x = slopes.x[:, nodes]
        self._y = slopes.y[:, nodes]
        columns = slopes.solve((np.arange(self.grid.n_nodes)[:, None] == nodes).astype(float))
        self._inverse = columns[nodes]
        self._square = columns.T @ columns * (not slopes.relieve)  # the second-order term is J's alone

    def covers(self, pairs: np.ndarray) -> np.ndarray:
        return (self._place[pairs] >= 0).all(axis=1)

    def of(self, moves: Moves) -> np.ndarray:
        old = self._place[self.grid.edges[moves.swaps[:, 0]]].T
        new = self._place[moves.swaps[:, 1:]].T
        response = Response.of(moves.lost_weights(self.grid), moves.weights, *forms(self._inverse, old, new))
        return squared_change(response, forms(self._square, old, new), self._x, self._y, old, new).sum(axis=0)

    def of_adding(self, pairs: np.ndarray, weight: float) -> np.ndarray:
        """The same for new lines. With most pairs wanted, whole-matrix arithmetic is quicker than looking each up."""
        resistance = _for_all_pairs(self._inverse)
        square = _for_all_pairs(self._square)
        total = np.zeros_like(square)
        for x, y in zip(self._x, self._y, strict=True):
            flow = np.subtract.outer(x, x) * weight / (1 + weight * resistance)
            total += flow * (flow * square - 2 * np.subtract.outer(y, y))
        return total[tuple(self._place[pairs].T)]


def _for_all_pairs(matrix: np.ndarray) -> np.ndarray:
    """(e_a − e_b)ᵀ·matrix·(e_a − e_b) at [a, b]."""
    return np.add.outer(matrix.diagonal(), matrix.diagonal()) - 2 * matrix
