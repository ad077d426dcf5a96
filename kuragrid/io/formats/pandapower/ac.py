"""List a pandapower network for the machine model, from the bus-branch case that pandapower itself solves."""

import copy
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from ....grid.case import Branch, Bus, Unit
from ....statics.power_flow import admittance_matrix
from ...listed_case import ListedCase, ListedUnit
from ...network import ReadError
from ...values import given
from .loading import load_safely

_MOST_ITERATIONS = 30
_NAMED_ENDS = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus")}
_KINDS = {"line": "line", "trafo": "transformer"}


def listed_case(source: Any) -> ListedCase:
    """`source` is a live network or its JSON text."""
    net = _solved(source)
    listed = ListedCase(float(net.sn_mva), has_external_grid=bool(net.ext_grid["in_service"].any()))
    labels = _buses(listed, net)
    _branches(listed, net, labels)
    _units(listed, net)
    _loads(listed)
    _switches(listed, net, labels)
    return listed


def _solved(source: Any) -> Any:
    try:
        import pandapower
    except ImportError:
        raise ImportError("machines on a pandapower network need its AC power flow: pip install pandapower") from None
    try:
        net = load_safely(Path("the file"), None, source) if isinstance(source, str) else copy.deepcopy(source)
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of its own older networks
            pandapower.runpp(net, calculate_voltage_angles=True, max_iteration=_MOST_ITERATIONS, numba=False)
    except pandapower.LoadflowNotConverged:
        raise ReadError(
            "pandapower's AC power flow does not converge, so the machines have no operating point"
        ) from None
    except (UserWarning, ValueError, NotImplementedError) as error:
        raise ReadError(f"pandapower cannot solve the case: {error}") from error
    if any(len(net.get(name, ())) for name in ("tcsc", "ssc", "vsc")):
        raise ReadError("the classical model has no TCSC, SSC or VSC; replace them by impedances and loads")
    return net


def _buses(listed: ListedCase, net: Any) -> list[Any]:
    """Returns a label for each bus of the solved case, which joins switched buses and has some of its own."""
    from pandapower.pypower import idx_bus as at

    table = net._ppc["bus"]
    rows = net._pd2ppc_lookups["bus"]
    labels: list[Any] = [f"inner bus {row}" for row in range(len(table))]
    names = [""] * len(table)
    for label, name in list(net.bus["name"].items())[::-1]:
        labels[rows[label]] = int(label)
        names[rows[label]] = str(name) if given(name) and name != label else ""
    for label, name, row in zip(labels, names, table.real.tolist(), strict=True):
        if row[at.BUS_TYPE] != at.NONE:
            start = {"magnitude": row[at.VM], "angle": float(np.radians(row[at.VA]))}
            listed.buses[label] = Bus(label, name, row[at.BASE_KV], is_slack=row[at.BUS_TYPE] == at.REF, **start)
            listed.shunt(label, complex(row[at.GS], row[at.BS]) / listed.base_power)
    return labels


def _branches(listed: ListedCase, net: Any, labels: list[Any]) -> None:
    from pandapower.pypower import idx_brch as at

    for table, (first, last) in net._pd2ppc_lookups["branch"].items():
        for position, row in enumerate(net._ppc["branch"][first:last].real.tolist()):
            ends = [labels[int(row[end])] for end in (at.F_BUS, at.T_BUS)]
            if not row[at.BR_STATUS] or not set(ends) <= listed.buses.keys():
                continue
            # One that is open at an end has an inner bus there, and nothing left to open.
            kind = _KINDS.get(table, "other") if all(isinstance(end, int) for end in ends) else "other"
            id = int(net[table].index[position]) if table in _KINDS else f"{table} {position}"
            tap = row[at.TAP] or 1.0
            shunt = complex(row[at.BR_G], row[at.BR_B]) / 2
            near = shunt / tap**2
            far = shunt + complex(row[at.BR_G_ASYM], row[at.BR_B_ASYM]) / 2
            series = row[at.BR_R], row[at.BR_X], tap, float(np.radians(row[at.SHIFT]))
            listed.branches.append(Branch(*ends, id, kind, *series, near.real, near.imag, far.real, far.imag))  # type: ignore[call-arg]


def _units(listed: ListedCase, net: Any) -> None:
    base = listed.base_power
    numbers = Counter[Any]()
    rows = net._pd2ppc_lookups["bus"]
    solved_bus = {rows[label]: label for label in listed.buses if isinstance(label, int)}
    for table in ("ext_grid", "gen", "sgen"):
        for key, row in net[table].iterrows():
            numbers[bus := solved_bus.get(rows[row["bus"]])] += 1
            if not row["in_service"] or bus is None:
                continue
            result = net[f"res_{table}"].loc[key]
            rating, capacity, H = (_number(row, *names) for names in (["sn_mva"], ["max_p_mw"], ["H", "h_s"]))
            voltage = np.nan if table == "sgen" else listed.buses[bus].magnitude
            power = float(result["p_mw"]) / base, float(result["q_mvar"]) / base
            unit = Unit(bus, str(numbers[bus]), *power, voltage, rating / base, H)
            listed.units.append(ListedUnit(unit, capacity / base, turns=table != "sgen"))


def _number(row: Any, *names: str) -> float:
    return next((float(row[name]) for name in names if given(row.get(name))), np.nan)


def _loads(listed: ListedCase) -> None:
    """Whatever else draws power in the solution, be it a load, a ward or a DC line, is a load."""
    case = listed.as_it_stands()
    voltages = np.array([bus.magnitude * np.exp(1j * bus.angle) for bus in case.buses])
    for bus, sent in zip(case.buses, (voltages * (admittance_matrix(case) @ voltages).conj()).tolist(), strict=True):
        listed.draw(bus.label, -sent * listed.base_power)
    for unit in case.units:
        listed.draw(unit.bus, complex(unit.output, unit.reactive_output) * listed.base_power)


def _switches(listed: ListedCase, net: Any, labels: list[Any]) -> None:
    """Give back the buses that closed switches join, so that faults go by the network's own labels."""
    rows = net._pd2ppc_lookups["bus"]
    for label in map(int, net.bus.index[net.bus["in_service"]]):
        if (joined := labels[rows[label]]) != label and joined in listed.buses:
            bus = listed.buses[joined]
            listed.buses[label] = Bus(label, "", bus.kilovolts, magnitude=bus.magnitude, angle=bus.angle)
            listed.branches.append(Branch(joined, label, f"switch to {label}", "other", 0.0, 0.0))
    for index, branch in enumerate(listed.branches):
        for table, kind in _KINDS.items():
            if branch.kind == kind:
                source, target = (int(net[table].at[branch.id, end]) for end in _NAMED_ENDS[table])
                listed.branches[index] = branch._replace(source=source, target=target)
