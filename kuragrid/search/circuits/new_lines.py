"""What a new line is: where it may run, and the reactance and rating that it then has."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from ...grid import Grid, graphs
from ...grid.geometry import cartesian
from ..tolerances import ARITHMETIC_SLACK
from .levels import Level, circuit_lengths, levels, single_reactances, straight_lengths
from .table import Candidates

_SHORTEST_KM = 1.0  # even between two buses of one station
_STEADY_LIMIT = np.sin(np.radians(45))  # a long line is limited by the angle across it, before it is by heat
_MOST_PAIRS = 3_000_000  # at one level; beyond it, each bus keeps its nearest partners
_ROUTE_BLOCK = 2_000_000  # route lengths in memory at once


class Reach(NamedTuple):
    """The user's say on where lines may run. With neither, none is longer than the longest at its voltage."""

    max_length: float = np.inf
    pairs: np.ndarray | None = None

    @property
    def is_default(self) -> bool:
        return self.max_length == np.inf and self.pairs is None


def physical_lines(grid: Grid, reach: Reach) -> tuple[Candidates, dict[str, str]]:
    """Every line that could be built, and for the `basis` of each a sentence on what was assumed."""
    parts = []
    assumptions: dict[str, str] = {}
    for level in levels(grid):
        design = _on_the_map if grid.geographic and np.isfinite(level.reactance_per_km) else _along_routes
        lines, assumption = design(grid, level, reach)
        if len(level.nodes) ** 2 > _MOST_PAIRS and reach.pairs is None:
            assumption += f"; each bus was tried with at most its {_MOST_PAIRS // len(level.nodes)} nearest partners"
        assumptions |= dict.fromkeys(set(lines.basis), f"a new line at {level.name} {assumption}")
        if grid.base_power is not None:
            lines = replace(lines, rating=np.minimum(lines.rating, _STEADY_LIMIT * lines.weight * grid.base_power))
        parts.append(lines)
    return Candidates.joined(parts), assumptions


def _strongest_circuits(grid: Grid, level: Level) -> np.ndarray:
    """For each pair of the level that lines join, the index of the circuit with the least reactance."""
    circuits = grid.circuits_or_lines
    ordered = level.lines[np.argsort(single_reactances(grid)[level.lines], kind="stable")]
    return ordered[np.unique(circuits.line[ordered], return_index=True)[1]]


def _on_the_map(grid: Grid, level: Level, reach: Reach) -> tuple[Candidates, str]:
    """Straight lines between buses that no line joins yet, and a twin for each existing line."""
    circuits = grid.circuits_or_lines
    n = grid.n_nodes
    longest = np.nan_to_num(level.longest, nan=-1.0) if reach.is_default else reach.max_length
    twinned = _strongest_circuits(grid, level)
    if reach.pairs is None:
        pairs = _pairs_within(grid, level.nodes, longest)
    else:
        pairs = reach.pairs[np.isin(reach.pairs, level.nodes).all(axis=1)]
        twinned = twinned[graphs.among(circuits.ends[twinned], pairs, n)]
    pairs = pairs[~graphs.among(pairs, circuits.ends[twinned], n)]
    km = np.maximum(straight_lengths(grid, pairs), _SHORTEST_KM)
    basis = f"straight, at {level.reactance_basis} at {level.name}"
    straight = Candidates.to_build(pairs, km * level.reactance_per_km, level.rating, km, basis)

    count = circuits.parallel[twinned]
    twins = Candidates.to_build(
        circuits.ends[twinned],
        reactance=single_reactances(grid)[twinned],
        rating=np.nan_to_num(circuits.rating[twinned] / count, nan=level.rating),
        length=circuit_lengths(grid)[twinned],
        basis=f"a second circuit like the {level.name} one beside it",
    )
    lines = Candidates.joined([straight, twins])
    limit = f"; it is at most {longest:.0f} km long, like the longest there" if reach.is_default else ""
    assumption = (
        f"runs straight with {level.reactance_basis}, and {_rating_rule(level)}; "
        f"a second circuit copies the first{limit}"
    )
    return lines.take(lines.length <= longest * ARITHMETIC_SLACK), assumption


