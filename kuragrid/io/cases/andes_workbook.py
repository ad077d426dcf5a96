"""ANDES cases, as workbooks with a sheet for each model, or as JSON with a list for each."""

import json
import math
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..network import Circuit, Network, Note, ReadError, counted
from ..tables.table import Row
from .builder import CaseBuilder

_MACHINES = ("GENCLS", "GENROU")
_CONVERTERS = ("REGCA1", "REGCP1", "REGCV1", "REGCV2", "REGF1", "REGF2", "REGF3", "PVD1", "ESD1", "EV1", "EV2")
_SHUNTS = ("Shunt", "ShuntSw", "ShuntTD")
_USED = ("_config", "Bus", "PQ", "PV", "Slack", "Line", "Jumper", *_SHUNTS, *_MACHINES, *_CONVERTERS)
# A model with none of these columns is a control, an event or a table, and so is not connected to the network.
_TERMINALS = {"bus", "bus1", "node", "node1"}
_METERS = ("BusFreq", "BusROCOF", "PMU", "PLL1", "PLL2", "FreqDiv", "ACE", "ACEc", "Fault", "PLBVFU1", "ZIP", "FLoad")
# ANDES's defaults.
_MVA, _KILOVOLTS, _HERTZ, _STARTING_TIME, _REACTANCE = 100.0, 110.0, 60.0, 6.0, 1e-8


class _Device(NamedTuple):
    place: str
    cells: Mapping[str, str]

    def number(self, column: str, default: float) -> float:
        text = self.cells.get(column, "")
        try:
            value = float({"True": "1", "False": "0"}.get(text, text) or default)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise ReadError(f"{self.place}: {column} must be a number, got {text!r:.40}")
        return value

    def positive(self, column: str, default: float) -> float:
        """As in ANDES, 0 stands for the default."""
        value = self.number(column, default) or default
        if value < 0:
            raise ReadError(f"{self.place}: {column} must be positive, got {value:g}")
        return value

    def key(self, column: str) -> Hashable:
        if not (text := self.cells.get(column, "")):
            raise ReadError(f"{self.place}: {column} is missing")
        digits = text.removesuffix(".0")
        return int(digits) if digits.isdecimal() else text

    def bus(self, column: str, kilovolts: Mapping[Hashable, float]) -> Hashable:
        if (key := self.key(column)) not in kilovolts:
            raise ReadError(f"{self.place}: bus {key!r} is not in the table Bus")
        return key

    @property
    def is_on(self) -> bool:
        return self.number("u", 1) > 0


Models = Mapping[str, list[_Device]]


def is_workbook(sheets: Mapping[str, Sequence[Row]]) -> bool:
    columns = {name: set(rows[0].cells) for name, rows in sheets.items() if rows}
    return {"idx", "Vn"} <= columns.get("Bus", set()) and {"bus1", "bus2"} <= columns.get("Line", set())


