"""What pandapower's generators, loads and DC equipment put into the AC buses."""

from collections import defaultdict
from typing import Any

import numpy as np

from ....grid import graphs
from ...network import Note, counted
from ..rows import CheckedBuilder, Row
from .tables import Tables
from .transformers import characteristic

_GENERATORS = ("gen", "sgen", "asymmetric_sgen", "ext_grid")
_LOADS = ("load", "asymmetric_load")
_OTHER_CONSUMERS = ("storage", "ward", "xward", "motor", "shunt")


def add_powers(builder: CheckedBuilder, tables: Tables) -> None:
    _add_generators(builder, tables)
    _add_consumers(builder, tables, _LOADS)
    live = {bus.key for bus in tables["bus"] if bus["in_service"]}
    for quantity, names in (("generation", _GENERATORS), ("load", _LOADS)):
        rows = [(name, row) for name in names for row in tables[name] if row["bus"] in live]
        builder.compare_total(quantity, sum(_power(tables, name, row) for name, row in rows))
    _add_consumers(builder, tables, _OTHER_CONSUMERS)
    for row in tables["dcline"]:
        ends = [row.bus(end, tables.kilovolts) for end in ("from_bus", "to_bus")]
        source, target = ends if row["p_mw"] > 0 else reversed(ends)
        sent = abs(row["p_mw"])
        builder.dc_link(
            source, target, sent, sent * (1 - row["loss_percent"] / 100) - row["loss_mw"], row["in_service"]
        )
    _add_converters(builder, tables)


def _power(tables: Tables, name: str, row: Row) -> float:
    """The MW that a generator gives or a consumer takes."""
    if not row["in_service"]:
        return 0.0
    if name in ("ward", "xward"):
        return row["ps_mw"] + row["pz_mw"]
    if name == "shunt":
        kilovolts = tables.voltage(row)
        if row.get("step_dependency_table"):
            rated = characteristic(row, tables["shunt_characteristic_table"], row["step"])["p_mw"]
        else:
            rated = row["p_mw"] * row["step"]
        return rated * (kilovolts / row.positive("vn_kv", kilovolts)) ** 2
    if name == "motor":
        unscaled = row["pn_mech_mw"] * row["loading_percent"] / row.positive("efficiency_percent")
    elif name.startswith("asymmetric"):
        unscaled = sum(row[f"p_{phase}_mw"] for phase in "abc")
    else:
        unscaled = row.get("p_mw", 0) if name == "ext_grid" or row.get("slack") else row["p_mw"]
    return unscaled * row.get("scaling", 1)


def _add_generators(builder: CheckedBuilder, tables: Tables) -> None:
    for name in _GENERATORS:
        for row in tables[name]:
            bus = row.bus("bus", tables.kilovolts)
            output = _power(tables, name, row)
            builder.generator(bus, output, row.get("max_p_mw"), row["in_service"])
            H = row.get("H", row.get("h_s"))
            if row["in_service"] and (H is not None or "sgen" not in name):  # a static generator does not turn
                builder.machine(bus, H, row.get("sn_mva"), row.get("max_p_mw"), output)
    for row in (*tables["ext_grid"], *(row for row in tables["gen"] if row.get("slack"))):
        if row["in_service"]:
            if not np.isfinite(float(angle := row.get("va_degree", 0))):
                raise row.error(f"va_degree must be finite, but is {angle}")
            builder.slack(row["bus"], angle)
    builder.slack_is_undispatched = any(row["in_service"] for row in tables["ext_grid"])


def _add_consumers(builder: CheckedBuilder, tables: Tables, names: tuple[str, ...]) -> None:
    for name in names:
        for row in tables[name]:
            builder.load(row.bus("bus", tables.kilovolts), _power(tables, name, row), row["in_service"])


def _add_converters(builder: CheckedBuilder, tables: Tables) -> None:
    """A DC grid becomes fixed powers at its converters: the solved ones, or else those that the set points imply."""
    count = 0
    for name in ("vsc", "vsc_stacked", "vsc_bipolar"):
        rows = [row for row in tables[name] if row["in_service"]]
        drawn = {row.key: tables.result(name, row, "p_mw") for row in rows}
        if None in drawn.values() and name != "vsc":
            builder.notes.append(Note(f"left out the {name} table, whose powers are known only after a power flow"))
            continue
        if None in drawn.values():
            drawn = {**_set_converter_powers(tables, rows, builder.notes)}
        for row in rows:
            builder.load(row.bus("bus", tables.kilovolts), drawn.get(row.key) or 0.0)
        count += len(rows)
    if count:
        builder.notes.append(Note(f"replaced the DC grid by fixed powers at {counted(count, 'converter')}"))


def _set_converter_powers(tables: Tables, converters: list[Row], notes: list[Note]) -> dict[Any, float]:
    """The MW that each draws from the AC side. Those that hold a DC grid's voltage supply what it lacks, lossless."""
    grid_of = _dc_grids(tables)
    demand: dict[int | None, float] = defaultdict(float)
    for row in tables["load_dc"]:
        demand[grid_of[row.bus("bus_dc", grid_of)]] += row["p_dc_mw"] * row.get("scaling", 1) * bool(row["in_service"])
    drawn = {}
    holders = defaultdict(list)
    for row in converters:
        if (grid := grid_of[row.bus("bus_dc", grid_of)]) is None:
            continue
        if row.get("control_mode_ac") == "slack":
            notes.append(Note(f"took no power for {row.place}, which forms an AC grid; run a power flow to find it"))
        elif row["control_mode_dc"] == "p_mw":
            drawn[row.key] = -row["control_value_dc"]
            demand[grid] += row["control_value_dc"]
        else:
            holders[grid].append(row)
    sources = [grid_of[row.bus("bus_dc", grid_of)] for row in tables["source_dc"] if row["in_service"]]
    for grid, rows in holders.items():
        sharers = len(rows) + sources.count(grid)
        drawn |= {row.key: demand[grid] / sharers for row in rows}
        if sharers > 1:
            notes.append(Note(f"shared a DC grid's demand equally among the {sharers} elements that hold its voltage"))
    return drawn


def _dc_grids(tables: Tables) -> dict[Any, int | None]:
    """A number for each DC bus, which those share that lines join. It is None for a bus out of service."""
    index = {bus.key: position for position, bus in enumerate(tables["bus_dc"])}
    live = [bool(bus["in_service"]) for bus in tables["bus_dc"]]
    lines = [row for row in tables["line_dc"] if row["in_service"]]
    ends = [[index[row.bus(end, index)] for end in ("from_bus_dc", "to_bus_dc")] for row in lines]
    edges = np.array([pair for pair in ends if live[pair[0]] and live[pair[1]]], int).reshape(-1, 2)
    grids = graphs.islands(edges, len(index)).tolist() if index else []
    return {key: grids[position] if live[position] else None for key, position in index.items()}
