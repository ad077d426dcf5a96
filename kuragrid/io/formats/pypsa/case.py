"""PyPSA networks: live, as a CSV folder or as a NetCDF file. Only a live one needs PyPSA itself."""

import re
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ....grid import graphs
from ...network import Network, Note, ReadError, counted, some
from ..rows import CheckedBuilder, Row, finite_arithmetic
from .ac import listed_case
from .branches import add_branches, add_solution, is_in_service
from .folder import FolderSource
from .powers import Powers
from .source import LiveSource, Source, choose_moment
from .tables import Tables

BASE_MVA = 100.0
_AC_CARRIERS = re.compile(r"^\s*(hv)?ac\b|electricity|^\s*elec(tric)?\s*$", re.IGNORECASE)
_DC_CARRIERS = re.compile(r"\b(hv)?dc\b", re.IGNORECASE)
Frames = Callable[[str], Any]  # a name of the first release
_NEGLIGIBLE_SHARE = 1e-3  # of the load


def from_folder(folder: Path, snapshot: Any, encoding: str | None) -> Network:
    notes: list[Note] = []
    return _convert(FolderSource(folder, encoding, notes), snapshot, notes)


def from_netcdf(path: Path, snapshot: Any) -> Network:
    from .netcdf import open_netcdf  # xarray is slow to import

    with open_netcdf(path) as source:
        return _convert(source, snapshot, [])


def from_object(network: Any, snapshot: Any) -> Network:
    return _convert(LiveSource(network), snapshot, [])


def _convert(source: Source, snapshot: Any, notes: list[Note]) -> Network:
    builder = CheckedBuilder("PyPSA", BASE_MVA, 50.0)
    builder.notes = notes
    tables = Tables(source, choose_moment(source, snapshot, notes), builder.log, notes)
    island = _islands(tables)
    buses = _ac_buses(tables["buses"], island)
    kilovolts = {bus.key: bus.positive("v_nom", 1) for bus in buses}
    powers = Powers(builder, tables, kilovolts)
    with finite_arithmetic():
        _add_buses(builder, buses)
        add_branches(builder, tables, kilovolts)
        powers.add_all()
        add_solution(builder, tables, kilovolts)
        _add_slack_buses(builder, tables, {key: island[key] for key in kilovolts})
        network = builder.network()
    network.list_case = partial(listed_case, tables, kilovolts, powers.generators, network)
    if tables.is_solved:
        network.note("took the solved dispatch, not the set points", routine=True)
    others = [bus for bus in tables["buses"] if bus.key not in kilovolts]
    _note_other_buses(network, others, island, powers.elsewhere)
    branches = [row for row in (*tables["lines"], *tables["transformers"]) if is_in_service(row)]
    network.log.compare("branches in service", sum(row["bus0"] in kilovolts for row in branches), len(network.edges))
    return network


def _islands(tables: Tables) -> dict[Any, int]:
    """PyPSA's sub-networks: a number for each bus, which those share that lines and transformers join."""
    if not tables["buses"]:
        raise ReadError("the network has no buses")
    index = {bus.key: position for position, bus in enumerate(tables["buses"])}
    branches = [*tables["lines"], *tables["transformers"]]
    ends = np.array([[index[row.bus(end, index)] for end in ("bus0", "bus1")] for row in branches], int)
    live = np.array([is_in_service(row) for row in branches], bool)
    return dict(zip(index, graphs.islands(ends.reshape(-1, 2)[live], len(index)).tolist(), strict=True))


def _ac_buses(buses: list[Row], island: dict[Any, int]) -> list[Row]:
    """Carriers are free text, so as in PyPSA any bus with lines is AC unless it is marked DC."""
    sizes = Counter(island.values())

    def is_ac(bus: Row) -> bool:
        carrier = bus.get("carrier", "AC")
        return not _DC_CARRIERS.search(carrier) and (sizes[island[bus.key]] > 1 or bool(_AC_CARRIERS.search(carrier)))

    ac_islands = {island[bus.key] for bus in buses if is_ac(bus)}
    if not ac_islands:
        carriers = list(dict.fromkeys(bus["carrier"] for bus in buses))
        raise ReadError(f"the network has no AC bus, only the carriers {some(carriers)}")
    return [bus for bus in buses if island[bus.key] in ac_islands]


def _add_buses(builder: CheckedBuilder, buses: list[Row]) -> None:
    has_voltages = any(bus.get("v_nom", 1) != 1 for bus in buses)
    for bus in buses:
        position = bus.get("x", 0), bus.get("y", 0)
        # PyPSA's defaults, (0, 0) and 1 kV, stand for values that nobody gave.
        place = position if any(position) else (None, None)
        voltage = bus.get("v_nom") if has_voltages else None
        builder.bus(bus.key, None, place, voltage)
    if has_voltages and (blank := [repr(bus.key) for bus in buses if "v_nom" not in bus]):
        builder.notes.append(Note(f"took PyPSA's default of 1 kV where v_nom is blank, at bus {some(blank)}"))


def _add_slack_buses(builder: CheckedBuilder, tables: Tables, island: dict[Any, int]) -> None:
    """As in PyPSA, each island has one: at its first slack generator, or else its first generator or first bus."""
    generators = tables["generators"]
    marked = [row for row in generators if row.get("control", "").strip().lower() == "slack"]
    has_supply = any(tables[name] for name in ("generators", "links", "processes", "storage_units", "stores"))
    slack: dict[int, Any] = {}
    for key in [*(row["bus"] for row in marked + generators), *(island if has_supply else ())]:
        if key in island:
            slack.setdefault(island[key], key)
    for key in slack.values():
        builder.slack(key)


def _note_other_buses(network: Network, buses: list[Row], island: dict[Any, int], injected: dict[Any, float]) -> None:
    """Leaving them out loses nothing if the links carry what they need. Otherwise the user is warned."""
    if not buses:
        return
    surplus: Counter[int] = Counter()
    for bus in buses:
        surplus[island[bus.key]] += injected.get(bus.key, 0)  # type: ignore[assignment]
    unmatched = sum(map(abs, surplus.values()))
    assert network.load is not None
    is_matched = unmatched <= _NEGLIGIBLE_SHARE * BASE_MVA * np.abs(network.load).sum()
    carriers = some(list(dict.fromkeys(bus["carrier"] for bus in buses)))
    text = f"left out {counted(len(buses), 'bus')} of other carriers than AC ({carriers}), and kept the links' powers"
    network.note(text if is_matched else f"{text}; no link carries {unmatched:.6g} MW of theirs", routine=is_matched)
