"""The map of a plan: the grid's lines by voltage or load, with the changes on top."""

import numpy as np

from ..analysis.circuits.operating_point import OperatingPoint
from ..grid import Grid, graphs
from ..grid.circuit_changes import CircuitChange
from ..plot.style import ACTION_COLOURS, LOADING_STEPS
from .change_table import action_of, circuit_changes_of, ends_of, flow_of
from .comparison import Comparison, degrees, number, percent
from .page import Colouring, Highlight, Map

_VOLTAGE_COLOURS = ("#c9cfa0", "#6dbb8f", "#3a86c0")
_MOST_VOLTAGE_CLASSES = 5
_MOST_NUMBERED = 40  # circuit changes; more would bury the grid


def plan_map(case: Comparison) -> Map:
    circuits = circuit_changes_of(case)
    if len(circuits) > _MOST_NUMBERED and not case.changes.works:
        drawn = case.after.grid
        circuits = []
        caption = "The grid after the changes, which are too many to mark."
    else:
        drawn = case.grid
        caption = "The numbers are those of the changes." if circuits else ""
    highlights = [_highlight(case, circuit) for circuit in circuits]
    colourings = [*_load_colourings(case, drawn), *_voltage_colourings(drawn)]
    return Map(drawn, colourings, _node_notes(case), _line_notes(case, drawn), highlights, caption)


def _highlight(case: Comparison, circuit: CircuitChange) -> Highlight:
    facts = ((circuit.voltage, "kV"), (circuit.length, "km"), (circuit.ohms, "Ω"), (circuit.rating, "MVA"))
    lines = [f"no. {circuit.change}: {action_of(case, circuit)}"]
    if case.is_real:
        lines.append(", ".join(f"{number(value)} {unit}" for value, unit in facts if value is not None))
    flow = flow_of(case, circuit)
    if np.isfinite(flow):
        loading = f", {percent(flow / circuit.rating)}" if circuit.rating else ""
        lines.append(f"carries {case.show_power(flow)}{loading}")
    return Highlight(
        ends_of(case, circuit).tolist(),
        circuit.action,
        label=str(circuit.change),
        note="\n".join(filter(None, lines)),
        colour=ACTION_COLOURS[circuit.action],
        dashed=circuit.action == "remove",
    )


def _along(drawn: Grid, point: OperatingPoint, values: np.ndarray) -> np.ndarray:
    """Values on the lines of `point`, for each line that is drawn; NaN where `point` lacks it."""
    own = graphs.pair_keys(point.grid.edges, drawn.n_nodes).tolist()
    wanted = graphs.pair_keys(drawn.edges, drawn.n_nodes).tolist()
    by_pair = dict(zip(own, values.tolist(), strict=True))
    return np.array([by_pair.get(pair, np.nan) for pair in wanted])


def _load_colourings(case: Comparison, drawn: Grid) -> list[Colouring]:
    """The outcome first; by rating where there are ratings, and else by angle."""
    points = {name: point for name, point in reversed(case.points.items()) if point.locks}
    if not points:
        return []
    if case.has_loading:
        label = "loading {} (%)"
        steps = list(map(float, LOADING_STEPS))
        unknown = "no rating, or removed" if case.changes.removed else "no rating"
        values = {name: 100 * point.line_loading() for name, point in points.items()}
    else:
        values = {name: np.degrees(np.abs(point.angles)) for name, point in points.items()}
        widest = max(angles.max() for angles in values.values())
        label = "angle {} (°)"
        unknown = "no line"
        steps = [float(f"{share * widest:.2g}") for share in (0.25, 0.5, 0.75)]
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
    if grid.voltage is None:
        return []
    levels = dict.fromkeys(f"{level:g}" for level in grid.voltage[nodes] if not np.isnan(level))
    return [f"{'/'.join(levels)} kV"] if levels else []


def _node_notes(case: Comparison) -> list[str]:
    notes = []
    for node, power in enumerate(case.grid.power * (case.grid.base_power or 1)):
        if power > 0:
            role = f"feeds in {case.show_power(power)}"
        elif power < 0:
            role = f"draws {case.show_power(-power)}"
        else:
            role = "no net power"
        notes.append(", ".join([*_kilovolts(case.grid, [node]), role]))
    return notes


def _line_notes(case: Comparison, drawn: Grid) -> list[str]:
    notes = [_kilovolts(drawn, ends) for ends in drawn.edges.tolist()]
    for name, point in case.points.items():
        if not point.locks:
            continue
        flows = _along(drawn, point, np.abs(point.line_flows))
        angles = _along(drawn, point, point.angles)
        loadings = _along(drawn, point, point.line_loading())
        for note, flow, angle, loading in zip(notes, flows, angles, loadings, strict=True):
            state = "no line" if np.isnan(flow) else f"{case.show_power(flow)} across {degrees(angle)}"
            if not np.isnan(loading):
                state += f", loaded to {percent(loading)}"
            note.append(f"{name}: {state}")
    return ["\n".join(note) for note in notes]
