"""The files of a PyPSA CSV folder."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ...network import Note, ReadError, counted
from ...text import read_text
from ..rows import Row
from .columns import is_irrelevant, is_used, plain_name
from .source import Moment

_NAMED_INDEX_LEVELS = ("period", "timestep")  # older versions repeat these in every time series


class FolderSource:
    def __init__(self, folder: Path, encoding: str | None, notes: list[Note]) -> None:
        self._encoding = encoding
        self._notes = notes
        self._paths: dict[str, Path] = {}
        for path in sorted(folder.iterdir()):
            is_table = path.suffix.lower() == ".csv" and path.is_file() and not path.name.startswith(".")
            if not is_table:
                continue
            table = path.stem.lower()
            if table in self._paths:
                raise ReadError(f"{self._paths[table]} and {path.name} differ only in letter case; remove one")
            self._paths[table] = path
        self.tables = list(self._paths)
        self.scenarios = list[str]()
        self._row_labels, self.snapshots, self.periods = self._times()

    def _times(self) -> tuple[list[str], list[str], list[str]]:
        """The snapshots' row labels, which the time series repeat, with their names and their periods."""
        if "snapshots" not in self._paths:
            # Then the first time series of powers has to name them.
            series = [path for name, path in self._paths.items() if name.endswith(("-p_set", "-p"))]
            labels = [cells[0] for _, cells in self._records(series[0])][1:] if series else []
            return labels, list(labels) or ["now"], []
        header, *rows = [cells for _, cells in self._records(self._paths["snapshots"])]
        columns = {name.strip().lower(): [row[index] for row in rows] for index, name in enumerate(header)}
        labels = [row[0] for row in rows]
        names = columns.get("snapshot") or columns.get("timestep") or labels
        return labels, list(names) or ["now"], columns.get("period", [])

    def _records(self, path: Path) -> Iterator[tuple[int, list[str]]]:
        return _records(path, read_text(path, self._encoding, self._notes))

    def static(self, component: str, moment: Moment) -> list[Row]:
        return csv_rows(self._paths[component], self._encoding, self._notes)

    def series(self, table: str, moment: Moment) -> Row:
        path = self._paths[table]
        records = self._records(path)
        _, header = next(records)
        own_row_label = self._row_labels[moment.position : moment.position + 1]  # there may be none
        wanted = {str(self.snapshots[moment.position]), *own_row_label}
        labels = []
        candidates = {}  # a year of hours is too much to keep
        for position, (line, cells) in enumerate(records):
            labels.append(cells[0])
            if position == moment.position or cells[0] in wanted:
                candidates[position] = (line, cells)
        if not labels:
            return Row(table, str(path))
        if len(labels) != len(self.snapshots):
            raise ReadError(f"{path} has {counted(len(labels), 'row')} for {counted(len(self.snapshots), 'snapshot')}")
        line, cells = candidates[self._position_among(labels, moment.position)]
        pairs = zip(header[1:], cells[1:], strict=True)
        ignored = _NAMED_INDEX_LEVELS if self.periods else ()
        values = {name: cell for name, cell in pairs if cell.strip() and name not in ignored}
        return Row(table, f"{path}, line {line}", values)

    def _position_among(self, labels: list[str], position: int) -> int:
        """Rows that carry the snapshots' labels are found by label, in case they were sorted."""
        for own in (self._row_labels, self.snapshots):
            if len(set(labels)) == len(labels) and set(labels) == set(own):
                return labels.index(own[position])
        return position


def csv_rows(path: Path, encoding: str | None, notes: list[Note]) -> list[Row]:
    text = read_text(path, encoding, notes)
    (_, titles), *records = _records(path, text)
    header = [title.strip() for title in titles]
    name_column = _name_column(path, header)
    del header[name_column]
    rows = []
    for line, cells in records:
        key = cells.pop(name_column)
        filled = {name: cell for name, cell in zip(header, cells, strict=True) if cell.strip()}
        row = Row(key, f"{path}, line {line}", filled)
        if not key.strip():
            raise row.error("the element has no name")
        rows.append(row)
    return rows


def _name_column(path: Path, header: list[str]) -> int:
    """The first, as in PyPSA, unless that plainly holds an attribute."""
    holds_data = is_used(path.stem.lower(), plain_name(header[0]))
    if "name" in header and (holds_data or is_irrelevant(header[0])):
        return header.index("name")
    if holds_data:
        raise ReadError(f"{path}: the first column must hold the elements' names, but is {header[0]!r}")
    return 0


def _records(path: Path, text: str) -> Iterator[tuple[int, list[str]]]:
    """The header and the rows under it, which are all as wide, with their line numbers."""
    header: list[str] | None = None
    for line, cells in _filled_lines(path, text):
        if header is None:
            header = cells
            _check_header(f"{path}, line {line}", header)
            unnamed = [index for index, name in enumerate(header) if index and not name.strip()]
        elif len(cells) != len(header):
            raise ReadError(f"{path}, line {line}: {counted(len(cells), 'cell')} under a header of {len(header)}")
        elif any(cells[index].strip() for index in unnamed):
            raise ReadError(f"{path}, line {line}: a value is in a column with no name; the header must come first")
        yield line, cells
    if header is None:
        raise ReadError(f"{path} is empty; a PyPSA table has at least a header")


def _filled_lines(path: Path, text: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), strict=True)
    try:
        with long_cells_allowed(text):
            for cells in reader:
                if any(map(str.strip, cells)):
                    yield reader.line_num, cells
    except csv.Error as error:
        raise ReadError(f"{path}, line {reader.line_num}: a quote is misplaced or not closed ({error})") from None


@contextmanager
def long_cells_allowed(text: str) -> Iterator[None]:
    """A line's geometry can be longer than the csv module's limit, which is one setting for the whole process."""
    limit = csv.field_size_limit()
    csv.field_size_limit(max(len(text), limit))
    try:
        yield
    finally:
        csv.field_size_limit(limit)


def _check_header(place: str, header: list[str]) -> None:
    if len(header) == 1 and re.search(r"[;\t|]|\S\s+\S", header[0]):
        raise ReadError(f"{place}: PyPSA's tables start with a header that is separated by commas, not {header[0]!r}")
    seen = set()
    for name in filter(None, map(str.strip, header[1:])):
        if name in seen:
            raise ReadError(f"{place}: the column {name!r} is there twice")
        seen.add(name)
