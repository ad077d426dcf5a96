"""Write grids and tables, atomically."""

import csv
import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..display import printable
from ..files import PathLike, atomic, label_to_json
from ..grid import Grid
from .tables.line_list import FORMAT_VERSION, node_table_beside
from .tables.table import as_labels

if TYPE_CHECKING:
    from ..search.outcome.changes import Changes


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
    names = dict(changes.names)
    rows = [
        (number, action, *line, change.weight, *(names.get(label, "") for label in line if names))
        for number, change in enumerate(changes, 1)
        for action, line in (("remove", change.removed), ("build", change.added))
        if line is not None
    ]
    header = ("change", "action", "source", "target", "weight", *(("source_name", "target_name") if names else ()))
    write_table(path, header, rows)


def write(grid: Grid, path: PathLike) -> None:
    """Save a grid so that `read` returns an equal one, replacing any file of that name.

    `x.csv` (or `.tsv`) gets the lines and `x.nodes.csv` the nodes. A path with no suffix is a folder, which gets
    `edges.csv` and `nodes.csv`. `x.graphml` holds everything in one file.
    """
    if not isinstance(grid, Grid):
        raise TypeError(f"grid must be a kg.Grid, got {type(grid).__name__}; the order is write(grid, path)")
    path = Path(path)
    if not path.suffix or path.is_dir():
        path.mkdir(parents=True, exist_ok=True)
        path = path / "edges.csv"
    if path.suffix.lower() not in (".csv", ".tsv", ".graphml"):
        raise ValueError(f"path must end in .csv, .tsv or .graphml, or be a folder, got {path.name!r}")
    (_write_graphml if path.suffix.lower() == ".graphml" else _write_tables)(grid, path)


def _tame(text: str) -> str:
    """`text` on one line, marked where a spreadsheet or the reader would take it for something else."""
    text = unicodedata.normalize("NFC", printable(text)).strip()
    return f"'{text}" if re.fullmatch(r"[-=+@#%/].*|\d+[.,]0+", text) else text


def readable_ids(labels: Sequence[Hashable]) -> list[Any]:
    """Distinct ids that survive spreadsheets and a tolerant reader, equal to the labels where possible."""
    ids: dict[str, Any] = {}
    for label in labels:
        text = str(label) if type(label) is int else _tame(str(label)) or "'"
        while text in ids:
            text += "'"
        ids[text] = label if type(label) is int and text == str(label) else text
    return list(ids.values())


def _node_columns(grid: Grid, always_exact: bool) -> dict[str, list[Any]]:
    nodes = {"id": readable_ids(grid.labels)}
    if grid.names is not None:
        nodes["name"] = [_tame(name) for name in grid.names]
    nodes |= {name: getattr(grid, name).tolist() for name in ("power", "inertia", "damping")}
    if grid.positions is not None:
        nodes |= zip(("longitude", "latitude") if grid.geographic else "xy", grid.positions.T.tolist(), strict=True)

    def as_json(labels: Sequence[Hashable], names: Sequence[str] | None) -> list[str]:
        # In brackets, no cell reads as a formula.
        return [label_to_json(entry) for entry in zip(labels, *([names] if names else []), strict=True)]

    exact = as_json(grid.labels, grid.names)
    if always_exact or as_json(as_labels(list(map(str, nodes["id"]))), nodes.get("name")) != exact:
        nodes["label_json"] = exact
    return nodes


def _write_graphml(grid: Grid, path: Path) -> None:
    import networkx as nx

    graph, nodes = nx.Graph(kuragrid_format=FORMAT_VERSION), _node_columns(grid, always_exact=True)
    ids = nodes.pop("id")
    graph.add_nodes_from((key, {name: column[node] for name, column in nodes.items()}) for node, key in enumerate(ids))
    for line, (source, target) in enumerate(grid.edges.tolist()):
        graph.add_edge(ids[source], ids[target], weight=float(grid.weights[line]), line_index=line, line_start=source)
    with atomic(path) as scratch:
        nx.write_graphml_xml(graph, scratch)


def _write_tables(grid: Grid, path: Path) -> None:
    nodes = _node_columns(grid, always_exact=False) | {"kuragrid_format": [FORMAT_VERSION] * grid.n_nodes}
    ids = nodes["id"]
    lines = [
        (ids[u], ids[v], weight) for (u, v), weight in zip(grid.edges.tolist(), grid.weights.tolist(), strict=True)
    ]
    delimiter = "\t" if path.suffix.lower() == ".tsv" else ","
    with atomic(path) as line_file, atomic(node_table_beside(path)) as node_file:
        _dump(line_file, ("source", "target", "weight"), lines, delimiter)
        _dump(node_file, list(nodes), zip(*nodes.values(), strict=True), delimiter)
