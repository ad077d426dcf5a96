"""Where do the flows settle after each single outage? A linear estimate, quick enough for every circuit."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...grid import Grid, graphs
from ...statics.dc_flow import LEAST_OTHER_WAYS, Transfers
from ...statics.laplacian import Laplacian, Solve
from ...statics.slack import Slack
from ..circuits import protection

_OUTAGES_AT_ONCE = 32  # so that no (circuit, circuit) array is formed
_DIGITS = 9  # flows that agree to so many count as equal, which settles ties alike on any MVA base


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
    count = len(flows)
    found = Screening(
        most_loaded=np.zeros(count, int),
        most_loaded_flow=np.zeros(count),
        n_over_limit=np.zeros(count, int),
        cut_off=np.zeros(count),
        highest_flow=np.abs(flows),
        highest_after=np.full(count, -1),
    )
    for row, (after, splits) in enumerate(settled_flows(grid, flows, np.arange(count))):
        if splits:
            found.cut_off[row] = abs(flows[row])
        loading = np.round(after / limits, _DIGITS)
        most_loaded = loading.argmax()
        found.most_loaded[row] = most_loaded
        found.most_loaded_flow[row] = after[most_loaded]
        found.n_over_limit[row] = np.count_nonzero(loading >= 1)
        is_higher = after > found.highest_flow * (1 + 10.0**-_DIGITS)
        found.highest_flow[is_higher] = after[is_higher]
        found.highest_after[is_higher] = row
    return found


def settled_flows(grid: Grid, flows: np.ndarray, outages: np.ndarray) -> Iterator[tuple[np.ndarray, bool]]:
    """For each of the circuits `outages` in turn: the sizes of all flows without it, and whether the grid splits."""
    single = protection.single_shares(grid)
    for row, (factors, splits) in zip(outages, _outage_factors(grid, single, outages), strict=True):
        lost_flow = single[row] * flows[row]
        after = np.abs(flows + lost_flow * factors)
        # What is left of a lumped row keeps this loading, since its flow and its limit shrink alike.
        if single[row] == 1:
            after[row] = 0
        yield after, splits


def _outage_factors(grid: Grid, single: np.ndarray, chosen: np.ndarray) -> Iterator[tuple[np.ndarray, bool]]:
    """For each chosen circuit: the share of its flow that each takes over, and whether its outage splits the grid."""
    circuits = grid.circuits_or_lines
    ends = grid.edges[circuits.line]
    solve = Laplacian(grid.edges, grid.n_nodes).factorise_positive(grid.weights)
    for start in range(0, len(chosen), _OUTAGES_AT_ONCE):
        rows = chosen[start : start + _OUTAGES_AT_ONCE]
        outages = Transfers(solve, ends[rows], grid.n_nodes)
        lost = single[rows] * circuits.weight[rows]
        factors = np.ascontiguousarray(outages.lodf(lost, ends, circuits.weight))
        # With positive weights, only rounding can make this share negative.
        splits = outages.other_ways(lost) <= LEAST_OTHER_WAYS
        for index, line in enumerate(circuits.line[rows]):
            if splits[index]:
                yield _factors_when_split(grid, solve, line, outages.power[:, index]), True
            else:
                yield factors[index], False


def _factors_when_split(grid: Grid, solve: Solve, bridge: int, transfer: np.ndarray) -> np.ndarray:
    """The flow has no other way, so each side takes up its own end of the `transfer` across the bridge."""
    circuits = grid.circuits_or_lines
    islands = graphs.islands(np.delete(grid.edges, bridge, axis=0), grid.n_nodes)
    phases = solve(Slack.of_swing(grid, islands).balanced(transfer))
    return circuits.weight * graphs.across(grid.edges, phases)[circuits.line]
