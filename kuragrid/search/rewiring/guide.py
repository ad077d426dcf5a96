"""Promising moves, ranked by their exact effect on the small-angle phases.

Only the columns of L⁺ at a few hundred nodes are formed, so no n × n array is needed.
"""

import numpy as np

from ... import graphs
from ...engine.moves import MovedGrids, Moves, Response
from ..question.alignment import forms, squared_change
from .proposals import Neighbourhood

_ALL_NODES = 300  # up to here every node takes part
_LINES, _PAIRS, _BLIND = 24, 96, 1500
_ALL_MOVES = 4000


def _lowest(values: np.ndarray, count: int) -> np.ndarray:
    chosen = np.sort(np.argpartition(values, count)[:count]) if count < len(values) else np.arange(len(values))
    return chosen[np.argsort(values[chosen], kind="stable")]


class Guide:
    """Ranks moves by J over the scenarios `powers` or, with `relieve`, by the load on the heaviest lines."""

    def __init__(
        self,
        around: Neighbourhood,
        solver: MovedGrids,
        powers: np.ndarray,
        rng: np.random.Generator,
        relieve: bool = False,
    ) -> None:
        self.around, self.grid, self.rules, self.rng = around, around.grid, around.rules, rng
        grid, n = self.grid, self.grid.n_nodes

        def solve(columns: np.ndarray) -> np.ndarray:
            solution = solver.solve(columns - columns.mean(axis=0))
            return solution - solution.mean(axis=0)

        self.x = slope = solve(powers.T).T
        if relieve:
            angles = graphs.across(grid.edges, self.x)
            slope = np.array(
                [graphs.outflow(grid.edges, row, n) for row in (angles / (np.abs(angles).max() or 1)) ** 15]
            )
        self.y = solve(slope.T).T
        self.changed = np.flatnonzero(self.rules.new_lines(grid))
        self.missing = self.rules.start.edges[self.rules.missing_lines(grid)]
        if len(self.changed) > _LINES:
            self.changed = rng.choice(self.changed, _LINES, replace=False)
        if len(self.missing) > _LINES:
            self.missing = rng.choice(self.missing, _LINES, replace=False)
        self.nodes = np.arange(n) if n <= _ALL_NODES else self._promising_nodes()
        self.local = np.full(n, -1)
        self.local[self.nodes] = np.arange(len(self.nodes))
        columns = solve((np.arange(n)[:, None] == self.nodes).astype(float))
        self.inverse, self.square = columns[self.nodes], columns.T @ columns * (not relieve)

    def _slopes(self, pairs: np.ndarray) -> np.ndarray:
        """How fast the objective falls with the weight between each pair."""
        return (graphs.across(pairs, self.x) * graphs.across(pairs, self.y)).sum(axis=0)

    def _promising_nodes(self) -> np.ndarray:
        grid, rng, rules = self.grid, self.rng, self.rules
        pairs = self.around.sites.draw(200_000, rng)
        pairs = pairs[rules.buildable(pairs)]
        pairs = pairs[_lowest(-self._slopes(pairs) * rng.uniform(0.3, 1, len(pairs)), 50)]
        # A good line to move is strong, since the new one inherits its weight, and carries little that matters.
        cost = grid.weights * self._slopes(grid.edges)
        cost[self.around.bridges.is_bridge | graphs.among(grid.edges, rules.kept, rules.n)] = np.inf
        cheap = _lowest(np.abs(cost), grid.n_lines // 3)
        lines = np.r_[
            _lowest(cost, 15), cheap[_lowest(-grid.weights[cheap] * rng.random(len(cheap)), 30)], self.changed
        ]
        strained = np.flatnonzero(rules.excess(grid.degrees))[:10]
        at_strained = grid.edges[np.isin(grid.edges, strained).any(axis=1)][:40]
        return np.unique(np.r_[pairs, grid.edges[lines], self.missing, at_strained])

    def change(self, moves: Moves) -> np.ndarray:
        """The change of the objective, in arbitrary units, for moves among `self.nodes`."""
        old, new = self.local[self.grid.edges[moves.swaps[:, 0]]].T, self.local[moves.swaps[:, 1:]].T
        response = Response.of(moves.lost_weights(self.grid), moves.weights, *forms(self.inverse, old, new))
        x, y = self.x[:, self.nodes], self.y[:, self.nodes]
        return squared_change(response, forms(self.square, old, new), x, y, old, new).sum(axis=0)

    def _addition_changes(self, weight: float) -> np.ndarray:
        """`change` for a new line between every two of `self.nodes`, by whole-matrix arithmetic."""
        resistance, square = (
            np.add.outer(each.diagonal(), each.diagonal()) - 2 * each for each in (self.inverse, self.square)
        )
        total = np.zeros_like(square)
        for x, y in zip(self.x[:, self.nodes], self.y[:, self.nodes], strict=True):
            flow = np.subtract.outer(x, x) * weight / (1 + weight * resistance)
            total += flow * (flow * square - 2 * np.subtract.outer(y, y))
        return total

    def _open_pairs(self) -> np.ndarray:
        pairs = self.around.sites.listed if len(self.nodes) == self.rules.n else None
        if pairs is None:
            pairs = self.nodes[np.stack(np.triu_indices(len(self.nodes), 1), axis=1)]
            pairs = pairs[self.rules.buildable(pairs)]
        return pairs[~graphs.among(pairs, self.grid.edges, self.rules.n)]

    def candidates(self) -> Moves:
        """Every move if they are few; otherwise the best lines crossed with the best pairs, and blind draws."""
        grid, rules, rng, around = self.grid, self.rules, self.rng, self.around
        lines = np.flatnonzero(
            (self.local[grid.edges] >= 0).all(axis=1) & ~graphs.among(grid.edges, rules.kept, rules.n)
        )
        pairs = self._open_pairs()
        if rules.mode != "swap":
            return around.moves(lines, pairs)
        blind = np.empty((0, 3), int)
        if len(lines) * len(pairs) > _ALL_MOVES:
            drawn = np.r_[
                rng.choice(lines, _BLIND), rng.choice(self.changed, _BLIND // 2) if len(self.changed) else []
            ].astype(int)
            blind = np.c_[
                drawn, grid.edges[drawn, rng.integers(2, size=len(drawn))], rng.choice(self.nodes, len(drawn))
            ]
            blind = np.r_[blind, np.c_[drawn[:500], rng.choice(pairs, 500)]]
            loops = lines[~around.bridges.is_bridge[lines]]
            cost = self.change(Moves.removing(grid, loops)) + self._degree_bias(grid.edges[loops], -1)
            lines = np.union1d(loops[_lowest(cost, _LINES)], self.changed)
            typical = float(np.median(grid.weights[lines])) if len(lines) else rules.weight
            cost = self._addition_changes(typical)[tuple(self.local[pairs].T)] + self._degree_bias(pairs, +1)
            pairs = pairs[_lowest(cost, _PAIRS)]
        pairs = np.r_[pairs, self.missing]
        crossed = np.c_[np.repeat(lines, len(pairs)), np.tile(pairs, (len(lines), 1))]
        return Moves.swapping(grid, np.r_[crossed, blind])

    def _degree_bias(self, pairs: np.ndarray, step: int) -> np.ndarray:
        """A cost that outranks the objective, for taking the pairs' degrees further outside their limits."""
        if not self.rules.limits_degrees:
            return np.zeros(len(pairs))
        degrees = self.grid.degrees[pairs]
        return 1e3 * np.sum(self.x**2) * (self.rules.excess(degrees + step) - self.rules.excess(degrees)).sum(axis=1)

    def best(self, count: int) -> Moves:
        """The `count` most promising distinct moves among those that leave the least excess of degree."""
        moves = self.around.valid(self.candidates(), degrees=False)
        excess = self.rules.excess_after(self.grid, moves)
        moves = moves.take(excess == excess.min(initial=self.rules.excess(self.grid.degrees).sum()))
        moves = moves.take(_lowest(self.change(moves), 3 * count))
        identity = moves.swaps[:, 0] * self.rules.n**2 + graphs.pair_keys(moves.swaps[:, 1:], self.rules.n)
        return moves.take(np.sort(np.unique(identity, return_index=True)[1])[:count])
