"""A table of nodes: powers, machine constants, names and coordinates."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...files import label_from_json
from ..network import Network, ReadError, some
from .table import Table, as_labels, assume_columns, node_key, positive_numbers

NODE_COLUMNS = {
    "id": "id node bus nodeid busid busi label index number name nodename busname station substation",
    "name": "name nodename busname label",
    "power": "power p netpower injection netinjection pmw powermw ppu",
    "generation": "generation gen pg pgen generationmw",
    "load": "load demand consumption pd pload loadmw demandmw",
    "inertia": "inertia",
    "H": "h inertiaconstant",
    "rating": "rating mbase",
    "damping": "damping",
    "longitude": "longitude lon long lng",
    "latitude": "latitude lat",
    "x": "x posx",
    "y": "y posy",
    "exact label": "labeljson",
    "version": "kuragridformat",
}


def node_ids(nodes: Table, used: set[str]) -> list[str]:
    if not nodes.rows:
        raise ReadError(f"{nodes.path} lists no nodes")
    if "name" in nodes.columns and used.isdisjoint(map(node_key, nodes.cells("id"))) and used:
        nodes.columns["id"] = nodes.columns.pop("name")  # the lines refer to the names
    ids = list(map(node_key, nodes.cells("id")))
    seen: dict[str, int] = {}
    for row, key in enumerate(ids):
        if seen.setdefault(key, row) != row:
            raise nodes.error(row, f"node {key!r} is already listed on line {nodes.rows[seen[key]].line}")
    return ids


def read_nodes(network: Network, nodes: Table) -> None:
    has = nodes.columns.keys()
    if "power" in has:
        network.set_net_power(nodes.numbers("power"))
    elif {"generation", "load"} <= has:
        network.generation, network.load = (nodes.numbers(role, blank=0) for role in ("generation", "load"))
    if "inertia" in has:
        network.inertia = positive_numbers(nodes, "inertia")
    if "damping" in has:
        network.damping = positive_numbers(nodes, "damping", or_zero=True)
    if "H" in has and "inertia" not in has:
        rating = nodes.numbers("rating", blank=1) if "rating" in has else 1.0
        network.stored_energy = nodes.numbers("H", blank=0) * rating
    if "name" in has:
        network.names = nodes.cells("name", required=False)
    for axes in (("x", "y"), ("longitude", "latitude")):
        if set(axes) <= has:
            network.positions = np.stack([nodes.numbers(axis, blank=np.nan) for axis in axes], axis=1)
            network.geographic = axes[0] == "longitude"
    if "exact label" in has:
        for row, (key, exact) in enumerate(
            zip(nodes.cells("id"), nodes.cells("exact label", required=False), strict=True)
        ):
            try:
                content: Any = label_from_json(exact) if exact else as_labels([key])
                network.labels[row] = content[0]
                if network.names is not None and len(content) > 1:
                    network.names[row] = content[1]
            except (ValueError, LookupError, TypeError):
                raise nodes.error(
                    row, f"label_json {exact!r} is not a JSON list of a label and perhaps a name"
                ) from None
    if nodes.unused:
        network.note(f"{nodes.path.name}: ignored the columns {some(nodes.unused)}", routine=True)


def attach_nodes(network: Network, nodes: Table) -> None:
    """Apply a node table to a graph or matrix, whose nodes it must list, in any order."""
    assume_columns(nodes, ("id", "power"))
    own = list(map(str, network.labels))
    row_of = {key: row for row, key in enumerate(node_ids(nodes, set(own)))}
    if missing := [key for key in own if key not in row_of]:
        raise ReadError(f"{nodes.path} lacks the nodes {some(missing)} of the {network.format}")
    for key in row_of.keys() - set(own):
        raise nodes.error(row_of[key], f"the {network.format} has no node {key!r}")
    network.notes += nodes.notes
    read_nodes(network, replace(nodes, rows=[nodes.rows[row_of[key]] for key in own]))
