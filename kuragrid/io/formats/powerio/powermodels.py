"""What a PowerModels document says beyond powerio's reading of it."""

from collections import defaultdict
from pathlib import Path
from typing import Any

from ...case_builder import CaseBuilder
from ...network import Note
from .. import dc_grids
from ..parsed import GENERATION, LOAD, ParsedCase

_STATUS_KEYS = {
    **{"gen": "gen_status", "branch": "br_status", "dcline": "br_status"},
    **dict.fromkeys(("load", "shunt", "storage", "switch"), "status"),
}
_USED = {"bus", *_STATUS_KEYS, *dc_grids.TABLES}
_IRRELEVANT = ("areas", "area", "zone", "owner", "ne_branch", "busdc_ne", "convdc_ne", "branchdc_ne", "source_version")
_LARGEST_CONVERTER = 2.0  # times the whole load


def is_powermodels(document: Any) -> bool:
    return isinstance(document, dict) and "baseMVA" in document and isinstance(document.get("bus"), dict)


def _rows(document: dict[str, Any], table: str) -> list[dict[str, Any]]:
    rows = document.get(table) or {}
    return list(rows.values() if isinstance(rows, dict) else rows)


def settle_statuses(document: dict[str, Any]) -> None:
    """Make each status 0 or 1. Any positive one is in service."""
    for table, key in _STATUS_KEYS.items():
        for row in _rows(document, table):
            row[key] = int(row.get(key, 1) > 0)


def complete(case: ParsedCase, path: Path, document: dict[str, Any]) -> None:
    case.powermodels = document
    _find_indices(case, document)
    scale = case.network.base_mva if document.get("per_unit") else 1.0
    loads = _rows(document, "load")
    generators = _rows(document, "gen")
    demand = sum(load.get("pd") or 0 for load in loads if load["status"])
    output = sum(unit.get("pg") or 0 for unit in generators if unit["gen_status"])
    counts = {"buses": len(document["bus"]), "generators": len(generators), "loads": len(loads)}
    case.compare(
        counts | {"branches": len(_rows(document, "branch")), LOAD: demand * scale, GENERATION: output * scale}
    )
    tables = [name for name, value in document.items() if value and isinstance(value, dict | list)]
    case.log.account("table", tables, used=_USED, irrelevant=_IRRELEVANT)

    dc_tables = {name: _rows(document, name) for name in tables if name in dc_grids.TABLES}
    converters = _rows(document, "convdc") + _rows(document, "dcconv")
    # PowerModels leaves these tables in MW even under per_unit. PowerModelsACDC converts them, and adds Pacrated.
    if converters and scale != 1 and not any("Pacrated" in row for row in converters):
        in_megawatts = max(abs(row.get("P_g", 0)) for row in converters) > _LARGEST_CONVERTER * abs(demand)
        case.notes.append(Note(f"took the converters' P_g as {'MW' if in_megawatts else 'per unit'}, by their size"))
        scale = 1.0 if in_megawatts else scale
    case.draws = dc_grids.converter_draws(path, dc_tables, scale, case.notes)


def _find_indices(case: ParsedCase, document: dict[str, Any]) -> None:
    """powerio drops the branches' indices, so they are found again by their ends and values."""
    listed = defaultdict(list)
    for key, each in document.get("branch", {}).items():
        values = each.get("f_bus"), each.get("t_bus"), each.get("br_x"), bool(each["br_status"])
        listed[values].append((each.get("index", int(key) if key.isdigit() else key), bool(each.get("transformer"))))
    for twins in listed.values():
        twins.sort(key=lambda twin: (len(str(twin[0])), str(twin[0])))  # powerio's order, which is by number
    for position, branch in enumerate(case.network.branches):
        if twins := listed[branch["from_id"], branch["to_id"], branch["x"], branch["in_service"]]:
            index, is_marked = twins.pop(0)
            case.identities[position] = index, "transformer" if is_marked else case.identities[position][1]


def add_machines(builder: CaseBuilder, document: dict[str, Any]) -> None:
    """With the fields that powerio drops: an inertia constant, and PanTaGruEl's expected dispatch."""
    generators = [each for each in _rows(document, "gen") if each["gen_status"]]
    expected = not any("pg" in each for each in generators) and any("pexp" in each for each in generators)
    scale = builder.base_mva if document.get("per_unit") else 1
    for generator in generators:
        bus = generator["gen_bus"]
        output = generator.get("pexp" if expected else "pg", 0) * scale
        if expected:
            builder.generator(bus, output, 0)
        capacity = (generator.get("pmax") or 0) * scale
        builder.machine(bus, generator.get("H", generator.get("h")), generator.get("mbase"), capacity, output)
    if expected:
        builder.notes.append(Note("the generators have no pg, so their expected output pexp is used", True))
