"""Save a grid as tables of its lines, nodes and circuits."""

import math
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ...grid import Grid
from ...grid.circuits import Circuits
from ...support.files import atomic, label_to_json
from ..saved_case import case_as_text
from .csv_writer import write_rows
from .line_list import FORMAT_VERSION, case_file_beside, circuit_table_beside, node_table_beside
from .node_names import as_labels
from .saved_nodes import Cells, node_columns, readable_ids


def save_tables(grid: Grid, path: Path) -> None:
    """`path` gets the lines, and the other files go beside it."""
    nodes = _nodes(grid)
    tables = {path: _lines(grid, nodes["id"]), node_table_beside(path): nodes}
    circuits = grid.circuit_arrays
    if circuits is not None:
        # The shared stamp keeps a table that another grid left behind from being read. A letter keeps it text.
        stamp = f"c{circuits.fingerprint[:8]}"
        nodes["kuragrid_circuits"] = [stamp] * grid.n_nodes
        circuit_columns = _circuits(circuits, nodes["id"])
        circuit_columns["kuragrid_circuits"] = [stamp] * len(circuits)
        tables[circuit_table_beside(path)] = circuit_columns

    delimiter = "\t" if path.suffix.lower() == ".tsv" else ","
    # No file replaces an older one until all are written.
    with ExitStack() as unfinished:
        if grid.case is not None:
            nodes["kuragrid_case"] = [1] * grid.n_nodes
            scratch = unfinished.enter_context(atomic(case_file_beside(path)))
            scratch.write_text(case_as_text(grid), "utf-8")
        for target, columns in tables.items():
            scratch = unfinished.enter_context(atomic(target))
            rows = zip(*columns.values(), strict=True)
            write_rows(scratch, list(columns), rows, delimiter)


def _nodes(grid: Grid) -> Cells:
    nodes = node_columns(grid, always_exact=False)
    nodes["kuragrid_format"] = [FORMAT_VERSION] * grid.n_nodes
    if grid.voltage is not None:
        nodes["voltage"] = _blank_if_unknown(grid.voltage)
    if grid.base_power is not None:
        nodes["base_power"] = [grid.base_power] * grid.n_nodes
    if grid.nominal_frequency is not None:
        nodes["nominal_frequency"] = [grid.nominal_frequency] * grid.n_nodes
    return nodes


def _lines(grid: Grid, node_ids: list[int | str]) -> Cells:
    lines = _ends(grid.edges, node_ids)
    lines["weight"] = grid.weights.tolist()
    if grid.lag.any():
        lines["lag (rad)"] = grid.lag.tolist()
    if grid.shift.any():
        lines["shift (rad)"] = grid.shift.tolist()
    return lines


def _circuits(circuits: Circuits, node_ids: list[int | str]) -> Cells:
    columns = _ends(circuits.ends, node_ids)
    # One at a time, since circuits between different nodes may share an id.
    columns["id"] = [readable_ids([id])[0] for id in circuits.id]
    columns["kind"] = list(circuits.kind)
    for name in ("weight", "rating", "length", "parallel", "resistance", "reactance"):
        if name in circuits.columns():
            columns[name] = _blank_if_unknown(getattr(circuits, name))
    exact = [label_to_json((id,)) for id in circuits.id]
    ids_read_back = as_labels([str(id) for id in columns["id"]])
    if [label_to_json((id,)) for id in ids_read_back] != exact:
        columns["id_json"] = exact
    return columns


def _ends(ends: np.ndarray, node_ids: list[int | str]) -> Cells:
    return {
        "source": [node_ids[node] for node in ends[:, 0]],
        "target": [node_ids[node] for node in ends[:, 1]],
    }


def _blank_if_unknown(values: Iterable[float]) -> list[float | None]:
    return [None if math.isnan(value) else float(value) for value in values]
