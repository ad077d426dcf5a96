"""Conversion between grids and networkx graphs."""

from __future__ import annotations

import json
import math
import numbers
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import networkx as nx
import numpy as np

from ..support import checks
from ..support.errors import warn
from ..support.files import label_from_json, label_to_json
from .arguments import NodeValues, ValuesByLabel
from .data import GridData

_CIRCUIT_NUMBERS = ("weight", "rating", "length", "parallel", "resistance", "reactance")
_CIRCUITS_START = '[{"row"'  # tells the text of `circuits_as_text` from another program's attribute of the same name

_Line = tuple[Hashable, Hashable, dict[str, Any]]  # the labels of its ends, and its attributes
_NodeSource: TypeAlias = "str | ValuesByLabel | NodeValues | float"


def grid_arguments(
    G: nx.Graph, power: _NodeSource, weight: str | None, inertia: _NodeSource | None, damping: _NodeSource | None
) -> dict[str, Any]:
    if not isinstance(G, nx.Graph):
        raise TypeError(f"G must be a networkx graph, got {type(G).__name__}")
    if G.is_directed():
        raise ValueError("G is a directed graph, but lines have no direction; pass G.to_undirected()")
    index = {node: position for position, node in enumerate(G)}
    lines = _ordered_lines(G, index)
    for source, target, data in lines:
        if weight is not None and weight not in data:
            raise ValueError(f"weight: the line from {source!r} to {target!r} has no attribute {weight!r}")

    def optional(name: str, given: _NodeSource | None, attribute: str, default: float | None) -> object:
        if given is None and not nx.get_node_attributes(G, attribute):
            return default
        return _node_values(G, name, attribute if given is None else given)

    def shift_along(source: Hashable, target: Hashable, data: Mapping[str, Any]) -> float:
        from_earlier_node = _angle("shift", source, target, data)
        return from_earlier_node if index[source] < index[target] else -from_earlier_node

    has_names = bool(nx.get_node_attributes(G, "name"))
    return {
        "edges": [(index[source], index[target]) for source, target, _ in lines],
        "power": _node_values(G, "power", power),
        "weights": 1.0 if weight is None else [data[weight] for *_, data in lines],
        "lag": [_angle("lag", *line) for line in lines],
        "shift": [shift_along(*line) for line in lines],
        "inertia": optional("inertia", inertia, "inertia", 1.0),
        "damping": optional("damping", damping, "damping", 1.0),
        "positions": optional("positions", None, "pos", None),
        "geographic": G.graph.get("geographic", False),
        "labels": list(G),
        "names": [data.get("name", "") for _, data in G.nodes(data=True)] if has_names else None,
        "voltage": [_kilovolts(value) for _, value in G.nodes(data="voltage")],
        "base_power": G.graph.get("base_power"),
        "nominal_frequency": G.graph.get("nominal_frequency"),
        "circuits": None if weight is None else _circuits([data.get("circuits") for *_, data in lines]),
    }


def _ordered_lines(G: nx.Graph, index: Mapping[Hashable, int]) -> list[_Line]:
    """In the order and direction that `to_graph` noted. networkx keeps neither, and swaps and trips need them."""
    lines = list(G.edges(data=True))
    if not all(isinstance(data.get("line_index"), int) for _, _, data in lines):
        return lines
    ordered = []
    for source, target, data in sorted(lines, key=lambda line: line[2]["line_index"]):
        is_reversed = data.get("line_start") == index[target]
        ordered.append((target, source, data) if is_reversed else (source, target, data))
    return ordered


def _angle(name: str, source: Hashable, target: Hashable, data: Mapping[str, Any]) -> float:
    if name not in data:
        return 0.0
    return checks.number(f"the {name} of the line from {source!r} to {target!r}", data[name], least=None)


def angle_attributes(grid: GridData) -> list[dict[str, float]]:
    """Each line's lag and shift, if the grid has any. A shift runs from the earlier node, as networkx lists edges."""
    columns = {"lag": grid.lag} if grid.is_lossy else {}
    if grid.has_shifts:
        reversed_shift = 0.0 - grid.shift  # a plain minus would write -0.0
        columns["shift"] = np.where(grid.edges[:, 0] < grid.edges[:, 1], grid.shift, reversed_shift)
    return [{name: float(values[line]) for name, values in columns.items()} for line in range(grid.n_lines)]


