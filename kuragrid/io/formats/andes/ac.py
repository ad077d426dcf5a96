"""List an ANDES case with all that an AC power flow needs."""

from collections import Counter
from collections.abc import Hashable
from typing import Any

import numpy as np

from ....grid.case import Branch, Bus, Unit
from ...listed_case import ListedCase, ListedUnit
from .devices import (
    CONVERTERS,
    KILOVOLTS,
    MACHINES,
    MVA,
    REACTANCE,
    SHUNTS,
    STARTING_TIME,
    Models,
    devices,
    impedance_scale,
)

_TRANSIENT_REACTANCE = 0.302  # ANDES's default


def listed_case(models: Models, base: float) -> ListedCase:
    listed = ListedCase(base)
    kilovolts = {bus.key("idx"): bus.positive("Vn", KILOVOLTS) for bus in models["Bus"]}
    slack = {unit.key("bus") for unit in devices(models, "Slack") if unit.is_on}
    for bus in (bus for bus in models["Bus"] if bus.is_on):
        key = bus.key("idx")
        start = {"magnitude": bus.positive("v0", 1), "angle": bus.number("a0", 0)}
        listed.buses[key] = Bus(key, bus.cells.get("name", ""), kilovolts[key], is_slack=key in slack, **start)
    for load in (load for load in devices(models, "PQ") if load.is_on):
        listed.draw(load.key("bus"), base * complex(load.number("p0", 0), load.number("q0", 0)))
    for shunt in (shunt for shunt in devices(models, *SHUNTS) if shunt.is_on):
        scale = impedance_scale(shunt, "Vn", kilovolts[shunt.key("bus")], base)
        listed.shunt(shunt.key("bus"), complex(shunt.number("g", 0), shunt.number("b", 0)) / scale)
    _branches(listed, models, kilovolts)
    _units(listed, models, kilovolts)
    return listed


def _branches(listed: ListedCase, models: Models, kilovolts: dict[Hashable, float]) -> None:
    for row, line in enumerate(models["Line"], 1):
        source = line.key("bus1")
        target = line.key("bus2")
        tap = line.positive("tap", 1)
        shift = line.number("phi", 0)
        scale = impedance_scale(line, "Vn1", kilovolts[source], listed.base_power)
        shunts = [
            (line.number(part + end, 0) + line.number(part, 0) / 2) / scale / (tap**2 if end == "1" else 1)
            for end in "12"
            for part in "gb"
        ]
        kind = "transformer" if line.number("trans", 0) or tap != 1 or shift else "line"
        series = line.number("r", 0) * scale, line.number("x", REACTANCE) * scale, tap, shift
        if line.is_on:
            id = line.key("idx") if line.cells.get("idx") else row
            listed.branches.append(Branch(source, target, id, kind, *series, *shunts))
    for row, jumper in enumerate(devices(models, "Jumper"), 1):
        if jumper.is_on:
            listed.branches.append(Branch(jumper.key("bus1"), jumper.key("bus2"), row, "other", 0.0, 0.0))


def _units(listed: ListedCase, models: Models, kilovolts: dict[Hashable, float]) -> None:
    base = listed.base_power
    numbers = Counter[Any]()
    converted = {device.key("gen") for device in devices(models, *CONVERTERS) if device.is_on}
    machines: dict[Hashable, list[Any]] = {}
    for machine in devices(models, *MACHINES):
        machines.setdefault(machine.key("gen"), []).extend([machine] * machine.is_on)
    for static in devices(models, "PV", "Slack"):
        bus = static.key("bus")
        key = static.key("idx") if static.cells.get("idx") else None
        own = machines.get(key) or [None]
        for machine in own:
            numbers[bus] += 1
            share = 1.0 if machine is None or len(own) == 1 else machine.number("gammap", 1 / len(own))
            power = share * static.number("p0", 0), share * static.number("q0", 0)
            unit = Unit(bus, str(numbers[bus]), *power, static.positive("v0", 1), static.positive("Sn", MVA) / base)
            if machine is not None:
                scale = (machine.positive("Vn", KILOVOLTS) / kilovolts[bus]) ** 2
                unit = unit._replace(
                    rating=machine.positive("Sn", MVA) / base,
                    H=machine.positive("M", STARTING_TIME) / 2,
                    D=machine.number("D", 0),
                    transient_reactance=machine.positive("xd1", _TRANSIENT_REACTANCE) * scale,
                    resistance=machine.number("ra", 0) * scale,
                )
            capacity = static.number("pmax", 0) or np.nan
            listed.units.append(ListedUnit(unit, capacity, key not in converted, static.is_on))
