"""pandapower networks, live or as JSON."""

import re
from pathlib import Path

from ...editing.edits import EditableCase
from ...imported_case import ImportedCase
from ...request import Request
from ...values import is_path, type_name
from ..registry import Format, Match, Source, Tool, register
from ..signs import is_json
from .case import read_json, read_net
from .flow import solve
from .loading import Net

_SIGN = re.compile(r'"_class"\s*:\s*"pandapowerNet"')


def _detect(source: Source) -> Match:
    if source.kind == "object":
        return Match.CONTENT if type_name(source.value) == "pandapower.pandapowerNet" else Match.NO
    # JSON keys come in any order, so the sign can be anywhere.
    searched = source.text if is_json(source.opening) else source.opening
    return Match.CONTENT if _SIGN.search(searched) else Match.NO


def _read(source: Source, request: Request) -> ImportedCase:
    return read_net(source.value) if source.kind == "object" else read_json(source.text)


def _open(case: Path | Net, encoding: str | None) -> EditableCase:
    from .apply import PandapowerFile, PandapowerNet

    return PandapowerFile(Path(case), encoding) if is_path(case) else PandapowerNet(case)


_TOOL = Tool("pandapower", ".json", open=_open, solve=solve, solver_package="pandapower")
register(Format("pandapower", _detect, _read, options=("pandapower",), tool=_TOOL))
