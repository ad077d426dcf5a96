"""Tables as people save them: find the delimiter, the header and the decimal mark."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, SupportsIndex

import numpy as np

from ..network import Note, ReadError
from ..text import read_text

Columns = Mapping[str, str]  # each role, and the column names that mean it, best first, split by spaces
_COMMENT = ("#", "%", "//")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_COMMA = re.compile(r"[+-]?(\d+|\d{1,3}(\.\d{3})+)?,\d+([eE][+-]?\d+)?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d+)?") for mark, other in (",.", ".,")}


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class TableOptions:
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None


def is_number(cell: str) -> bool:
    cell = _tidy(cell)
    return bool(_PLAIN.fullmatch(cell) or _COMMA.fullmatch(cell))


def _tidy(cell: str) -> str:
    return re.sub(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}\b)", "", cell.replace("−", "-"))


def column_key(name: str) -> str:
    """A column name without case, punctuation or a unit in brackets."""
    return re.sub(r"[\W_]", "", re.sub(r"\(.*?\)|\[.*?\]", "", name)).lower()


@dataclass
class Table:
    """Data rows, and the position of each recognised column. `header` is None if the file has none."""

    path: Path
    rows: list[Row]
    header: list[str] | None
    columns: dict[str, int]
    delimiter: str | None = None
    decimal: str | None = None
    notes: list[Note] = field(default_factory=list)
    row_name: str = "line"  # what `Row.line` counts

    @property
    def width(self) -> int:
        return len(self.header) if self.header else max(len(row.cells) for row in self.rows)

    @property
    def unused(self) -> list[str]:
        return [name for index, name in enumerate(self.header or []) if name and index not in self.columns.values()]

    def error(self, row: SupportsIndex, cause: str) -> ReadError:
        return ReadError(f"{self.path}, {self.row_name} {self.rows[row].line}: {cause}")

    def cells(self, role: str, *, required: bool = True) -> list[str]:
        column = self.columns[role]
        cells = [row.cells[column] if column < len(row.cells) else "" for row in self.rows]
        if required and "" in cells:
            raise self.error(cells.index(""), f"the {role} is missing")
        return cells

    def numbers(self, role: str, *, blank: float | None = None) -> np.ndarray:
        values = np.empty(len(self.rows))
        for row, cell in enumerate(self.cells(role, required=blank is None)):
            values[row] = self.number(row, role, cell) if cell else blank
        return values

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that some number in the table shows beyond doubt to be decimal."""
        if self.decimal:
            return {self.decimal}
        marks = set()
        for cell in {_tidy(cell) for row in self.rows for cell in row.cells}:
            for mark, other, pattern in ((".", ",", _PLAIN), (",", ".", _COMMA)):
                surely = pattern.fullmatch(cell) and not _GROUPED[mark].fullmatch(cell)
                if mark in cell and (surely or _GROUPED[other].fullmatch(cell)):
                    marks.add(mark)
        return marks

    def number(self, row: int, role: str, cell: str) -> float:
        text = _tidy(cell)
        for mark, other in (",.", ".,"):
            if _GROUPED[mark].fullmatch(text):
                if other in text or text.count(mark) > 1 or self.decimal == other:
                    text = text.replace(mark, "")
                    break
                # A point is decimal by convention, and so is a comma between semicolons.
                usual = not self._decimal_marks and (mark == "." or self.delimiter == ";")
                if self._decimal_marks == {other} and mark == ",":
                    text = text.replace(mark, "")
                elif mark not in self._decimal_marks and not usual:
                    raise self.error(row, f"the {role} {cell!r} may be thousands or decimals; pass decimal='.' or ','")
                break
        text = text.replace(",", ".")
        if not _PLAIN.fullmatch(text) or not np.isfinite(float(text)):
            raise self.error(row, f"the {role} {cell!r} is not a finite number")
        return float(text)


def read_table(path: Path, names: Columns, needed: Iterable[str], options: TableOptions) -> Table:
    """Read a text table. Its header is the first row that names all the `needed` roles."""
    notes: list[Note] = []
    rows, delimiter = split_text(path, read_text(path, options.encoding, notes))
    table = table_from_rows(path, rows, names, needed)
    table.delimiter, table.decimal, table.notes = delimiter, options.decimal, notes + table.notes
    return table


def split_text(path: Path, text: str) -> tuple[list[Row], str]:
    """The rows, and the delimiter that was found."""
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE):
        lines[0] = ""
    delimiter = declared[1] if declared else _delimiter(lines)
    try:
        return list(_split(lines, delimiter)), delimiter
    except csv.Error as error:
        raise ReadError(f"{path}, {error}") from None


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(_COMMENT)


def _split(lines: list[str], delimiter: str) -> Iterator[Row]:
    """Rows of cells. A comment keeps its mark in the first cell, since it may be the header."""
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    position, row_begins = 0, True

    def feed() -> Iterator[str]:
        nonlocal position, row_begins
        for position, line in enumerate(lines, 1):  # noqa: B007
            is_comment, row_begins = row_begins and _is_comment(line), False
            # A stray quote in a comment must not swallow the lines after it.
            yield ("\0" + line.replace('"', "") if is_comment else line) + "\n"

    first = 1
    for cells in csv.reader(feed(), delimiter=delimiter, skipinitialspace=True):
        if position == len(lines) and position > first and cells and cells[-1].endswith("\n"):
            raise csv.Error(f"line {first}: a quote is opened and never closed")
        yield Row(first, cells)
        first, row_begins = position + 1, True


