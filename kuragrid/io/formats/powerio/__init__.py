"""The formats that powerio parses: PowerModels, RAWX, PowerWorld, PSLF, Egret, CGMES, UCTE and more."""

from ...network import Network
from ...request import Request
from ..registry import Format, Match, Source, register
from ..signs import as_some_case
from .case import read_case


def _detect(source: Source) -> Match:
    if source.kind == "folder":
        return Match.SUFFIX if any(source.path.glob("*.xml")) else Match.NO
    if source.kind == "binary":
        return Match.CONTENT if source.suffix == ".pwb" else Match.NO
    return as_some_case(source)


def _read(source: Source, request: Request) -> Network:
    text = source.text if source.kind == "text" else None
    return read_case(source.path, text, request.snapshot, seeks_dyr=not request.has_machines)


register(Format("powerio", _detect, _read, options=("case",)))