def _rating_rule(level: Level) -> str:
    if np.isnan(level.rating):
        return level.rating_basis
    return f"{level.rating_basis}, or less where 45° across it limits that"


def _pairs_within(grid: Grid, nodes: np.ndarray, km: float) -> np.ndarray:
    assert grid.positions is not None
    if km < 0:
        return np.empty((0, 2), int)
    points = cartesian(grid.positions[nodes], geographic=True)  # a chord is never longer than its arc
    count = min(len(nodes), _MOST_PAIRS // len(nodes) + 1)
    _, partners = KDTree(points).query(points, count, distance_upper_bound=km * ARITHMETIC_SLACK)
    own, rank = np.nonzero(partners < len(nodes))
    return _distinct(nodes[np.c_[own, partners[own, rank]]], grid.n_nodes)[0]


def _distinct(pairs: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of two different nodes, each once, and the rows that they came from."""
    rows = np.unique(graphs.pair_keys(pairs, n), return_index=True)[1]
    rows = rows[pairs[rows, 0] != pairs[rows, 1]]
    return np.sort(pairs[rows]), rows


def _along_routes(grid: Grid, level: Level, reach: Reach) -> tuple[Candidates, str]:
    """Lines that follow the existing route of least reactance at their voltage, with no stop on the way."""
    if not len(level.lines):
        return Candidates.none(), ""
    circuits = grid.circuits_or_lines
    size = len(level.nodes)
    hops = _strongest_circuits(grid, level)
    ends = np.searchsorted(level.nodes, circuits.ends[hops])
    reactance = single_reactances(grid)[hops]
    network = graphs.adjacency(ends, size, reactance)
    hop_km = graphs.adjacency(ends, size, circuits.length[hops])
    is_measured = not np.isnan(circuits.length[level.lines]).any()
    # Without lengths, the line of the largest reactance stands for the longest.
    largest = single_reactances(grid)[level.lines].max()
    most_reactance = largest * ARITHMETIC_SLACK if reach.is_default and not is_measured else np.inf
    wanted = None
    if reach.pairs is not None:
        wanted = graphs.adjacency(reach.pairs, grid.n_nodes)[level.nodes][:, level.nodes]

    found = []
    for sources in np.array_split(np.arange(size), -(-size * size // _ROUTE_BLOCK)):
        totals, before = csgraph.dijkstra(network, indices=sources, limit=most_reactance, return_predecessors=True)
        if wanted is not None:
            totals[wanted[sources].toarray() == 0] = np.inf
        elif size * size > _MOST_PAIRS:
            partners = _MOST_PAIRS // size
            totals[totals > np.partition(totals, partners, axis=1)[:, partners, None]] = np.inf
        rows, targets = np.nonzero(np.isfinite(totals))
        km = _route_lengths(hop_km, before, rows, targets) if is_measured else np.full(len(rows), np.nan)
        found.append((np.c_[sources[rows], targets], totals[rows, targets], km))
    pairs, totals, km = map(np.concatenate, zip(*found, strict=True))
    pairs, rows = _distinct(level.nodes[pairs], grid.n_nodes)
    basis = f"along the shortest existing route at {level.name}"
    lines = Candidates.to_build(pairs, totals[rows], level.rating, km[rows], basis)

    assumption = f"follows the shortest existing route there and has its reactance, and {_rating_rule(level)}"
    if reach.is_default:
        assumption += f"; it is no {'longer' if is_measured else 'higher in reactance'} than any line there"
        lines = lines.take(~(lines.length > level.longest * ARITHMETIC_SLACK))
    return lines, assumption


def _route_lengths(hop_km: np.ndarray, before: np.ndarray, rows: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Walk every route back to its source at once. `before` holds the previous node, and is negative at the source."""
    km = np.zeros(len(rows))
    place = targets.copy()
    walking = np.flatnonzero(before[rows, place] >= 0)
    while walking.size:
        previous = before[rows[walking], place[walking]]
        km[walking] += hop_km[previous, place[walking]]
        place[walking] = previous
        walking = np.flatnonzero(before[rows, place] >= 0)
    return km