def from_sheets(path: Path, sheets: Mapping[str, Sequence[Row]]) -> Network:
    models = {}
    for name, (header, *rows) in sheets.items():
        models[name] = [
            _Device(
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
            _Device(
                f"{path}, {name} number {number}",
                {column: str(value) for column, value in row.items() if value is not None and value == value},
            )
            for number, row in enumerate(rows, 1)
        ]
    return _network(models)


def _devices(models: Models, *names: str) -> list[_Device]:
    return [device for name in names for device in models.get(name, [])]


def _network(models: Models) -> Network:
    settings = {
        row.cells.get("key", ""): row for row in _devices(models, "_config") if row.cells.get("section") == "System"
    }
    base = settings["mva"].positive("value", _MVA) if "mva" in settings else _MVA
    frequencies = [machine.positive("fn", _HERTZ) for machine in _devices(models, *_MACHINES)]
    frequencies += [settings["freq"].positive("value", _HERTZ)] if "freq" in settings else []
    builder = CaseBuilder("andes", base, frequencies[0] if frequencies else _HERTZ)
    builder.states_frequency, builder.degrees_are = bool(frequencies), "possible"
    kilovolts = {}
    for bus in models["Bus"]:
        key, position = bus.key("idx"), (bus.number("xcoord", 0), bus.number("ycoord", 0))
        kilovolts[key] = bus.positive("Vn", _KILOVOLTS)
        builder.bus(key, bus.cells.get("name"), position, kilovolts[key], bus.is_on)
        builder.solved_angle(key, math.degrees(bus.number("a0", 0)))
    _branches(builder, models, kilovolts)
    _injections(builder, models, kilovolts)
    _machines(builder, models, kilovolts)
    present = [name for name, devices in models.items() if devices]
    connected = [name for name in present if name not in _METERS and any(map(_is_connected, models[name]))]
    builder.ledger.account("table", present, used=_USED, irrelevant=set(present) - set(connected))
    return builder.network()


def _is_connected(device: _Device) -> bool:
    return not _TERMINALS.isdisjoint(device.cells) and device.is_on


def _impedance_scale(device: _Device, voltage_column: str, bus_kilovolts: float, base_mva: float) -> float:
    """From per unit of the device's own power and voltage to per unit of the system's and the bus's."""
    ratio = device.positive(voltage_column, _KILOVOLTS) / bus_kilovolts
    return ratio * ratio * base_mva / device.positive("Sn", _MVA)


def _branches(builder: CaseBuilder, models: Models, kilovolts: Mapping[Hashable, float]) -> None:
    for row, line in enumerate(models["Line"], 1):
        source, target = line.bus("bus1", kilovolts), line.bus("bus2", kilovolts)
        tap, shift = line.positive("tap", 1), math.degrees(line.number("phi", 0))
        scale = tap * _impedance_scale(line, "Vn1", kilovolts[source], builder.base_mva)
        kind = "transformer" if line.number("trans", 0) or tap != 1 or shift else "line"
        id = line.key("idx") if line.cells.get("idx") else row
        circuit = Circuit(id, kind, line.number("rate_a", 0), resistance=line.number("r", 0) * scale)
        builder.branch(source, target, line.number("x", _REACTANCE) * scale, circuit, line.is_on, shift)
    for row, jumper in enumerate(_devices(models, "Jumper"), 1):
        ends = jumper.bus("bus1", kilovolts), jumper.bus("bus2", kilovolts)
        builder.branch(*ends, 0.0, Circuit(row, "other"), jumper.is_on)


def _injections(builder: CaseBuilder, models: Models, kilovolts: Mapping[Hashable, float]) -> None:
    """Powers are per unit on the system's base, whatever a device's Sn."""
    base = builder.base_mva
    for load in _devices(models, "PQ"):
        builder.load(load.bus("bus", kilovolts), load.number("p0", 0) * base, load.is_on)
    for shunt in _devices(models, *_SHUNTS):
        bus = shunt.bus("bus", kilovolts)
        builder.load(
            bus, shunt.number("g", 0) * base / _impedance_scale(shunt, "Vn", kilovolts[bus], base), shunt.is_on
        )
    for unit in _devices(models, "PV", "Slack"):
        builder.generator(
            unit.bus("bus", kilovolts), unit.number("p0", 0) * base, unit.number("pmax", 0) * base, unit.is_on
        )
    for unit in _devices(models, "Slack"):
        if unit.is_on:
            builder.slack(unit.key("bus"), math.degrees(unit.number("a0", 0)))


def _machines(builder: CaseBuilder, models: Models, kilovolts: Mapping[Hashable, float]) -> None:
    """A machine or a converter takes the place of the PV or Slack that its column `gen` names."""
    static = _devices(models, "PV", "Slack")
    units = {unit.key("idx") if unit.cells.get("idx") else object(): unit for unit in static}
    replaced = {device.key("gen") for device in _devices(models, *_CONVERTERS) if device.is_on}
    machines, at_their_buses = _devices(models, *_MACHINES), 0
    for machine in machines:
        if (key := machine.key("gen")) not in units:
            raise ReadError(f"{machine.place}: gen {key!r} is in neither of the tables PV and Slack")
        bus = machine.bus("bus", kilovolts)
        at_their_buses += bus == units[key].key("bus")
        replaced.add(key)
        if machine.is_on and units[key].is_on:
            H = machine.positive("M", _STARTING_TIME) / 2
            builder.machine(bus, H, machine.positive("Sn", _MVA), None, 0.0)
    others = [unit for key, unit in units.items() if key not in replaced and unit.is_on]
    for unit in others:
        capacity, output = (unit.number(column, 0) * builder.base_mva for column in ("pmax", "p0"))
        builder.machine(unit.key("bus"), None, unit.positive("Sn", _MVA), capacity, output)
    if machines:
        builder.ledger.compare("machines at their generators' buses", len(machines), at_their_buses)
    if machines and others:
        builder.notes.append(Note(f"found no machine for {counted(len(others), 'generator')}; H= gives them inertia"))
