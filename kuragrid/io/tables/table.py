"""Tables as people save them: find the header and the decimal mark."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import SupportsIndex

import numpy as np

from ..ledger import Ledger
from ..network import Note, ReadError
from ..text import read_text
from .chosen_columns import ChosenColumns
from .dialect import COMMENT_MARK, Row, split_text
from .headers import Columns, column_key, unit_of
from .node_names import folded, node_key

_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_HOW_TO_TELL = "pass columns= (--columns), or delimiter= (--delimiter) if the cells are split wrongly"
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_COMMA = re.compile(r"[+-]?(\d+|\d{1,3}(\.\d{3})+)?,\d+([eE][+-]?\d+)?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d+)?") for mark, other in (",.", ".,")}


@dataclass(frozen=True)
class TableOptions:
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    delimiter: str | None = None
    columns: ChosenColumns = field(default_factory=ChosenColumns)
    voltage: float | None = None
    base_power: float | None = None


def is_number(cell: str) -> bool:
    cell = _tidy(cell)
    return bool(_PLAIN.fullmatch(cell) or _COMMA.fullmatch(cell))


def _tidy(cell: str) -> str:
    return re.sub(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}\b)", "", cell.replace("−", "-").translate(_FULL_WIDTH))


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
    given_units: dict[int, str] = field(default_factory=dict)  # by position, from `columns=`

    @property
    def width(self) -> int:
        return len(self.header) if self.header else max(len(row.cells) for row in self.rows)

    @property
    def unused(self) -> list[str]:
        return [name for index, name in enumerate(self.header or []) if name and index not in self.columns.values()]

    def title(self, role: str) -> str:
        return self.header[self.columns[role]] if self.header else ""

    def unit(self, role: str) -> str:
        """The unit that the user or the header states for a role, or ""."""
        if role not in self.columns:
            return ""
        return self.given_units.get(self.columns[role]) or unit_of(self.title(role))

    def account(self, ledger: Ledger, irrelevant: Iterable[str] = ()) -> None:
        is_graph = self.row_name != "line"
        names = [name for name in self.header or () if name]
        ledger.account(
            "attribute" if is_graph else "column",
            names,
            used=set(names) - set(self.unused),
            irrelevant=set(irrelevant),
            within=f"the {self.row_name}s" if is_graph else self.path.name,
        )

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
    def decimal_marks(self) -> set[str]:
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
                usual = not self.decimal_marks and (mark == "." or self.delimiter == ";")
                if self.decimal_marks == {other} and mark == ",":
                    text = text.replace(mark, "")
                elif mark not in self.decimal_marks and not usual:
                    raise self.error(row, f"the {role} {cell!r} may be thousands or decimals; pass decimal='.' or ','")
                break
        text = text.replace(",", ".")
        if not _PLAIN.fullmatch(text) or not np.isfinite(float(text)):
            raise self.error(row, f"the {role} {cell!r} is not a finite number")
        return float(text)


def read_table(path: Path, names: Columns, needed: Iterable[str], options: TableOptions) -> Table:
    """Read a text table. Its header is the first row that names all the `needed` roles."""
    notes: list[Note] = []
    rows, delimiter = text_rows(path, read_text(path, options.encoding, notes), names, needed, options)
    table = table_from_rows(path, rows, names, needed, options)
    table.delimiter = delimiter
    table.notes = notes + table.notes
    return table


def text_rows(
    path: Path, text: str, names: Columns, needed: Iterable[str], options: TableOptions, single_quotes: bool = True
) -> tuple[list[Row], str]:
    def is_header(cells: list[str]) -> bool:
        roles = options.columns.roles(cells, names)
        return len(roles) > 1 and set(needed) <= roles.keys() and not options.columns.has_positions(names)

    return split_text(path, text, is_header, options.delimiter, single_quotes)


def table_from_rows(path: Path, raw: list[Row], names: Columns, needed: Iterable[str], options: TableOptions) -> Table:
    rows: list[Row] = []
    header = None
    columns = {}
    notes = []
    needed = set(needed)
    chosen = options.columns
    by_position = chosen.has_positions(names)
    for line, cells in raw:
        is_comment = bool(cells) and cells[0].startswith(COMMENT_MARK)
        cells = [unicodedata.normalize("NFC", cell.strip().strip("\ufeff\u200b")) for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if is_comment:
            cells[0] = cells[0].lstrip(COMMENT_MARK + "#%/ ")
            cells = cells if cells[0] else cells[1:]
        elif len(cells) > 2 and (remarks := [i for i in range(2, len(cells)) if cells[i] == "#"]):
            cells = cells[: remarks[0]]
        if not cells or cells == header:
            continue
        if header is None and len(rows) < 20 and needed <= (roles := chosen.roles(cells, names)).keys():
            is_prose = is_comment and len(roles) < len(cells)
            follows_data = any(
                sum(map(is_number, row.cells)) >= len(needed) and len(row.cells) == len(cells) for row in rows
            )
            # With columns chosen by position, any row fits. A header is one above the first number.
            is_data = by_position and (bool(rows) or not any(is_number(cell) for row in raw for cell in row.cells))
            if not (is_prose or follows_data or is_data or any(map(is_number, cells))):
                if rows:
                    notes.append(Note(f"{path.name}: skipped the text above the header on line {line}", True))
                header = cells
                columns = roles
                rows = []
                _check_distinct(path, Row(line, cells), set(roles.values()) - chosen.settle(cells, names).keys())
                continue
        if not is_comment:
            rows.append(Row(line, cells))
    if header is None and rows:
        usual = Counter(len(row.cells) for row in rows).most_common(1)[0][0]
        while len(rows[0].cells) != usual and not any(map(is_number, rows[0].cells[:2])):
            notes.append(Note(f"{path.name}, line {rows[0].line}: skipped {' '.join(rows.pop(0).cells)!r} as a title"))
    if not rows and header is None:
        raise ReadError(f"{path} holds no rows")
    width = len(header or rows[0].cells)
    if header is None and by_position:
        columns = chosen.roles([""] * width, names)
    table = Table(path, rows, header, columns, decimal=options.decimal, notes=notes)
    table.given_units = chosen.settle(header or [""] * width, names)
    for index, row in enumerate(rows):
        if len(row.cells) > width:
            advice = "is a comma unquoted, or is delimiter= needed?"
            raise table.error(index, f"{len(row.cells)} cells where {width} are expected; {advice}")
    return table


def _check_distinct(path: Path, header: Row, positions: Iterable[int]) -> None:
    keys = [column_key(cell) for cell in header.cells]
    for index in positions:
        if keys.count(keys[index]) > 1:
            name = header.cells[index]
            raise ReadError(f"{path}, line {header.line}: two columns are named {name!r}; choose one with columns=")


def assume_columns(table: Table, roles: tuple[str, ...], known: set[str] | None = None) -> None:
    """Give a table without a recognised header the columns `roles`."""
    if table.columns:
        if missing := [role for role in roles[: len(roles) - 1] if role not in table.columns]:
            raise table.error(0, f"columns= gives no position for the {missing[0]}")
        return
    first = table.rows[0].cells
    others = table.rows[1:]
    numeric = [all(is_number(row.cells[i]) for row in others if i < len(row.cells)) for i in range(len(first))]
    looks_named = bool(others) and any(rest and not is_number(cell) for rest, cell in zip(numeric, first, strict=True))
    unknown = known is not None and set(map(folded, known)).isdisjoint(folded(node_key(cell)) for cell in first[:2])
    # Further columns of text leave no doubt about which column has the number.
    number_columns = [i for i in range(len(roles) - 1, len(first)) if numeric[i] and is_number(first[i])]
    is_too_wide = len(first) > len(roles) and number_columns != [len(roles) - 1]
    if is_too_wide or ((looks_named or unknown) and len(first) > 2):
        advice = f"add a header with {', '.join(roles)}, or {_HOW_TO_TELL}"
        raise table.error(0, f"cannot tell what the columns {first} hold; {advice}")
    if len(first) < 2:
        raise table.error(0, f"expected the columns {', '.join(roles[:2])}, found only {first}; {_HOW_TO_TELL}")
    if len(first) > len(roles):
        table.notes.append(Note(f"{table.path.name} has no header; took {', '.join(roles)} and no further column"))
    if (looks_named or unknown) and not any(map(is_number, first)):
        table.notes.append(Note(f"{table.path.name}: took {first} as the header for {', '.join(roles[:2])}"))
        table.header = table.rows.pop(0).cells
    table.columns = {role: index for index, role in enumerate(roles[: len(first)])}


def positive_numbers(table: Table, role: str, live: np.ndarray | bool = True, *, or_zero: bool = False) -> np.ndarray:
    values = table.numbers(role)
    for row in np.flatnonzero(((values < 0) if or_zero else (values <= 0)) & live):
        raise table.error(row, f"the {role} must be {'non-negative' if or_zero else 'positive'}, got {values[row]:g}")
    return values
