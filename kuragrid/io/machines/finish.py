"""From a case as it is listed to one that can be solved: one island, one slack, a dispatch, and complete machines."""

from dataclasses import replace

import numpy as np

from ...grid import graphs
from ...grid.case import Branch, Case, Unit, column
from ...statics import power_flow
from ..cases.builder import machine_size
from ..listed_case import ListedCase, ListedUnit
from ..network import Note, ReadError, counted, known_limit, some
from ..vector_groups import zone_offsets
from .matching import INFINITE_H

TYPICAL_REACTANCE, TYPICAL_DAMPING = 0.3, 2.0  # per unit on the machine's rating
_POWER_FACTOR = 0.9  # at which a typical machine can give its output
_SHORT = 1e-8  # per unit on 1 MVA, the reactance of a closed switch
_SLACK_MARGIN = 0.05  # of the load, by which a slack may be out of its range before the dispatch is shared


def finished_case(listed: ListedCase, frequency: float, H: float | None, may_scale: bool) -> Case:
    _keep_largest_island(listed)
    if not listed.units:
        raise ReadError("the case has no generator in service")
    _choose_slack(listed)
    was_shared = may_scale and _share_load(listed)
    units = _machines(listed, H)
    branches = [
        each if each.reactance or each.resistance else each._replace(reactance=_SHORT * listed.base_power)
        for each in listed.branches
    ]
    case = Case(listed.base_power, frequency, tuple(listed.buses.values()), tuple(branches), units)
    case = _without_vector_groups(case)
    case = _sharing_losses(case) if was_shared else case
    is_typical = [unit.H > 0 and not each.unit.H > 0 for unit, each in zip(units, listed.units, strict=True)]
    return _large_enough(case, is_typical) if any(is_typical) else case


def _keep_largest_island(listed: ListedCase) -> None:
    index = {label: position for position, label in enumerate(listed.buses)}
    branches = [each for each in listed.branches if each.source != each.target and {*each[:2]} <= index.keys()]
    ends = np.array([(index[each.source], index[each.target]) for each in branches], int).reshape(-1, 2)
    island = graphs.islands(ends, len(index))
    is_kept = island == np.bincount(island).argmax()
    listed.buses = {label: bus for label, bus in listed.buses.items() if is_kept[index[label]]}
    listed.branches = [each for each in branches if each.source in listed.buses]
    listed.units = [each for each in listed.units if each.in_service and each.unit.bus in listed.buses]


def _choose_slack(listed: ListedCase) -> None:
    """A slack bus needs a generator, and that holds its voltage."""
    slack = {each.unit.bus for each in listed.units if listed.buses[each.unit.bus].is_slack}
    if not slack:
        largest = max(listed.units, key=lambda each: np.fmax(each.capacity, each.unit.output))
        slack = {largest.unit.bus}
        listed.notes.append(Note(f"no generator is at a slack bus, so bus {largest.unit.bus!r} became the slack"))
    listed.buses = {label: bus._replace(is_slack=label in slack) for label, bus in listed.buses.items()}
    for index, each in enumerate(listed.units):
        if each.unit.bus in slack and np.isnan(each.unit.voltage):
            listed.change(index, voltage=listed.buses[each.unit.bus].magnitude)


def _left_to_slack(listed: ListedCase) -> tuple[list[ListedUnit], float]:
    """The slack's generators, and what they must give before losses."""
    slack = [each for each in listed.units if listed.buses[each.unit.bus].is_slack]
    others = sum(each.unit.output for each in listed.units) - sum(each.unit.output for each in slack)
    return slack, sum(bus.load for bus in listed.buses.values()) - others


def _share_load(listed: ListedCase) -> bool:
    """Where the dispatch is absent, or leaves the slack far more than it can give or take."""
    load = sum(bus.load for bus in listed.buses.values())
    outputs = column([each.unit for each in listed.units], "output")
    slack, left = _left_to_slack(listed)
    margin = _SLACK_MARGIN * load
    is_beyond_slack = left > sum(each.capacity for each in slack) + margin or left < -margin
    if load <= 0 or abs(outputs.sum() - load) <= margin or not is_beyond_slack or listed.has_external_grid:
        return False
    shares = outputs if outputs.sum() > 0 else np.nan_to_num([each.available for each in listed.units])
    if shares.sum() <= 0:
        return False
    for index, output in enumerate(shares * load / shares.sum()):
        listed.change(index, output=float(output))
    basis = "their output" if outputs.sum() > 0 else "available capacity"
    listed.notes.append(Note(f"in the AC power flow, the generators share the load and the losses by {basis}"))
    return True


