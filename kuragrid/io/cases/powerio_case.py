"""Power-flow cases, parsed by powerio."""

import io
import json
import re
from collections import defaultdict
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np

from ..network import Circuit, Network, Note, ReadError
from ..text import read_text
from . import matpower_code
from .builder import CaseBuilder, Winding, choose_snapshot

_ABOUT_ELEMENTS = re.compile("UNSUPPORTED|UNMODEL|DROPPED|IGNORED|SKIPPED")
_DEFAULT_HZ = 60.0  # what powerio reports for a file that states no frequency
_POSITION_OF_H = {"GENCLS": 0, "GENROU": 4, "GENROE": 4, "GENTPF": 4, "GENTPJ": 4, "GENSAL": 3, "GENSAE": 3}


def read_case(path: Path, text: str | None, snapshot: Any, is_matpower: bool = False) -> Network:
    """`text` is None for binary files and folders."""
    import powerio

    conversion = None
    if is_matpower and text is not None:
        text, conversion = matpower_code.separate(path, text)
    try:
        source = str(path) if text is None else io.StringIO(text)
        named = {} if text is None else {"name": path.name.lower()}
        module = powerio.parse(source, format="matpower" if is_matpower else None, **named)  # type: ignore[arg-type]
    except Exception as error:
        raise ReadError(f"{path}: {error}") from error
    case: Any = module.value
    notes = [Note(f"powerio: {each.message}") for each in module.diagnostics if _ABOUT_ELEMENTS.search(each.code)]
    if isinstance(case, powerio.TimeSeries):
        case = case[choose_snapshot([point.label for point in case.time_points], snapshot, notes)]
        module = powerio.PioModule.from_value(case)
    elif snapshot is not None:
        raise ValueError(f"snapshot goes with a file that has several, and {path} has one")
    if not isinstance(case, powerio.BalancedNetwork):
        raise ReadError(f"{path} holds a {type(case).__name__}; only balanced (single-line) networks fit this model")
    document = json.loads(str(powerio.serialize(module).text))["value"]["data"]
    powermodels = json.loads(text) if case.source_format == "powermodels-json" and text is not None else None
    builder = _buses(case, document)
    builder.notes += notes
    identities = _identities(case.source_format, document["branches"])
    if powermodels:
        identities = _powermodels_identities(powermodels, document["branches"], identities)
    _branches(builder, case, identities, conversion.impedance_scale(case) if conversion else 1.0)
    _injections(builder, case, conversion.load_scale if conversion else 1.0)
    if conversion and conversion.applies:
        builder.notes.append(Note("applied the unit conversions that the file states in code after its tables", True))
    if powermodels:
        _powermodels_extras(builder, case, powermodels)
    else:
        has_dynamics = path.suffix.lower() == ".raw" and path.with_suffix(".dyr").is_file()
        _machines(builder, case, _psse_inertia(case, path.with_suffix(".dyr"), builder.notes) if has_dynamics else {})
    return builder.network()


def _buses(case: Any, document: dict[str, Any]) -> CaseBuilder:
    """Names and coordinates are only in powerio's full document."""
    builder = CaseBuilder(case.source_format, case.base_mva, case.base_frequency)
    for bus in document["buses"]:
        extras, location = bus.get("extras") or {}, bus.get("location") or {}
        position = extras.get("coord") or (location.get("x"), location.get("y"))
        builder.bus(
            bus["id"], bus.get("name"), position, bus.get("base_kv"), in_service=bus["kind"].upper() != "ISOLATED"
        )
        if bus["kind"] == "REF":
            builder.slack(bus["id"], bus["va"])
    builder.degrees_are = "usual" if "geographic" in json.dumps(document.get("geo") or "geographic") else "possible"
    builder.states_frequency = case.source_format.startswith("psse") or case.base_frequency != _DEFAULT_HZ
    return builder


def _own_id(format: str, element: dict[str, Any], buses: list[int], row: int) -> Hashable:
    """The file's name for a branch, or its row where the format has none."""
    ends = "-".join(map(str, buses))
    if format.startswith("psse"):  # a circuit id only counts the branches between the same buses
        return f"{ends}-{str((element.get('extras') or {}).get('id', 1)).strip()}"
    uid = element.get("uid") or ends
    return row if format == "matpower" or uid.startswith(ends) else uid  # powerio makes up the missing ones


def _identities(format: str, branches: list[dict[str, Any]]) -> list[tuple[Hashable, bool]]:
    """Each branch's id, and whether it is a transformer."""
    return [
        (_own_id(format, branch, [branch["from"], branch["to"]], row), bool(branch["tap"] or branch["shift"]))
        for row, branch in enumerate(branches, 1)
    ]