def _kilovolts(value: object) -> float:
    """Graphs from elsewhere may hold anything under the name "voltage"."""
    return float(value) if isinstance(value, numbers.Real) and 0 < float(value) < math.inf else math.nan


def _circuits(texts: list[Any]) -> dict[str, list[Any]] | None:
    is_ours = [isinstance(text, str) and text.startswith(_CIRCUITS_START) for text in texts]
    if any(is_ours) and not all(is_ours):
        warn(f"{is_ours.count(False)} of the lines have no attribute 'circuits', so the grid gets no circuits")
    return circuits_from_text(texts) if texts and all(is_ours) else None


def circuits_as_text(grid: GridData) -> list[str]:
    """Each line's circuits as JSON, since graph files hold only text and numbers. Empty for an idealised grid."""
    circuits = grid.circuit_arrays
    if circuits is None:
        return []
    by_line: list[list[dict[str, Any]]] = [[] for _ in range(grid.n_lines)]
    for row, line in enumerate(circuits.line):
        values = {name: float(getattr(circuits, name)[row]) for name in _CIRCUIT_NUMBERS}
        known = {name: value for name, value in values.items() if not math.isnan(value)}
        circuit_id = json.loads(label_to_json(circuits.id[row]))
        by_line[line].append({"row": row, "id": circuit_id, "kind": circuits.kind[row], **known})
    return list(map(json.dumps, by_line))


def circuits_from_text(texts: Sequence[str]) -> dict[str, list[Any]]:
    """The columns of `grid.circuits`, from what `circuits_as_text` gave."""
    try:
        entries = [entry | {"line": line} for line, text in enumerate(texts) for entry in json.loads(text)]
        entries.sort(key=lambda entry: entry["row"])
        return {
            "id": [label_from_json(json.dumps(entry["id"])) for entry in entries],
            **{name: [entry[name] for entry in entries] for name in ("line", "kind")},
            **{name: [float(entry.get(name, math.nan)) for entry in entries] for name in _CIRCUIT_NUMBERS},
        }
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"a line's attribute 'circuits' is damaged: {error!r}") from None


def physical_constants(grid: GridData) -> dict[str, float]:
    """The base and the nominal frequency, where the grid has them."""
    constants = {"base_power": grid.base_power, "nominal_frequency": grid.nominal_frequency}
    return {name: value for name, value in constants.items() if value is not None}


def _node_values(G: nx.Graph, name: str, source: Any) -> Any:
    if hasattr(source, "to_dict"):  # a pandas Series is matched by its index, not by its order
        source = source.to_dict()
    values = nx.get_node_attributes(G, source) if isinstance(source, str) else source
    if not isinstance(values, Mapping):
        return values
    for node in G:
        if node not in values:
            missing = f"attribute {source!r}" if isinstance(source, str) else "value"
            raise ValueError(f"{name}: node {node!r} has no {missing}")
    return [values[node] for node in G]


def to_graph(grid: GridData) -> nx.Graph:
    G = nx.Graph(geographic=grid.geographic, **physical_constants(grid))
    for node, label in enumerate(grid.labels):
        G.add_node(label, **{name: float(getattr(grid, name)[node]) for name in ("power", "inertia", "damping")})
        if grid.names is not None:
            G.nodes[label]["name"] = grid.names[node]
        if grid.positions is not None:
            G.nodes[label]["pos"] = tuple(grid.positions[node].tolist())
        if grid.voltage is not None and not math.isnan(grid.voltage[node]):
            G.nodes[label]["voltage"] = float(grid.voltage[node])
    circuits = circuits_as_text(grid)
    angles = angle_attributes(grid)
    for line, (source, target) in enumerate(grid.edges.tolist()):
        ends = grid.labels[source], grid.labels[target]
        G.add_edge(*ends, weight=float(grid.weights[line]), line_index=line, line_start=source, **angles[line])
        if circuits:
            G.edges[ends]["circuits"] = circuits[line]
    return G
