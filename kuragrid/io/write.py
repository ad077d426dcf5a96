"""Write grids and tables, atomically."""

import csv
import math
import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..grid import Grid
from ..grid.circuit_changes import CircuitChange
from ..grid.circuits import Circuits
from ..support.display import printable
from ..support.files import PathLike, atomic, label_to_json
from .saved_case import case_as_text
from .tables.line_list import FORMAT_VERSION, case_file_beside, circuit_table_beside, node_table_beside
from .tables.node_names import as_labels

if TYPE_CHECKING:
    from ..search.results.changes import Changes

_WORK_HEADINGS = ("id", "voltage_kv", "length_km", "x_ohm", "x_pu", "rating_mva", "cost", "basis")


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets the apostrophe that marks it as text."""
    if cell is None or isinstance(cell, int | float):
        return cell
    text = str(cell)
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@")) or text.startswith(("\t", "\r")) else text


def _dump(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]], delimiter: str = ",") -> None:
    table = [list(header), *(list(map(_inert, row)) for row in rows)]
    # Left bare, text with another delimiter in it could make a reader split the rows there.
    misleads = any(isinstance(cell, str) and re.search("[;|]", cell) for row in table for cell in row)
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC if misleads else csv.QUOTE_MINIMAL)
        writer.writerows(table)


def write_table(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a CSV file in which text stays text.

    Args:
        path: the CSV file, which is replaced.
        header: the names of the columns.
        rows: their cells. None is written as a blank.

    >>> kg.io.write_table("table.csv", ["name", "MW"], [["=A1", 5]])
    """
    with atomic(path) as scratch:
        _dump(scratch, header, rows)


def _details(work: CircuitChange) -> tuple[Any, ...]:
    """The cells under `_WORK_HEADINGS`."""
    return work.id, work.voltage, work.length, work.ohms, 1 / work.weight, work.rating, work.cost, work.basis


def write_changes(changes: "Changes", path: PathLike) -> None:
    """Write the lines to remove and to build as a CSV file. Real circuits also get their kV, km, ohms and so on.

    Args:
        changes: such as `plan.changes[5]`.
        path: the CSV file, which is replaced.

    >>> path = kg.Grid([(0, 1), (1, 2), (2, 3)], [3, -1, -1, -1], labels="abcd")
    >>> plan = kg.plan(path, K=5, max_changes=1, mode="add")
    >>> kg.io.write_changes(plan.changes[1], "changes.csv")
    """
    names = dict(changes.names)

    def row(number: int, action: str, ends: Sequence[Hashable], weight: float) -> tuple[Any, ...]:
        return number, action, *ends, weight, *(names.get(label, "") for label in ends if names)

    header = ("change", "action", "source", "target", "weight", *(("source_name", "target_name") if names else ()))
    if changes.works:
        header += _WORK_HEADINGS
        rows = [
            row(work.change, work.action, (work.source, work.target), work.weight) + _details(work)
            for work in changes.works
        ]
    else:
        rows = [
            row(number, action, line, change.weight)
            for number, change in enumerate(changes, 1)
            for action, line in (("remove", change.removed), ("build", change.added))
            if line is not None
        ]
    write_table(path, header, rows)


