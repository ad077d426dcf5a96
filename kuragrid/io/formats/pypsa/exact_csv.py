"""A CSV table whose records keep their own text unless they are changed."""

import csv
import io
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ...editing.exact_text import decoded, line_ending
from ...values import given
from .folder import long_cells_allowed

Rows = dict[Hashable, dict[str, Any]]

_BYTE_ORDER_MARK = "\ufeff"


class _Record(NamedTuple):
    cells: list[str]  # none for a blank line
    text: str


class ExactCsv:
    """The first column names the rows. An absent file is an empty table."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        data = path.read_bytes() if path.is_file() else b"name\n"
        text, self._encoding = decoded(data, encoding)
        self._mark = _BYTE_ORDER_MARK if text.startswith(_BYTE_ORDER_MARK) else ""
        self._newline = line_ending(text)
        self._records = _records(text.removeprefix(self._mark))
        self._header = next(record for record in self._records if record.cells)
        self._columns = self._header.cells[1:]

    def rows(self) -> Rows:
        records = [record for record in self._records if record.cells and record is not self._header]
        return {record.cells[0]: filled(self._by_column(record)) for record in records}

    def edited(self, changed: Rows, new: Rows, defaults: Mapping[str, object]) -> bytes:
        """The file with these cells changed and these rows added. `defaults` fills the cells that they lack."""
        needed = dict.fromkeys(name for row in (*changed.values(), *new.values()) for name in row)
        added = [name for name in needed if name not in self._columns]

        def line(key: Hashable, row: Mapping[str, object], columns: list[str]) -> str:
            cells = [row.get(name, defaults.get(name, "")) for name in columns]
            text = io.StringIO()
            csv.writer(text).writerow([key, *cells])
            return text.getvalue().removesuffix("\r\n")

        pieces = [self._mark]
        for record in self._records:
            body = record.text.rstrip("\r\n")
            ending = record.text[len(body) :] or self._newline
            if record is self._header:
                body = ",".join([body, *added])
            elif record.cells and record.cells[0] in changed:
                key = record.cells[0]
                body = line(key, self._by_column(record) | changed[key], self._columns + added)
            elif record.cells and added:
                padding = "," * (len(self._header.cells) - len(record.cells))
                # With an empty key, the added cells begin with their comma.
                body += padding + line("", {}, added)
            pieces.append(body + ending)
        for name, row in new.items():
            pieces.append(line(name, row, self._columns + added) + self._newline)
        return "".join(pieces).encode(self._encoding)

    def _by_column(self, record: _Record) -> dict[str, Any]:
        return dict(zip(self._columns, record.cells[1:], strict=False))


def filled(row: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in row.items() if given(value)}


def _records(text: str) -> list[_Record]:
    lines = list(io.StringIO(text, newline=""))
    reader = csv.reader(lines)
    records = []
    start = 0
    with long_cells_allowed(text):
        for cells in reader:
            # A quoted cell may span lines.
            records.append(_Record(cells, "".join(lines[start : reader.line_num])))
            start = reader.line_num
    return records
