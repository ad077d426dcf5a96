"""Power-flow cases, parsed by powerio."""

import io
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..network import Network, Note, ReadError
from ..text import read_text
from . import matpower_code
from .builder import CaseBuilder, choose_snapshot

_ABOUT_ELEMENTS = re.compile("UNSUPPORTED|UNMODEL|DROPPED|IGNORED|SKIPPED")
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
    builder = _buses(case, json.loads(str(powerio.serialize(module).text))["value"]["data"])
    builder.notes += notes
    _branches(builder, case, conversion.impedance_scale(case) if conversion else 1.0)
    _injections(builder, case, conversion.load_scale if conversion else 1.0)
    if conversion and conversion.applies:
        builder.notes.append(Note("applied the unit conversions that the file states in code after its tables", True))
    if case.source_format == "powermodels-json" and text is not None:
        _powermodels_extras(builder, case, json.loads(text))
    if path.suffix.lower() == ".raw" and path.with_suffix(".dyr").is_file():
        _psse_inertia(builder, case, path.with_suffix(".dyr"))
    return builder.network()


def _buses(case: Any, document: dict[str, Any]) -> CaseBuilder:
    """Names and coordinates are only in powerio's full document."""
    builder = CaseBuilder(case.source_format, case.base_mva, case.base_frequency)
    for bus in document["buses"]:
        extras, location = bus.get("extras") or {}, bus.get("location") or {}
        position = extras.get("coord") or (location.get("x"), location.get("y"))
        builder.bus(bus["id"], bus.get("name"), position, in_service=bus["kind"].upper() != "ISOLATED")
        if bus["kind"] == "REF":
            builder.slack(bus["id"], bus["va"])
    builder.geographic = "geographic" in json.dumps(document.get("geo") or "geographic")
    return builder


def _branches(builder: CaseBuilder, case: Any, scale: float) -> None:
    for branch in case.branches:
        reactance = branch["x"] * scale * (branch["tap"] or 1.0)
        builder.branch(branch["from_id"], branch["to_id"], reactance, branch["in_service"], branch["shift"])
    for switch in case.switches:
        builder.branch(switch["from_id"], switch["to_id"], 0.0, switch["closed"])
    for transformer in case.transformers_3w:
        pairwise = np.array([impedance["x"] for impedance in transformer["z"]])  # 1-2, 2-3, 3-1, on the system base
        legs, windings = pairwise.sum() / 2 - np.roll(pairwise, -1), transformer["windings"]
        builder.star(
            [(each["bus"], leg * (each["tap"] or 1.0)) for each, leg in zip(windings, legs, strict=True)],
            transformer["in_service"],
            any(each["shift"] for each in windings),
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
    for generator in generators:
        if expected:
            scale = case.base_mva if document.get("per_unit") else 1
            builder.generator(generator["gen_bus"], generator.get("pexp", 0) * scale, 0)
        builder.machine(generator["gen_bus"], generator.get("H", generator.get("h")), generator.get("mbase"))
    if expected:
        builder.notes.append(Note("the generators have no pg, so their expected output pexp is used", True))


def _psse_inertia(builder: CaseBuilder, case: Any, path: Path) -> None:
    """H of the standard machine models in a dynamics file; a bus's records go with its machines in order."""
    waiting: dict[int, list[Any]] = {}
    for generator in case.generators:
        waiting.setdefault(generator["bus"], []).append(generator)
    for record in re.sub(r"/.*", "/", read_text(path, None, builder.notes)).split("/"):
        words = [word.strip("'\" ") for word in re.findall(r"'[^']*'|[^\s,]+", record)]
        if len(words) > 1 and words[1].upper() in _POSITION_OF_H:
            try:
                generator, constant = waiting[int(words[0])].pop(0), float(words[3 + _POSITION_OF_H[words[1].upper()]])
            except (LookupError, ValueError):
                raise ReadError(f"{path}: the record {' '.join(words[:3])} is incomplete or has no generator") from None
            if generator["in_service"]:
                builder.machine(generator["bus"], constant, generator["mbase"])
