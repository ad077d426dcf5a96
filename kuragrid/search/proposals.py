"""Candidate swaps that keep a grid connected and simple."""

from functools import cached_property

import numpy as np

from .. import graphs
from ..grid import Grid


class Neighbourhood:
    """The swaps open to one connected grid."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.keys = graphs.pair_keys(grid.edges, grid.n_nodes)
        self.free_pairs = grid.n_nodes * (grid.n_nodes - 1) // 2 - grid.n_lines

    @cached_property
    def bridges(self) -> graphs.Bridges:
        return graphs.bridges(self.grid.edges, self.grid.n_nodes)

    def dead_end(self) -> str | None:
        """Why the paper's rule offers no swap, if it offers none."""
        if not self.free_pairs:
            return "the grid is complete, so no two nodes are left to join"
        if self.bridges.is_bridge.all():
            return "the grid is a tree, so removing any line would disconnect it"
        return None

    def random_pairs(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Uniform draws from the pairs of nodes that no line joins."""
        n = self.grid.n_nodes
        if self.free_pairs < self.grid.n_lines:  # so dense that most blind draws would fail
            pairs = np.stack(np.triu_indices(n, 1), axis=1)
            return rng.choice(pairs[~np.isin(graphs.pair_keys(pairs, n), self.keys)], count)
        pairs = np.empty((0, 2), int)
        while len(pairs) < count:
            drawn = np.sort(rng.integers(n, size=(count + 4, 2)))
            free = (drawn[:, 0] != drawn[:, 1]) & ~np.isin(graphs.pair_keys(drawn, n), self.keys)
            pairs = np.concatenate([pairs, drawn[free]])
        return pairs[:count]

    def random_swaps(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """The paper's rule: remove any line that is not a bridge, and join any two unjoined nodes."""
        return np.c_[rng.choice(np.flatnonzero(~self.bridges.is_bridge), count), self.random_pairs(count, rng)]
