"""The map of a plan: the grid's lines by voltage or load, with the changes on top."""

import numpy as np

from ..analysis.circuits.operating_point import OperatingPoint
from ..grid import Grid, graphs
from ..grid.circuit_changes import CircuitChange
from ..plot.style import ACTION_COLOURS
from .change_table import action_of, ends_of, flow_of, works_of
from .comparison import Comparison, degrees, number, percent
from .page import Colouring, Highlight, Map

_LOADING_STEPS = (50, 80, 100)  # percent
_VOLTAGE_COLOURS = ("#c9cfa0", "#6dbb8f", "#3a86c0")
_MOST_VOLTAGE_CLASSES = 5
_MOST_NUMBERED = 40  # works; more would bury the grid


def plan_map(case: Comparison) -> Map:
    works = works_of(case)
    if len(works) > _MOST_NUMBERED and not case.changes.works:
        drawn = case.after.grid
        works = []
        caption = "The grid after the changes, which are too many to mark."
    else:
        drawn = case.grid
        caption = "The numbers are those of the changes." if works else ""
    highlights = [_highlight(case, work) for work in works]
    colourings = [*_load_colourings(case, drawn), *_voltage_colourings(drawn)]
    return Map(drawn, colourings, _node_notes(case), _line_notes(case, drawn), highlights, caption)


def _highlight(case: Comparison, work: CircuitChange) -> Highlight:
    facts = ((work.voltage, "kV"), (work.length, "km"), (work.ohms, "Ω"), (work.rating, "MVA"))
    lines = [f"no. {work.change}: {action_of(case, work)}"]
    if case.is_real:
        lines.append(", ".join(f"{number(value)} {unit}" for value, unit in facts if value is not None))
    if np.isfinite(flow := flow_of(case, work)):
        lines.append(f"carries {case.show_power(flow)}" + (f", {percent(flow / work.rating)}" if work.rating else ""))
    return Highlight(
        ends_of(case, work).tolist(),
        work.action,
        label=str(work.change),
        note="\n".join(filter(None, lines)),
        colour=ACTION_COLOURS[work.action],
        dashed=work.action == "remove",
    )


def _along(drawn: Grid, point: OperatingPoint, values: np.ndarray) -> np.ndarray:
    """Values on the lines of `point`, for each line that is drawn; NaN where `point` lacks it."""
    own, wanted = (graphs.pair_keys(grid.edges, drawn.n_nodes).tolist() for grid in (point.grid, drawn))
    by_pair = dict(zip(own, values.tolist(), strict=True))
    return np.array([by_pair.get(pair, np.nan) for pair in wanted])


def _load_colourings(case: Comparison, drawn: Grid) -> list[Colouring]:
    """The outcome first; by rating where there are ratings, and else by angle."""
    points = {name: point for name, point in reversed(case.points.items()) if point.locks}
    if not points:
        return []
    if case.has_loading:
        label = "loading {} (%)"
        steps = list(map(float, _LOADING_STEPS))
        unknown = "no rating"
        values = {name: 100 * point.line_loading() for name, point in points.items()}
    else:
        values = {name: np.degrees(np.abs(point.angles)) for name, point in points.items()}
        widest = max(angles.max() for angles in values.values())
        label = "angle {} (°)"
        unknown = "no line"
        steps = [float(f"{share * widest:.2g}") for share in (0.25, 0.5, 0.75)]
    if case.has_loading and case.changes.removed:
        unknown += ", or removed"
    return [
        Colouring(label.format(name), _along(drawn, point, values[name]), steps=steps, unknown=unknown)
        for name, point in points.items()
    ]


def _voltage_colourings(grid: Grid) -> list[Colouring]:
    if grid.voltage is None:
        return []
    first, second = grid.voltage[grid.edges].T
    voltage = np.where(first == second, first, np.nan)
    levels = np.unique(voltage[~np.isnan(voltage)]).tolist()
    if not levels:
        return []
    shown = levels[-_MOST_VOLTAGE_CLASSES:]
    names = [f"{level:g}" for level in shown]
    if len(levels) > len(shown):
        names[0] = f"≤ {names[0]}"
    colours = _VOLTAGE_COLOURS[-len(shown) :]
    unknown = "transformer or unknown"
    return [Colouring("voltage (kV)", voltage, steps=shown[:-1], colours=colours, names=names, unknown=unknown)]


def _kilovolts(grid: Grid, nodes: list[int]) -> list[str]:
    """One phrase for the voltages of some nodes, or none if they are unknown."""
    levels = [] if grid.voltage is None else [f"{level:g}" for level in grid.voltage[nodes] if not np.isnan(level)]
    return [f"{'/'.join(dict.fromkeys(levels))} kV"] if levels else []


def _node_notes(case: Comparison) -> list[str]:
    notes = []
    for node, power in enumerate(case.grid.power * (case.grid.base_power or 1)):
        role = f"{'feeds in' if power > 0 else 'draws'} {case.show_power(abs(power))}" if power else "no net power"
        notes.append(", ".join([*_kilovolts(case.grid, [node]), role]))
    return notes


def _line_notes(case: Comparison, drawn: Grid) -> list[str]:
    notes = [_kilovolts(drawn, ends) for ends in drawn.edges.tolist()]
    for name, point in case.points.items():
        if not point.locks:
            continue
        flows = np.abs(point.line_flows)
        columns = (_along(drawn, point, values) for values in (flows, point.angles, point.line_loading()))
        for note, flow, angle, loading in zip(notes, *columns, strict=True):
            state = "no line" if np.isnan(flow) else f"{case.show_power(flow)} across {degrees(angle)}"
            note.append(f"{name}: {state}" + ("" if np.isnan(loading) else f", loaded to {percent(loading)}"))
    return ["\n".join(note) for note in notes]
