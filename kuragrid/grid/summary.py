"""A grid in a few rows of text."""

from collections import Counter

import numpy as np

from .data import GridData

_NAMES_SHOWN = 5


def _span(values: np.ndarray) -> str:
    ends = dict.fromkeys(f"{end:.4g}" for end in (values.min(), values.max())) if values.size else ["none"]
    return " to ".join(ends)


def summary_rows(grid: GridData) -> list[tuple[str, str]]:
    roles = f"{(grid.power > 0).sum()} generators, {(grid.power < 0).sum()} consumers, {(grid.power == 0).sum()} idle"
    power = f"{_span(grid.power)}, sum {round(grid.power.sum(), 9) + 0:.4g}"
    if grid.is_reduced:
        roles = "machines"
        power = f"{_span(grid.power)}, after the loads that were eliminated"
    names = ", ".join(map(grid.display_name, range(min(_NAMES_SHOWN, grid.n_nodes))))
    return [
        ("nodes", f"{grid.n_nodes}: {roles}"),
        ("lines", f"{grid.n_lines}, {'connected' if grid.is_connected else 'not connected'}"),
        ("names", names + (", …" if grid.n_nodes > _NAMES_SHOWN else "")),
        ("power", power),
        *((name, _span(getattr(grid, name))) for name in ("weights", "inertia", "damping")),
        *((name, f"{_span(getattr(grid, name))} rad") for name in ("lag", "shift") if getattr(grid, name).any()),
        ("positions", "none" if grid.positions is None else "geographic" if grid.geographic else "planar"),
        *_physical_rows(grid),
    ]


def _physical_rows(grid: GridData) -> list[tuple[str, str]]:
    rows = []
    if grid.base_power is not None:
        rows.append(("base", f"{grid.base_power:g} MVA"))
    if grid.voltage is not None:
        levels = np.unique(grid.voltage[~np.isnan(grid.voltage)])
        listed = ", ".join(f"{level:g}" for level in levels) if len(levels) <= 8 else _span(levels)
        rows.append(("voltages", f"{listed} kV"))
    if (circuits := grid.circuit_arrays) is not None:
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
