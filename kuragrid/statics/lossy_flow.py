"""The power flow of lossy lines at unit voltages and K = 1, which tells how much the suppliers must add.

Both functions give None if Newton's method finds no solution with less than a quarter turn across every line.
"""

import numpy as np

from ..grid import graphs
from .balance import Lossy
from .laplacian import first_nodes
from .lines import Lines, drawn, net_angles
from .newton import DAMPED, newton
from .slack import Slack


def powers_with_shares(lines: Lines, power: np.ndarray, shares: np.ndarray) -> np.ndarray | None:
    """`power` plus the multiple of `shares` that balances each island. One with no share stays as it is."""
    islands = graphs.islands(lines.edges, lines.n_nodes)
    island_shares = np.bincount(islands, shares)[islands]
    is_supplied = island_shares > 0
    # An island with no share has nothing to solve for, so each of its nodes is a slack of its own.
    leaders = np.where(is_supplied, first_nodes(islands)[islands], np.arange(lines.n_nodes))
    held, group = np.unique(leaders, return_inverse=True)
    slack = Slack(held, group, np.divide(shares, island_shares, out=np.ones(lines.n_nodes), where=is_supplied))
    balanced = _balanced(lines, power, slack, np.zeros(lines.n_nodes))
    return None if balanced is None else np.where(is_supplied, balanced, power)


def powers_with_slack(lines: Lines, power: np.ndarray, held: np.ndarray) -> np.ndarray | None:
    """`power`, with what the slack buses supply while they keep their phases. `held` is NaN at the other nodes."""
    is_slack = ~np.isnan(held)
    # Starting level with the held phases keeps a reference angle far from 0 out of the first step.
    start = np.where(is_slack, held, np.nanmean(held))
    return _balanced(lines, power, Slack.at_buses(is_slack), start)


def _balanced(lines: Lines, power: np.ndarray, slack: Slack, start: np.ndarray) -> np.ndarray | None:
    solution = newton(Lossy(lines, slack, past_folds=True), power, start, lines.shift, DAMPED)
    if solution is None:
        return None
    angles = net_angles(lines, solution.phases)
    if not (np.abs(angles) < np.pi / 2).all():
        return None
    # Going by the shares leaves every other node's power exactly as it was.
    surplus = np.bincount(slack.group, (power - drawn(lines, angles)) * (slack.shares != 0))
    return power - slack.taken(surplus)
