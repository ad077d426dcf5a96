"""A grid's voltage levels, and what a line is like at each."""

from dataclasses import dataclass

import numpy as np

from ...grid import Grid, graphs
from ...grid.geometry import distance

# Round figures for one overhead circuit, used where a grid has none of its own. Other voltages are interpolated.
_TYPICAL_KV = (10, 20, 66, 110, 138, 220, 345, 400, 500, 765)
_TYPICAL_OHMS_PER_KM = (0.35, 0.36, 0.39, 0.39, 0.42, 0.32, 0.33, 0.26, 0.29, 0.28)
_TYPICAL_MVA = (6, 13, 60, 130, 200, 490, 1200, 1750, 2400, 4000)
_CREDIBLE_OHMS_PER_KM = (0.03, 1.5)  # outside this, the file's lengths or coordinates are not to be trusted
_SHORTEST_MEASURED_KM = 1.0  # shorter lines are station wiring, and say little about ohms per km


@dataclass(frozen=True)
class Level:
    """The buses of one voltage. Unknown values are NaN.

    Attributes:
        lines: the indices of its circuits of the kind "line".
        reactance_per_km: per unit, for one circuit.
        rating: MVA, for one circuit.
        longest: the km of its longest line.
    """

    name: str
    nodes: np.ndarray
    lines: np.ndarray
    reactance_per_km: float
    reactance_basis: str
    rating: float
    rating_basis: str
    longest: float


def ohms_per_unit(grid: Grid, nodes: np.ndarray | int) -> np.ndarray:
    """The ohms that a reactance of 1 stands for at these nodes; NaN if the voltage or the base is unknown."""
    if grid.voltage is None or grid.base_power is None:
        return np.full(np.shape(nodes), np.nan)
    return grid.voltage[nodes] ** 2 / grid.base_power


def straight_lengths(grid: Grid, pairs: np.ndarray) -> np.ndarray:
    """The distance between the ends: km on a map, the positions' own unit on a plane, and otherwise NaN."""
    if grid.positions is None:
        return np.full(len(pairs), np.nan)
    return distance(grid.positions[pairs[:, 0]], grid.positions[pairs[:, 1]], grid.geographic)


def circuit_lengths(grid: Grid) -> np.ndarray:
    """The km of each circuit: the file's, or else that of the straight line on the map."""
    circuits = grid.circuits_or_lines
    if not grid.geographic:
        return circuits.length
    return np.where(np.isnan(circuits.length), straight_lengths(grid, circuits.ends), circuits.length)


def single_reactances(grid: Grid) -> np.ndarray:
    """Per unit, of one circuit of each row."""
    circuits = grid.circuits_or_lines
    given = circuits.parallel * circuits.reactance
    return np.where(np.isnan(given), circuits.parallel / circuits.weight, given)


def level_numbers(grid: Grid) -> np.ndarray:
    """A number for each node's level. Where voltages are unknown, buses that lines join share a level."""
    circuits = grid.circuits_or_lines
    zones = graphs.islands(circuits.ends[circuits.is_line], grid.n_nodes)
    voltage = np.full(grid.n_nodes, np.nan) if grid.voltage is None else grid.voltage
    keys = np.where(np.isnan(voltage), -1.0 - zones, voltage)  # negative, so that no zone is taken for a voltage
    return np.unique(keys, return_inverse=True)[1]


def levels(grid: Grid) -> list[Level]:
    """The levels of two or more buses."""
    number = level_numbers(grid)
    circuits = grid.circuits_or_lines
    km = circuit_lengths(grid)
    first, second = number[circuits.ends].T
    found = []
    for level in np.flatnonzero(np.bincount(number) > 1):
        nodes = np.flatnonzero(number == level)
        lines = np.flatnonzero(circuits.is_line & (first == level) & (second == level))
        found.append(_level(grid, nodes, lines, km))
    return found


def _level(grid: Grid, nodes: np.ndarray, lines: np.ndarray, km: np.ndarray) -> Level:
    circuits = grid.circuits_or_lines
    voltage = np.nan if grid.voltage is None else float(grid.voltage[nodes[0]])
    name = f"the level of bus {grid.labels[nodes[0]]}" if np.isnan(voltage) else f"{voltage:g} kV"
    to_ohms = float(ohms_per_unit(grid, int(nodes[0])))

    measured = lines[km[lines] >= _SHORTEST_MEASURED_KM]
    per_km = _median(single_reactances(grid)[measured] / km[measured])
    origin = f"the median of {len(measured)} lines"
    if np.isfinite(to_ohms) and not _CREDIBLE_OHMS_PER_KM[0] <= per_km * to_ohms <= _CREDIBLE_OHMS_PER_KM[1]:
        per_km = float(np.interp(voltage, _TYPICAL_KV, _TYPICAL_OHMS_PER_KM)) / to_ohms
        origin = "a typical value"
    amount = f"{per_km * to_ohms:.3g} Ω/km" if np.isfinite(to_ohms) else f"{per_km:.3g} per unit a km"

    rating = _median(circuits.rating[lines] / circuits.parallel[lines])
    rating_basis = f"{rating:.4g} MVA, the median of its lines"
    if np.isnan(rating) and np.isfinite(to_ohms):
        rating = float(np.interp(voltage, (0, *_TYPICAL_KV), (0, *_TYPICAL_MVA)))
        rating_basis = f"{rating:.4g} MVA, a typical value"
    elif np.isnan(rating):
        rating_basis = "no rating"
    longest = float(np.fmax.reduce(km[lines], initial=np.nan))
    return Level(name, nodes, lines, per_km, f"{amount}, {origin}", rating, rating_basis, longest)


def _median(values: np.ndarray) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if known.size else np.nan
