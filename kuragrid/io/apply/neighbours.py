"""The resistance and charging of a new line, from the lines around it."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from ...grid import Grid, graphs
from ...support.errors import warn
from ..editing.edits import ListedLine

# Round figures for overhead lines: r / x from each voltage in kV upwards, and siemens of charging per ohm of reactance.
_TYPICAL_RESISTANCE_RATIOS = {300: 0.1, 200: 0.2, 60: 0.3, 0: 0.7}
_TYPICAL_SIEMENS_PER_OHM = 1e-5


class Likeness(NamedTuple):
    """Resistance and charging per reactance, in the units of `edits`, and the nearest line's id."""

    resistance_ratio: float
    charging_ratio: float
    id: Hashable | None


def voltages(grid: Grid) -> np.ndarray:
    """kV, with 0 where unknown, so that unknown voltages count as one level."""
    return np.zeros(grid.n_nodes) if grid.voltage is None else np.nan_to_num(grid.voltage)


def likeness(grid: Grid, lines: dict[Hashable, ListedLine], ends: np.ndarray) -> Likeness:
    """The medians over the lines between `ends`, or if there are none over the nearest at that voltage."""
    circuits = grid.circuits_or_lines
    kilovolts = voltages(grid)
    similar = np.flatnonzero(circuits.is_line & np.isclose(kilovolts[circuits.ends], kilovolts[ends[0]]).all(axis=1))
    similar = np.array([row for row in similar if lines[circuits.id[row]].resistance >= 0], int)
    if not similar.size:
        return _typical(kilovolts[ends[0]])
    nearest = similar[graphs.nearest(grid.edges, grid.n_nodes, circuits.ends[similar], ends)]

    listed = [lines[circuits.id[row]] for row in nearest]
    reactances = 1 / (circuits.weight[nearest] * grid.base_power)
    resistance_ratios = np.array([line.resistance for line in listed]) / reactances
    # One of p parallel circuits has p times their reactance and a p-th of their charging.
    charging_ratios = np.array([line.charging for line in listed]) / reactances / circuits.parallel[nearest] ** 2
    return Likeness(float(np.median(resistance_ratios)), float(np.median(charging_ratios)), circuits.id[nearest[0]])


def _typical(kilovolts: float) -> Likeness:
    ratio = next(ratio for lowest, ratio in _TYPICAL_RESISTANCE_RATIOS.items() if kilovolts >= lowest)
    warn(
        f"the case has no line at {kilovolts:g} kV, so a new one gets the typical r / x = {ratio:g} "
        f"and {_TYPICAL_SIEMENS_PER_OHM * 1e6:g} µS of charging per ohm of reactance"
    )
    return Likeness(ratio, _TYPICAL_SIEMENS_PER_OHM * kilovolts**4, None)
