"""ANDES cases, as workbooks with a sheet for each model, or as JSON with a list for each."""

import json
import math
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ...case_builder import CaseBuilder
from ...network import Circuit, Network, Note, ReadError, counted
from ...tables.dialect import Row
from .ac import listed_case
from .devices import (
    CONVERTERS,
    HERTZ,
    KILOVOLTS,
    MACHINES,
    MVA,
    REACTANCE,
    SHUNTS,
    STARTING_TIME,
    Device,
    Models,
    devices,
    impedance_scale,
)

_USED = ("_config", "Bus", "PQ", "PV", "Slack", "Line", "Jumper", *SHUNTS, *MACHINES, *CONVERTERS)
# A model with none of these columns is a control, an event or a table, and so is not connected to the network.
_TERMINALS = {"bus", "bus1", "node", "node1"}
_METERS = ("BusFreq", "BusROCOF", "PMU", "PLL1", "PLL2", "FreqDiv", "ACE", "ACEc", "Fault", "PLBVFU1", "ZIP", "FLoad")


def is_workbook(sheets: Mapping[str, Sequence[Row]]) -> bool:
    columns = {name: set(rows[0].cells) for name, rows in sheets.items() if rows}
    return {"idx", "Vn"} <= columns.get("Bus", set()) and {"bus1", "bus2"} <= columns.get("Line", set())


def from_sheets(path: Path, sheets: Mapping[str, Sequence[Row]]) -> Network:
    models = {}
    for name, (header, *rows) in sheets.items():
        models[name] = [
            Device(
                f"{path}, sheet {name}, row {row.line}",
                {column.strip(): cell.strip() for column, cell in zip(header.cells, row.cells, strict=False)},
            )
            for row in rows
            if not row.cells[0].startswith("\0")  # a comment
        ]
    return _network(models)


def is_document(document: Any) -> bool:
    return isinstance(document, dict) and all(isinstance(document.get(name), list) for name in ("Bus", "Line"))


def from_document(path: Path, document: Mapping[str, Any]) -> Network:
    models = {}
    for name, rows in document.items():
        if not (isinstance(rows, list) and all(isinstance(row, dict) for row in rows)):
            raise ReadError(f"{path}: {name} must be a list of devices, got {json.dumps(rows):.40}")
        models[name] = [
            Device(
                f"{path}, {name} number {number}",
                {column: str(value) for column, value in row.items() if value is not None and value == value},
            )
            for number, row in enumerate(rows, 1)
        ]
    return _network(models)


def _network(models: Models) -> Network:
    settings = {
        row.cells.get("key", ""): row for row in devices(models, "_config") if row.cells.get("section") == "System"
    }
    base = settings["mva"].positive("value", MVA) if "mva" in settings else MVA
    frequencies = [machine.positive("fn", HERTZ) for machine in devices(models, *MACHINES)]
    frequencies += [settings["freq"].positive("value", HERTZ)] if "freq" in settings else []
    builder = CaseBuilder("andes", base, frequencies[0] if frequencies else HERTZ)
    builder.states_frequency = bool(frequencies)
    builder.degrees_are = "possible"
    kilovolts = {}
    for bus in models["Bus"]:
        key = bus.key("idx")
        position = (bus.number("xcoord", 0), bus.number("ycoord", 0))
        kilovolts[key] = bus.positive("Vn", KILOVOLTS)
        builder.bus(key, bus.cells.get("name"), position, kilovolts[key], bus.is_on)
        builder.solved_angle(key, math.degrees(bus.number("a0", 0)))
    _branches(builder, models, kilovolts)
    _injections(builder, models, kilovolts)
    _machines(builder, models, kilovolts)
    present = [name for name, rows in models.items() if rows]
    connected = [name for name in present if name not in _METERS and any(map(_is_connected, models[name]))]
    builder.log.account("table", present, used=_USED, irrelevant=set(present) - set(connected))
    network = builder.network()
    network.list_case = partial(listed_case, models, base)
    network.is_listed_quickly = True
    return network


def _is_connected(device: Device) -> bool:
    return not _TERMINALS.isdisjoint(device.cells) and device.is_on


def _branches(builder: CaseBuilder, models: Models, kilovolts: Mapping[Hashable, float]) -> None:
    for row, line in enumerate(models["Line"], 1):
        source = line.bus("bus1", kilovolts)
        target = line.bus("bus2", kilovolts)
        tap = line.positive("tap", 1)
        shift = math.degrees(line.number("phi", 0))
        scale = tap * impedance_scale(line, "Vn1", kilovolts[source], builder.base_mva)
        kind = "transformer" if line.number("trans", 0) or tap != 1 or shift else "line"
        id = line.key("idx") if line.cells.get("idx") else row
        circuit = Circuit(id, kind, line.number("rate_a", 0), resistance=line.number("r", 0) * scale)
        builder.branch(source, target, line.number("x", REACTANCE) * scale, circuit, line.is_on, shift)
    for row, jumper in enumerate(devices(models, "Jumper"), 1):
        ends = jumper.bus("bus1", kilovolts), jumper.bus("bus2", kilovolts)
        builder.branch(*ends, 0.0, Circuit(row, "other"), jumper.is_on)


def _injections(builder: CaseBuilder, models: Models, kilovolts: Mapping[Hashable, float]) -> None:
    """Powers are per unit on the system's base, whatever a device's Sn."""
    base = builder.base_mva
    for load in devices(models, "PQ"):
        builder.load(load.bus("bus", kilovolts), load.number("p0", 0) * base, load.is_on)
    for shunt in devices(models, *SHUNTS):
        bus = shunt.bus("bus", kilovolts)
        builder.load(bus, shunt.number("g", 0) * base / impedance_scale(shunt, "Vn", kilovolts[bus], base), shunt.is_on)
    for unit in devices(models, "PV", "Slack"):
        builder.generator(
            unit.bus("bus", kilovolts), unit.number("p0", 0) * base, unit.number("pmax", 0) * base, unit.is_on
        )
    for unit in devices(models, "Slack"):
        if unit.is_on:
            builder.slack(unit.key("bus"), math.degrees(unit.number("a0", 0)))


def _machines(builder: CaseBuilder, models: Models, kilovolts: Mapping[Hashable, float]) -> None:
    """A machine or a converter takes the place of the PV or Slack that its column `gen` names."""
    static = devices(models, "PV", "Slack")
    units = {unit.key("idx") if unit.cells.get("idx") else object(): unit for unit in static}
    replaced = {device.key("gen") for device in devices(models, *CONVERTERS) if device.is_on}
    machines = devices(models, *MACHINES)
    at_their_buses = 0
    for machine in machines:
        if (key := machine.key("gen")) not in units:
            raise ReadError(f"{machine.place}: gen {key!r} is in neither of the tables PV and Slack")
        bus = machine.bus("bus", kilovolts)
        at_their_buses += bus == units[key].key("bus")
        replaced.add(key)
        if machine.is_on and units[key].is_on:
            H = machine.positive("M", STARTING_TIME) / 2
            builder.machine(bus, H, machine.positive("Sn", MVA), None, 0.0)
    others = [unit for key, unit in units.items() if key not in replaced and unit.is_on]
    for unit in others:
        capacity, output = (unit.number(column, 0) * builder.base_mva for column in ("pmax", "p0"))
        builder.machine(unit.key("bus"), None, unit.positive("Sn", MVA), capacity, output)
    if machines:
        builder.log.compare("machines at their generators' buses", len(machines), at_their_buses)
    if machines and others:
        builder.notes.append(Note(f"found no machine for {counted(len(others), 'generator')}; H= gives them inertia"))
