"""PyPSA's lines and transformers.

powerio reads a line with a standard type as having no reactance, so the impedances are worked out here.
"""

import math
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ...case_builder import CaseBuilder
from ...network import Circuit
from ..rows import CheckedBuilder, Row
from .folder import csv_rows
from .tables import Tables, checked_rows

_NO_ANGLE = 1e-6  # radians
# Ohms per km of the standard types of transmission lines. Others come from the network or from PyPSA, if installed.
_LINE_TYPES = {
    "Al/St 240/40 2-bundle 220.0": {"r_per_length": 0.06, "x_per_length": 0.301, "c_per_length": 12.5},
    "Al/St 240/40 3-bundle 300.0": {"r_per_length": 0.04, "x_per_length": 0.265, "c_per_length": 13.2},
    "Al/St 240/40 4-bundle 380.0": {"r_per_length": 0.03, "x_per_length": 0.246, "c_per_length": 13.8},
}


def is_in_service(branch: Row) -> bool:
    return branch["active"] and ("type" not in branch or branch.get("num_parallel", 1) != 0)


def add_branches(builder: CaseBuilder, tables: Tables, kilovolts: dict[Any, float]) -> None:
    """`kilovolts` has the AC buses. Branches between others are left out with those."""
    for kind in ("line", "transformer"):
        rows = [row for row in tables[f"{kind}s"] if row["bus0"] in kilovolts and row["bus1"] in kilovolts]
        types = standard_types(tables, kind) if any("type" in row for row in rows) else {}
        for row in rows:
            if not is_in_service(row):
                builder.branch(row["bus0"], row["bus1"], math.nan, Circuit(row.key), in_service=False)
                continue
            if "type" in row and row["type"] not in types:
                raise row.error(
                    f"{kind} {row.key!r} has the unknown type {row['type']!r}; install pypsa or add {kind}_types.csv"
                )
            _add_branch(builder, kind, row, types.get(row.get("type")), kilovolts[row["bus0"]])


def add_solution(builder: CheckedBuilder, tables: Tables, kilovolts: dict[Any, float]) -> None:
    """Hand over the solved flows and angles to check against. PyPSA does not save one that is always zero."""
    branches = [row for row in (*tables["lines"], *tables["transformers"]) if row["bus0"] in kilovolts]
    for row in branches if tables.has_flows else ():  # also those switched off since, which the powers still match
        sent = row.get("p0", 0)
        builder.solved_outflow(row["bus0"], sent)
        builder.solved_outflow(row["bus1"], row.get("p1", -sent))
    angles = {bus.key: bus.get("v_ang", 0) for bus in tables["buses"]}
    if tables.has_values("buses-v_ang") and all(_fits_angles(row, tables, angles) for row in branches):
        for key, angle in angles.items():
            builder.solved_angle(key, math.degrees(angle))
        builder.drop_angles_if_resistive()


def _fits_angles(branch: Row, tables: Tables, angles: dict[Any, float]) -> bool:
    """Whether the solved angles were found with this branch as it is now."""
    # After optimising, PyPSA works them out as if there were no phase shifts and every branch were built.
    if tables.has_table("buses-marginal_price") and (branch.get("phase_shift") or not branch["active"]):
        return False
    if not is_in_service(branch):
        return not branch.get("p0")
    is_new = not branch.get("p0") and abs(angles[branch["bus0"]] - angles[branch["bus1"]]) > _NO_ANGLE
    return not (tables.has_flows and is_new)


def standard_types(tables: Tables, kind: str) -> dict[Any, Row]:
    rows = [Row(name, name, values) for name, values in _LINE_TYPES.items() if kind == "line"]
    if (pypsa := find_spec("pypsa")) and pypsa.origin:
        path = Path(pypsa.origin).parent / "data" / "standard_types" / f"{kind}_types.csv"
        rows += checked_rows(f"{kind}_types", csv_rows(path, None, [])) if path.is_file() else []
    return {row.key: row for row in rows + tables[f"{kind}_types"]}


def _add_branch(builder: CaseBuilder, kind: str, row: Row, standard: Row | None, kilovolts: float) -> None:
    parallel = 1 if standard is None else row.positive("num_parallel", 1)  # PyPSA ignores it without a type
    # s_max_pu is left out: it is mostly a margin that stands in for outages, which are studied explicitly.
    rating = row.get("s_nom_opt") or row.get("s_nom", 0)
    length = math.nan
    if kind == "line":
        r, x = line_impedance(row, standard, parallel, kilovolts)
        length = row.get("length") or math.nan
    else:
        r, x = transformer_impedance(row, standard, parallel)
        if standard is not None and not row.get("s_nom_extendable"):
            rating = standard["s_nom"] * parallel
    circuit = Circuit(row.key, kind, rating, length, parallel, r * builder.base_mva)
    shift = (row if standard is None else standard).get("phase_shift", 0)
    builder.branch(row["bus0"], row["bus1"], x * builder.base_mva, circuit, shift=shift)


def line_impedance(row: Row, standard: Row | None, parallel: float, kilovolts: float) -> list[float]:
    """Resistance and reactance, per unit on 1 MVA."""
    if standard is None:
        return [row.get(part, 0) / kilovolts**2 for part in "rx"]
    per_km = standard.get("r_per_length", math.nan), standard["x_per_length"]
    return [ohms * row.get("length", 0) / parallel / kilovolts**2 for ohms in per_km]


def transformer_impedance(row: Row, standard: Row | None, parallel: float) -> list[float]:
    """Resistance and reactance times the tap ratio, per unit on 1 MVA."""
    tap = tap_ratio(row, standard)
    if standard is None:
        return [row.get(part, 0) * tap / row.positive("s_nom") for part in "rx"]
    whole = standard["vsc"]
    real = standard.get("vscr", 0)
    if abs(real) > whole:
        raise standard.error(f"vscr is {real}, which is more than the whole impedance vsc of {whole}")
    percents = real, math.sqrt(whole**2 - real**2)
    return [percent / 100 / parallel / standard.positive("s_nom") * tap for percent in percents]


def tap_ratio(row: Row, standard: Row | None) -> float:
    if standard is None:
        return row.positive("tap_ratio", 1)
    return 1 + (row.get("tap_position", 0) - standard.get("tap_neutral", 0)) * standard.get("tap_step", 0) / 100
