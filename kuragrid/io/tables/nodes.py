"""A table of nodes: powers, machine constants, names and coordinates."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...support.files import label_from_json
from ..inertia import REFERENCE_MVA
from ..network import Network, ReadError, some
from .physical import LEVEL_COLUMNS, ignore_physical_columns, optional_numbers, read_levels
from .table import Table, as_labels, assume_columns, node_key, positive_numbers
from .units import MEGAVOLTAMPERES, stated_unit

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
    **LEVEL_COLUMNS,
    "frequency": "nominalfrequency",
    "circuits stamp": "kuragridcircuits",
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


def _per_unit(network: Network, nodes: Table, role: str, blank: float | None = None) -> np.ndarray:
    """Powers are per unit, unless the header says MW and the base is known."""
    megawatts = MEGAVOLTAMPERES.get(stated_unit(nodes, role))
    if megawatts is None or network.base_power is None:
        return nodes.numbers(role, blank=blank)
    network.note(f"converted the {role} to per unit on {network.base_power:g} MVA", routine=True)
    return nodes.numbers(role, blank=blank) * megawatts / network.base_power


def _read_machines(network: Network, nodes: Table) -> None:
    """Ratings are in MVA where the base is known, and otherwise in the unit of power."""
    base, has_H = network.base_power, "H" in nodes.columns
    if "rating" in nodes.columns and has_H:
        ratings = nodes.numbers("rating", blank=np.nan)
    else:
        ratings = optional_numbers(network, nodes, "rating", MEGAVOLTAMPERES)
    network.ratings_without_H = np.nan_to_num(ratings) / (base or 1.0)
    if has_H:
        ratings = np.nan_to_num(ratings, nan=REFERENCE_MVA if base else 1.0) / (base or 1.0)
        network.stored_energy = nodes.numbers("H", blank=0) * ratings


def read_nodes(network: Network, nodes: Table) -> None:
    has = nodes.columns.keys()
    if "power" in has:
        network.set_net_power(_per_unit(network, nodes, "power"))
    elif {"generation", "load"} <= has:
        network.generation, network.load = (_per_unit(network, nodes, role, 0) for role in ("generation", "load"))
    if "inertia" in has:
        network.inertia = positive_numbers(nodes, "inertia", or_zero=True)
    if "damping" in has:
        network.damping = positive_numbers(nodes, "damping", or_zero=True)
    if "inertia" not in has:
        _read_machines(network, nodes)
    if "frequency" in has and (stated := nodes.numbers("frequency", blank=0).max()) > 0:
        network.frequency, network.states_frequency = stated, True
        network.nominal_frequency = stated if "inertia" in has else None
    if "name" in has:
        network.names = nodes.cells("name", required=False)
    for axes in (("x", "y"), ("longitude", "latitude")):
        if set(axes) <= has:
            network.positions = np.stack([nodes.numbers(axis, blank=np.nan) for axis in axes], axis=1)
            network.geographic = axes[0] == "longitude"
            network.degrees_are = "stated" if network.geographic or network.is_saved_grid else "possible"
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
    nodes = replace(nodes, rows=[nodes.rows[row_of[key]] for key in own])
    if network.circuits is None:
        ignore_physical_columns(nodes)
    read_levels(network, None, nodes)
    read_nodes(network, nodes)
