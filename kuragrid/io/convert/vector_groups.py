"""Take out the phase shifts that only turn a part of the grid as a whole, and so move no power."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...grid import graphs
from ..network import Network, counted

_CLOCK_HOUR = np.radians(30)  # a transformer's windings turn the phase by a whole number of these
_BEYOND_A_SHIFTER = np.radians(90)  # a larger angle is a vector group plus a tap
_ROUNDING = 1e-9  # radians


def remove_vector_groups(network: Network) -> None:
    """Count each zone's phases from its own zero. Where the groups round a loop disagree, the difference stays."""
    if network.shift is None or not network.is_case:
        return
    groups = _groups(network.shift)
    if not groups.any():
        return
    _turn(network, zone_offsets(network.edges, network.shift, len(network.labels)))
    removed = (groups != 0) & (np.abs(network.angles()[1]) < _CLOCK_HOUR / 2)
    if removed.any():
        transformers = counted(removed.sum(), "transformer")
        network.note(f"left the vector groups of {transformers} out of the phases; they move no power", routine=True)


def _groups(shifts: np.ndarray) -> np.ndarray:
    groups = _CLOCK_HOUR * np.rint(shifts / _CLOCK_HOUR)
    is_shifter = (np.abs(shifts - groups) > _ROUNDING) & (np.abs(shifts) < _BEYOND_A_SHIFTER)
    return np.where(is_shifter, 0, groups)


def zone_offsets(edges: np.ndarray, shifts: np.ndarray, n: int) -> np.ndarray:
    """The angle by which the vector groups turn each node."""
    groups = _groups(shifts)
    zone = graphs.islands(edges[groups == 0], n)
    turns = groups != 0
    by_zone = _offsets(zone[edges[turns]], groups[turns], zone.max() + 1)
    return by_zone[zone]


def move_shifts_off_shorts(network: Network) -> None:
    """Buses that are about to be merged need one phase, so a shift between them goes to their other branches."""
    shorts = np.isinf(network.weights)
    if network.shift is not None and network.shift[shorts].any():
        _turn(network, _offsets(network.edges[shorts], network.shift[shorts], len(network.labels)))


def _offsets(edges: np.ndarray, angles: np.ndarray, n: int) -> np.ndarray:
    """Values by node that differ by `angles` across the edges of a spanning forest."""
    angle_from = {}
    for (start, end), angle in zip(edges.tolist(), angles, strict=True):
        angle_from[start, end] = angle
        angle_from[end, start] = -angle
    # One more node, joined to every island, lets a single walk reach them all.
    roots = np.unique(graphs.islands(edges, n), return_index=True)[1]
    joined = np.r_[edges, np.c_[np.full(len(roots), n), roots]]
    links = sparse.csr_array((np.ones(len(joined)), joined.T), shape=(n + 1, n + 1))
    order, parents = csgraph.breadth_first_order(links, n, directed=False)
    offsets = np.zeros(n + 1)
    for node in order[1:].tolist():
        offsets[node] = offsets[parents[node]] - angle_from.get((parents[node], node), 0.0)
    return offsets[:n]


def _turn(network: Network, offsets: np.ndarray) -> None:
    """Subtract `offsets` from every phase, and change the shifts so that no flow changes."""
    shift = network.angles()[1] - graphs.across(network.edges, offsets)
    shift -= 2 * np.pi * np.rint(shift / (2 * np.pi))
    shift[np.abs(shift) < _ROUNDING] = 0
    network.shift = shift if shift.any() else None
    if network.solved_angle is not None:
        network.solved_angle = network.solved_angle - offsets
    if network.slack is not None and not np.isnan(network.slack).all():
        # Slack buses pull on each other by their difference, so all stay within half a turn of the first.
        turned = network.slack - offsets
        first = turned[~np.isnan(turned)][0]
        network.slack = turned - 2 * np.pi * np.rint((turned - first) / (2 * np.pi))