def _delimiter(lines: list[str]) -> str:
    """The delimiter that splits the most lines; a rarer mark wins over commas and spaces, which cells contain."""
    sample = [
        re.sub(r'"[^"]*"', "x", line).strip(" ") for line in lines[:400] if line.strip() and not _is_comment(line)
    ]
    shares = {mark: sum(mark in line for line in sample) for mark in "\t;|,"}
    for mark, share in shares.items():
        if share and share >= max(0.5 * len(sample), 0.8 * max(shares.values())):
            spaced = [line for line in sample if re.fullmatch(r"[^,\s]+( +[^,\s]+)+ +-?\d+(,\d+)?", line)]
            return " " if mark == "," and len(spaced) >= share else mark
    return " "


def find_roles(cells: list[str], names: Columns) -> dict[str, int]:
    keys = [column_key(cell) for cell in cells]
    found: dict[str, int] = {}
    for role, spellings in names.items():
        for spelling in spellings.split():
            if spelling in keys and keys.index(spelling) not in found.values():
                found[role] = keys.index(spelling)
                break
    return found


def table_from_rows(path: Path, raw: list[Row], names: Columns, needed: Iterable[str]) -> Table:
    rows: list[Row] = []
    header, columns, notes, needed = None, {}, [], set(needed)
    for line, cells in raw:
        is_comment = bool(cells) and cells[0].startswith("\0")
        cells = [unicodedata.normalize("NFC", cell.strip().strip("\ufeff\u200b")) for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if is_comment:
            cells[0] = cells[0].lstrip("\0#%/ ")
            cells = cells if cells[0] else cells[1:]
        elif len(cells) > 2 and (remarks := [i for i in range(2, len(cells)) if cells[i] == "#"]):
            cells = cells[: remarks[0]]
        if not cells or cells == header:
            continue
        if header is None and len(rows) < 20 and needed <= (roles := find_roles(cells, names)).keys():
            is_prose = is_comment and len(roles) < len(cells)
            follows_data = any(
                sum(map(is_number, row.cells)) >= len(needed) and len(row.cells) == len(cells) for row in rows
            )
            if not (is_prose or follows_data or any(map(is_number, cells))):
                if rows:
                    notes.append(Note(f"{path.name}: skipped the text above the header on line {line}", True))
                header, columns, rows = cells, roles, []
                keys = [column_key(cell) for cell in cells]
                for index in columns.values():
                    if keys.count(keys[index]) > 1:
                        raise ReadError(f"{path}, line {line}: two columns are named {cells[index]!r}")
                continue
        if not is_comment:
            rows.append(Row(line, cells))
    if header is None and rows:
        usual = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
        while len(rows[0].cells) != usual and not any(map(is_number, rows[0].cells[:2])):
            notes.append(Note(f"{path.name}, line {rows[0].line}: skipped {' '.join(rows.pop(0).cells)!r} as a title"))
    if not rows and header is None:
        raise ReadError(f"{path} holds no rows")
    table = Table(path, rows, header, columns, notes=notes)
    width = len(header or rows[0].cells)
    for index, row in enumerate(rows):
        if len(row.cells) > width:
            raise table.error(index, f"{len(row.cells)} cells where {width} are expected; is a comma unquoted?")
    return table


def node_key(cell: str) -> str:
    """Spreadsheets turn the id 7 into 7.0."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", cell)


def as_labels(ids: list[str]) -> list[Hashable]:
    """Integers if every id is written as one, so that '007' stays text."""
    return [int(key) for key in ids] if all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", key) for key in ids) else list(ids)


def assume_columns(table: Table, roles: tuple[str, ...], known: set[str] | None = None) -> None:
    """Give a table without a recognised header the columns `roles`."""
    if table.header is not None:
        return
    first, others = table.rows[0].cells, table.rows[1:]
    numeric = [all(is_number(row.cells[i]) for row in others if i < len(row.cells)) for i in range(len(first))]
    looks_named = bool(others) and any(rest and not is_number(cell) for rest, cell in zip(numeric, first, strict=True))
    unknown = known is not None and not known.intersection(map(node_key, first[:2]))
    if len(first) > len(roles) or ((looks_named or unknown) and len(first) > 2):
        raise table.error(0, f"cannot tell what the columns {first} hold; add a header with {', '.join(roles)}")
    if len(first) < 2:
        raise table.error(0, f"expected the columns {', '.join(roles[:2])}, found only {first}")
    if (looks_named or unknown) and not any(map(is_number, first)):
        table.notes.append(Note(f"{table.path.name}: took {first} as the header for {', '.join(roles[:2])}"))
        table.header = table.rows.pop(0).cells
    table.columns = {role: index for index, role in enumerate(roles[: len(first)])}


def positive_numbers(table: Table, role: str, live: np.ndarray | bool = True, *, or_zero: bool = False) -> np.ndarray:
    values = table.numbers(role)
    for row in np.flatnonzero(((values < 0) if or_zero else (values <= 0)) & live):
        raise table.error(row, f"the {role} must be {'non-negative' if or_zero else 'positive'}, got {values[row]:g}")
    return values
