"""pandapower networks, live or as JSON."""

import re
from pathlib import Path
from typing import Any

from ...editing.edits import EditableCase
from ...network import Network
from ...request import Request
from ...values import is_path, type_name
from ..registry import Format, Match, Source, Tool, register
from ..signs import is_json
from .case import from_json, from_object
from .flow import solve

_SIGN = re.compile(r'"_class"\s*:\s*"pandapowerNet"')


def _detect(source: Source) -> Match:
    if source.kind == "object":
        return Match.CONTENT if type_name(source.value) == "pandapower.pandapowerNet" else Match.NO
    # JSON keys come in any order, so the sign can be anywhere.
    searched = source.text if is_json(source.opening) else source.opening
    return Match.CONTENT if _SIGN.search(searched) else Match.NO


def _read(source: Source, request: Request) -> Network:
    return from_object(source.value) if source.kind == "object" else from_json(source.text)


def _open(case: Any, encoding: str | None) -> EditableCase:
    from .apply import PandapowerFile, PandapowerNet

    return PandapowerFile(Path(case), encoding) if is_path(case) else PandapowerNet(case)


_TOOL = Tool("pandapower", ".json", open=_open, solve=solve, solver_package="pandapower")
register(Format("pandapower", _detect, _read, options=("pandapower",), tool=_TOOL))