def _powermodels_identities(
    document: dict[str, Any], branches: list[dict[str, Any]], identities: list[tuple[Hashable, bool]]
) -> list[tuple[Hashable, bool]]:
    """powerio drops the branches' indices, so they are found again by their ends and values."""
    listed = defaultdict(list)
    for key, each in document.get("branch", {}).items():
        values = each.get("f_bus"), each.get("t_bus"), each.get("br_x"), bool(each.get("br_status", 1))
        listed[values].append((each.get("index", int(key) if key.isdigit() else key), bool(each.get("transformer"))))
    for twins in listed.values():
        twins.sort(key=lambda twin: (len(str(twin[0])), str(twin[0])))  # powerio's order, which is by number
    found = []
    for branch, (row, has_tap) in zip(branches, identities, strict=True):
        twins = listed[branch["from"], branch["to"], branch["x"], branch["in_service"]]
        index, is_marked = twins.pop(0) if twins else (row, False)
        found.append((index, is_marked or has_tap))
    return found


def _branches(builder: CaseBuilder, case: Any, identities: list[tuple[Hashable, bool]], scale: float) -> None:
    for branch, (id, is_transformer) in zip(case.branches, identities, strict=True):
        tap, kind = branch["tap"] or 1.0, "transformer" if is_transformer else "line"
        circuit = Circuit(id, kind, branch["rate_a"], resistance=branch["r"] * scale * tap)
        ends = branch["from_id"], branch["to_id"]
        builder.branch(*ends, branch["x"] * scale * tap, circuit, branch["in_service"], branch["shift"])
    for row, switch in enumerate(case.switches, 1):
        builder.branch(switch["from_id"], switch["to_id"], 0.0, Circuit(row, "other"), switch["closed"])
    for row, transformer in enumerate(case.transformers_3w, 1):
        pairwise = np.array([complex(z["r"], z["x"]) for z in transformer["z"]])  # 1-2, 2-3, 3-1, on the system base
        legs, windings = pairwise.sum() / 2 - np.roll(pairwise, -1), transformer["windings"]
        builder.star(
            _own_id(case.source_format, transformer, [each["bus"] for each in windings], row),
            [
                Winding(each["bus"], leg.imag * (each["tap"] or 1.0), each["rate_a"], leg.real * (each["tap"] or 1.0))
                for each, leg in zip(windings, legs, strict=True)
            ],
            transformer["in_service"],
        )


def _injections(builder: CaseBuilder, case: Any, load_scale: float) -> None:
    for generator in case.generators:
        builder.generator(generator["bus"], generator["pg"], generator["pmax"], generator["in_service"])
    for elements, quantity, scale in ((case.loads, "p", load_scale), (case.shunts, "g", 1), (case.storage, "ps", 1)):
        for element in elements:
            builder.load(element["bus"], element[quantity] * scale, element["in_service"])
    for link in case.hvdc:
        source, target = (link.get(f"{end}_id", link.get(end)) for end in ("from", "to"))
        received = link["pf"] - link["loss0"] - link["loss1"] * link["pf"]
        builder.dc_link(source, target, link["pf"], received, link["in_service"])


def _powermodels_extras(builder: CaseBuilder, case: Any, document: dict[str, Any]) -> None:
    """Generator fields that powerio drops: an inertia constant, and PanTaGruEl's expected dispatch."""
    generators = [each for each in document.get("gen", {}).values() if each.get("gen_status", 1)]
    expected = not any("pg" in each for each in generators) and any("pexp" in each for each in generators)
    scale = case.base_mva if document.get("per_unit") else 1
    for generator in generators:
        bus, output = generator["gen_bus"], generator.get("pexp" if expected else "pg", 0) * scale
        if expected:
            builder.generator(bus, output, 0)
        capacity = (generator.get("pmax") or 0) * scale
        builder.machine(bus, generator.get("H", generator.get("h")), generator.get("mbase"), capacity, output)
    if expected:
        builder.notes.append(Note("the generators have no pg, so their expected output pexp is used", True))


def _machines(builder: CaseBuilder, case: Any, constants: dict[int, float]) -> None:
    for index, each in enumerate(case.generators):
        if each["in_service"]:
            builder.machine(each["bus"], constants.get(index), each["mbase"], each["pmax"], each["pg"])


def _psse_inertia(case: Any, path: Path, notes: list[Note]) -> dict[int, float]:
    """H by generator index, from a dynamics file's standard models; a bus's records go with its machines in order."""
    waiting: dict[int, list[int]] = {}
    for index, generator in enumerate(case.generators):
        waiting.setdefault(generator["bus"], []).append(index)
    constants = {}
    for record in re.sub(r"/.*", "/", read_text(path, None, notes)).split("/"):
        words = [word.strip("'\" ") for word in re.findall(r"'[^']*'|[^\s,]+", record)]
        if len(words) > 1 and words[1].upper() in _POSITION_OF_H:
            try:
                constants[waiting[int(words[0])].pop(0)] = float(words[3 + _POSITION_OF_H[words[1].upper()]])
            except (LookupError, ValueError):
                raise ReadError(f"{path}: the record {' '.join(words[:3])} is incomplete or has no generator") from None
    return constants
