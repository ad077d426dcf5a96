"""A user's table of candidate lines."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from ...grid import Grid, graphs
from ...support import checks
from ..limits.rules import node_pairs
from .levels import ohms_per_unit, straight_lengths
from .new_lines import Reach, physical_lines
from .table import Candidates

_UNNAMED_COLUMNS = ("source", "target", "x", "rating", "cost")
_NUMBER_COLUMNS = ("x", "ohms", "rating", "cost", "length")


class Columns(Protocol):
    """A data frame, or a dict of columns."""

    def keys(self) -> Iterable[str]: ...

    def __getitem__(self, name: str, /) -> Iterable[object]: ...


# The name of a rule, or a table of candidates by columns or by rows.
NewLines = str | Columns | Iterable[Mapping[str, object] | Iterable[object]] | None


def own_lines(grid: Grid, table: Any) -> tuple[Candidates, dict[str, str]]:
    """Like `physical_lines`. A row without a reactance is designed like any other new line."""
    columns = _columns(table)
    pairs = node_pairs(grid, "new_lines", zip(columns["source"], columns["target"], strict=True))
    numbers = {name: _numbers(columns, name, len(pairs)) for name in _NUMBER_COLUMNS}
    _require_one_voltage(grid, pairs)
    from_ohms = numbers["ohms"] / ohms_per_unit(grid, pairs[:, 0])
    lacks_base = np.isnan(from_ohms) & ~np.isnan(numbers["ohms"]) & np.isnan(numbers["x"])
    if lacks_base.any():
        row = lacks_base.argmax()
        raise ValueError(f"new_lines, row {row}: ohms need the grid's voltage and MVA base; give x per unit instead")
    reactance = np.where(np.isnan(numbers["x"]), from_ohms, numbers["x"])

    on_map = straight_lengths(grid, pairs) if grid.geographic else np.nan
    length = np.where(np.isnan(numbers["length"]), on_map, numbers["length"])
    lines = Candidates.to_build(pairs, reactance, numbers["rating"], length, "as given among the candidates")
    assumptions: dict[str, str] = {}
    open_rows = np.flatnonzero(np.isnan(reactance))
    if open_rows.size:
        assumptions = _design(grid, lines, open_rows, numbers["length"])
    if np.isnan(numbers["cost"]).all():
        return replace(lines, cost=lines.length), assumptions  # with the lengths of the rows that were designed
    return replace(lines, cost=numbers["cost"]), assumptions


def _design(grid: Grid, lines: Candidates, rows: np.ndarray, given_length: np.ndarray) -> dict[str, str]:
    """Fill in these rows of `lines`."""
    designed, assumptions = physical_lines(grid, Reach(pairs=np.unique(np.sort(lines.pairs[rows]), axis=0)))
    place = {key: index for index, key in enumerate(graphs.pair_keys(designed.pairs, grid.n_nodes).tolist())}
    for row in rows:
        index = place.get(int(graphs.pair_keys(lines.pairs[row], grid.n_nodes)))
        if index is None:
            raise ValueError(f"new_lines, row {row}: no map or route of lines joins its buses, so it needs an x")
        stretch = np.nan_to_num(given_length[row] / designed.length[index], nan=1.0)
        lines.weight[row] = designed.weight[index] / stretch
        lines.basis[row] = designed.basis[index]
        if np.isnan(given_length[row]):
            lines.length[row] = designed.length[index]
        if np.isnan(lines.rating[row]):
            lines.rating[row] = designed.rating[index]
    return assumptions


def _columns(table: Any) -> dict[str, list[Any]]:
    """From a data frame, a dict of columns, or a list of dicts or tuples."""
    if isinstance(table, str | os.PathLike) or not isinstance(table, Iterable):
        raise ValueError(
            f"new_lines must be 'physical', 'same_weight' or a table of candidates, got {table!r:.60}; "
            "read a file with kg.io.read_candidates(path, grid)"
        )
    if hasattr(table, "keys"):
        columns = {str(name).strip().lower(): list(table[name]) for name in table.keys()}  # type: ignore[index]  # noqa: SIM118
    else:
        rows = [row if isinstance(row, Mapping) else _named(row) for row in table]
        names = dict.fromkeys(name for row in rows for name in row)
        columns = {name: [row.get(name) for row in rows] for name in names}
    if not {"source", "target"} <= columns.keys() or not columns["source"]:
        raise ValueError(f"new_lines needs at least one row and the columns source and target, but has {list(columns)}")
    for name in columns.keys() - {"source", "target", *_NUMBER_COLUMNS}:
        # Any other column would be ignored, which is harmless only for text such as a project's name.
        if not all(isinstance(cell, str | None) for cell in columns[name]) and name not in ("id", "name"):
            raise ValueError(f"new_lines has the unknown column {name!r}; it takes {', '.join(_NUMBER_COLUMNS)}")
    return columns


def _named(row: Any) -> dict[str, Any]:
    if isinstance(row, Iterable) and not isinstance(row, str):
        row = tuple(row)
    if not isinstance(row, tuple) or len(row) > len(_UNNAMED_COLUMNS):
        raise ValueError(f"a row of new_lines must be ({', '.join(_UNNAMED_COLUMNS)}) or its start, got {row!r:.60}")
    return dict(zip(_UNNAMED_COLUMNS, row, strict=False))


def _numbers(columns: dict[str, list[Any]], name: str, count: int) -> np.ndarray:
    cells = [np.nan if cell is None else cell for cell in columns.get(name, [None] * count)]
    values = checks.real_array(f"new_lines[{name!r}]", cells)
    if values.shape != (count,):
        raise ValueError(f"new_lines[{name!r}] must have one value for each of the {count} rows, got {values.shape}")
    if name == "rating":
        values[np.isposinf(values)] = np.nan
    is_too_low = values < 0 if name == "cost" else values <= 0
    is_wrong = np.isinf(values) | is_too_low
    if is_wrong.any():
        row = is_wrong.argmax()
        raise ValueError(f"new_lines, row {row}: the {name} must be positive and finite, got {values[row]:g}")
    return values


def _require_one_voltage(grid: Grid, pairs: np.ndarray) -> None:
    if grid.voltage is None:
        return
    voltages = grid.voltage[pairs]
    differs = np.abs(voltages[:, 0] - voltages[:, 1]) > 0  # False where a voltage is unknown
    if differs.any():
        row = differs.argmax()
        first, second = (f"bus {grid.labels[node]!r} at {grid.voltage[node]:g} kV" for node in pairs[row])
        raise ValueError(f"new_lines, row {row}: a line cannot join {first} and {second}")
