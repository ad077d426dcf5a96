"""Circuits to build or to remove, and the grid that results."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from . import graphs
from .case import Case, Edit
from .grid import Grid


class CircuitChange(NamedTuple):
    """One circuit to build or to remove. Unknown values are None.

    Attributes:
        action: "build" or "remove".
        source, target: node labels.
        id: the file's id of a removed line, or a name for the new one.
        weight: 1 / reactance, per unit on the grid's base.
        voltage: kV.
        ohms: the reactance.
        length: km.
        rating: MVA.
        cost: in the unit of the candidates' table, or else the length.
        basis: where the reactance comes from, in words.
        change: the number of the change that it is part of, from 1. A swap has two works.
        lag: what `built_lags` gave a new circuit in a grid with losses, so that a written case gets its resistance.
    """

    action: str
    source: Hashable
    target: Hashable
    id: Hashable
    weight: float
    voltage: float | None = None
    ohms: float | None = None
    length: float | None = None
    rating: float | None = None
    cost: float | None = None
    basis: str = ""
    change: int = 1
    lag: float | None = None


def after_works(grid: Grid, works: Sequence[CircuitChange]) -> Grid:
    """`grid` with the works done. Its lines and circuits keep their order, and new ones come last.

    Of a branch that lumps two or more parallel circuits, a removal takes out one, and its line keeps its lag and shift.
    A new circuit has the lag of `built_lags`, and so the weight cos(lag) / reactance. It has no shift; beside a line
    that has one, the shifts are averaged by weight.
    """
    if not works:
        return grid
    circuits = grid.circuits_or_lines
    node = grid.node_index
    built = [work for work in works if work.action == "build"]
    new_ends = np.array([(node[work.source], node[work.target]) for work in built], int).reshape(-1, 2)
    lags = built_lags(grid, new_ends)
    inverse_reactance = np.array([work.weight for work in built], float)
    reactance = np.where(lags == 0, np.nan, 1 / inverse_reactance)
    new: dict[str, Any] = {
        "id": [work.id for work in built],
        "kind": ["line"] * len(built),
        "parallel": [1.0] * len(built),
        "weight": inverse_reactance * np.cos(lags),
        "resistance": reactance * np.tan(lags),
        "reactance": reactance,
        **{name: [getattr(work, name) for work in built] for name in ("rating", "length")},
    }
    table = {name: np.r_[getattr(circuits, name), np.array(new[name], float)] for name in new.keys() - {"id", "kind"}}
    for work in works:
        if work.action == "remove":
            row = _row_of(grid, work)
            share_left = 1 - 1 / table["parallel"][row] if table["parallel"][row] >= 2 else 0.0
            for name in ("weight", "rating", "parallel"):
                table[name][row] *= share_left
            for name in ("resistance", "reactance"):
                table[name][row] /= share_left or 1.0

    edges, new_line = _with_lines_for(grid, new_ends)
    kept = np.flatnonzero(table["weight"] > 0)
    used, line = np.unique(np.r_[circuits.line, new_line][kept], return_inverse=True)
    ids = (*circuits.id, *new["id"])
    kinds = (*circuits.kind, *new["kind"])
    columns = {name: values[kept] for name, values in table.items()}
    columns |= {"line": line, "id": [ids[row] for row in kept], "kind": [kinds[row] for row in kept]}  # type: ignore[dict-item]
    weights = np.bincount(line, columns["weight"])

    lag, shift = np.zeros((2, len(edges)))
    lag[: grid.n_lines] = grid.lag
    shift[: grid.n_lines] = grid.shift
    lag[new_line] = lags
    old_share = np.bincount(line, columns["weight"] * (kept < len(circuits))) / weights
    angles = {"lag": lag[used], "shift": shift[used] * old_share}
    return grid.replace(edges=edges[used], weights=weights, circuits=columns, case=_case_after(grid, works), **angles)


def _case_after(grid: Grid, works: Sequence[CircuitChange]) -> Case | None:
    if grid.case is None:
        return None
    edits = []
    for work in works:
        reactance = 1 / work.weight if work.action == "build" else None
        resistance = None if work.lag is None or reactance is None else float(reactance * np.tan(work.lag))
        edits.append(Edit(work.source, work.target, work.id, reactance, resistance))
    return grid.case.after(edits)


def built_lags(grid: Grid, pairs: np.ndarray) -> np.ndarray:
    """The lag of a new circuit between each pair: that of the line beside it, or else the median at its voltage."""
    if not (grid.is_lossy and len(pairs)):
        return np.zeros(len(pairs))
    circuits = grid.circuits_or_lines
    lines = circuits.line[circuits.is_line] if circuits.is_line.any() else circuits.line
    lags = np.full(len(pairs), np.median(grid.lag[lines]))
    if grid.voltage is not None:
        wanted = grid.voltage[pairs[:, 0]]
        existing = grid.voltage[grid.edges[lines, 0]]
        for voltage in np.intersect1d(wanted, existing):
            lags[wanted == voltage] = np.median(grid.lag[lines[existing == voltage]])
    line = _with_lines_for(grid, pairs)[1]
    lags[line < grid.n_lines] = grid.lag[line[line < grid.n_lines]]
    return lags


def _row_of(grid: Grid, work: CircuitChange) -> int:
    circuits = grid.circuits_or_lines
    ends = np.array([grid.node_index[work.source], grid.node_index[work.target]])
    between = graphs.pair_keys(circuits.ends, grid.n_nodes) == graphs.pair_keys(ends, grid.n_nodes)
    for row in np.flatnonzero(between & circuits.is_line):
        if circuits.id[row] == work.id:
            return int(row)
    raise ValueError(f"the grid has no line {work.id!r} between {work.source!r} and {work.target!r}")


def _with_lines_for(grid: Grid, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The grid's edges followed by those of `pairs` that it lacks, and the line index of each pair."""
    edges = np.r_[grid.edges, pairs]
    _, first, group = np.unique(graphs.pair_keys(edges, grid.n_nodes), return_index=True, return_inverse=True)
    distinct = np.sort(first)
    return edges[distinct], np.searchsorted(distinct, first[group[grid.n_lines :]])


Work = CircuitChange  # its released name, which saved results also hold
