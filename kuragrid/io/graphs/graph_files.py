"""GraphML and GML, through networkx."""

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import networkx as nx
import numpy as np

from ...grid.networkx_bridge import circuits_from_text
from ...support.files import label_from_json
from ..network import Circuit, Network, ReadError, some
from ..saved_circuits import restore_circuits
from ..tables.angles import ANGLE_COLUMNS, read_angles
from ..tables.line_list import FORMAT_VERSION, single_listing
from ..tables.nodes import NODE_COLUMNS
from ..tables.physical import CIRCUIT_COLUMNS, LEVEL_COLUMNS, read_circuits, read_levels
from ..tables.table import Columns, Row, Table, as_labels, column_key, find_roles

_WEIGHTS = ("weight", "value", "capacity")


def read_graphml(path: Path, text: str, repeated: str | None) -> Network:
    if "<!ENTITY" in text:
        raise ReadError(f"{path} declares XML entities, which GraphML does not need and which can expand without limit")
    try:
        text = re.sub(r"^\s*<\?xml.*?\?>", "", text)  # the text is decoded already
        graph = nx.parse_graphml(text)
        if not graph.is_directed() and _has_shifts(graph):
            graph = _with_listed_directions(text)
    except (SyntaxError, nx.NetworkXError, ValueError, KeyError) as error:
        raise ReadError(f"{path} is not valid GraphML: {error}") from None
    if graph.graph.get("kuragrid_format", 0) > FORMAT_VERSION:
        raise ReadError(f"{path} has format version {graph.graph['kuragrid_format']}; upgrade kuragrid to read it")
    return _from_graph("GraphML", path, graph, as_labels(list(graph)), repeated)


def _has_shifts(graph: nx.Graph) -> bool:
    names = {name for *_, data in graph.edges(data=True) for name in data} | set(graph.graph.get("edge_default", ()))
    return "shift" in find_roles(list(names), ANGLE_COLUMNS)


def _with_listed_directions(text: str) -> nx.Graph:
    """An undirected graph forgets which end the file lists first, and a shift runs from that end."""
    root = ElementTree.fromstring(text)
    for element in root.iter():
        if element.tag.rpartition("}")[2] == "graph":
            element.set("edgedefault", "directed")
        element.attrib.pop("directed", None)
    graph = nx.parse_graphml(ElementTree.tostring(root, encoding="unicode"))
    graph.graph["every_edge_counts"] = True
    return graph


def read_gml(path: Path, text: str, repeated: str | None) -> Network:
    try:
        # As a directed multigraph, repeated lines reach the same rules as in other formats.
        text, directed = re.sub(r"\b(directed|multigraph)\s+[01]\b", "", text), re.search(r"\bdirected\s+1", text)
        graph = nx.parse_gml(re.sub(r"\bgraph\s*\[", r"\g<0> directed 1 multigraph 1 ", text, count=1), label="id")
    except (nx.NetworkXError, ValueError) as error:
        raise ReadError(f"{path} is not valid GML: {error}") from None
    graph.graph["declared_directed"] = bool(directed)
    given = [str(data.get("label", node)) for node, data in graph.nodes(data=True)]
    return _from_graph("GML", path, graph, as_labels(given) if len(set(given)) == len(given) else list(graph), repeated)


