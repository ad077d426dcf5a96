"""What a list of reactances may say besides them: voltages, the MVA base, and each circuit's id, rating and length.

The model runs without any of these, so a cell that cannot be read becomes unknown, with a warning.
"""

import re
from collections.abc import Hashable, Mapping

import numpy as np

from ..network import Circuit, Network, ReadError, counted, known_limit, some
from .headers import column_key
from .node_names import as_labels, node_key
from .per_unit import impedance_factor
from .roles import CIRCUIT_COLUMNS
from .table import Table, TableOptions, is_number
from .units import KILOMETRES, KILOVOLTS, MEGAVOLTAMPERES, unit_factor

_KIND_WORDS = {
    **dict.fromkeys(("line", "acline", "cable", "overhead", "ohl"), "line"),
    **dict.fromkeys(("transformer", "trafo", "xfmr", "phaseshifter"), "transformer"),
    **dict.fromkeys(("other", "switch", "breaker", "impedance", "capacitor", "reactor"), "other"),
}
_HIGHEST_KILOVOLTS = 1500.0  # above any line that is built, so a larger number is in volts
_BLANK_WORDS = ("", "nan", "na", "inf", "none", "null")


def ignore_physical_columns(table: Table) -> None:
    """Weights that are not reactances belong to an idealised grid, which has no voltages or circuits."""
    table.columns.pop("voltage", None)
    is_node_table = "id" in table.columns  # whose rating is that of a machine
    if not is_node_table:
        for role in CIRCUIT_COLUMNS:
            table.columns.pop(role, None)


def read_levels(network: Network, lines: Table | None, nodes: Table | None, options: TableOptions) -> np.ndarray:
    """Set the nodes' voltages and the base, from either table, and return each line's voltage."""
    _read_base(network, [table for table in (nodes, lines) if table is not None], options)

    of_nodes = np.full(len(network.labels), np.nan) if network.voltage is None else network.voltage
    if nodes is not None and "voltage" in nodes.columns:
        of_nodes = _kilovolts(network, nodes)
    of_lines = np.full(len(network.edges), np.nan)
    if lines is not None and "voltage" in lines.columns:
        of_lines = _kilovolts(network, lines)
        of_nodes = np.where(np.isnan(of_nodes), _voltage_of_ends(network, lines, of_lines), of_nodes)
    network.voltage = np.where(np.isnan(of_nodes), options.voltage or np.nan, of_nodes)
    at_sources = network.voltage[network.edges[:, 0]]
    return np.where(np.isnan(of_lines), at_sources, of_lines)


def _read_base(network: Network, tables: list[Table], options: TableOptions) -> None:
    columns = [optional_numbers(network, table, "base", MEGAVOLTAMPERES) for table in tables]
    bases = np.concatenate([[], *columns])
    distinct = np.unique(bases[bases > 0])
    if len(distinct) > 1:
        network.note(f"the base is given as {some([f'{base:g}' for base in distinct])} MVA, so it is left unknown")
    elif len(distinct):
        network.base_power = float(distinct[0])
    if options.base_power is not None and network.base_power not in (None, options.base_power):
        network.note(f"kept the file's base of {network.base_power:g} MVA in place of base_power=")
    network.base_power = network.base_power or options.base_power


def read_circuits(network: Network, lines: Table, nodes: Table | None, voltage: np.ndarray) -> None:
    """The weights 1 / (x · tap), and one circuit for each row. A tap of 0 means none."""
    taps = lines.numbers("tap", blank=0) if "tap" in lines.columns else np.zeros(len(lines.rows))
    ratios = np.where(taps, taps, 1)
    lengths = optional_numbers(network, lines, "length", KILOMETRES)
    lengths[lengths == 0] = np.nan

    reactances = lines.numbers("reactance") * impedance_factor(network, lines, "reactance", voltage, lengths, nodes)
    own_unit = {lines.unit("resistance"): 1.0}  # `impedance_factor` converts it
    resistances = optional_numbers(network, lines, "resistance", own_unit, signed=True)
    resistances *= impedance_factor(network, lines, "resistance", voltage, lengths, nodes) * ratios
    with np.errstate(divide="ignore", over="ignore"):
        network.weights = 1 / (reactances * ratios)
    network.note("weights are 1 / reactance", routine=True)

    ratings = optional_numbers(network, lines, "rating", MEGAVOLTAMPERES)
    if "rating" in lines.columns and network.base_power is None:
        network.note("there is no column base_mva, so ratings are taken to be in the unit of the powers", routine=True)
    ids = _ids(network, lines)
    kinds = _kinds(network, lines, taps)
    circuits = [
        Circuit(id, kind, known_limit(rating), length, resistance=resistance)
        for id, kind, rating, length, resistance in zip(ids, kinds, ratings, lengths, resistances, strict=True)
    ]
    network.set_circuits(circuits)


