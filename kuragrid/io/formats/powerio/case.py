"""Build the network of a power-flow case that powerio has parsed."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...case_builder import CaseBuilder, Winding
from ...network import Circuit, Network, Note, counted, some
from ..parsed import ParsedCase
from ..psse import dyr
from . import powermodels
from .ac import listed_case
from .loading import load_case


def read_case(
    path: Path, text: str | None, snapshot: Any, is_matpower: bool = False, seeks_dyr: bool = True
) -> Network:
    """`text` is None for binary files and folders. `seeks_dyr` takes the machines from a .dyr file beside `path`."""
    case = load_case(path, text, snapshot, is_matpower)
    builder = CaseBuilder(case.format, case.network.base_mva, case.network.base_frequency)
    builder.notes += case.notes
    builder.log.include(case.log)
    builder.states_frequency = case.states_frequency
    builder.degrees_are = "possible" if case.is_drawing else "usual"
    live_buses = _buses(builder, case)
    _branches(builder, case, live_buses)
    _three_winding_transformers(builder, case)
    _injections(builder, case)
    dynamics = dyr.find_beside(path) if case.units and seeks_dyr else None
    records = dyr.read_machines(dynamics, builder.notes, builder.log) if dynamics else {}
    remarks: list[Note] = []
    if case.powermodels:
        powermodels.add_machines(builder, case.powermodels)
    elif case.units:
        remarks = _psse_machines(builder, case, dynamics, records, live_buses)
    else:
        for each in case.network.generators:
            if each["in_service"]:
                builder.machine(each["bus"], None, each["mbase"], each["pmax"], each["pg"])
    network = builder.network()
    network.list_case = partial(listed_case, case)
    network.is_listed_quickly = True
    network.machine_records = records
    network.inertia_notes = remarks
    return network


def _buses(builder: CaseBuilder, case: ParsedCase) -> set[int]:
    """Returns those in service."""
    live = set()
    for bus in case.network.buses:
        key = bus["id"]
        in_service = bus["kind"].upper() != "ISOLATED"
        builder.bus(key, case.names.get(key), case.positions.get(key, (None, None)), bus["base_kv"], in_service)
        builder.solved_angle(key, bus["va"])
        if bus["kind"] == "REF":
            builder.slack(key, bus["va"])
        if in_service:
            live.add(key)
    return live


def _branches(builder: CaseBuilder, case: ParsedCase, live_buses: set[int]) -> None:
    flows: list[tuple[int, Any]] = []
    solved = case.solved_flows or [(branch["pf"], branch["pt"]) for branch in case.network.branches]
    for branch, (id, kind), into_ends in zip(case.network.branches, case.identities, solved, strict=True):
        scale = case.impedance_scale * (branch["tap"] or 1.0)
        circuit = Circuit(id, kind, branch["rate_a"], resistance=branch["r"] * scale)
        ends = branch["from_id"], branch["to_id"]
        builder.branch(*ends, branch["x"] * scale, circuit, branch["in_service"], branch["shift"])
        if branch["in_service"] and live_buses.issuperset(ends):
            flows += zip(ends, into_ends, strict=True)
    for row, switch in enumerate(case.network.switches, 1):
        builder.branch(switch["from_id"], switch["to_id"], 0.0, Circuit(row, "other"), switch["closed"])
    if all(flow is not None for _, flow in flows) and not case.network.n_transformers_3w:
        for bus, flow in flows:
            builder.solved_outflow(bus, flow)


def _three_winding_transformers(builder: CaseBuilder, case: ParsedCase) -> None:
    for transformer, id in zip(case.network.transformers_3w, case.three_winding_ids, strict=True):
        pairwise = np.array([complex(z["r"], z["x"]) for z in transformer["z"]])  # 1-2, 2-3, 3-1, on the system base
        legs = []
        for winding, impedance in zip(transformer["windings"], pairwise.sum() / 2 - np.roll(pairwise, -1), strict=True):
            leg = complex(impedance) * (winding["tap"] or 1.0)
            legs.append(Winding(winding["bus"], leg.imag, winding["rate_a"], leg.real, winding["shift"]))
        builder.star(id, legs, transformer["in_service"])


def _injections(builder: CaseBuilder, case: ParsedCase) -> None:
    network = case.network
    for generator in network.generators:
        builder.generator(generator["bus"], generator["pg"], generator["pmax"], generator["in_service"])
    consumers = (network.loads, "p", case.load_scale), (network.shunts, "g", 1), (network.storage, "ps", 1)
    for elements, quantity, scale in consumers:
        for element in elements:
            builder.load(element["bus"], element[quantity] * scale, element["in_service"])
    for link in network.hvdc:
        source, target = (link.get(f"{end}_id", link.get(end)) for end in ("from", "to"))
        received = link["pf"] - link["loss0"] - link["loss1"] * link["pf"]
        builder.dc_link(source, target, link["pf"], received, link["in_service"])
    for link in case.links:
        builder.dc_link(*link)
    for draw in case.draws:
        builder.load(*draw)


def _psse_machines(
    builder: CaseBuilder, case: ParsedCase, path: Path | None, records: dyr.Records, live_buses: set[int]
) -> list[Note]:
    """Each unit in service takes the record with its bus and id from the dynamics file at `path`, if there is one."""
    listed = set()
    unrecorded = []
    weightless = []
    for each, unit in zip(case.network.generators, case.units, strict=True):
        listed.add(key := (each["bus"], unit.id))
        record = records.get(key)
        if not each["in_service"] or each["bus"] not in live_buses or (record or unit).is_converter:
            continue
        builder.machine(each["bus"], record.H if record else None, each["mbase"], each["pmax"], each["pg"])
        if record is None:
            unrecorded.append(key)
        elif record.H == 0:
            weightless.append(key)
    if path is None:
        return []
    remarks = []

    def remark(keys: list[tuple[int, str]], text: str, *, routine: bool = False) -> None:
        if keys:
            units = f"{counted(len(keys), 'unit')} ({some([f'{id!r} at bus {bus}' for bus, id in keys])})"
            remarks.append(Note(f"{path.name} {text.format(units)}", routine))

    remark(unrecorded, "has no machine record for {}, which get no inertia unless H= is given")
    remark(weightless, "gives H = 0 to {}, which get no inertia; for PSS/E's infinite bus, write a large H instead")
    remark([key for key in records if key not in listed], "has records for {} that the case lacks", routine=True)
    return remarks
