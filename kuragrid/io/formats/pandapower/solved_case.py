"""A pandapower network at the operating point that pandapower itself finds, for the machines.

Its solver has buses of its own, for star points, extended wards and the open ends of lines, and models voltage control
and dependent loads. So the network is copied from the bus-branch case that it solved, and not worked out again.
"""

import copy
import warnings
from collections import Counter
from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ....grid.case import Branch, Bus, Case, Load, Unit
from ....statics.power_flow import admittance_matrix
from ...network import ReadError
from ...values import given
from .loading import MOST_ITERATIONS, Net, load_safely
from .powers import unit_id

_KINDS = {"line": "line", "trafo": "transformer"}
_END_COLUMNS = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus")}

Buses = dict[Hashable, Bus]


def solved_case(listed: Case, source: Net | str) -> Case:
    """`listed` was read from `source`, which is a live network or its JSON text."""
    net = _solved(source)
    labels, names = _labels_and_names(net)
    buses = _buses(net, labels, names, listed.base_power)
    # The solver joins the buses at a closed switch into one, which has the label of the first.
    rows = net._pd2ppc_lookups["bus"]
    joined_into = {int(label): labels[rows[label]] for label in net.bus.index}
    case = Case(
        listed.base_power,
        listed.frequency,
        buses=tuple(buses.values()),
        listed_branches=tuple(_branches(net, labels, buses)),
        units=tuple(_units(net, listed, joined_into, buses)),
    )
    case = replace(case, loads=tuple(_loads(case)))
    return _with_switched_buses(case, net, joined_into)


def _solved(source: Net | str) -> Net:
    try:
        import pandapower
    except ImportError:
        raise ImportError("machines on a pandapower network need its AC power flow: pip install pandapower") from None
    try:
        net = load_safely(Path("the file"), None, source) if isinstance(source, str) else copy.deepcopy(source)
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of its own older networks
            pandapower.runpp(net, calculate_voltage_angles=True, max_iteration=MOST_ITERATIONS, numba=False)
    except pandapower.LoadflowNotConverged:
        raise ReadError(
            "pandapower's AC power flow does not converge, so the machines have no operating point"
        ) from None
    except (UserWarning, ValueError, NotImplementedError) as error:
        raise ReadError(f"pandapower cannot solve the case: {error}") from error
    if any(len(net.get(name, ())) for name in ("tcsc", "ssc", "vsc")):
        raise ReadError("the classical model has no TCSC, SSC or VSC; replace them by impedances and loads")
    return net


def _labels_and_names(net: Net) -> tuple[list[Hashable], list[str]]:
    """Of each row of the solver's buses. The network's own labels are integers, and the others are text."""
    n_rows = len(net._ppc["bus"])
    rows = net._pd2ppc_lookups["bus"]
    labels: list[Hashable] = [f"inner bus {row}" for row in range(n_rows)]
    names = [""] * n_rows
    # Backwards, so that the first of the buses that share a row gives it its label.
    for label, name in reversed(list(net.bus["name"].items())):
        labels[rows[label]] = int(label)
        names[rows[label]] = str(name) if given(name) and name != label else ""
    return labels, names


def _buses(net: Net, labels: list[Hashable], names: list[str], base_mva: float) -> Buses:
    from pandapower.pypower import idx_bus as at

    buses = {}
    for label, name, row in zip(labels, names, net._ppc["bus"].real.tolist(), strict=True):
        if row[at.BUS_TYPE] == at.NONE:
            continue
        buses[label] = Bus(
            label,
            name,
            row[at.BASE_KV],
            conductance=row[at.GS] / base_mva,
            susceptance=row[at.BS] / base_mva,
            magnitude=row[at.VM],
            angle=float(np.radians(row[at.VA])),
            is_slack=row[at.BUS_TYPE] == at.REF,
        )
    return buses


