"""A table of lines that could be built."""

from collections.abc import Hashable, Sequence
from pathlib import Path

import numpy as np

from ...grid import Grid
from ...support.errors import warn
from ...support.files import PathLike
from ..network import ReadError, some
from ..options import DecimalMark
from ..text import check_size
from . import excel
from .line_list import ends_as_labels
from .roles import LINE_COLUMNS
from .table import Table, TableOptions, assume_columns, read_table, table_from_rows
from .units import KILOMETRES, MEGAVOLTAMPERES, OHMS, unit_factor

__all__ = ["read_candidates"]

_ENDS = ("source", "target")
_COLUMNS = {name: LINE_COLUMNS[name] for name in _ENDS} | {
    "x": f"{LINE_COLUMNS['reactance']} ohms ohm",
    "rating": f"{LINE_COLUMNS['rating']} capacity",
    "cost": "cost price capex investment capitalcost constructioncost costeur costusd costmeur costmusd",
    "length": LINE_COLUMNS["length"],
}
_UNITS = {"x": dict.fromkeys(("pu", "perunit", *OHMS), 1.0), "rating": MEGAVOLTAMPERES, "length": KILOMETRES}


def read_candidates(
    path: PathLike,
    grid: Grid,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
) -> dict[str, list[Hashable] | np.ndarray]:
    """Read a CSV or Excel table of lines that could be built, for `new_lines=`.

    The result has the columns `source` and `target`, with the labels of `grid`, and those of `x` (per unit), `ohms`,
    `rating` (MVA), `cost` and `length` (km) that the file has. Blank cells are NaN.

    Args:
        path: a CSV or Excel file with the columns `source` and `target`.
        grid: the grid whose buses it names.
        sheet, encoding, decimal: as for `inspect`.

    Raises:
        ReadError: for an unknown bus or unit, or a value that is not positive.

    >>> kg.io.write_table("routes.csv", ["source", "target", "x"], [[4, 7, 0.1]])
    >>> kg.io.read_candidates("routes.csv", kg.datasets.wscc9("physical"))
    {'source': [4], 'target': [7], 'x': array([0.1])}
    """
    if not isinstance(grid, Grid):
        raise TypeError(f"grid must be a kg.Grid, got {type(grid).__name__}; the order is read_candidates(path, grid)")
    table = _open(Path(path), TableOptions(encoding, decimal, sheet))
    assume_columns(table, _ENDS, set(map(str, grid.labels)))
    if not table.rows:
        raise ReadError(f"{path} lists no candidates")
    columns: dict[str, list[Hashable] | np.ndarray] = dict(_ends(table, grid.labels))
    for role in ("x", "rating", "cost", "length"):
        if role in table.columns:
            is_in_ohms = role == "x" and table.unit(role) in OHMS
            name = "ohms" if is_in_ohms else role
            columns[name] = _numbers(table, role)
    remarks = [note.text for note in table.notes if not note.routine]
    if table.unused:
        remarks.append(f"ignored the columns {some(table.unused)}")
    if remarks:
        warn(f"{path}: " + "; ".join(remarks))
    return columns


def _open(path: Path, options: TableOptions) -> Table:
    if path.suffix.lower() not in excel.SUFFIXES:
        return read_table(path, _COLUMNS, _ENDS, options)
    check_size(path)
    sheets = excel.read_sheets(path)
    # Beside other sheets, one named "lines" holds the lines that exist.
    usual = ("candidates", *excel.LINE_SHEETS) if len(sheets) == 1 else ("candidates",)
    rows = excel.pick(path, sheets, usual, options.sheet)
    return table_from_rows(path, rows, _COLUMNS, _ENDS, options)


def _ends(table: Table, labels: Sequence[Hashable]) -> dict[str, list[Hashable]]:
    pairs = ends_as_labels(table, labels)
    for row, (source, target) in enumerate(pairs):
        if source == target:
            raise table.error(row, f"both ends are at bus {source!r}")
    return {role: [pair[end] for pair in pairs] for end, role in enumerate(_ENDS)}


def _numbers(table: Table, role: str) -> np.ndarray:
    factor = unit_factor(table, role, _UNITS[role]) if role in _UNITS else 1.0
    if factor is None:
        unit = table.unit(role)
        raise ReadError(f"{table.path}: the unit {unit!r} of the {role} is not one of {', '.join(_UNITS[role])}")
    values = table.numbers(role, blank=np.nan)
    is_wrong = values < 0 if role == "cost" else values <= 0
    if is_wrong.any():
        row = is_wrong.argmax()
        raise table.error(row, f"the {role} must be positive, or blank if it is unknown; got {values[row]:g}")
    return values * factor
