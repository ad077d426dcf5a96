"""Fill a case from the devices of ANDES. Powers are per unit on the system's base, whatever a device's Sn."""

import math
from collections.abc import Hashable, Mapping

from ....grid.case import Branch, Bus, Case, Load, Unit
from ...import_log import ImportLog
from ...imported_case import ImportedCase
from ...network import Note, ReadError, counted
from ..elements import UnitIds, angles_of, seen_through_tap
from .devices import (
    CONVERTERS,
    HERTZ,
    KILOVOLTS,
    MACHINES,
    MVA,
    REACTANCE,
    SHUNTS,
    STARTING_TIME,
    TRANSIENT_REACTANCE,
    Device,
    Models,
    devices,
    impedance_scale,
)

_USED = ("_config", "Bus", "PQ", "PV", "Slack", "Line", "Jumper", *SHUNTS, *MACHINES, *CONVERTERS)
# A model with none of these columns is a control, an event or a table, and so is not connected to the network.
_TERMINALS = {"bus", "bus1", "node", "node1"}
_METERS = ("BusFreq", "BusROCOF", "PMU", "PLL1", "PLL2", "FreqDiv", "ACE", "ACEc", "Fault", "PLBVFU1", "ZIP", "FLoad")

Kilovolts = Mapping[Hashable, float]


def import_models(models: Models) -> ImportedCase:
    system = [row for row in devices(models, "_config") if row.cells.get("section") == "System"]
    settings = {row.cells.get("key", ""): row for row in system}
    base = settings["mva"].positive("value", MVA) if "mva" in settings else MVA
    frequencies = [machine.positive("fn", HERTZ) for machine in devices(models, *MACHINES)]
    if "freq" in settings:
        frequencies.append(settings["freq"].positive("value", HERTZ))
    buses = _buses(models)
    kilovolts = {bus.label: bus.kilovolts for bus in buses}
    lines = [_line(line, row, kilovolts, base) for row, line in enumerate(models["Line"], 1)]
    jumpers = [_jumper(jumper, row, kilovolts) for row, jumper in enumerate(devices(models, "Jumper"), 1)]
    loads = _loads(models, kilovolts, base)
    log = ImportLog()
    notes: list[Note] = []
    case = Case(
        base,
        frequencies[0] if frequencies else HERTZ,
        buses=tuple(buses),
        listed_branches=(*lines, *jumpers),
        units=tuple(_units(models, kilovolts, base, log, notes)),
        loads=tuple(loads),
    )
    _account(models, log)
    return ImportedCase(
        "andes",
        case,
        log,
        notes,
        states_frequency=bool(frequencies),
        degrees_are="possible",
        solved_angles=angles_of(buses),
    )


def _account(models: Models, log: ImportLog) -> None:
    def is_connected(device: Device) -> bool:
        return not _TERMINALS.isdisjoint(device.cells) and device.is_on

    present = [name for name, rows in models.items() if rows]
    connected = [name for name in present if name not in _METERS and any(map(is_connected, models[name]))]
    log.account("table", present, used=_USED, irrelevant=set(present) - set(connected))


def _buses(models: Models) -> list[Bus]:
    slack_angles = {slack.key("bus"): slack.number("a0", 0) for slack in devices(models, "Slack") if slack.is_on}
    buses = []
    for row in models["Bus"]:
        key = row.key("idx")
        bus = Bus(
            key,
            row.cells.get("name", ""),
            row.positive("Vn", KILOVOLTS),
            magnitude=row.positive("v0", 1),
            angle=row.number("a0", 0),
            is_slack=key in slack_angles,
            in_service=row.is_on,
            position=(row.number("xcoord", 0), row.number("ycoord", 0)),
            slack_angle=slack_angles.get(key),
        )
        buses.append(bus)
    return buses


def _line(line: Device, row: int, kilovolts: Kilovolts, base: float) -> Branch:
    source = line.bus("bus1", kilovolts)
    target = line.bus("bus2", kilovolts)
    tap = line.positive("tap", 1)
    shift = line.number("phi", 0)
    scale = impedance_scale(line, "Vn1", kilovolts[source], base)

    def shunt(part: str, end: int) -> float:
        """What is at one end, and half of what the two share."""
        return (line.number(f"{part}{end}", 0) + line.number(part, 0) / 2) / scale

    return Branch(
        source,
        target,
        line.idx(default=row),
        "transformer" if line.number("trans", 0) or tap != 1 or shift else "line",
        line.number("r", 0) * scale,
        line.number("x", REACTANCE) * scale,
        tap,
        shift,
        source_conductance=seen_through_tap(shunt("g", 1), tap),
        source_susceptance=seen_through_tap(shunt("b", 1), tap),
        target_conductance=shunt("g", 2),
        target_susceptance=shunt("b", 2),
        in_service=line.is_on,
        rating=line.number("rate_a", 0),
    )


