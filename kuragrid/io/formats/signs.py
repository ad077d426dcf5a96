"""The signs that several formats of power-flow cases share."""

import json
import re
from pathlib import Path
from typing import Any

from ..network import ReadError
from .registry import Match, Source

_CASE_SIGN = re.compile(r'\A\s*\{\s*"|BUS DATA FOLLOWS|END OF BUS DATA')
_CASE_SUFFIXES = (".raw", ".rawx", ".json", ".aux", ".epc", ".uct", ".xiidm", ".jiidm", ".cdf", ".dss", ".xml")
_MOST_JSON_LEVELS = 128  # powerio's limit


def as_some_case(source: Source) -> Match:
    """How sure it is that a text is a power-flow case at all."""
    if source.kind != "text":
        return Match.NO
    if source.asked == "case" or _CASE_SIGN.search(source.opening):
        return Match.FAMILY
    return Match.SUFFIX if source.suffix in _CASE_SUFFIXES else Match.NO


def is_json(text: str) -> bool:
    return re.match(r"\s*[\[{]", text) is not None


def json_document(path: Path, text: str) -> Any:
    try:
        return json.loads(text)
    except RecursionError:
        raise ReadError(f"{path} is nested past the limit of {_MOST_JSON_LEVELS} levels") from None
    except json.JSONDecodeError as error:
        raise ReadError(f"{path}, line {error.lineno}: the JSON is incomplete or damaged: {error.msg}") from None


def refuse_snapshot(path: Path, snapshot: object) -> None:
    if snapshot is not None:
        raise ValueError(f"snapshot goes with a file that has several, and {path} has one")
