"""Conversion between grids and networkx graphs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import networkx as nx

if TYPE_CHECKING:
    from .grid import Grid


def grid_arguments(G: nx.Graph, power: Any, weight: str | None, inertia: Any, damping: Any) -> dict[str, Any]:
    if not isinstance(G, nx.Graph):
        raise TypeError(f"G must be a networkx graph, got {type(G).__name__}")
    if G.is_directed():
        raise ValueError("G is a directed graph, but lines have no direction; pass G.to_undirected()")
    index = {node: position for position, node in enumerate(G)}
    lines = list(G.edges(data=True))
    # networkx reorders edges, and line indices matter to swaps and trips.
    if all(isinstance(data.get("line_index"), int) for *_, data in lines):
        lines.sort(key=lambda line: line[2]["line_index"])
        lines = [(v, u, data) if data.get("line_start") == index[v] else (u, v, data) for u, v, data in lines]
    for source, target, data in lines:
        if weight is not None and weight not in data:
            raise ValueError(f"weight: the line from {source!r} to {target!r} has no attribute {weight!r}")

    def optional(name: str, given: Any, attribute: str, default: Any) -> Any:
        if given is None and not nx.get_node_attributes(G, attribute):
            return default
        return _node_values(G, name, attribute if given is None else given)

    return {
        "edges": [(index[source], index[target]) for source, target, _ in lines],
        "power": _node_values(G, "power", power),
        "weights": 1.0 if weight is None else [data[weight] for *_, data in lines],
        "inertia": optional("inertia", inertia, "inertia", 1.0),
        "damping": optional("damping", damping, "damping", 1.0),
        "positions": optional("positions", None, "pos", None),
        "geographic": G.graph.get("geographic", False),
        "labels": list(G),
        "names": [data.get("name", "") for _, data in G.nodes(data=True)]
        if nx.get_node_attributes(G, "name")
        else None,
    }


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


def to_graph(grid: Grid) -> nx.Graph:
    G = nx.Graph(geographic=grid.geographic)
    for node, label in enumerate(grid.labels):
        G.add_node(label, **{name: float(getattr(grid, name)[node]) for name in ("power", "inertia", "damping")})
        if grid.names is not None:
            G.nodes[label]["name"] = grid.names[node]
        if grid.positions is not None:
            G.nodes[label]["pos"] = tuple(grid.positions[node].tolist())
    for line, (source, target) in enumerate(grid.edges.tolist()):
        ends = grid.labels[source], grid.labels[target]
        G.add_edge(*ends, weight=float(grid.weights[line]), line_index=line, line_start=source)
    return G
