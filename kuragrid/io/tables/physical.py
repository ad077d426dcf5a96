"""What a list of reactances may say besides them: voltages, the MVA base, and each circuit's id, rating and length.

The model runs without any of these, so a cell that cannot be read becomes unknown, with a warning.
"""

from collections.abc import Hashable, Mapping

import numpy as np

from ..network import Circuit, Network, ReadError, counted, known_limit, some
from .table import Table, as_labels, column_key, node_key
from .units import KILOMETRES, KILOVOLTS, MEGAVOLTAMPERES, OHMS, stated_unit, unit_factor

LEVEL_COLUMNS = {
    "voltage": "voltage kv voltagekv basekv vnom vnkv nominalvoltage",
    "base": "basepower basemva base mvabase sbase",
}
CIRCUIT_COLUMNS = {
    "circuit id": "id circuitid lineid branchid uid circuit ckt name",
    "kind": "kind type",
    "rating": "rating ratingmva ratea snom limit mva capacitymva",
    "length": "length lengthkm km lengthm lengthmi lengthmiles",
    "resistance": "r resistance rpu brr rohm rohms",
}
_KIND_WORDS = {
    **dict.fromkeys(("line", "acline", "cable", "overhead", "ohl"), "line"),
    **dict.fromkeys(("transformer", "trafo", "xfmr", "phaseshifter"), "transformer"),
    **dict.fromkeys(("other", "switch", "breaker", "impedance", "capacitor", "reactor"), "other"),
}
_HIGHEST_KILOVOLTS = 1500.0


def ignore_physical_columns(table: Table) -> None:
    """Weights that are not reactances belong to an idealised grid, which has no voltages, base or circuits."""
    for role in (*LEVEL_COLUMNS, *(CIRCUIT_COLUMNS if "source" in table.columns else ())):
        table.columns.pop(role, None)


def read_levels(network: Network, lines: Table | None, nodes: Table | None) -> None:
    """The nodes' voltages and the base, from either table. The rows are those of the network's edges and nodes."""
    tables = [table for table in (nodes, lines) if table is not None]
    bases = np.concatenate([[], *(optional_numbers(network, table, "base", MEGAVOLTAMPERES) for table in tables)])
    if len(distinct := np.unique(bases[bases > 0])) > 1:
        network.note(f"the base is given as {some([f'{base:g}' for base in distinct])} MVA, so it is left unknown")
    elif len(distinct):
        network.base_power = float(distinct[0])
    voltage = np.full(len(network.labels), np.nan) if network.voltage is None else network.voltage
    if nodes is not None and "voltage" in nodes.columns:
        voltage = _kilovolts(network, nodes)
    if lines is not None and "voltage" in lines.columns:
        voltage = np.where(np.isnan(voltage), _voltage_of_ends(network, lines), voltage)
    network.voltage = voltage


def read_circuits(network: Network, lines: Table, tap: np.ndarray | float = 0.0) -> None:
    """One circuit for each row. The network's weights are 1 / (x · tap) already, and a tap of 0 means none."""
    taps = tap + np.zeros(len(lines.rows))
    resistance = optional_numbers(network, lines, "resistance", dict.fromkeys(("pu", *OHMS), 1.0), signed=True)
    resistance *= np.where(taps == 0, 1, taps) / _per_unit_in(network, lines, "resistance", if_unknown=np.nan)
    network.weights = network.weights * _per_unit_in(network, lines, "reactance", if_unknown=1.0)
    ratings = map(known_limit, optional_numbers(network, lines, "rating", MEGAVOLTAMPERES))
    if "rating" in lines.columns and network.base_power is None:
        network.note("there is no column base_mva, so ratings are taken to be in the unit of the powers", routine=True)
    lengths = optional_numbers(network, lines, "length", KILOMETRES)
    lengths[lengths == 0] = np.nan
    columns = _ids(network, lines), _kinds(network, lines, taps), ratings, lengths, np.ones(len(taps)), resistance
    network.set_circuits([Circuit(*row) for row in zip(*columns, strict=True)])


