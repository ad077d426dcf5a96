"""Write grids and tables, atomically."""

import csv
import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..files import PathLike, atomic, label_to_json
from ..grid import Grid
from .line_list import FORMAT_VERSION, as_labels, node_table_beside

if TYPE_CHECKING:
    from ..search.history import Changes


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets the apostrophe that marks it as text."""
    if cell is None or isinstance(cell, int | float):
        return cell
    text = str(cell)
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@")) or text.startswith(("\t", "\r")) else text


def _dump(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]], delimiter: str = ",") -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=delimiter).writerows([header, *(map(_inert, row) for row in rows)])


def write_table(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a CSV file in which text stays text."""
    with atomic(path) as scratch:
        _dump(scratch, header, rows)


def write_changes(changes: "Changes", path: PathLike) -> None:
    """Write the lines to remove and to build as a CSV file."""
    rows = [
        (number, action, *line, change.weight)
        for number, change in enumerate(changes, 1)
        for action, line in (("remove", change.removed), ("build", change.added))
        if line is not None
    ]
    write_table(path, ("change", "action", "source", "target", "weight"), rows)


def write(grid: Grid, path: PathLike) -> None:
    """Save a grid so that `read` returns an equal one, replacing any file of that name.

    `x.csv` (or `.tsv`) gets the lines and `x.nodes.csv` the nodes. A path with no suffix is a folder, which gets
    `edges.csv` and `nodes.csv`.
    """
    if not isinstance(grid, Grid):
        raise TypeError(f"grid must be a kg.Grid, got {type(grid).__name__}; the order is write(grid, path)")
    path = Path(path)
    if not path.suffix or path.is_dir():
        path.mkdir(parents=True, exist_ok=True)
        path = path / "edges.csv"
    if path.suffix.lower() not in (".csv", ".tsv"):
        raise ValueError(f"path must end in .csv or .tsv, or be a folder, got {path.name!r}")
    _write_tables(grid, path)


def readable_ids(labels: Sequence[Hashable]) -> list[Any]:
    """Distinct ids that survive spreadsheets and a tolerant reader, equal to the labels where possible."""
    ids: dict[str, Any] = {}
    for label in labels:
        text = unicodedata.normalize("NFC", "".join(c if c.isprintable() else " " for c in str(label))).strip()
        if type(label) is not int and re.fullmatch(r"|[-=+@#%/].*|\d+[.,]0+", text):
            text = f"'{text}"
        while text in ids:
            text += "'"
        ids[text] = label if type(label) is int and text == str(label) else text
    return list(ids.values())


def _write_tables(grid: Grid, path: Path) -> None:
    ids = readable_ids(grid.labels)
    nodes: dict[str, Any] = {"id": ids} | {
        name: getattr(grid, name).tolist() for name in ("power", "inertia", "damping")
    }
    if grid.positions is not None:
        nodes |= zip(("longitude", "latitude") if grid.geographic else "xy", grid.positions.T.tolist(), strict=True)
    exact = list(map(label_to_json, grid.labels))
    if list(map(label_to_json, as_labels(list(map(str, ids))))) != exact:
        nodes["label_json"] = [f"[{text}]" for text in exact]  # in brackets, no cell reads as a formula
    nodes["kuragrid_format"] = [FORMAT_VERSION] * grid.n_nodes
    lines = [
        (ids[u], ids[v], weight) for (u, v), weight in zip(grid.edges.tolist(), grid.weights.tolist(), strict=True)
    ]
    delimiter = "\t" if path.suffix.lower() == ".tsv" else ","
    with atomic(path) as line_file, atomic(node_table_beside(path)) as node_file:
        _dump(line_file, ("source", "target", "weight"), lines, delimiter)
        _dump(node_file, list(nodes), zip(*nodes.values(), strict=True), delimiter)