def _from_graph(format: str, path: Path, graph: Any, labels: list[Any], repeated: str | None) -> Network:
    if not labels:
        raise ReadError(f"{path} has no nodes")
    index = {node: position for position, node in enumerate(graph)}
    node_data = [
        graph.graph.get("node_default", {}) | data.get("graphics", {}) | data for _, data in graph.nodes(data=True)
    ]
    nodes = list(map(_keyed, node_data))
    lines = [(index[u], index[v], graph.graph.get("edge_default", {}) | data) for u, v, data in graph.edges(data=True)]
    saved = "kuragrid_format" in graph.graph
    turned = np.zeros(len(lines), bool)
    if all("lineindex" in _keyed(data) for *_, data in lines):
        lines.sort(key=lambda line: _keyed(line[2])["lineindex"])
        turned = np.array([_keyed(data).get("linestart") == v for _, v, data in lines], bool)
    edges = np.array([line[:2] for line in lines], int).reshape(-1, 2)
    edges[turned] = edges[turned, ::-1]
    network = Network(format, labels, edges, np.ones(len(edges)), is_saved_grid=saved)

    def values(kind: str, items: list[dict[str, Any]], spellings: Any, blank: float | None = None) -> Any:
        key = next((key for key in spellings if any(key in item for item in items)), None)
        numbers = np.empty(len(items))
        for position, item in enumerate(items if key else []):
            try:
                numbers[position] = float(item.get(key, blank))  # type: ignore[arg-type]
            except (TypeError, ValueError):
                place = labels[position] if kind == "node" else tuple(labels[node] for node in edges[position])
                raise ReadError(f"{path}: the {key} of {kind} {place!r} is missing or not a number") from None
        return numbers if key else None

    attributes, used = (
        [_keyed(data) for *_, data in lines],
        {*_WEIGHTS, "x", "reactance", "id", "lineindex", "linestart"},
    )
    reactances = None
    if (weights := values("line", attributes, _WEIGHTS)) is not None:
        network.weights = weights
    elif (reactances := values("line", attributes, ("x", "reactance"))) is not None:
        with np.errstate(divide="ignore"):
            network.weights = 1 / reactances
    for line in np.flatnonzero(~(np.isfinite(weights) & (weights > 0))) if weights is not None else ():
        ends = tuple(labels[node] for node in edges[line])
        raise ReadError(f"{path}: the weight of line {ends} must be positive, got {weights[line]:g}")
    if reactances is not None or saved:
        line_data = [] if reactances is None else [data for *_, data in lines]
        used |= _read_physical(network, path, graph.graph, node_data, line_data)
    used |= _read_angles(network, path, [data for *_, data in lines], turned)
    if (power := values("node", nodes, NODE_COLUMNS["power"].split())) is not None:
        network.set_net_power(power)
    network.inertia, network.damping = values("node", nodes, ["inertia"]), values("node", nodes, ["damping"])
    for axes in (("x", "y"), ("longitude", "latitude")):
        coordinates = [values("node", nodes, NODE_COLUMNS[axis].split(), np.nan) for axis in axes]
        if all(axis is not None for axis in coordinates):
            network.positions, network.geographic = np.stack(coordinates, axis=1), axes[0] == "longitude"
            network.degrees_are = "stated" if network.geographic or saved else "possible"
    names = [str(node.get("name", node.get("label", ""))) for node in nodes]
    network.names = (
        names if (any(names) and names != list(map(str, labels))) or (saved and "name" in nodes[0]) else None
    )
    if saved:
        exact = [label_from_json(node["labeljson"]) for node in nodes]
        network.labels = [each[0] for each in exact]  # type: ignore[index]
        network.names = network.names and [each[1] for each in exact]  # type: ignore[index, misc]
    if saved and any("circuits" in data for data in attributes):
        _restore_circuits(network, path, attributes)
        used.add("circuits")
    if graph.is_directed() and not graph.graph.get("every_edge_counts"):
        keep = single_listing(network, np.arange(len(edges)), repeated, lambda line: str(path))
        network.keep_lines(keep)
        if keep.all() and graph.graph.get("declared_directed", True):
            network.note("the graph is marked as directed; directions were ignored")
    if unused := sorted({key for data in attributes for key in data} - used):
        network.note(f"ignored the line attributes {some(unused)}", routine=True)
    return network


def _read_physical(
    network: Network, path: Path, whole: dict[str, Any], nodes: list[dict[str, Any]], lines: list[dict[str, Any]]
) -> set[str]:
    """Voltages, the base and, if `lines` have reactances, circuits. Returns the line attributes that it used."""
    shared = {name: value for name, value in whole.items() if find_roles([name], LEVEL_COLUMNS)}
    node_table = _as_table(path, "node", [shared | node for node in nodes], LEVEL_COLUMNS)
    line_table = _as_table(path, "edge", lines, {"reactance": "x reactance", **CIRCUIT_COLUMNS, **LEVEL_COLUMNS})
    read_levels(network, line_table if lines else None, node_table)
    if lines:
        read_circuits(network, line_table)
    if network.is_saved_grid:
        network.nominal_frequency = whole.get("nominal_frequency")
    return {column_key((line_table.header or [])[column]) for column in line_table.columns.values()}


def _read_angles(network: Network, path: Path, lines: list[dict[str, Any]], turned: np.ndarray) -> set[str]:
    """`turned` marks the edges that run against the file's direction. Returns the line attributes that it used."""
    table = _as_table(path, "edge", lines, ANGLE_COLUMNS)
    read_angles(network, table)
    if network.shift is not None:
        network.shift = np.where(turned, -network.shift, network.shift)
    return {column_key((table.header or [])[column]) for column in table.columns.values()}


def _as_table(path: Path, row_name: str, items: list[dict[str, Any]], names: Columns) -> Table:
    header = list(dict.fromkeys(name for item in items for name in item))
    rows = [Row(number, [str(item.get(name, "")) for name in header]) for number, item in enumerate(items, 1)]
    return Table(path, rows, header, find_roles(header, names), decimal=".", row_name=row_name)


def _restore_circuits(network: Network, path: Path, lines: list[dict[str, Any]]) -> None:
    try:
        columns = circuits_from_text([line.get("circuits", "[]") for line in lines])
    except ValueError as error:
        raise ReadError(f"{path}: {error}") from None
    circuits = [Circuit(*row) for row in zip(*(columns[name] for name in Circuit._fields), strict=True)]
    restore_circuits(network, circuits, columns["line"], columns["weight"], "the circuits attribute")


def _keyed(attributes: dict[str, Any]) -> dict[str, Any]:
    return {column_key(str(name)): value for name, value in attributes.items()}
