"""List a PyPSA network with all that an AC power flow needs. Transformers are taken as π circuits."""

import math
from collections import Counter
from typing import Any

import numpy as np

from ....grid.case import Branch, Bus, Unit
from ...listed_case import ListedCase, ListedUnit
from ...network import Network, Note
from ..rows import Row
from .branches import is_in_service, line_impedance, standard_types, tap_ratio, transformer_impedance
from .powers import Generator
from .tables import Tables

_NANO = 1e-9


def listed_case(tables: Tables, kilovolts: dict[Any, float], generators: list[Generator], read: Network) -> ListedCase:
    """`read` has each bus's active load, with what links and storage draw, and has not been converted yet."""
    assert read.base_power is not None and read.load is not None and read.slack is not None
    listed = ListedCase(read.base_power)
    rows = {bus.key: bus for bus in tables["buses"]}
    for label, load, angle in zip(read.labels, read.load.tolist(), read.slack, strict=True):
        magnitude = rows[label].get("v_mag_pu_set", 1.0)
        listed.buses[label] = Bus(label, "", kilovolts[label], load, magnitude=magnitude, is_slack=not np.isnan(angle))
    for component, sign in (("loads", -1), ("storage_units", 1), ("stores", 1)):
        for row in (row for row in tables[component] if row["active"]):
            listed.draw(row["bus"], -1j * row.get("sign", sign) * row.get("q_set", 0))
    for row in (row for row in tables["shunt_impedances"] if row["active"] and row["bus"] in kilovolts):
        admittance = -row.get("sign", -1) * complex(row.get("g", 0), row.get("b", 0)) * kilovolts[row["bus"]] ** 2
        listed.draw(row["bus"], -admittance.real)  # it was counted as a load
        listed.shunt(row["bus"], admittance / listed.base_power)
    for kind, branch in (("line", _line), ("transformer", _transformer)):
        live = [row for row in tables[f"{kind}s"] if row["bus0"] in kilovolts and is_in_service(row)]
        types = standard_types(tables, kind) if any("type" in row for row in live) else {}
        listed.branches += [branch(row, types.get(row.get("type")), kilovolts, listed.base_power) for row in live]
    _units(listed, generators)
    return listed


def _line(row: Row, standard: Row | None, kilovolts: dict[Any, float], base: float) -> Branch:
    voltage = kilovolts[row["bus0"]]
    parallel = 1 if standard is None else row.get("num_parallel", 1)
    r, x = (float(np.nan_to_num(part)) * base for part in line_impedance(row, standard, parallel, voltage))
    siemens = complex(row.get("g", 0), row.get("b", 0))
    if standard is not None:
        farads = standard.get("c_per_length", 0) * _NANO * row.get("length", 0) * parallel
        siemens = 2j * math.pi * standard.get("f_nom", 50) * farads
    half = siemens * voltage**2 / base / 2
    return Branch(row["bus0"], row["bus1"], row.key, "line", r, x, 1.0, 0.0, half.real, half.imag, half.real, half.imag)


def _transformer(row: Row, standard: Row | None, kilovolts: dict[Any, float], base: float) -> Branch:
    tap = tap_ratio(row, standard)
    own = row if standard is None else standard
    r, x = (part * base / tap for part in transformer_impedance(row, standard, row.get("num_parallel", 1)))
    half = complex(row.get("g", 0), row.get("b", 0)) * row.get("s_nom", 0) / base / 2
    ends = [row["bus0"], row["bus1"]]
    shift = math.radians(own.get("phase_shift", 0))
    if own.get("tap_side", 0) == 1:
        ends = ends[::-1]
        shift = -shift
    near = half / tap**2
    return Branch(
        ends[0], ends[1], row.key, "transformer", r, x, tap, shift, near.real, near.imag, half.real, half.imag
    )


def _units(listed: ListedCase, generators: list[Generator]) -> None:
    base = listed.base_power
    numbers = Counter[Any]()
    controls = [each.row.get("control", "PQ").strip().upper() for each in generators]
    # A network made for linear studies has only PQ generators, and then nothing would supply reactive power.
    all_hold = "PV" not in controls and not any(each.row.get("q_set") for each in generators)
    if all_hold and len(generators) > 1:
        listed.notes.append(Note("no generator controls its voltage or sets its reactive power, so all hold theirs"))
    for each, control in zip(generators, controls, strict=True):
        numbers[each.bus] += 1
        voltage = listed.buses[each.bus].magnitude if all_hold or control != "PQ" else np.nan
        H = each.row.get("H", np.nan)
        size = each.capacity / base or np.nan
        power = each.output / base, each.row.get("q_set", 0) / base
        unit = Unit(each.bus, str(numbers[each.bus]), *power, voltage, size if H > 0 else np.nan, H)
        listed.units.append(ListedUnit(unit, size, each.turns, availability=each.row.get("p_max_pu", 1)))
