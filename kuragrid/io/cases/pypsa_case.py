"""PyPSA networks, live or as a CSV folder.

powerio reads a line with a standard type as having no reactance, so the component tables are read here.
"""

import io
import re
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..network import Circuit, Network, Note, ReadError
from ..text import read_text
from .builder import CaseBuilder, choose_snapshot, given

BASE_MVA = 100.0
# Ohms per km of the standard types of transmission lines. Others come from the folder or from PyPSA, if installed.
_LINE_TYPES = {
    "Al/St 240/40 2-bundle 220.0": {"r_per_length": 0.06, "x_per_length": 0.301},
    "Al/St 240/40 3-bundle 300.0": {"r_per_length": 0.04, "x_per_length": 0.265},
    "Al/St 240/40 4-bundle 380.0": {"r_per_length": 0.03, "x_per_length": 0.246},
}
_INVERTER_CARRIERS = re.compile(r"wind|solar|\bpv\b|batter", re.IGNORECASE)
_NAME_COLUMNS = dict.fromkeys((0, "bus", "bus0", "bus1", "type"), str)
Row = dict[str, Any]
Frames = Callable[[str], pd.DataFrame]  # "loads" or, for a time series, "loads-p_set"


def from_folder(folder: Path, snapshot: Any, encoding: str | None) -> Network:
    notes: list[Note] = []
    pypsa = find_spec("pypsa")
    standard = [Path(pypsa.origin).parent / "data" / "standard_types"] if pypsa and pypsa.origin else []

    def frame(name: str) -> pd.DataFrame:
        paths = [place / f"{name}.csv" for place in [folder, *(standard if name.endswith("_types") else [])]]
        texts = [read_text(path, encoding, notes) for path in paths if path.is_file()]
        frames = [
            pd.read_csv(io.StringIO(text), index_col=0, dtype=_NAME_COLUMNS, keep_default_na=False, na_values=[""])
            for text in texts
        ]
        whole = pd.concat(frames) if frames else pd.DataFrame()
        return whole[~whole.index.duplicated()] if name.endswith("_types") else whole

    listed = frame("snapshots")
    column = next((name for name in ("snapshot", "timestep") if name in listed), None)
    labels = list(listed[column] if column else listed.index) or ["now"]
    return _convert(frame, choose_snapshot(labels, snapshot, notes), notes)


def from_object(network: Any, snapshot: Any) -> Network:
    def frame(name: str) -> pd.DataFrame:
        component, _, series = name.partition("-")
        return getattr(network, f"{component}_t").get(series, pd.DataFrame()) if series else getattr(network, component)

    notes: list[Note] = []
    return _convert(frame, choose_snapshot(list(network.snapshots), snapshot, notes), notes)


def _rows(frame: Frames, component: str, snapshot: int = 0, series: tuple[str, ...] = ()) -> list[dict[str, Any]]:
    """Rows without their empty cells, with the snapshot's values in place of the static ones."""
    table = frame(component).reset_index(names="key")
    rows = [{name: value for name, value in row.items() if given(value)} for row in table.to_dict("records")]
    for name in series:
        if (values := frame(f"{component}-{name}")).size:
            now = values.iloc[snapshot].dropna().to_dict()
            rows = [row | {name: now[row["key"]]} if row["key"] in now else row for row in rows]
    return rows


