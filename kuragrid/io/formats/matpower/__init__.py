"""MATPOWER cases. A .m or .mat file gives the fields of `mpc`, which are checked and become the case."""

import re

from ...network import Network
from ...request import Request
from ..registry import Format, Match, Source, Tool, register
from .apply import MatpowerFile
from .flow import solve

_SIGN = re.compile(r"^\s*(function\s+mpc\b|mpc\.\w+\s*=)", re.MULTILINE)


def _detect(source: Source) -> Match:
    if source.head.startswith(b"MATLAB") or _SIGN.search(source.opening):
        return Match.CONTENT
    return Match.SUFFIX if source.kind == "text" and source.suffix == ".m" else Match.NO


def _read(source: Source, request: Request) -> Network:
    from ..powerio.case import read_case

    if source.kind == "text":
        return read_case(source.path, source.text, request.snapshot, is_matpower=True)
    return read_case(source.path, None, None, is_matpower=True)


_TOOL = Tool("MATPOWER", ".m", open=MatpowerFile, solve=solve, solver_package="pypower")
register(Format("matpower", _detect, _read, options=("matpower",), tool=_TOOL))
