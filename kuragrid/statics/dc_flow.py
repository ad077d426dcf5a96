"""The small-angle (DC) power flow, and its transfer and outage distribution factors.

A line carries weight·(angle − shift), so the phases follow from one solve with the Laplacian. All of this works on
plain arrays, since a reader needs it before there is a `Grid`. Lines may be parallel, and weights negative.
"""

import numpy as np

from ..grid import graphs
from .laplacian import Laplacian, Solve

# If less than this share of a transfer across a line has another way, the rest is rounding and the line is a bridge.
LEAST_OTHER_WAYS = 1e-9


def dc_phases(
    edges: np.ndarray,
    weights: np.ndarray,
    power: np.ndarray,
    *,
    shift: np.ndarray | float = 0.0,
    held: np.ndarray | None = None,
) -> np.ndarray:
    """The phases at which the lines carry `power`. They are NaN where negative weights leave no solution.

    The nodes that are not NaN in `held` keep that phase and supply what is missing. Each island needs one. By default
    it is the island's first node, at 0.
    """
    n = len(power)
    if held is None:
        laplacian = Laplacian(edges, n)
        start = np.zeros(n)
    else:
        laplacian = Laplacian(edges, n, held=np.flatnonzero(~np.isnan(held)))
        start = np.nan_to_num(held)
    missing = power - dc_outflow(edges, weights, start, shift=shift)
    return start + laplacian.factorise_signed(weights)(missing)


def dc_outflow(
    edges: np.ndarray, weights: np.ndarray, phases: np.ndarray, *, shift: np.ndarray | float = 0.0
) -> np.ndarray:
    """The power that each node sends into its lines."""
    flows = weights * (graphs.across(edges, phases) - shift)
    return graphs.outflow(edges, flows, len(phases))


def met_by_loads(edges: np.ndarray, power: np.ndarray) -> np.ndarray:
    """`power` with each island's surplus, which a solved case spends on losses, added to its loads."""
    islands = graphs.islands(edges, len(power))
    demand = np.maximum(-power, 0)
    island_demand = np.bincount(islands, demand)[islands]
    island_surplus = np.bincount(islands, power)[islands]
    shares = np.divide(demand, island_demand, out=np.zeros(len(power)), where=island_demand > 0)
    return power - shares * island_surplus


def unit_transfers(pairs: np.ndarray, n: int) -> np.ndarray:
    """(node, pair): one unit of power put in at each pair's first node and taken out at its second."""
    columns = np.arange(len(pairs))
    power = np.zeros((n, len(pairs)))
    power[pairs[:, 0], columns] += 1
    power[pairs[:, 1], columns] -= 1
    return power


class Transfers:
    """How a grid responds to one unit of power sent between each of some `pairs` of nodes.

    `solve` is the solver of its `Laplacian`. To the rest of the grid, the outage of a line is such a transfer between
    the line's ends, so the outage factors follow from the same solves. For those, `lost` is the weight that goes out
    of service between each pair: a whole line's, or one circuit's.

    Attributes:
        power: (node, pair), the `unit_transfers`.
        phases: (pair, node), what each transfer adds to the phases.
        resistance: (pair,) the effective resistance, which is the angle that a transfer opens across its own pair.
    """

    def __init__(self, solve: Solve, pairs: np.ndarray, n: int) -> None:
        self.pairs = pairs
        self.power = unit_transfers(pairs, n)
        self.phases = solve(self.power).T
        rows = np.arange(len(pairs))
        self.resistance = self.phases[rows, pairs[:, 0]] - self.phases[rows, pairs[:, 1]]

    def angles(self, ends: np.ndarray) -> np.ndarray:
        """(pair, line): what each transfer adds to the angle across the lines with these `ends`."""
        return graphs.across(ends, self.phases)

    def ptdf(self, ends: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(pair, line): the share of each transfer that each line carries."""
        return weights * self.angles(ends)

    def other_ways(self, lost: np.ndarray) -> np.ndarray:
        """(pair,) the share of each transfer that does not pass through the weight `lost`."""
        return 1 - lost * self.resistance

    def splits(self, lost: np.ndarray) -> np.ndarray:
        """(pair,) whether each outage cuts an island in two."""
        return np.abs(self.other_ways(lost)) <= LEAST_OTHER_WAYS

    def lodf(self, lost: np.ndarray, ends: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(pair, line): the share of the lost flow that each line takes over; NaN where the outage `splits`.

        The entry of the line that is out holds for whatever is left in service beside it, and is not −1.
        """
        other_ways = np.where(self.splits(lost), np.nan, self.other_ways(lost))
        return self.ptdf(ends, weights) / other_ways[:, None]

    def phases_after_outages(
        self, lost: np.ndarray, phases: np.ndarray, *, shift: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """(pair, node), from the intact grid's `phases` and the `shift` of each lost line. No outage may split it."""
        lost_flows = lost * (graphs.across(self.pairs, phases) - shift)
        # Part of any transfer would pass through the lost line itself, so it takes a larger one to cancel its flow.
        amounts = lost_flows / self.other_ways(lost)
        return phases + self.phases * amounts[:, None]
