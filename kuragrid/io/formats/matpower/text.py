"""Where the tables of a MATPOWER file are in its text, and what numbers they hold."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...network import ReadError
from ...text import read_text
from . import code as matpower_code

_BLOCK_COMMENT = r"^[ \t]*%\{[ \t]*$(?s:.*?)^[ \t]*%\}[ \t]*$"
_NOT_CODE = re.compile(rf"(?P<text>'[^'\n]*')|{_BLOCK_COMMENT}|%.*|\.\.\..*\n", re.MULTILINE)
_TABLE = re.compile(r"^[ \t]*mpc\.(?P<name>[\w.]+)\s*=\s*[\[{](?P<body>[^\]}]*)[\]}]", re.MULTILINE)
_ROW = re.compile(r"[^\s;][^;\n]*")
CELL = re.compile(r"[^\s,]+")


class Table(NamedTuple):
    """The (start, end) of each row, and the position of the closing bracket."""

    rows: list[tuple[int, int]]
    end: int


def only_code(text: str) -> str:
    """`text` at its own length, with comments blanked, quoted text filled in, and plain newlines."""

    def masked(match: re.Match[str]) -> str:
        return ("'" if match["text"] else " ") * len(match[0])

    return _NOT_CODE.sub(masked, text.replace("\r\n", " \n").replace("\r", "\n").replace("\ufeff", " "))


def tables(code: str) -> dict[str, Table]:
    return {
        table["name"]: Table([row.span() for row in _ROW.finditer(code, *table.span("body"))], table.end("body"))
        for table in _TABLE.finditer(code)
    }


class Numbers:
    """A file's tables as they are written, and the unit conversions that its code applies to them."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        plain, self.conversion = matpower_code.separate(path, read_text(path, encoding, []))
        self._path = path
        self._code = only_code(plain)
        self.tables = tables(self._code)
        if not (base := re.search(r"mpc\.baseMVA\s*=\s*\[?([^\s;\]]+)", self._code)):
            raise ReadError(f"{path} has no mpc.baseMVA")
        self.base_power = float(base[1])

    def matrix(self, name: str) -> np.ndarray:
        rows = self.tables[name].rows if name in self.tables else []
        try:
            return np.array([CELL.findall(self._code, *row) for row in rows], float)
        except ValueError:
            raise ReadError(f"{self._path}: mpc.{name} is not a table of numbers with rows of one length") from None

    def impedance_scale(self) -> float:
        """What the code multiplies r and x by."""
        base_kv_column = 9
        return self.base_power / self.matrix("bus")[0, base_kv_column] ** 2 if self.conversion.in_ohms else 1.0
