"""Where do the flows settle after each single outage? A linear estimate, quick enough for every circuit."""

from typing import NamedTuple

import numpy as np

from ...grid import Grid, graphs
from ...statics.laplacian import Laplacian
from ..circuits import protection

_BRIDGE = 1e-9  # an outage splits the grid if less than this share of a transfer across it has another way


class Screening(NamedTuple):
    """Each array has one entry per circuit. The first four describe its outage, and the last two the circuit itself."""

    most_loaded: np.ndarray  # the circuit that is then nearest its limit, or furthest over it
    most_loaded_flow: np.ndarray  # the size of that one's flow
    n_over_limit: np.ndarray
    cut_off: np.ndarray  # the power that it carried, if its outage splits the grid; else 0
    highest_flow: np.ndarray  # its largest flow, now or after any one outage
    highest_after: np.ndarray  # the outage that causes that flow, or -1 for none


def screen(grid: Grid, flows: np.ndarray, limits: np.ndarray) -> Screening:
    """Redistribute the circuits' present `flows` with the outage distribution factors of the DC power flow."""
    circuits = grid.circuits_or_lines
    single = protection.single_shares(grid)
    solve = Laplacian(grid.edges, grid.n_nodes).factorise_positive(grid.weights)
    count = len(circuits)
    found = Screening(
        np.zeros(count, int), np.zeros(count), np.zeros(count, int), np.zeros(count), np.abs(flows), np.full(count, -1)
    )
    for row in range(count):
        # To the rest of the grid, an outage is the circuit's flow put in at one end and taken out at the other.
        transfer = np.zeros(grid.n_nodes)
        transfer[grid.edges[circuits.line[row]]] = 1, -1
        angles = graphs.across(grid.edges, solve(transfer))[circuits.line]
        other_ways = 1 - single[row] * circuits.weight[row] * angles[row]
        if other_ways > _BRIDGE:
            angles /= other_ways
        else:
            found.cut_off[row] = abs(flows[row])
            balanced = _balanced_on_each_side(grid, circuits.line[row], transfer)
            angles = graphs.across(grid.edges, solve(balanced))[circuits.line]
        after = np.abs(flows + single[row] * flows[row] * circuits.weight * angles)
        # What is left of a lumped row keeps this loading, since its flow and its limit shrink alike.
        after[row] *= single[row] < 1
        # Rounding settles ties alike on any MVA base.
        loading = np.round(after / limits, 9)
        found.most_loaded[row] = loading.argmax()
        found.most_loaded_flow[row] = after[loading.argmax()]
        found.n_over_limit[row] = np.count_nonzero(loading >= 1)
        higher = after > found.highest_flow * (1 + 1e-9)
        found.highest_flow[higher] = after[higher]
        found.highest_after[higher] = row
    return found


def _balanced_on_each_side(grid: Grid, bridge: int, transfer: np.ndarray) -> np.ndarray:
    """Each island's frequency shifts until damping takes up its surplus; with none, inertia takes it up."""
    island = graphs.islands(np.delete(grid.edges, bridge, axis=0), grid.n_nodes)
    uptake = np.where(np.bincount(island, grid.damping)[island] > 0, grid.damping, grid.inertia)
    return transfer - uptake * (np.bincount(island, transfer) / np.bincount(island, uptake))[island]
