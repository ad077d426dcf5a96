"""Parse a case in any of powerio's formats, correct it and check it. Nothing here builds a model."""

import json
import re
from collections.abc import Hashable
from pathlib import Path
from typing import Any

from ...case_builder import choose_snapshot
from ...network import Note, ReadError
from ..matpower.case import parse_matpower
from ..matpower.fields import Fields
from ..matpower.mat_fields import MatFields
from ..parsed import ParsedCase, branch_kind, run_powerio
from ..psse.raw import parse_raw
from . import cross_checks, powermodels

_DEFAULT_HZ = 60.0  # what powerio reports for a file that states no frequency
_RAW_HEADER = re.compile(r"\s*(@!.*\n\s*)*[01][ \t]*[, \t][ \t]*\d+\.?\d*[ \t]*(,[ \t]*\d\d\b|/)")
_MOST_JSON_LEVELS = 128  # powerio's limit


def load_case(path: Path, text: str | None, snapshot: Any = None, is_matpower: bool = False) -> ParsedCase:
    """`text` is None for binary files and folders."""
    suffix = path.suffix.lower()
    if text is None and (is_matpower or suffix == ".mat"):
        case = parse_matpower(MatFields(path))
    elif text is not None and is_matpower:
        case = parse_matpower(Fields(path, text))
    elif text is not None and not _is_json(text) and (suffix == ".raw" or _RAW_HEADER.match(text)):
        case = parse_raw(path, text)
    else:
        try:
            return _parse_other(path, text, snapshot)
        except (TypeError, AttributeError) as error:
            raise ReadError(f"{path} has a value of the wrong type, such as a number saved as text: {error}") from None
    _refuse_snapshot(path, snapshot)
    return case


def _is_json(text: str) -> bool:
    return re.match(r"\s*[\[{]", text) is not None


def _refuse_snapshot(path: Path, snapshot: Any) -> None:
    if snapshot is not None:
        raise ValueError(f"snapshot goes with a file that has several, and {path} has one")


def json_document(path: Path, text: str) -> Any:
    try:
        return json.loads(text)
    except RecursionError:
        raise ReadError(f"{path} is nested past the limit of {_MOST_JSON_LEVELS} levels") from None
    except json.JSONDecodeError as error:
        raise ReadError(f"{path}, line {error.lineno}: the JSON is incomplete or damaged: {error.msg}") from None


def _parse_other(path: Path, text: str | None, snapshot: Any) -> ParsedCase:
    import powerio

    document: Any = json_document(path, text) if text is not None and _is_json(text) else None
    if powermodels.is_powermodels(document):
        powermodels.settle_statuses(document)
        text = json.dumps(document)
    notes: list[Note] = []
    module = run_powerio(path, text, notes)
    network = module.value
    if isinstance(network, powerio.TimeSeries):
        network = network[choose_snapshot([point.label for point in network.time_points], snapshot, notes)]
        module = powerio.PioModule.from_value(network)
    else:
        _refuse_snapshot(path, snapshot)
    if not isinstance(network, powerio.BalancedNetwork):
        kind = type(network).__name__
        raise ReadError(f"{path} holds a {kind}; only balanced (single-line) networks fit this model")
    format = network.source_format
    case = ParsedCase(network, format, notes=notes)
    case.states_frequency = format.startswith("psse") or network.base_frequency != _DEFAULT_HZ
    _describe(case, json.loads(str(powerio.serialize(module).text))["value"]["data"])
    if powermodels.is_powermodels(document):
        powermodels.complete(case, path, document)
    elif format.startswith("egret") and isinstance(document, dict) and "elements" in document:
        cross_checks.check_egret(case, document)
    elif format.startswith("powerworld") and text is not None:
        cross_checks.check_aux(case, text)
    elif format.startswith("pslf") and text is not None:
        cross_checks.check_epc(case, text)
    if not case.log.checks:
        cross_checks.check_plausible(case, path)
    return case


def _describe(case: ParsedCase, data: dict[str, Any]) -> None:
    """Names, coordinates and ids are only in powerio's full document."""
    names = {}
    positions = {}
    for bus in data["buses"]:
        extras = bus.get("extras") or {}
        location = bus.get("location") or {}
        names[bus["id"]] = bus.get("name")
        positions[bus["id"]] = extras.get("coord") or (location.get("x"), location.get("y"))
    case.names = names
    case.positions = positions
    case.is_drawing = "geographic" not in json.dumps(data.get("geo") or "geographic")
    case.identities = [
        (_own_id(case.format, branch, [branch["from"], branch["to"]], row), branch_kind(branch))
        for row, branch in enumerate(data["branches"], 1)
    ]
    case.three_winding_ids = [
        _own_id(case.format, transformer, [winding["bus"] for winding in transformer["windings"]], row)
        for row, transformer in enumerate(case.network.transformers_3w, 1)
    ]


def _own_id(format: str, element: dict[str, Any], buses: list[int], row: int) -> Hashable:
    """The file's name for a branch, or its row where the format has none."""
    ends = "-".join(map(str, buses))
    if format.startswith("psse"):  # a circuit id only counts the branches between the same buses
        return f"{ends}-{str((element.get('extras') or {}).get('id', 1)).strip()}"
    uid = element.get("uid") or ends
    return row if format == "matpower" or uid.startswith(ends) else uid  # powerio makes up the missing ones
