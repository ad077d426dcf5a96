"""Lists of lines and adjacency matrices, as text or in a workbook. Whatever no other format knows is read as one."""

from ...network import Network
from ...request import Request
from ..registry import Format, Match, Source, register
from .files import parse_sheets, parse_text_table


def _detect(source: Source) -> Match:
    return Match.LAST_RESORT if source.kind in ("text", "workbook") else Match.NO


def _read(source: Source, request: Request) -> Network:
    if source.kind == "workbook":
        return parse_sheets(source.path, source.sheets, request)
    return parse_text_table(source.path, source.text, request)


register(Format("tables", _detect, _read, options=("lines", "adjacency")))