def _convert(frame: Frames, snapshot: int, notes: list[Note]) -> Network:
    builder = CaseBuilder("PyPSA", BASE_MVA, 50.0)
    builder.notes, buses = notes, {bus["key"]: bus for bus in _rows(frame, "buses")}
    has_voltages = any(bus.get("v_nom", 1) != 1 for bus in buses.values())
    for key, bus in buses.items():
        position = bus.get("x", 0), bus.get("y", 0)
        # PyPSA's defaults, (0, 0) and 1 kV, stand for values that nobody gave.
        builder.bus(key, None, position if any(position) else (None, None), bus.get("v_nom") if has_voltages else None)
    _branches(builder, frame, buses)

    def power(row: dict[str, Any], sign: int) -> float:
        """A solved dispatch if there is one, or else the set point."""
        return row.get("p", row.get("p_set", 0)) * row.get("sign", sign)

    generators = _rows(frame, "generators", snapshot, ("p_set", "p_max_pu", "p"))
    for row in generators:
        capacity = max(row.get("p_nom", 0), row.get("p_nom_opt", 0))
        builder.generator(row["bus"], power(row, 1), capacity * row.get("p_max_pu", 1), row.get("active", True))
        if row.get("active", True) and "H" in row:
            builder.machine(row["bus"], row["H"], capacity, capacity, power(row, 1))
        elif row.get("active", True) and not _INVERTER_CARRIERS.search(str(row.get("carrier"))):
            builder.machine(row["bus"], None, None, capacity, power(row, 1))
    for row in [row for row in generators if row.get("control") == "Slack"] or generators[:1]:
        builder.slack(row["bus"])
    for component, sign in (("loads", -1), ("storage_units", 1), ("stores", 1)):
        for row in _rows(frame, component, snapshot, ("p_set", "p")):
            builder.load(row["bus"], -power(row, sign), row.get("active", True))
    for row in _rows(frame, "shunt_impedances"):
        builder.load(row["bus"], row.get("g", 0) * buses[row["bus"]].get("v_nom", 1) ** 2, row.get("active", True))
    for row in _rows(frame, "links", snapshot, ("p_set", "p0", "efficiency")):
        sent = row.get("p0", row.get("p_set", 0))
        builder.dc_link(row["bus0"], row["bus1"], sent, sent * row.get("efficiency", 1), row.get("active", True))
    return builder.network()


def _branches(builder: CaseBuilder, frame: Frames, buses: dict[str, dict[str, Any]]) -> None:
    types: dict[str, dict[str, dict[str, Any]]] = {"line": dict(_LINE_TYPES), "transformer": {}}
    for kind, known in types.items():
        known |= {row["key"]: row for row in _rows(frame, f"{kind}_types")}
        for row in _rows(frame, f"{kind}s"):
            if "type" in row and row["type"] not in known:
                raise ReadError(
                    f"{kind} {row['key']!r} has the unknown type {row['type']!r}; install pypsa or add {kind}_types.csv"
                )
            standard = known.get(row.get("type", ""))
            parallel = row.get("num_parallel", 1) if standard else 1  # PyPSA ignores it without a type
            if not parallel:
                row, parallel = row | {"active": False}, 1
            # s_max_pu is left out: it is mostly a margin that stands in for outages, which are studied explicitly.
            rating, length = row.get("s_nom_opt") or row.get("s_nom", 0), np.nan
            if kind == "line":
                r, x = _line_impedance(row, standard, parallel, buses.get(row["bus0"], {}).get("v_nom", 1))
                length = row.get("length") or np.nan
            else:
                r, x = _transformer_impedance(row, standard, parallel)
                rating = standard["s_nom"] * parallel if standard and not row.get("s_nom_extendable") else rating
            circuit = Circuit(row["key"], kind, rating, length, parallel, r * BASE_MVA)
            shift = (standard or row).get("phase_shift", 0)
            builder.branch(row["bus0"], row["bus1"], x * BASE_MVA, circuit, row.get("active", True), shift)


def _line_impedance(row: Row, standard: Row | None, parallel: float, kilovolts: float) -> list[float]:
    """Resistance and reactance, per unit on 1 MVA."""
    if standard:
        per_km = standard.get("r_per_length", np.nan), standard["x_per_length"]
        return [ohms * row.get("length", 0) / parallel / kilovolts**2 for ohms in per_km]
    return [row.get(part, 0) / kilovolts**2 for part in "rx"]


def _transformer_impedance(row: Row, standard: Row | None, parallel: float) -> list[float]:
    """Resistance and reactance times the tap ratio, per unit on 1 MVA."""
    if standard:
        tap = 1 + (row.get("tap_position", 0) - standard["tap_neutral"]) * standard["tap_step"] / 100
        percents = standard["vscr"], np.sqrt(standard["vsc"] ** 2 - standard["vscr"] ** 2)
        return [percent / 100 / parallel / standard["s_nom"] * tap for percent in percents]
    return [row.get(part, 0) * row.get("tap_ratio", 1) / (row.get("s_nom") or np.nan) for part in "rx"]
