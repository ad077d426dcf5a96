"""Constraints applied to one grid: quick screens for many moves, and slow checks for one grid."""

import numbers
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from ...analysis.giant_component import giant_component
from ...grid import Grid, graphs
from ...grid.geometry import distance
from ...statics.moves import Moves
from ...statics.shifts import upward_angles
from ...support import checks
from .. import constraints as limits

MODES = ("swap", "add", "remove")


def as_constraints(given: limits.Constraints) -> tuple[limits.Constraint, ...]:
    if given is None:
        return ()
    listed = tuple(given) if isinstance(given, Iterable) else (given,)
    for each in listed:
        if isinstance(each, type) or not (isinstance(each, limits.Constraint) or callable(each)):
            raise TypeError(
                f"constraints must be objects such as kg.constraints.MaxDegree(5), or functions; got {each!r}"
            )
    return tuple(each if isinstance(each, limits.Constraint) else limits.Predicate(each) for each in listed)


def require_connected(grid: Grid, name: str) -> None:
    islands = graphs.islands(grid.edges, grid.n_nodes)
    if islands.any():
        stray = np.argmax(islands != np.bincount(islands).argmax())
        raise ValueError(
            f"{name} must be connected, but has {islands.max() + 1} islands: {grid.describe_node(stray)} is "
            "disconnected from the largest"
        )
    if grid.n_nodes < 2:
        raise ValueError(f"{name} has a single node, so it has no lines to change")
    if not grid.damping.any():
        raise ValueError(f"damping is zero at every node of {name}, so it never locks")


def node_pairs(grid: Grid, name: str, pairs: Iterable[Any]) -> np.ndarray:
    """Pairs of labels as node indices."""
    index = grid.node_index
    found = []
    for pair in pairs:
        if isinstance(pair, Iterable):
            pair = tuple(pair)
        if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
            raise ValueError(f"{name} takes pairs of two different node labels, got {pair!r}")
        for label in pair:
            if label not in index:
                raise ValueError(f"{name} names the node {label!r}, which the grid does not have")
        found.append([index[label] for label in pair])
    return np.array(found, int).reshape(-1, 2)


