"""A line of a PSS/E file as fields, which commas or blanks separate and a slash ends."""

import math
import re
from collections.abc import Container
from pathlib import Path
from typing import NamedTuple

from ...network import ReadError

_PIECE = re.compile(
    r"""\s*(?:(?:(?P<quote>['"])(?P<text>.*?)(?P=quote)(?=[\s,/]|$)|(?P<word>[^\s,/'"][^\s,/]*))\s*,?"""
    r"""|,|/(?P<comment>.*)|(?P<stray>['"]))"""
)
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eEdD][-+]?\d+)?", re.ASCII)


class Record(NamedTuple):
    """`comment` is what follows the slash, or None if there is no slash."""

    path: Path
    line: int
    fields: list[str]
    comment: str | None = None

    def error(self, cause: str) -> ReadError:
        return ReadError(f"{self.path}, line {self.line}: {cause}")

    def text(self, position: int, default: str = "") -> str:
        return (self.fields[position] if position < len(self.fields) else "") or default

    def number(self, position: int, default: float | None = None) -> float:
        """A field that is empty or left off takes its default, if it has one."""
        text = self.text(position)
        if not text and default is not None:
            return default
        if not text:
            raise self.error(f"the record is incomplete: field {position + 1} is missing")
        value = float(text.lower().replace("d", "e")) if _NUMBER.fullmatch(text) else math.nan
        if not math.isfinite(value):
            raise self.error(f"field {position + 1} must be a number, got {text!r:.40}")
        return value

    def integer(self, position: int, default: int | None = None) -> int:
        value = self.number(position, default)
        if value != int(value):
            raise self.error(f"field {position + 1} must be a whole number, got {value:g}")
        return int(value)

    def code(self, position: int, name: str, allowed: range, default: int) -> int:
        value = self.integer(position, default)
        if value not in allowed:
            raise self.error(f"{name} must be from {allowed[0]} to {allowed[-1]}, got {value}")
        return value

    def is_on(self, position: int) -> bool:
        return self.integer(position, 1) > 0

    def bus(self, position: int, buses: Container[int]) -> int:
        number = abs(self.integer(position))  # a minus marks the metered end
        if number not in buses:
            raise self.error(f"bus {number} is not in the bus data")
        return number

    def machine_id(self, position: int) -> str:
        """PSS/E makes no difference between 1, '1' and '1 ', or between letter cases."""
        return self.text(position, "1").upper()


def split(path: Path, number: int, line: str) -> Record:
    fields: list[str] = []
    for piece in _PIECE.finditer(line.strip()):
        if piece["comment"] is not None:
            return Record(path, number, fields, piece["comment"])
        if piece["stray"]:
            raise ReadError(f"{path}, line {number}: a quotation mark is not closed")
        fields.append((piece["text"] or piece["word"] or "").strip())
    return Record(path, number, fields)
