"""GraphML. networkx's reader drops defaults declared for all elements, nested graphs and edges that share an id."""

import io
import re
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from ...network import ReadError
from ...tables.node_names import respellings
from .listing import DEEPEST_NESTING, Attributes, Listing

_READ = ("graphml", "graph", "node", "edge", "key", "data", "default")


class _Key(NamedTuple):
    name: str
    domain: str
    default: str | None


def parse(path: Path, text: str) -> Listing:
    root = _tree(path, text)
    graphs = root.findall("graph")
    if not graphs:
        raise ReadError(f"{path} is not valid GraphML: it holds no graph")
    if root.find(".//hyperedge") is not None:
        raise ReadError(f"{path} has hyperedges, but a line joins two nodes")
    graph = graphs[0]
    keys = {key.get("id"): _key(key) for key in root.findall("key")}

    nodes = list(graph.iter("node"))
    index = _index(path, nodes)
    node_data = [_attributes(path, node, keys) for node in nodes]
    names = _end_names(path, graph)
    replaced = respellings(names, index)
    for name in names:
        if name not in replaced and name not in index:  # an edge may name a node that is not declared
            index[name] = len(index)
            node_data.append(_attributes(path, Element("node"), keys))
    ends = [index[replaced.get(name, name)] for name in names]
    edge_data = [_attributes(path, edge, keys) for edge in graph.iter("edge")]
    edges = list(zip(ends[::2], ends[1::2], edge_data, strict=True))

    is_directed = graph.get("edgedefault") == "directed"
    # A default for all elements is meant for the nodes and edges.
    keys_without_defaults = {id: key._replace(default=None) for id, key in keys.items()}
    whole = _attributes(path, graph, keys_without_defaults)
    listing = Listing(
        "GraphML", list(index), node_data, edges, whole, is_directed=is_directed, may_list_twice=is_directed
    )

    announced_edges = int(float(graph.get("parse.edges", len(edges))))
    listing.log.compare("nodes", len(nodes), len(index))
    listing.log.compare("edges", announced_edges, len(edges))
    further_graphs = [each.get("id", f"number {number}") for number, each in enumerate(graphs[1:], 2)]
    listing.log.account("graph", further_graphs)
    tags = {child.tag for parent in (root, graph, *nodes) for child in parent}
    listing.log.account("element", sorted(tags), used=_READ, irrelevant=("desc", "port"))
    return listing


def _index(path: Path, nodes: list[Element]) -> dict[str, int]:
    index: dict[str, int] = {}
    for position, node in enumerate(nodes):
        id = node.get("id", "")
        if id in index:
            raise ReadError(f"{path} lists the node {node.get('id')!r} twice")
        index[id] = position
    return index


def _end_names(path: Path, graph: Element) -> list[str]:
    """The source and then the target of each edge in turn."""
    names = [edge.get(end) for edge in graph.iter("edge") for end in ("source", "target")]
    if None in names:
        raise ReadError(f"{path} is not valid GraphML: an edge lacks its source or target")
    return list(map(str, names))


def _tree(path: Path, text: str) -> Element:
    """The document, with no namespaces in its tags."""
    if "<!ENTITY" in text:
        raise ReadError(f"{path} declares XML entities, which GraphML does not need and which can expand without limit")
    text = re.sub(r"^\s*<\?xml.*?\?>", "", text)  # the text is decoded already
    depth = 0
    try:
        for event, element in ElementTree.iterparse(io.StringIO(text), ("start", "end")):
            depth += 1 if event == "start" else -1
            if depth > DEEPEST_NESTING:
                raise ReadError(f"{path} nests elements more than {DEEPEST_NESTING} deep, which is the limit")
            element.tag = element.tag.rpartition("}")[2]
    except ElementTree.ParseError as error:
        raise ReadError(f"{path} is not valid GraphML: {error}") from None
    return element


def _key(key: Element) -> _Key:
    name = key.get("attr.name") or key.get("yfiles.type") or key.get("id", "")
    return _Key(name, key.get("for", "all"), key.findtext("default"))


def _attributes(path: Path, element: Element, keys: dict[str | None, _Key]) -> Attributes:
    values = {key.name: key.default for key in keys.values() if key.default and key.domain in (element.tag, "all")}
    for data in element.findall("data"):
        id = data.get("key")
        if id not in keys:
            raise ReadError(f"{path} is not valid GraphML: the key {id!r} is not declared")
        is_plain_text = len(data) == 0
        if is_plain_text:
            values[keys[id].name] = data.text or ""
        elif element.tag == "node":
            values = _drawn_by_yed(data) | values
    return values


def _drawn_by_yed(data: Element) -> dict[str, str]:
    geometry = data.find(".//Geometry")
    label = data.findtext(".//NodeLabel")
    drawn = {} if geometry is None else {axis: geometry.get(axis, "") for axis in "xy"}
    if label:
        drawn["label"] = label
    return drawn
