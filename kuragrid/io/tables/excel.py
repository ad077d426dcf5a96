"""Sheets of an Excel workbook as rows of text. Formulas give their saved values and are never evaluated."""

import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path

from ..network import ReadError
from ..text import check_unpacked_size
from .dialect import COMMENT_MARK, Row
from .headers import column_key

SUFFIXES = (".xlsx", ".xlsm")
LINE_SHEETS = ("lines", "edges", "branches", "links", "line", "branch")
NODE_SHEETS = ("nodes", "buses", "node", "bus")
PROSE_SHEETS = ("notes", "readme", "about", "info", "legend", "sources", "licence", "license", "candidates")


def read_sheets(path: Path) -> dict[str, list[Row]]:
    import openpyxl

    try:
        check_unpacked_size(path)
        with path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = {}
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # other programs record them wrongly
                sheets[sheet.title] = _filled_rows(sheet.iter_rows(values_only=True))
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, OSError, SyntaxError) as error:
        raise ReadError(
            f"{path} is not a whole .xlsx workbook; if it is an archive, unpack it first ({error})"
        ) from None
    return {title: rows for title, rows in sheets.items() if rows}


def _filled_rows(values: Iterable[Iterable[object]]) -> list[Row]:
    rows = []
    for line, row in enumerate(values, 1):
        cells = ["" if value is None else str(value) for value in row]
        if not any(cells):
            continue
        if cells[0].startswith(("# ", "% ")):
            cells[0] = COMMENT_MARK + cells[0]  # as in text tables
        rows.append(Row(line, cells))
    return rows


def pick(path: Path, sheets: dict[str, list[Row]], usual: tuple[str, ...], wanted: str | None = None) -> list[Row]:
    """The sheet named `wanted`, or one with a usual name, or the only one."""
    if wanted:
        titles = [title for title in sheets if title == wanted]
    else:
        titles = [title for title in sheets if column_key(title) in usual]
        if not titles:
            titles = [title for title in sheets if column_key(title) not in LINE_SHEETS + NODE_SHEETS]
    if len(titles) != 1:
        raise ReadError(
            f"{path}: cannot tell which of the sheets {list(sheets)} holds the {usual[0]}; name it so, or pass sheet="
        )
    return sheets[titles[0]]
