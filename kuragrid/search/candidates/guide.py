"""Promising moves: choose the nodes worth looking at, list moves among them, and rank those by their effect."""

import numpy as np

from ...grid import graphs
from ...statics.moves import MovedGrids, Moves
from ..ordering import first_occurrences, lowest
from ..sensitivities.moves import MoveSensitivities, Slopes
from .neighbourhood import Neighbourhood

# Choosing nodes.
_ALL_NODES = 300  # up to here every node takes part
_PAIRS_DRAWN = 200_000
_PAIRS_A_NODE = 50
_PAIRS_KEPT = 50
_HARMFUL_LINES = 15
_IDLE_LINES = 30
_STRAINED_NODES = 10
_LINES_AT_STRAINED = 40

# Listing swaps.
_ALL_SWAPS = 4000  # up to here every line is crossed with every pair
_BEST_LINES = 24
_BEST_PAIRS = 96
_BLIND_PIVOTS = 1500
_BLIND_JUMPS = 500
_DEGREE_PRIORITY = 1e3  # in units of J, so that the degree limits outrank it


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
        self.around = around
        self.grid = around.grid
        self.rules = around.rules
        self.rng = rng
        self.slopes = Slopes(solver, powers, relieve=relieve)
        # Earlier changes stay in play: a new line may move on, and a missing one may return.
        self.new_lines = self._sample(np.flatnonzero(self.rules.new_lines(self.grid)))
        self.missing_pairs = self._sample(self.rules.start.edges[self.rules.missing_lines(self.grid)])
        self.is_kept = graphs.among(self.grid.edges, self.rules.kept, self.rules.n)
        self.nodes = np.arange(self.rules.n) if self.rules.n <= _ALL_NODES else self._promising_nodes()
        self.sensitivities = MoveSensitivities(self.slopes, self.nodes)

    def best(self, count: int) -> Moves:
        """The `count` most promising distinct moves among those that leave the least excess of degree."""
        moves = self.around.valid(self._candidates(), degrees=False)
        excess = self.rules.excess_after(self.grid, moves)
        excess_now = self.rules.excess(self.grid.degrees).sum()
        moves = moves.take(excess == excess.min(initial=excess_now))
        moves = moves.take(lowest(self.sensitivities.of(moves), 3 * count))  # a move may be listed several times
        identity = moves.swaps[:, 0] * self.rules.n**2 + graphs.pair_keys(moves.swaps[:, 1:], self.rules.n)
        moves = moves.take(first_occurrences(identity)[:count])
        return self._both_ways(moves).take(slice(count)) if self.grid.has_shifts else moves

    def _both_ways(self, moves: Moves) -> Moves:
        """Each move of a shifter is followed by the same with its ends exchanged, which J cannot tell apart."""
        shifted = np.flatnonzero(moves.angles(self.grid)[:, 1] * moves.weights)
        turned = moves.take(shifted)._replace(swaps=moves.swaps[shifted][:, [0, 2, 1]])
        order = np.argsort(np.r_[np.arange(moves.size), shifted], kind="stable")
        both = Moves.joined(moves, turned).take(order)
        return both.take(self.rules.screen(self.grid, both))

    def _sample(self, rows: np.ndarray) -> np.ndarray:
        return self.rng.choice(rows, _BEST_LINES, replace=False) if len(rows) > _BEST_LINES else rows

    def _promising_nodes(self) -> np.ndarray:
        """The ends of good pairs to join, of good lines to move, of earlier changes and of lines at wrong degrees."""
        edges = self.grid.edges
        pairs = self._pairs_worth_joining()
        lines = np.r_[self._lines_worth_moving(), self.new_lines]
        strained = np.flatnonzero(self.rules.excess(self.grid.degrees))[:_STRAINED_NODES]
        at_strained = edges[np.isin(edges, strained).any(axis=1)][:_LINES_AT_STRAINED]
        return np.unique(np.r_[pairs, edges[lines], self.missing_pairs, at_strained])

    def _pairs_worth_joining(self) -> np.ndarray:
        pairs = self.around.sites.draw(min(_PAIRS_DRAWN, _PAIRS_A_NODE * self.rules.n), self.rng)
        pairs = pairs[self.rules.buildable(pairs)]
        jitter = self.rng.uniform(0.3, 1, len(pairs))  # so that a stuck search sees other pairs next time
        return pairs[lowest(-self.slopes.between(pairs) * jitter, _PAIRS_KEPT)]

    def _lines_worth_moving(self) -> np.ndarray:
        """Those that do harm, and strong ones that carry little, since the new line inherits the weight."""
        grid = self.grid
        use = grid.weights * self.slopes.between(grid.edges)
        use[self.around.bridges.is_bridge | self.is_kept] = np.inf
        idle = lowest(np.abs(use), grid.n_lines // 3)
        strong = idle[lowest(-grid.weights[idle] * self.rng.random(len(idle)), _IDLE_LINES)]
        return np.r_[lowest(use, _HARMFUL_LINES), strong]

    def _candidates(self) -> Moves:
        """Every move if they are few; otherwise the best lines crossed with the best pairs, and blind draws."""
        lines = np.flatnonzero(self.sensitivities.covers(self.grid.edges) & ~self.is_kept)
        pairs = self._open_pairs()
        if self.rules.mode != "swap":
            return self.around.moves(lines, pairs)
        blind = np.empty((0, 3), int)
        if len(lines) * len(pairs) > _ALL_SWAPS:
            blind = self._blind_swaps(lines, pairs)
            lines = self._cheapest_to_remove(lines)
            pairs = self._best_to_join(pairs, lines)
        pairs = np.r_[pairs, self.missing_pairs]
        crossed = np.c_[np.repeat(lines, len(pairs)), np.tile(pairs, (len(lines), 1))]
        return Moves.swapping(self.grid, np.r_[crossed, blind])

    def _open_pairs(self) -> np.ndarray:
        pairs = self.around.sites.listed if len(self.nodes) == self.rules.n else None
        if pairs is None:
            pairs = self.nodes[np.stack(np.triu_indices(len(self.nodes), 1), axis=1)]
            pairs = pairs[self.rules.buildable(pairs)]
        return pairs[~graphs.among(pairs, self.grid.edges, self.rules.n)]

    def _blind_swaps(self, lines: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        """They find swaps whose halves are poor by themselves. A pivot keeps one end, and a jump neither."""
        rng = self.rng
        drawn = self.rng.choice(lines, _BLIND_PIVOTS)
        if len(self.new_lines):
            drawn = np.r_[drawn, rng.choice(self.new_lines, _BLIND_PIVOTS // 2)]
        kept_ends = self.grid.edges[drawn, rng.integers(2, size=len(drawn))]
        pivots = np.c_[drawn, kept_ends, rng.choice(self.nodes, len(drawn))]
        jumps = np.c_[drawn[:_BLIND_JUMPS], rng.choice(pairs, _BLIND_JUMPS)]
        return np.r_[pivots, jumps]

    def _cheapest_to_remove(self, lines: np.ndarray) -> np.ndarray:
        in_loops = lines[~self.around.bridges.is_bridge[lines]]
        cost = self.sensitivities.of(Moves.removing(self.grid, in_loops))
        cost += self._degree_cost(self.grid.edges[in_loops], -1)
        return np.union1d(in_loops[lowest(cost, _BEST_LINES)], self.new_lines)

    def _best_to_join(self, pairs: np.ndarray, lines: np.ndarray) -> np.ndarray:
        typical_weight = float(np.median(self.grid.weights[lines])) if len(lines) else self.rules.weight
        cost = self.sensitivities.of_adding(pairs, typical_weight) + self._degree_cost(pairs, +1)
        return pairs[lowest(cost, _BEST_PAIRS)]

    def _degree_cost(self, pairs: np.ndarray, step: int) -> np.ndarray:
        """The cost of taking the pairs' degrees further outside their limits."""
        if not self.rules.limits_degrees:
            return np.zeros(len(pairs))
        degrees = self.grid.degrees[pairs]
        worsening = (self.rules.excess(degrees + step) - self.rules.excess(degrees)).sum(axis=1)
        return _DEGREE_PRIORITY * np.sum(self.slopes.x**2) * worsening
