"""List a case that powerio has parsed, with all that an AC power flow needs."""

from collections import Counter
from typing import Any

import numpy as np

from ....grid.case import Branch, Bus, Unit
from ...listed_case import ListedCase, ListedUnit
from ...note import Note
from ..parsed import ParsedCase

_AT_LIMIT = 0.01  # Mvar


def listed_case(case: ParsedCase) -> ListedCase:
    network = case.network
    base = case.network.base_mva
    listed = ListedCase(base)
    kinds = {}
    for bus in network.buses:
        kinds[label := bus["id"]] = bus["kind"].upper()
        if kinds[label] != "ISOLATED":
            start = {"magnitude": bus["vm"] or 1.0, "angle": float(np.radians(bus["va"] or 0.0))}
            name = " ".join(str(case.names.get(label) or "").split())
            kilovolts = bus["base_kv"] or np.nan
            listed.buses[label] = Bus(label, name, kilovolts, is_slack=kinds[label] == "REF", **start)
    _branches(listed, case)
    _star_points(listed, case)
    _loads(listed, case)
    _units(listed, case, kinds)
    if case.powermodels:
        _complete_from_powermodels(listed, case.powermodels)
    return listed


def _branches(listed: ListedCase, case: ParsedCase) -> None:
    for each, (id, kind) in zip(case.network.branches, case.identities, strict=True):
        if each["in_service"]:
            tap = each["tap"] or 1.0
            scale = case.impedance_scale
            # powerio has the source's shunt behind the tap.
            shunts = each["g_fr"] / tap**2, each["b_fr"] / tap**2, each["g_to"], each["b_to"]
            series = each["r"] * scale, each["x"] * scale, tap, float(np.radians(each["shift"]))
            listed.branches.append(Branch(each["from_id"], each["to_id"], id, kind, *series, *shunts))
    for row, switch in enumerate(case.network.switches, 1):
        if switch["closed"]:
            listed.branches.append(Branch(switch["from_id"], switch["to_id"], row, "other", 0.0, 0.0))


def _star_points(listed: ListedCase, case: ParsedCase) -> None:
    """A three-winding transformer gets a bus of its own."""
    for transformer, id in zip(case.network.transformers_3w, case.three_winding_ids, strict=True):
        windings = [winding for winding in transformer["windings"] if winding["bus"] in listed.buses]
        if not (transformer["in_service"] and windings):
            continue
        first = listed.buses[windings[0]["bus"]]
        star = f"star of {id}"
        listed.buses[star] = Bus(star, angle=first.angle - float(np.radians(windings[0]["shift"])))
        listed.shunt(star, complex(transformer.get("mag_g") or 0, transformer.get("mag_b") or 0))
        pairwise = np.array([complex(z["r"], z["x"]) for z in transformer["z"]])
        for winding, leg in zip(
            transformer["windings"], (pairwise.sum() / 2 - np.roll(pairwise, -1)).tolist(), strict=True
        ):
            turn = winding["tap"] or 1.0, float(np.radians(winding["shift"]))
            listed.branches.append(Branch(winding["bus"], star, id, "other", leg.real, leg.imag, *turn))


def _loads(listed: ListedCase, case: ParsedCase) -> None:
    network = case.network
    for load in _in_service(network.loads):
        listed.draw(load["bus"], complex(load["p"], load["q"]) * case.load_scale)
    for shunt in _in_service(network.shunts):
        listed.shunt(shunt["bus"], complex(shunt["g"], shunt["b"]) / listed.base_power)
    for store in _in_service(network.storage):
        listed.draw(store["bus"], complex(store["ps"], store.get("qs") or 0))
    for link in _in_service(network.hvdc):
        source, target = (link.get(f"{end}_id", link.get(end)) for end in ("from", "to"))
        received = link["pf"] - link["loss0"] - link["loss1"] * link["pf"]
        listed.draw(source, complex(link["pf"], -(link.get("qf") or 0)))
        listed.draw(target, -complex(received, link.get("qt") or 0))
    for source, target, sent, received in case.links:
        listed.draw(source, sent)
        listed.draw(target, -received)
    for bus, megawatts in case.draws:
        listed.draw(bus, megawatts)
    if case.links or case.draws:
        listed.notes.append(Note("in the AC power flow, DC links and other devices draw no reactive power", True))


def _in_service(elements: Any) -> list[dict[str, Any]]:
    return [element for element in elements if element["in_service"]]


def _is_at(value: float | None, limit: float | None) -> bool:
    return value is not None and limit is not None and abs(value - limit) < _AT_LIMIT


def _units(listed: ListedCase, case: ParsedCase, kinds: dict[Any, str]) -> None:
    base = listed.base_power
    numbers = Counter[Any]()
    is_solved = len({bus.angle for bus in listed.buses.values()}) > 1
    for row, each in enumerate(case.network.generators):
        numbers[bus := each["bus"]] += 1
        unit = Unit(
            bus, str(numbers[bus]), each["pg"] / base, (each["qg"] or 0) / base, rating=(each["mbase"] or np.nan) / base
        )
        if kinds[bus] in ("PV", "REF"):
            # One that holds another bus's voltage, or is solved at a reactive limit, keeps the file's terminal voltage.
            is_limited = is_solved and any(_is_at(each["qg"], each[limit]) for limit in ("qmin", "qmax"))
            is_remote = each["regulated_bus"] not in (None, bus)
            unit = unit._replace(voltage=listed.buses[bus].magnitude if is_remote or is_limited else each["vg"] or 1.0)
        turns = True
        if case.units:
            id, impedance, is_converter = case.units[row]
            unit = unit._replace(id=id, resistance=impedance.real, transient_reactance=impedance.imag)
            turns = not is_converter
        listed.units.append(ListedUnit(unit, (each["pmax"] or np.nan) / base, turns, bool(each["in_service"])))


def _complete_from_powermodels(listed: ListedCase, document: dict[str, Any]) -> None:
    """The fields that powerio drops. It lists the generators of a bus in the order of their numbers."""
    rows = sorted(document.get("gen", {}).items(), key=lambda item: (len(item[0]), item[0]))
    is_expected = not any("pg" in row for _, row in rows)
    scale = 1.0 if document.get("per_unit") else 1 / listed.base_power
    waiting: dict[Any, list[dict[str, Any]]] = {}
    for _, row in rows:
        waiting.setdefault(row["gen_bus"], []).append(row)
    for index, each in enumerate(listed.units):
        row = waiting[each.unit.bus].pop(0)
        output = row.get("pexp", 0.0) * scale if is_expected else each.unit.output
        listed.change(index, output=output, H=row.get("H", row.get("h")) or np.nan)