class Rules:
    """What a search may do to `start`. In `mode` "add" or "remove" it only adds, with `weight`, or only removes.

    With `real_lines`, the candidates bring their own lengths and costs.
    """

    def __init__(
        self,
        start: Grid,
        constraints: Iterable[limits.Constraint] = (),
        max_changes: int | None = None,
        mode: str = "swap",
        weight: float | None = None,
        real_lines: bool = False,
    ) -> None:
        self.real_lines = real_lines
        self.start = start
        self.n = start.n_nodes
        self.mode = mode
        self.constraints = tuple(constraints)
        self.weight = float(np.median(start.weights)) if weight is None else checks.positive("weight", weight)
        self.max_changes = np.inf if max_changes is None else checks.whole("max_changes", max_changes)
        self.min_degree = 0
        self.max_degree = self.n - 1
        self.max_length = np.inf
        self.total_length = np.inf
        self.max_cost = np.inf
        self.kept = np.empty((0, 2), int)
        self.corridors: np.ndarray | None = None
        self.slow_checks: list[Callable[[Grid], Any]] = []
        # The start's lines, sorted by their ends for quick look-ups.
        keys = graphs.pair_keys(start.edges, self.n)
        order = np.argsort(keys)
        self._home_keys = keys[order]
        self._home_weights = start.weights[order]
        self._home_angles = upward_angles(start.edges, np.c_[start.lag, start.shift])[order]
        self._has_angles = start.is_lossy or start.has_shifts
        for constraint in self.constraints:
            self._add(constraint)

    def _add(self, constraint: limits.Constraint) -> None:
        start = self.start
        name = type(constraint).__name__
        measures_length = isinstance(constraint, limits.MaxLength | limits.MaxTotalLength | limits.MaxCost)
        if measures_length and start.positions is None and not self.real_lines:
            raise ValueError(f"{name} needs node positions, and the grid has none")
        match constraint:
            case limits.MaxDegree(limit):
                self.max_degree = min(self.max_degree, int(limit))
            case limits.MinDegree(limit):
                self.min_degree = max(self.min_degree, int(limit))
            case limits.MaxLength(length):
                self.max_length = min(self.max_length, length)
            case limits.MaxCost(cost) if self.real_lines:
                self.max_cost = min(self.max_cost, cost)
            case limits.MaxTotalLength(length) | limits.MaxCost(length):
                self.total_length = min(self.total_length, length)
            case limits.KeepLines(lines):
                indices = np.array([line for line in lines if isinstance(line, numbers.Integral)], int)
                checks.in_range(name, indices, start.n_lines, "line")
                pairs = node_pairs(start, name, (line for line in lines if not isinstance(line, numbers.Integral)))
                absent = pairs[~graphs.among(pairs, start.edges, self.n)]
                if len(absent):
                    first, second = absent[0]
                    raise ValueError(f"{name}: no line joins {start.labels[first]!r} and {start.labels[second]!r}")
                self.kept = np.unique(np.sort(np.r_[self.kept, pairs, start.edges[indices]]), axis=0)
            case limits.Corridors(lines):
                pairs = np.unique(np.sort(node_pairs(start, name, lines)), axis=0)
                self.corridors = pairs if self.corridors is None else pairs[graphs.among(pairs, self.corridors, self.n)]
            case limits.NoNewBridges():
                tolerated = _bridge_lines(start)
                self.slow_checks.insert(0, partial(_has_only_bridges, tolerated))
            case limits.KeepRobustness(rule):
                least = float(giant_component(start, rule).robustness)
                self.slow_checks.append(partial(_is_as_robust, rule, least))
            case limits.Predicate(test):
                if not test(start):
                    raise ValueError(f"constraints: {constraint!r} is false of the start, so no search can begin")
                self.slow_checks.append(test)
            case _:
                raise TypeError(f"constraints: {name} is unknown; wrap your own test in kg.constraints.Predicate")

    @property
    def limits_changes(self) -> bool:
        return self.max_changes < np.inf

    @property
    def has_budget(self) -> bool:
        """Whether one change can use up what another needs."""
        return self.limits_changes or self.total_length < np.inf

    @property
    def reach(self) -> float:
        """No new line can be longer."""
        return min(self.max_length, self.total_length)

    def lengths(self, pairs: np.ndarray) -> np.ndarray:
        positions = self.start.positions
        if positions is None or self.reach == np.inf:
            return np.zeros(pairs.shape[:-1])
        return distance(positions[pairs[..., 0]], positions[pairs[..., 1]], self.start.geographic)

    def home_weights(self, pairs: np.ndarray) -> np.ndarray:
        """The weight of the start's line between each pair, or 0."""
        keys = graphs.pair_keys(pairs, self.n)
        nearest = np.searchsorted(self._home_keys[:-1], keys)
        return np.where(self._home_keys[nearest] == keys, self._home_weights[nearest], 0.0)

    def buildable(self, pairs: np.ndarray) -> np.ndarray:
        allowed = (pairs[..., 0] != pairs[..., 1]) & (self.lengths(pairs) <= self.reach)
        return allowed if self.corridors is None else allowed & graphs.among(pairs, self.corridors, self.n)

    def new_lines(self, grid: Grid) -> np.ndarray:
        is_new = self.home_weights(grid.edges) != grid.weights
        if self._has_angles:
            is_new |= self._angles_differ(grid.edges, np.c_[grid.lag, grid.shift])
        return is_new

    def _angles_differ(self, pairs: np.ndarray, angles: np.ndarray) -> np.ndarray:
        """Whether each line's lag or shift differs from that of the start's line between its ends."""
        nearest = np.searchsorted(self._home_keys[:-1], graphs.pair_keys(pairs, self.n))
        return (self._home_angles[nearest] != upward_angles(pairs, angles)).any(axis=1)

    def missing_lines(self, grid: Grid) -> np.ndarray:
        """The indices of the start's lines that `grid` lacks."""
        return np.flatnonzero(~graphs.among(self.start.edges, grid.edges[~self.new_lines(grid)], self.n))

    def screen(self, grid: Grid, moves: Moves) -> np.ndarray:
        """Which moves keep the grid simple and respect all limits on lines, lengths and the number of changes."""
        line = moves.swaps[:, 0]
        pairs = moves.swaps[:, 1:]
        builds = moves.weights > 0
        removes = moves.swaps[:, 0] >= 0
        is_new = self.new_lines(grid)
        builds_new = builds & (self.home_weights(pairs) != moves.weights)
        removes_new = removes & is_new[line]
        if self._has_angles:
            builds_new |= builds & self._angles_differ(pairs, moves.angles(grid))
        allowed = ~(builds & graphs.among(pairs, grid.edges, self.n))
        allowed &= ~builds_new | self.buildable(pairs)
        allowed &= ~(removes & graphs.among(grid.edges, self.kept, self.n)[line])
        added = is_new.sum() + builds_new - removes_new
        lines_after = grid.n_lines + builds.astype(int) - removes
        removed = self.start.n_lines - (lines_after - added)
        allowed &= np.maximum(added, removed) <= self.max_changes
        if self.total_length < np.inf:
            spent = self.lengths(grid.edges) * is_new
            allowed &= spent.sum() + self.lengths(pairs) * builds_new - spent[line] * removes <= self.total_length
        return allowed

    @property
    def limits_degrees(self) -> bool:
        return self.min_degree > 1 or self.max_degree < self.n - 1

    def excess(self, degrees: np.ndarray) -> np.ndarray:
        """How far each degree is outside its limits."""
        return np.maximum(degrees - self.max_degree, 0) + np.maximum(self.min_degree - degrees, 0)

    def excess_after(self, grid: Grid, moves: Moves) -> np.ndarray:
        """The total excess after each move."""
        if not self.limits_degrees:
            return np.zeros(moves.size, int)
        nodes = np.c_[grid.edges[moves.swaps[:, 0]], moves.swaps[:, 1:]]
        degrees = grid.degrees
        removes = (moves.swaps[:, 0] >= 0).astype(int)
        builds = moves.weights > 0
        steps = np.repeat(np.c_[-removes, builds], 2, axis=1)  # for each of the four ends
        # One node can be an end of both lines. Then its steps add up, and its change is shared among its places.
        same = nodes[:, :, None] == nodes[:, None, :]
        degrees_after = degrees[nodes] + (same * steps[:, None]).sum(axis=2)
        change = (self.excess(degrees_after) - self.excess(degrees[nodes])) / same.sum(axis=2)
        return np.rint(self.excess(degrees).sum() + change.sum(axis=1)).astype(int)

    def passes(self, grid: Grid) -> bool:
        return all(check(grid) for check in self.slow_checks)

    def feasible(self, grid: Grid) -> bool:
        """For a grid reached by screened moves."""
        return not self.excess(grid.degrees).any() and self.passes(grid)


def _bridge_lines(grid: Grid) -> np.ndarray:
    return grid.edges[graphs.bridges(grid.edges, grid.n_nodes).is_bridge]


def _has_only_bridges(tolerated: np.ndarray, grid: Grid) -> bool:
    return bool(graphs.among(_bridge_lines(grid), tolerated, grid.n_nodes).all())


def _is_as_robust(rule: str, least: float, grid: Grid) -> bool:
    return bool(giant_component(grid, rule).robustness >= least)