def _branches(net: Net, labels: list[Hashable], buses: Buses) -> list[Branch]:
    from pandapower.pypower import idx_brch as at

    branches = []
    for table, (first, last) in net._pd2ppc_lookups["branch"].items():
        for position, row in enumerate(net._ppc["branch"][first:last].real.tolist()):
            source = labels[int(row[at.F_BUS])]
            target = labels[int(row[at.T_BUS])]
            if not row[at.BR_STATUS] or source not in buses or target not in buses:
                continue
            # One that is open at an end has an inner bus there, and nothing left to open.
            has_inner_bus = isinstance(source, str) or isinstance(target, str)
            tap = row[at.TAP] or 1.0
            half_shunt = complex(row[at.BR_G], row[at.BR_B]) / 2
            at_source = half_shunt / tap**2
            at_target = half_shunt + complex(row[at.BR_G_ASYM], row[at.BR_B_ASYM]) / 2
            branch = Branch(
                source,
                target,
                id=int(net[table].index[position]) if table in _KINDS else f"{table} {position}",
                kind="other" if has_inner_bus else _KINDS.get(table, "other"),
                resistance=row[at.BR_R],
                reactance=row[at.BR_X],
                tap=tap,
                shift=float(np.radians(row[at.SHIFT])),
                source_conductance=at_source.real,
                source_susceptance=at_source.imag,
                target_conductance=at_target.real,
                target_susceptance=at_target.imag,
            )
            branches.append(branch)
    return branches


def _units(net: Net, listed: Case, joined_into: dict[int, Hashable], buses: Buses) -> list[Unit]:
    """The listed generators at their solved outputs. They are numbered at each bus, with those out of service."""
    listed_units = {unit.id: unit for unit in listed.units}
    numbers = Counter[Hashable]()
    units = []
    for table in ("ext_grid", "gen", "sgen"):
        for key, own_bus in net[table]["bus"].items():
            unit = listed_units[unit_id(table, key)]
            bus = joined_into[own_bus]
            numbers[bus] += 1
            if not unit.in_service or bus not in buses:
                continue
            result = net[f"res_{table}"].loc[key]
            solved = unit._replace(
                bus=bus,
                id=str(numbers[bus]),
                output=float(result["p_mw"]) / listed.base_power,
                reactive_output=float(result["q_mvar"]) / listed.base_power,
                voltage=np.nan if table == "sgen" else buses[bus].magnitude,
            )
            units.append(solved)
    return units


def _loads(case: Case) -> list[Load]:
    """Whatever else draws power in the solution, be it a load, a ward or a DC line, is a load."""
    voltages = np.array([bus.magnitude * np.exp(1j * bus.angle) for bus in case.buses])
    currents = admittance_matrix(case) @ voltages
    drawn = -voltages * currents.conj()
    for unit in case.units:
        drawn[case.bus_index[unit.bus]] += complex(unit.output, unit.reactive_output)
    return [Load(bus.label, power.real, power.imag) for bus, power in zip(case.buses, drawn.tolist(), strict=True)]


def _with_switched_buses(case: Case, net: Net, joined_into: dict[int, Hashable]) -> Case:
    """Give back the buses that closed switches join, so that faults go by the network's own labels."""
    buses = list(case.buses)
    branches = [_between_own_buses(branch, net) for branch in case.listed_branches]
    for label in map(int, net.bus.index[net.bus["in_service"]]):
        joined = joined_into[label]
        if joined != label and joined in case.bus_index:
            solved = case.buses[case.bus_index[joined]]
            buses.append(Bus(label, "", solved.kilovolts, magnitude=solved.magnitude, angle=solved.angle))
            branches.append(Branch(joined, label, f"switch to {label}", "other", resistance=0.0, reactance=0.0))
    return replace(case, buses=tuple(buses), listed_branches=tuple(branches))


def _between_own_buses(branch: Branch, net: Net) -> Branch:
    for table, kind in _KINDS.items():
        if branch.kind == kind:
            source, target = (int(net[table].at[branch.id, column]) for column in _END_COLUMNS[table])
            return branch._replace(source=source, target=target)
    return branch
