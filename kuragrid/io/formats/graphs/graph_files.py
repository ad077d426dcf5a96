"""A graph's nodes and edges, read as two tables, so that attributes mean what columns mean."""

from pathlib import Path

import networkx as nx
import numpy as np

from ....grid.networkx_bridge import circuits_from_text
from ...network import Circuit, Network, ReadError
from ...saved_circuits import restore_circuits
from ...tables.dialect import Row
from ...tables.headers import Columns, find_roles
from ...tables.line_list import FORMAT_VERSION
from ...tables.lines import drop_unwanted_lines, read_lines
from ...tables.node_names import as_labels
from ...tables.nodes import read_nodes
from ...tables.roles import ANGLE_COLUMNS, LEVEL_COLUMNS, LINE_COLUMNS, NODE_COLUMNS
from ...tables.table import Table, TableOptions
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
    is_saved = _is_saved(path, listing)
    edges = _by_first_node(listing)
    lines = _line_table(path, [data for _, _, data in edges], options, is_saved=is_saved)
    listed_ends = np.array([(start, end) for start, end, _ in edges], int).reshape(-1, 2)
    ends, turned = _in_saved_order(lines, listed_ends)
    shared = {name: value for name, value in listing.whole.items() if find_roles([name], _SHARED)}
    nodes = _node_table(path, listing, shared, options)

    network = Network(listing.format, as_labels(listing.ids), ends, np.ones(len(ends)), is_saved_grid=is_saved)
    network.log = listing.log
    network.saved_case = listing.whole.get("kuragrid_case")
    network.log.account(
        "attribute",
        listing.whole,
        used=(*shared, "kuragrid_format", "kuragrid_case"),
        irrelevant=("name", "label"),
        within="the graph",
    )

    if "status" in lines.columns:
        _fill_blank_statuses(lines)
    in_service = read_lines(network, lines, nodes, options)
    if network.shift is not None:
        network.shift = np.where(turned, -network.shift, network.shift)
    if "circuits" in lines.columns:
        _restore_circuits(network, lines)
    drop_unwanted_lines(network, lines, in_service, repeated if listing.may_list_twice else "sum")
    had_mirror_images = len(network.edges) < in_service.sum()
    if listing.is_directed and not had_mirror_images:
        network.note("the graph is marked as directed; directions were ignored")

    read_nodes(network, nodes)
    names_say_nothing = network.names in (listing.ids, [""] * len(listing.ids))
    if not is_saved and names_say_nothing:
        network.names = None
    return network


def _is_saved(path: Path, listing: Listing) -> bool:
    version = str(listing.whole.get("kuragrid_format", ""))
    if not version:
        return False
    if not version.isdecimal() or int(version) > FORMAT_VERSION:
        raise ReadError(f"{path} has format version {version}; upgrade kuragrid to read it")
    return True


def _line_table(path: Path, edges: list[Attributes], options: TableOptions, *, is_saved: bool) -> Table:
    names = {role: spellings for role, spellings in LINE_COLUMNS.items() if role not in ("source", "target")}
    names |= _ORDER
    if is_saved:
        names["circuits"] = "circuits"
    return _as_table(path, "edge", edges, names, options)


def _node_table(path: Path, listing: Listing, shared: Attributes, options: TableOptions) -> Table:
    names = {role: spellings for role, spellings in NODE_COLUMNS.items() if role != "id"}
    nodes = _as_table(path, "node", [shared | node for node in listing.nodes], names, options)
    _add_column(nodes, "id", listing.ids)
    return nodes


def _fill_blank_statuses(lines: Table) -> None:
    """An edge without the attribute is in service."""
    statuses = [cell or "1" for cell in lines.cells("status", required=False)]
    lines.columns["listed status"] = lines.columns["status"]  # so that it still counts as used
    _add_column(lines, "status", statuses)


def _by_first_node(listing: Listing) -> list[tuple[int, int, Attributes]]:
    """The edges in networkx's order. Where there are shifts, each keeps the direction in which it is listed."""
    attributes = {name for _, _, data in listing.edges for name in data}
    has_shifts = "shift" in find_roles(list(attributes), ANGLE_COLUMNS)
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
    units = options.columns.settle(header, names)
    return Table(path, rows, header, roles, decimal=".", row_name=row_name, given_units=units)


def _add_column(table: Table, role: str, cells: list[str]) -> None:
    """A column with no name, so that the import log leaves it out."""
    assert table.header is not None
    table.columns[role] = len(table.header)
    table.header.append("")
    for row, cell in zip(table.rows, cells, strict=True):
        row.cells.append(cell)


def _restore_circuits(network: Network, lines: Table) -> None:
    try:
        columns = circuits_from_text([cell or "[]" for cell in lines.cells("circuits", required=False)])
    except ValueError as error:
        raise ReadError(f"{lines.path}: {error}") from None
    fields = [columns[name] for name in Circuit._fields]
    circuits = [Circuit(*row) for row in zip(*fields, strict=True)]
    restore_circuits(network, circuits, columns["line"], columns["weight"], "the circuits attribute")
