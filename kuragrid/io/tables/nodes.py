"""A table of nodes: powers, machine constants, names and coordinates."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...support.files import label_from_json
from ..inertia import REFERENCE_MVA
from ..network import Network, ReadError, some
from .node_names import as_labels, node_key, notes_on, respellings
from .per_unit import power_factor
from .physical import ignore_physical_columns, optional_numbers, read_levels
from .table import Table, TableOptions, assume_columns, positive_numbers
from .units import MEGAVOLTAMPERES, unit_factor, unknown_unit

_SIDES = {"generation", "load"}


def node_ids(nodes: Table, used: set[str]) -> list[str]:
    if not nodes.rows:
        raise ReadError(f"{nodes.path} lists no nodes")
    ids = list(map(node_key, nodes.cells("id")))
    if "name" in nodes.columns and used and used.isdisjoint(ids) and not respellings(used, ids):
        nodes.columns["id"] = nodes.columns.pop("name")  # the lines refer to the names
        ids = list(map(node_key, nodes.cells("id")))
    seen: dict[str, int] = {}
    for row, key in enumerate(ids):
        if seen.setdefault(key, row) != row:
            raise nodes.error(row, f"node {key!r} is already listed on line {nodes.rows[seen[key]].line}")
    return ids


def _per_unit(network: Network, nodes: Table, role: str, blank: float | None = None) -> np.ndarray:
    return nodes.numbers(role, blank=blank) * power_factor(network, nodes, role)


def _read_machines(network: Network, nodes: Table) -> None:
    """Ratings are in MVA where the base is known, and otherwise in the unit of power."""
    base = network.base_power
    has_H = "H" in nodes.columns
    if "rating" in nodes.columns and has_H:
        if (factor := unit_factor(nodes, "rating", MEGAVOLTAMPERES | {"pu": base or 1.0})) is None:
            raise unknown_unit(nodes, "rating", "kVA, MVA, GVA, pu")
        ratings = nodes.numbers("rating", blank=np.nan) * factor
    else:
        ratings = optional_numbers(network, nodes, "rating", MEGAVOLTAMPERES)
    network.ratings_without_H = np.nan_to_num(ratings) / (base or 1.0)
    if has_H:
        ratings = np.nan_to_num(ratings, nan=REFERENCE_MVA if base else 1.0) / (base or 1.0)
        network.stored_energy = nodes.numbers("H", blank=0) * ratings


def read_nodes(network: Network, nodes: Table) -> None:
    has = nodes.columns.keys()
    if nodes.unit("inertia") in ("s", "sec", "seconds") and "H" not in has:
        nodes.columns["H"] = nodes.columns.pop("inertia")
    for role, units in (("inertia", ("", "pu")), ("damping", ("", "pu")), ("H", ("", "s", "sec", "seconds"))):
        if nodes.unit(role) not in units:
            network.note(f"took the numbers under {nodes.title(role)!r} as they stand, without converting their unit")
    if "power" in has or not {"generation", "load"} <= has:
        for role in sorted(has & {"generation", "load"}):
            reason = "the net power is given" if "power" in has else "generation and load are needed together"
            network.note(f"did not use {nodes.title(role)!r}, since {reason}", routine=len(has & _SIDES) == 2)
        nodes.columns = {role: column for role, column in nodes.columns.items() if role not in _SIDES}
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
        network.frequency = stated
        network.states_frequency = True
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
    nodes.account(network.ledger)


def attach_nodes(network: Network, nodes: Table, options: TableOptions) -> None:
    """Apply a node table to a graph or matrix, whose nodes it must list, in any order."""
    assume_columns(nodes, ("id", "power"))
    own = list(map(str, network.labels))
    ids = node_ids(nodes, set(own))
    replaced = respellings(ids, set(own))
    replaced = {name: usual for name, usual in replaced.items() if usual not in ids}
    row_of = {replaced.get(key, key): row for row, key in enumerate(ids)}
    if missing := [key for key in own if key not in row_of]:
        raise ReadError(f"{nodes.path} lacks the nodes {some(missing)} of the {network.format}")
    for key in row_of.keys() - set(own):
        raise nodes.error(row_of[key], f"the {network.format} has no node {key!r}")
    network.notes += nodes.notes + notes_on(replaced)
    nodes = replace(nodes, rows=[nodes.rows[row_of[key]] for key in own])
    if network.circuits is None:
        ignore_physical_columns(nodes)
    read_levels(network, None, nodes, options)
    read_nodes(network, nodes)
