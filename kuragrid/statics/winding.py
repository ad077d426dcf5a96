"""Winding numbers: how many whole turns the phases make round each cycle of a grid."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csgraph

from ..grid import Grid, graphs
from .laplacian import first_nodes
from .lines import net_angles

_MOST_ANGLES = 4_000_000  # in memory at once


class Cycles:
    """A basis of a grid's cycles. Each line outside a breadth-first spanning tree closes one.

    A cycle runs along that line from its lower node to its higher, and back through the tree.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        links = graphs.adjacency(grid.edges, grid.n_nodes)
        self._parent = np.full(grid.n_nodes, -1)
        self._order: list[int] = []  # parents before their children
        for root in first_nodes(graphs.islands(grid.edges, grid.n_nodes)):
            order, parents = csgraph.breadth_first_order(links, root)
            self._parent[order[1:]] = parents[order[1:]]
            self._order += order[1:].tolist()
        first, second = grid.edges.T
        descends = self._parent[second] == first
        ascends = self._parent[first] == second
        self.closing_lines = np.flatnonzero(~descends & ~ascends)
        self._line_up = np.zeros(grid.n_nodes, int)  # from each node to its parent
        self._line_up[second[descends]] = np.flatnonzero(descends)
        self._line_up[first[ascends]] = np.flatnonzero(ascends)

    def nodes(self, cycle: int) -> list[int]:
        """Round one cycle, starting with the ends of its closing line."""
        lower, higher = sorted(self.grid.edges[self.closing_lines[cycle]].tolist())
        back = self._path_to_root(lower)
        onward = self._path_to_root(higher)
        shared = len(set(back) & set(onward))
        way_up = onward[: len(onward) - shared + 1]
        way_down = back[: len(back) - shared][::-1]
        loop = way_up + way_down
        return loop[-1:] + loop[:-1]

    def _path_to_root(self, node: int) -> list[int]:
        path = [node]
        while self._parent[path[-1]] >= 0:
            path.append(int(self._parent[path[-1]]))
        return path

    def winding(self, phases: np.ndarray) -> np.ndarray:
        """(..., cycle) for `phases` (..., node), with every line's angle taken within ±π."""
        edges = self.grid.edges
        # Going from a line's first node to its second, the phase gains these turns over what the arrays say.
        turns = np.rint(net_angles(self.grid, phases) / (2 * np.pi)).astype(int)
        from_root = np.zeros(phases.shape, int)
        for node in self._order:
            line = self._line_up[node]
            direction = 1 if edges[line, 1] == node else -1
            from_root[..., node] = from_root[..., self._parent[node]] + direction * turns[..., line]
        closing = edges[self.closing_lines]
        along = turns[..., self.closing_lines] + graphs.across(closing, from_root)
        return along * np.sign(closing[:, 1] - closing[:, 0])

    def each_winding(self, phases: np.ndarray) -> Iterator[np.ndarray]:
        """`winding` row by row, which keeps memory small on a densely joined grid."""
        rows = max(1, _MOST_ANGLES // max(self.grid.n_lines, 1))
        for start in range(0, len(phases), rows):
            yield from self.winding(phases[start : start + rows])
