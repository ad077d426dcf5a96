"""Write a CSV file that spreadsheets and the reader take as it was meant."""

import csv
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from ...support.files import PathLike, atomic

__all__ = ["write_table"]


def write_table(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a CSV file in which text stays text.

    Args:
        path: the CSV file, which is replaced.
        header: the names of the columns.
        rows: their cells. None is written as a blank.

    >>> kg.io.write_table("table.csv", ["name", "MW"], [["=A1", 5]])
    """
    with atomic(path) as scratch:
        write_rows(scratch, header, rows)


def write_rows(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]], delimiter: str = ",") -> None:
    table: list[Sequence[object]] = [list(header)]
    table += [[_inert(cell) for cell in row] for row in rows]
    # Left bare, text with another delimiter in it could make a reader split the rows there.
    misleads = any(isinstance(cell, str) and re.search("[;|]", cell) for row in table for cell in row)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC if misleads else csv.QUOTE_MINIMAL)
        writer.writerows(table)


def _inert(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets the apostrophe that marks it as text."""
    if cell is None or isinstance(cell, int | float):
        return cell
    text = str(cell)
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if is_formula else text
