"""A graph's nodes and edges, read as two tables, so that attributes mean what columns mean."""

from pathlib import Path

import networkx as nx
import numpy as np

from ...grid.networkx_bridge import circuits_from_text
from ..network import Circuit, Network, ReadError
from ..saved_circuits import restore_circuits
from ..tables.dialect import Row
from ..tables.headers import Columns, find_roles
from ..tables.line_list import FORMAT_VERSION
from ..tables.lines import drop_unwanted_lines, read_lines
from ..tables.node_names import as_labels
from ..tables.nodes import read_nodes
from ..tables.roles import ANGLE_COLUMNS, LEVEL_COLUMNS, LINE_COLUMNS, NODE_COLUMNS
from ..tables.table import Table, TableOptions
from . import gml, graphml
from .listing import Attributes, Listing

_SHARED = LEVEL_COLUMNS | {"frequency": NODE_COLUMNS["frequency"]}  # a graph may give these once for all nodes
_ORDER = {"line index": "lineindex", "line start": "linestart"}
_DRAWING = ("graphics", "LabelGraphics", "color", "colour", "size", "description", "url")
_NOT_A_NUMBER = ("nan", "NaN")  # what writers put for a value that an element lacks


def read_graphml(path: Path, text: str, repeated: str | None, options: TableOptions | None = None) -> Network:
    return _to_network(path, graphml.parse(path, text), repeated, options or TableOptions())


def read_gml(path: Path, text: str, repeated: str | None, options: TableOptions | None = None) -> Network:
    return _to_network(path, gml.parse(path, text), repeated, options or TableOptions())


def _to_network(path: Path, listing: Listing, repeated: str | None, options: TableOptions) -> Network:
    if not listing.nodes:
        raise ReadError(f"{path} has no nodes")
    version = str(listing.whole.get("kuragrid_format", ""))
    if version and not (version.isdecimal() and int(version) <= FORMAT_VERSION):
        raise ReadError(f"{path} has format version {version}; upgrade kuragrid to read it")
    edges = _by_first_node(listing)
    line_names = {role: names for role, names in LINE_COLUMNS.items() if role not in ("source", "target")}
    line_names |= _ORDER | ({"circuits": "circuits"} if version else {})
    lines = _as_table(path, "edge", [data for *_, data in edges], line_names, options)
    ends, turned = _in_saved_order(lines, np.array([edge[:2] for edge in edges], int).reshape(-1, 2))
    shared = {name: value for name, value in listing.whole.items() if find_roles([name], _SHARED)}
    node_names = {role: names for role, names in NODE_COLUMNS.items() if role != "id"}
    nodes = _as_table(path, "node", [shared | node for node in listing.nodes], node_names, options)
    _add_column(nodes, "id", listing.ids)
    network = Network(listing.format, as_labels(listing.ids), ends, np.ones(len(ends)), is_saved_grid=bool(version))
    network.ledger = listing.ledger
    network.saved_case = listing.whole.get("kuragrid_case")
    network.ledger.account(
        "attribute",
        listing.whole,
        used=(*shared, "kuragrid_format", "kuragrid_case"),
        irrelevant=("name", "label"),
        within="the graph",
    )
    if "status" in lines.columns:
        _add_column(lines, "status", [cell or "1" for cell in lines.cells("status", required=False)], hide=True)
    live = read_lines(network, lines, nodes, options)
    if network.shift is not None:
        network.shift = np.where(turned, -network.shift, network.shift)
    if "circuits" in lines.columns:
        _restore_circuits(network, lines)
    in_service = live.sum()
    drop_unwanted_lines(network, lines, live, repeated if listing.may_list_twice else "sum")
    if listing.is_directed and len(network.edges) == in_service:
        network.note("the graph is marked as directed; directions were ignored")
    read_nodes(network, nodes)
    if not version and network.names in (listing.ids, [""] * len(listing.ids)):
        network.names = None
    return network


def _by_first_node(listing: Listing) -> list[tuple[int, int, Attributes]]:
    """The edges in networkx's order. Where there are shifts, each keeps the direction in which it is listed."""
    has_shifts = "shift" in find_roles(list({name for *_, data in listing.edges for name in data}), ANGLE_COLUMNS)
    graph = nx.MultiDiGraph() if listing.may_list_twice or has_shifts else nx.MultiGraph()
    graph.add_nodes_from(range(len(listing.nodes)))
    graph.add_edges_from((start, end, {"listed": data}) for start, end, data in listing.edges)
    return list(graph.edges(data="listed"))


def _in_saved_order(lines: Table, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sort the rows as a saved grid had them. Returns their ends, and which ones run against the file's direction."""
    turned = np.zeros(len(ends), bool)
    if "line index" in lines.columns and all(lines.cells("line index", required=False)):
        order = np.argsort(lines.numbers("line index"), kind="stable")
        lines.rows = [lines.rows[row] for row in order]
        ends = ends[order]
        if "line start" in lines.columns:
            turned = lines.numbers("line start", blank=-1) == ends[:, 1]
    return np.where(turned[:, None], ends[:, ::-1], ends), turned


def _as_table(path: Path, row_name: str, items: list[Attributes], names: Columns, options: TableOptions) -> Table:
    header = list(dict.fromkeys(name for item in items for name in item if name not in _DRAWING))
    if row_name == "edge" and "id" in header and not find_roles(header, {"x": LINE_COLUMNS["reactance"]}):
        header.remove("id")  # it numbers the edges, of which a directed graph has two for each line

    def cell(item: Attributes, name: str) -> str:
        text = str(item.get(name, "")).strip()
        return "" if text in _NOT_A_NUMBER else text

    rows = [Row(number, [cell(item, name) for name in header]) for number, item in enumerate(items, 1)]
    roles = options.columns.roles(header, names)
    return Table(path, rows, header, roles, None, ".", [], row_name, options.columns.settle(header, names))


def _add_column(table: Table, role: str, cells: list[str], hide: bool = False) -> None:
    """A column with no name. If it `hide`s another, that one still counts as used."""
    assert table.header is not None
    if hide:
        table.columns[f"listed {role}"] = table.columns[role]
    table.columns[role] = len(table.header)
    table.header.append("")
    for row, cell in zip(table.rows, cells, strict=True):
        row.cells.append(cell)


def _restore_circuits(network: Network, lines: Table) -> None:
    try:
        columns = circuits_from_text([cell or "[]" for cell in lines.cells("circuits", required=False)])
    except ValueError as error:
        raise ReadError(f"{lines.path}: {error}") from None
    circuits = [Circuit(*row) for row in zip(*(columns[name] for name in Circuit._fields), strict=True)]
    restore_circuits(network, circuits, columns["line"], columns["weight"], "the circuits attribute")