def _sharing_losses(case: Case) -> Case:
    factor = power_flow.solve(case).outputs.real.sum() / column(case.units, "output").sum()
    return replace(case, units=tuple(unit._replace(output=float(unit.output * factor)) for unit in case.units))


def _large_enough(case: Case, is_typical: list[bool]) -> Case:
    """Holding its voltage can take much reactive power, and a typical machine is rated for that too."""
    needed = np.abs(power_flow.solve(case).outputs) * is_typical
    units = (
        unit._replace(rating=float(size)) if size > unit.rating else unit
        for unit, size in zip(case.units, needed, strict=True)
    )
    return replace(case, units=tuple(units))


def _machines(listed: ListedCase, H: float | None) -> tuple[Unit, ...]:
    slack, left = _left_to_slack(listed)
    units = []
    typical = 0
    for each in listed.units:
        unit = each.unit
        output = max(abs(unit.output), abs(left) / len(slack) if listed.buses[unit.bus].is_slack else 0.0)
        if unit.H > 0:
            unit = unit._replace(rating=listed.reference_rating) if np.isnan(unit.rating) else unit
            if not unit.transient_reactance > 0 and H is not None:
                unit = unit._replace(transient_reactance=TYPICAL_REACTANCE)
        elif H is not None and each.turns and (size := _typical_size(each, output, listed.base_power)) > 0:
            unit = unit._replace(
                H=H, D=TYPICAL_DAMPING, transient_reactance=TYPICAL_REACTANCE, resistance=0.0, rating=size
            )
            typical += 1
        units.append(unit)
    if typical:
        values = f"H = {H:g} s, x′d = {TYPICAL_REACTANCE:g} and D = {TYPICAL_DAMPING:g} on their rating"
        listed.notes.append(Note(f"{counted(typical, 'generator')} have typical machines, with {values}", routine=True))
    _check_and_report(listed, units)
    return tuple(units)


def _typical_size(listed: ListedUnit, output: float, base: float) -> float:
    """Per unit. An idle generator that holds no voltage is not running."""
    if not output and np.isnan(listed.unit.voltage):
        return 0.0
    rating, capacity = (known_limit(value * base) for value in (listed.unit.rating, listed.capacity))
    size = machine_size(base, rating, capacity, output * base)[1] / base
    return float(max(size, output / _POWER_FACTOR, np.hypot(output, listed.unit.reactive_output)))


def _check_and_report(listed: ListedCase, units: list[Unit]) -> None:
    def named(chosen: list[Unit]) -> str:
        return some([f"{unit.id!r} at bus {unit.bus}" for unit in chosen])

    if not any(unit.H > 0 for unit in units):
        raise ReadError(
            "there is no machine data; pass machines= (a .dyr file, or a table with bus, H and xd), "
            "or H= for typical machines"
        )
    if lacking := [unit for unit in units if unit.H > 0 and not unit.transient_reactance > 0]:
        raise ReadError(
            f"the transient reactance is missing for {counted(len(lacking), 'machine')} ({named(lacking)}); give it in "
            f"the column xd of machines=, or pass H= to take {TYPICAL_REACTANCE:g} for it"
        )
    if infinite := [unit for unit in units if unit.H == INFINITE_H]:
        listed.notes.append(Note(f"took H = 0 as an infinite bus ({named(infinite)})", routine=True))
    is_active = [bool(unit.output or unit.reactive_output or unit.voltage > 0) for unit in units]
    if others := [unit for unit, active in zip(units, is_active, strict=True) if active and not unit.H > 0]:
        megawatts = listed.base_power * sum(unit.output for unit in others)
        generators = f"{counted(len(others), 'generator')} with no machine ({named(others)}; {megawatts:,.0f} MW)"
        listed.notes.append(Note(f"in the classical model, {generators} count as negative loads"))


def _without_vector_groups(case: Case) -> Case:
    """Rotor angles are compared across the whole case, so each zone's phases are counted from its own zero."""
    offsets = zone_offsets(case.ends, column(case.branches, "shift"), len(case.buses))
    if not offsets.any():
        return case
    shifts = np.angle(np.exp(1j * (column(case.branches, "shift") - graphs.across(case.ends, offsets)))).round(12)
    branches: list[Branch] = [each._replace(shift=float(own)) for each, own in zip(case.branches, shifts, strict=True)]
    buses = [bus._replace(angle=float(bus.angle - own)) for bus, own in zip(case.buses, offsets, strict=True)]
    return replace(case, buses=tuple(buses), listed_branches=tuple(branches))