def optional_numbers(
    network: Network, table: Table, role: str, units: Mapping[str, float], *, signed: bool = False
) -> np.ndarray:
    """A column in the model's unit, with NaN for what is blank or unreadable."""
    values = np.full(len(table.rows), np.nan)
    if role not in table.columns:
        return values
    factor = unit_factor(table, role, units)
    if factor is None:
        unit = table.unit(role)
        network.note(f"{table.path.name}: left the {role} unknown, since {unit!r} is not one of {', '.join(units)}")
        return values
    problems = []
    for row, cell in enumerate(table.cells(role, required=False)):
        if column_key(cell) in _BLANK_WORDS:
            continue
        parts = _levels(cell) if role == "voltage" else [cell]
        try:
            value = max(table.number(row, role, part) for part in parts)
            if value < 0 and not signed:
                raise table.error(row, f"the {role} {cell!r} is negative")
            values[row] = value * factor
        except ReadError as error:
            problems.append(error)
    if problems:
        network.note(f"left {counted(len(problems), role)} unknown, the first at {problems[0]}")
    return values


def _levels(cell: str) -> list[str]:
    """Maps list all the voltages of a station or a route, as in 380;220."""
    parts = [part.strip() for part in re.split("[;/]", cell)]
    return parts if all(map(is_number, parts)) else [cell]


def _kilovolts(network: Network, table: Table) -> np.ndarray:
    several = sum(len(_levels(cell)) > 1 for cell in table.cells("voltage", required=False))
    if several:
        network.note(f"{table.path.name}: took the highest voltage in {counted(several, 'cell')} with several")
    voltage = optional_numbers(network, table, "voltage", KILOVOLTS)
    if not network.is_saved_grid and not table.unit("voltage") and (voltage > _HIGHEST_KILOVOLTS).any():
        network.note(f"{table.path.name}: took the voltages as volts, since they reach {np.nanmax(voltage):g}")
        voltage /= 1e3
    return np.where(voltage > 0, voltage, np.nan)


def _voltage_of_ends(network: Network, lines: Table, voltage: np.ndarray) -> np.ndarray:
    """A node has the voltage of its lines, if they agree. A transformer's says nothing of which end it is."""
    is_transformer = np.array([_KIND_WORDS.get(word) == "transformer" for word in _kind_words(lines)], bool)
    voltage = np.where(is_transformer, np.nan, voltage)
    lowest = np.full(len(network.labels), np.nan)
    highest = lowest.copy()
    for ends in network.edges.T:
        np.fmin.at(lowest, ends, voltage)
        np.fmax.at(highest, ends, voltage)
    mixed = [network.labels[node] for node in np.flatnonzero(lowest < highest)]
    if mixed:
        network.note(f"lines of different voltages meet at {counted(len(mixed), 'node')} ({some(mixed)})", routine=True)
    return np.where(lowest == highest, lowest, np.nan)


def _ids(network: Network, lines: Table) -> list[Hashable]:
    """The file's ids if they tell apart the circuits between any two nodes, and otherwise the row numbers."""
    if "circuit id" in lines.columns:
        ids = list(map(node_key, lines.cells("circuit id", required=False)))
        # The ends are ordered, since a list may give every line in both directions.
        distinct = {(id, *ends) for id, ends in zip(ids, network.edges.tolist(), strict=True)}
        if all(ids) and len(distinct) == len(ids):
            return as_labels(ids)
        network.note("numbered the circuits by row, since their ids are missing or repeat", routine=True)
    return list(range(1, len(lines.rows) + 1))


def _kind_words(lines: Table) -> list[str]:
    cells = lines.cells("kind", required=False) if "kind" in lines.columns else [""] * len(lines.rows)
    return list(map(column_key, cells))


def _kinds(network: Network, lines: Table, taps: np.ndarray) -> list[str]:
    words = _kind_words(lines)
    unknown = sorted(set(words) - {"", *_KIND_WORDS})
    if unknown:
        network.note(f"told lines from transformers by tap and voltage, not by the kinds {some(unknown)}", routine=True)
    # Tables often give every line a tap of 1.
    no_tap = (0, 1) if (taps != 0).all() else (0,)
    by_tap = ["line" if tap in no_tap else "transformer" for tap in taps]
    return [_KIND_WORDS.get(word, kind) for word, kind in zip(words, by_tap, strict=True)]
