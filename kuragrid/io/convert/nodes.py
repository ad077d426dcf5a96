"""Merge and drop nodes."""

import numpy as np

from ...grid import graphs
from ..network import Network, counted, some
from .vector_groups import move_shifts_off_shorts

# What a merged node takes from the first of its members, and what it adds up.
_FROM_THE_FIRST = ("positions", "voltage", "solved_angle")
_ADDITIVE = (
    "generation",
    "load",
    "capacity",
    "inertia",
    "damping",
    "machine_inertia",
    "ratings_without_H",
    "solved_outflow",
)


def regroup(network: Network, group: np.ndarray) -> None:
    """Renumber nodes by `group`, adding up those that share a number and dropping those at -1."""
    kept = np.flatnonzero(group >= 0)
    _, first, number = np.unique(group[kept], return_index=True, return_inverse=True)
    leaders = kept[first]
    network.labels = [network.labels[node] for node in leaders]
    if network.names:
        network.names = [network.names[node] for node in leaders]
    for name in _FROM_THE_FIRST:
        values = getattr(network, name)
        if values is not None:
            setattr(network, name, values[leaders])
    for name in _ADDITIVE:
        values = getattr(network, name)
        if values is not None:
            setattr(network, name, np.bincount(number, values[kept]))
    if network.slack is not None:  # a group is a slack bus if any member is
        slack = network.slack[kept]
        network.slack = np.full(len(leaders), np.nan)
        np.fmax.at(network.slack, number, slack)
    new_node = np.full(len(group), -1)
    new_node[kept] = number
    network.edges = new_node[network.edges]
    network.keep_lines((network.edges >= 0).all(axis=1))


def drop_nodes(network: Network, dropped: np.ndarray) -> None:
    """Those in the mask `dropped`, with their lines."""
    if dropped.any():
        regroup(network, np.where(dropped, -1, np.arange(len(dropped))))


def merge_shorts(network: Network) -> None:
    shorts = np.isinf(network.weights)
    n = len(network.labels)
    if shorts.any():
        move_shifts_off_shorts(network)
        regroup(network, graphs.islands(network.edges[shorts], n))
        merged = counted(n - len(network.labels), "bus")
        network.note(f"merged {merged} into neighbours across closed switches or zero reactances")
    loops = network.edges[:, 0] == network.edges[:, 1]
    bypassed = (loops & np.isfinite(network.weights)).sum()
    if bypassed:
        network.note(f"dropped {counted(bypassed, 'circuit')} with both ends at one node")
    network.keep_lines(~loops)


def treat_islands(network: Network, treatment: str) -> None:
    island = graphs.islands(network.edges, len(network.labels))
    if not island.any():
        return
    sizes = np.bincount(island)
    outside = island != sizes.argmax()
    names = some([network.labels[node] for node in np.flatnonzero(outside)])
    what = f"{counted(outside.sum(), 'node')} outside the largest of {len(sizes)} islands ({names})"
    if treatment == "keep":
        network.note(f"kept {what}; islands='largest' drops them", routine=network.is_saved_grid)
    else:
        drop_nodes(network, outside)
        network.note(f"dropped {what}; islands='keep' keeps them")