def optional_numbers(
    network: Network, table: Table, role: str, units: Mapping[str, float], signed: bool = False
) -> np.ndarray:
    """A column in the model's unit, with NaN for what is blank or unreadable."""
    values = np.full(len(table.rows), np.nan)
    if role not in table.columns:
        return values
    if (factor := unit_factor(table, role, units)) is None:
        unit = stated_unit(table, role)
        network.note(f"{table.path.name}: left the {role} unknown, since {unit!r} is not one of {', '.join(units)}")
        return values
    problems = []
    for row, cell in enumerate(table.cells(role, required=False)):
        if column_key(cell) in ("", "nan", "na", "inf", "none", "null"):
            continue
        try:
            if (value := table.number(row, role, cell)) < 0 and not signed:
                raise table.error(row, f"the {role} {cell!r} is negative")
            values[row] = value * factor
        except ReadError as error:
            problems.append(error)
    if problems:
        network.note(f"left {counted(len(problems), role)} unknown, the first at {problems[0]}")
    return values


def _kilovolts(network: Network, table: Table) -> np.ndarray:
    voltage = optional_numbers(network, table, "voltage", KILOVOLTS)
    if not network.is_saved_grid and not stated_unit(table, "voltage") and (voltage > _HIGHEST_KILOVOLTS).any():
        network.note(f"{table.path.name}: took the voltages as volts, since they reach {np.nanmax(voltage):g}")
        voltage /= 1e3
    return np.where(voltage > 0, voltage, np.nan)


def _voltage_of_ends(network: Network, lines: Table) -> np.ndarray:
    """A node has the voltage of its lines, if they agree. A transformer's says nothing of which end it is."""
    is_transformer = np.array([_KIND_WORDS.get(word) == "transformer" for word in _kind_words(lines)], bool)
    voltage = np.where(is_transformer, np.nan, _kilovolts(network, lines))
    lowest, highest = np.full((2, len(network.labels)), np.nan)
    for ends in network.edges.T:
        np.fmin.at(lowest, ends, voltage)
        np.fmax.at(highest, ends, voltage)
    if mixed := [network.labels[node] for node in np.flatnonzero(lowest < highest)]:
        network.note(f"lines of different voltages meet at {counted(len(mixed), 'node')} ({some(mixed)})", routine=True)
    return np.where(lowest == highest, lowest, np.nan)


def _per_unit_in(network: Network, lines: Table, role: str, if_unknown: float) -> np.ndarray | float:
    """What an impedance of 1 per unit is in the column's unit, at each line's first node."""
    if role not in lines.columns or stated_unit(lines, role) not in OHMS:
        return 1.0
    assert network.voltage is not None
    ohms = network.voltage[network.edges[:, 0]] ** 2 / (network.base_power or np.nan)
    if np.isnan(ohms).any():
        outcome = "left unknown" if np.isnan(if_unknown) else "taken as per unit"
        network.note(f"the {role} is in ohms, but was {outcome}; converting it needs every voltage, and base_mva")
        return if_unknown
    network.note(f"converted the {role} from ohms to per unit", routine=True)
    return ohms


def _ids(network: Network, lines: Table) -> list[Hashable]:
    """The file's ids if they tell apart the circuits between any two nodes, and otherwise the row numbers."""
    if "circuit id" in lines.columns:
        ids = list(map(node_key, lines.cells("circuit id", required=False)))
        # The ends are ordered, since a list may give every line in both directions.
        if all(ids) and len(set(zip(ids, *network.edges.T.tolist(), strict=True))) == len(ids):
            return as_labels(ids)
        network.note("numbered the circuits by row, since their ids are missing or repeat", routine=True)
    return list(range(1, len(lines.rows) + 1))


def _kind_words(lines: Table) -> list[str]:
    cells = lines.cells("kind", required=False) if "kind" in lines.columns else [""] * len(lines.rows)
    return list(map(column_key, cells))


def _kinds(network: Network, lines: Table, taps: np.ndarray) -> list[str]:
    words = _kind_words(lines)
    if unknown := sorted(set(words) - {"", *_KIND_WORDS}):
        network.note(f"told lines from transformers by tap and voltage, not by the kinds {some(unknown)}", routine=True)
    # Tables often give every line a tap of 1.
    no_tap = (0, 1) if (taps != 0).all() else (0,)
    by_tap = ["line" if tap in no_tap else "transformer" for tap in taps]
    return [_KIND_WORDS.get(word, kind) for word, kind in zip(words, by_tap, strict=True)]
