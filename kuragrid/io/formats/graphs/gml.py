"""GML, through networkx."""

import re
from itertools import accumulate
from pathlib import Path

import networkx as nx

from ...network import ReadError
from .listing import DEEPEST_NESTING, Attributes, Listing

_TEXT = r'"[^"]*"|#.*'  # strings and comments, in which nothing is syntax


def parse(path: Path, text: str) -> Listing:
    syntax = re.sub(_TEXT, " ", text)
    depths = accumulate(1 if bracket == "[" else -1 for bracket in re.findall(r"[\[\]]", syntax))
    if max(depths, default=0) > DEEPEST_NESTING:
        raise ReadError(f"{path} nests lists more than {DEEPEST_NESTING} deep, which is the limit")
    # networkx reads 5e-05 as 5, followed by an attribute e.
    text = _replace(text, r"(?<![\w.])(\d+)([eE][+-]?\d+)\b", r"\1.0\2")
    # As a directed multigraph, repeated lines reach the same rules as in other formats.
    text = _replace(text, r"\b(?:directed|multigraph)\s+[01]\b", "")
    text = _replace(text, r"\bgraph\s*\[", "graph [ directed 1 multigraph 1 ")
    try:
        graph = nx.parse_gml(text, label="id")
    except (nx.NetworkXError, ValueError, TypeError, AttributeError, IndexError) as error:
        raise ReadError(f"{path} is not valid GML: {error}") from None
    labels = [str(data.get("label", node)) for node, data in graph.nodes(data=True)]
    labels_are_distinct = len(set(labels)) == len(labels)
    index = {node: position for position, node in enumerate(graph)}
    listing = Listing(
        "GML",
        ids=labels if labels_are_distinct else list(map(str, graph)),
        nodes=[_with_coordinates(data) for _, data in graph.nodes(data=True)],
        edges=[(index[start], index[end], data) for start, end, data in graph.edges(data=True)],
        whole=dict(graph.graph),
        is_directed=bool(re.search(r"\bdirected\s+1", syntax)),
        may_list_twice=True,
    )
    listing.log.compare("nodes", len(re.findall(r"\bnode\s*\[", syntax)), len(listing.nodes))
    listing.log.compare("edges", len(re.findall(r"\bedge\s*\[", syntax)), len(listing.edges))
    return listing


def _replace(text: str, pattern: str, template: str) -> str:
    """Like `re.sub`, but strings and comments stay as they are."""

    def replacement(found: re.Match[str]) -> str:
        is_text = found[0].startswith(('"', "#"))
        return found[0] if is_text else found.expand(template)

    return re.sub(f"{_TEXT}|{pattern}", replacement, text)


def _with_coordinates(node: Attributes) -> Attributes:
    drawn = node.get("graphics")
    if not isinstance(drawn, dict):
        return node
    coordinates = {axis: drawn[axis] for axis in "xy" if axis in drawn}
    return coordinates | node
