"""A grid in a few rows of text."""

from collections import Counter

import numpy as np

from ..support.display import rounded
from .data import GridData

_NAMES_SHOWN = 5
_MOST_VOLTAGES_LISTED = 8


def _span(values: np.ndarray) -> str:
    if not values.size:
        return "none"
    lowest = f"{values.min():.4g}"
    highest = f"{values.max():.4g}"
    return lowest if lowest == highest else f"{lowest} to {highest}"


def summary_rows(grid: GridData) -> list[tuple[str, str]]:
    if grid.is_reduced:
        roles = "machines"
        balance = "after the loads that were eliminated"
    else:
        power = grid.power
        roles = f"{(power > 0).sum()} generators, {(power < 0).sum()} consumers, {(power == 0).sum()} idle"
        balance = f"sum {rounded(power.sum(), 9):.4g}"
    names = [grid.display_name(node) for node in range(min(_NAMES_SHOWN, grid.n_nodes))]
    if grid.n_nodes > _NAMES_SHOWN:
        names.append("…")

    rows = [
        ("nodes", f"{grid.n_nodes}: {roles}"),
        ("lines", f"{grid.n_lines}, {'connected' if grid.is_connected else 'not connected'}"),
        ("names", ", ".join(names)),
        ("power", f"{_span(grid.power)}, {balance}"),
        ("weights", _span(grid.weights)),
        ("inertia", _span(grid.inertia)),
        ("damping", _span(grid.damping)),
    ]
    if grid.lag.any():
        rows.append(("lag", f"{_span(grid.lag)} rad"))
    if grid.shift.any():
        rows.append(("shift", f"{_span(grid.shift)} rad"))
    if grid.positions is None:
        rows.append(("positions", "none"))
    else:
        rows.append(("positions", "geographic" if grid.geographic else "planar"))
    return rows + _physical_rows(grid)


def _physical_rows(grid: GridData) -> list[tuple[str, str]]:
    rows = []
    if grid.base_power is not None:
        rows.append(("base", f"{grid.base_power:g} MVA"))
    if grid.voltage is not None:
        levels = np.unique(grid.voltage[~np.isnan(grid.voltage)])
        listed = ", ".join(f"{level:g}" for level in levels) if len(levels) <= _MOST_VOLTAGES_LISTED else _span(levels)
        rows.append(("voltages", f"{listed} kV"))
    circuits = grid.circuit_arrays
    if circuits is not None:
        kinds = ", ".join(f"{kind} {count}" for kind, count in Counter(circuits.kind).items())
        rated = np.isfinite(circuits.rating).sum()
        measured = np.isfinite(circuits.length).sum()
        rows.append(("circuits", f"{len(circuits)} ({kinds}); {rated} with a rating, {measured} with a length"))
    if grid.case is not None:
        reduced = f"; the nodes are these, reduced from {len(grid.case.buses)} buses" if grid.is_reduced else ""
        rows.append(("machines", f"{len(grid.case.machines)}{reduced}"))
    if grid.nominal_frequency is not None:
        rows.append(("time", f"seconds, at {grid.nominal_frequency:g} Hz"))
    return rows