def _jumper(jumper: Device, row: int, kilovolts: Kilovolts) -> Branch:
    source = jumper.bus("bus1", kilovolts)
    target = jumper.bus("bus2", kilovolts)
    return Branch(source, target, row, "other", 0.0, 0.0, in_service=jumper.is_on)


def _loads(models: Models, kilovolts: Kilovolts, base: float) -> list[Load]:
    loads = []
    for load in devices(models, "PQ"):
        bus = load.bus("bus", kilovolts)
        loads.append(Load(bus, load.number("p0", 0), load.number("q0", 0), in_service=load.is_on))
    for shunt in devices(models, *SHUNTS):
        bus = shunt.bus("bus", kilovolts)
        scale = impedance_scale(shunt, "Vn", kilovolts[bus], base)
        conductance = shunt.number("g", 0) / scale
        susceptance = shunt.number("b", 0) / scale
        loads.append(Load(bus, conductance=conductance, susceptance=susceptance, in_service=shunt.is_on))
    return loads


def _units(models: Models, kilovolts: Kilovolts, base: float, log: ImportLog, notes: list[Note]) -> list[Unit]:
    """A machine or a converter takes the place of the PV or Slack that its column `gen` names."""
    generators = devices(models, "PV", "Slack")
    machines_of = _machines_by_generator(models, kilovolts, log)
    converted = {device.key("gen") for device in devices(models, *CONVERTERS) if device.is_on}
    ids = UnitIds()
    units = []
    without_machine = 0
    for generator in generators:
        key = generator.idx(default=None)
        bus = generator.bus("bus", kilovolts)
        whole = Unit(
            bus,
            "",
            generator.number("p0", 0),
            generator.number("q0", 0),
            voltage=generator.positive("v0", 1),
            rating=generator.positive("Sn", MVA) / base,
            in_service=generator.is_on,
            capacity=generator.number("pmax", 0) or math.nan,
            turns=key not in converted,
        )
        machines = machines_of.get(key, [])
        without_machine += generator.is_on and whole.turns and not machines
        running = [machine for machine in machines if machine.is_on]
        parts = [_part(whole, machine, len(running), kilovolts[bus], base) for machine in running]
        units += [unit._replace(id=ids.next_at(bus)) for unit in parts or [whole]]
    if machines_of and without_machine:
        notes.append(Note(f"found no machine for {counted(without_machine, 'generator')}; H= gives them inertia"))
    return units


def _machines_by_generator(models: Models, kilovolts: Kilovolts, log: ImportLog) -> dict[Hashable, list[Device]]:
    buses = {each.idx(default=None): each.bus("bus", kilovolts) for each in devices(models, "PV", "Slack")}
    machines = devices(models, *MACHINES)
    machines_of: dict[Hashable, list[Device]] = {}
    at_their_buses = 0
    for machine in machines:
        key = machine.key("gen")
        if key not in buses:
            raise ReadError(f"{machine.place}: gen {key!r} is in neither of the tables PV and Slack")
        at_their_buses += machine.bus("bus", kilovolts) == buses[key]
        machines_of.setdefault(key, []).append(machine)
    if machines:
        log.compare("machines at their generators' buses", len(machines), at_their_buses)
    return machines_of


def _part(whole: Unit, machine: Device, count: int, bus_kilovolts: float, base: float) -> Unit:
    """One of the `count` machines that make up a generator."""
    share = 1.0 if count == 1 else machine.number("gammap", 1 / count)
    ratio = machine.positive("Vn", KILOVOLTS) / bus_kilovolts
    scale = ratio * ratio
    return whole._replace(
        output=share * whole.output,
        reactive_output=share * whole.reactive_output,
        capacity=share * whole.capacity,
        rating=machine.positive("Sn", MVA) / base,
        H=machine.positive("M", STARTING_TIME) / 2,
        D=machine.number("D", 0),
        transient_reactance=machine.positive("xd1", TRANSIENT_REACTANCE) * scale,
        resistance=machine.number("ra", 0) * scale,
    )