def write(grid: Grid, path: PathLike) -> None:
    """Save a grid so that `read` returns an equal one, replacing any file of that name.

    `x.csv` (or `.tsv`) gets the lines, `x.nodes.csv` the nodes and `x.circuits.csv` the circuits, if there are any.
    A path with no suffix is a folder, which gets `edges.csv`, `nodes.csv` and `circuits.csv`. A grid with machine
    data also gets `x.case.json` or `case.json`. `x.graphml` holds everything in one file.

    Args:
        grid: a `Grid`.
        path: a .csv, .tsv or .graphml file, or a folder.

    Raises:
        ValueError: for another suffix.
        TypeError: for labels that are not text, numbers or tuples of them.

    >>> pair = kg.Grid([(0, 1)], [1, -1])
    >>> kg.write(pair, "pair.graphml")
    >>> kg.read("pair.graphml") == pair
    True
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


def _blank_if_unknown(values: Iterable[float]) -> list[float | None]:
    return [None if math.isnan(value) else float(value) for value in values]


def _circuit_columns(circuits: Circuits, node_ids: list[Any]) -> dict[str, list[Any]]:
    columns = {
        name: [node_ids[node] for node in ends]
        for name, ends in zip(("source", "target"), circuits.ends.T, strict=True)
    }
    columns |= {"id": [readable_ids([id])[0] for id in circuits.id], "kind": list(circuits.kind)}
    for name in ("weight", "rating", "length", "parallel", "resistance", "reactance"):
        if name in circuits.columns():
            columns[name] = _blank_if_unknown(getattr(circuits, name))
    exact = [label_to_json((id,)) for id in circuits.id]
    if [label_to_json((id,)) for id in as_labels(list(map(str, columns["id"])))] != exact:
        columns["id_json"] = exact
    return columns


def _write_graphml(grid: Grid, path: Path) -> None:
    import networkx as nx

    from ..grid.networkx_bridge import angle_attributes, circuits_as_text, physical_constants

    graph = nx.Graph(kuragrid_format=FORMAT_VERSION, **physical_constants(grid))
    if grid.case is not None:
        graph.graph["kuragrid_case"] = case_as_text(grid)
    nodes = _node_columns(grid, always_exact=True)
    circuits = circuits_as_text(grid)
    ids = nodes.pop("id")
    graph.add_nodes_from((key, {name: column[node] for name, column in nodes.items()}) for node, key in enumerate(ids))
    for node, voltage in enumerate([] if grid.voltage is None else grid.voltage.tolist()):
        graph.nodes[ids[node]].update({} if math.isnan(voltage) else {"voltage": voltage})
    angles = angle_attributes(grid)
    for line, (source, target) in enumerate(grid.edges.tolist()):
        graph.add_edge(
            ids[source],
            ids[target],
            weight=float(grid.weights[line]),
            line_index=line,
            line_start=source,
            **angles[line],
        )
        if circuits:
            graph.edges[ids[source], ids[target]]["circuits"] = circuits[line]
    with atomic(path) as scratch:
        nx.write_graphml_xml(graph, scratch)


def _write_tables(grid: Grid, path: Path) -> None:
    nodes = _node_columns(grid, always_exact=False) | {"kuragrid_format": [FORMAT_VERSION] * grid.n_nodes}
    if grid.voltage is not None:
        nodes["voltage"] = _blank_if_unknown(grid.voltage)
    for name in ("base_power", "nominal_frequency"):
        if getattr(grid, name) is not None:
            nodes[name] = [getattr(grid, name)] * grid.n_nodes
    lines = {
        name: [nodes["id"][node] for node in ends]
        for name, ends in zip(("source", "target"), grid.edges.T, strict=True)
    }
    lines["weight"] = grid.weights.tolist()
    for name in ("lag", "shift"):
        if getattr(grid, name).any():
            lines[f"{name} (rad)"] = getattr(grid, name).tolist()
    tables = {path: lines, node_table_beside(path): nodes}
    if (circuits := grid.circuit_arrays) is not None:
        # The shared stamp keeps a table that another grid left behind from being read. A letter keeps it text.
        stamp = f"c{circuits.fingerprint[:8]}"
        nodes["kuragrid_circuits"] = [stamp] * grid.n_nodes
        columns = _circuit_columns(circuits, nodes["id"])
        tables[circuit_table_beside(path)] = columns | {"kuragrid_circuits": [stamp] * len(circuits)}
    delimiter = "\t" if path.suffix.lower() == ".tsv" else ","
    with ExitStack() as unfinished:
        if grid.case is not None:
            nodes["kuragrid_case"] = [1] * grid.n_nodes
            unfinished.enter_context(atomic(case_file_beside(path))).write_text(case_as_text(grid), "utf-8")
        for target, columns in tables.items():
            scratch = unfinished.enter_context(atomic(target))
            _dump(scratch, list(columns), zip(*columns.values(), strict=True), delimiter)
