"""pandapower networks, live or as JSON.

powerio ignores their switches, impedances and three-winding transformers, and pandapower's own loader imports
whatever modules a file names. So the element tables are read here, as plain data.
"""

import numbers
from collections.abc import Mapping
from functools import partial
from typing import Any

from ...import_log import ImportLog
from ...network import Network, Note
from ..rows import CheckedBuilder, Row, finite_arithmetic
from .ac import listed_case
from .branches import Branches
from .powers import add_powers
from .tables import Tables, json_members, live_members, load_json

Element = dict[str, Any]  # a name of the first release


def from_json(text: str) -> Network:
    return _convert(json_members(text), text)


def from_object(net: Any) -> Network:
    return _convert(live_members(net), net)


def _convert(members: Mapping[str, Any], source: Any) -> Network:
    log = ImportLog()
    tables = Tables(members, log)
    settings = tables.settings
    builder = CheckedBuilder("pandapower", settings.positive("sn_mva", 1.0), settings.positive("f_hz", 50.0))
    builder.log = log
    builder.states_frequency, builder.degrees_are = True, "possible"  # drawings are stored as GeoJSON too
    with finite_arithmetic():
        _add_buses(builder, tables)
        branches = Branches(builder, tables)
        branches.add_all()
        add_powers(builder, tables)
        if settings.get("OPF_converged") is True:
            builder.notes.append(Note("took the set points, not the dispatch that the optimal power flow found"))
        elif settings.get("converged") is True:
            branches.add_solution()
            builder.drop_angles_if_resistive()
        network = builder.network()
    network.list_case = partial(listed_case, source)
    return network


def _add_buses(builder: CheckedBuilder, tables: Tables) -> None:
    old_places = {row.key: (row.get("x"), row.get("y")) for row in tables["bus_geodata"]}
    for bus in tables["bus"]:
        position = _point(bus) or old_places.get(bus.key, (None, None))
        builder.bus(bus.key, bus.get("name"), position, bus["vn_kv"], bus["in_service"])
    builder.compare_buses(sum(bool(bus["in_service"]) for bus in tables["bus"]))


def _point(bus: Row) -> Any:
    place = load_json(bus["geo"], f"the geo of {bus.place}") if isinstance(bus.get("geo"), str) else bus.get("geo")
    if not place:
        return None
    point = place.get("coordinates") if isinstance(place, dict) else None
    if isinstance(point, list | tuple) and point and isinstance(point[0], list | tuple):
        point = point[0]  # a busbar that is drawn as a line
    if isinstance(point, list | tuple) and len(point) >= 2 and all(isinstance(x, numbers.Real | None) for x in point):
        return point
    raise bus.error("geo must be a GeoJSON point")
