"""Who takes up the power that the lines leave over. With losses, that amount is an unknown of the power flow."""

from typing import NamedTuple

import numpy as np

from ..grid import Grid
from .laplacian import first_nodes


class Slack(NamedTuple):
    """Groups of nodes. Each shares one surplus, and holds the phase of one node so that the unknowns stay as many."""

    held: np.ndarray  # (group,) a node
    group: np.ndarray  # (node,)
    shares: np.ndarray  # (node,) of its group's surplus

    @classmethod
    def of_swing(cls, grid: Grid, islands: np.ndarray) -> "Slack":
        """Each island's frequency shifts until damping takes up its surplus; with none, inertia takes it up."""
        is_damped = np.bincount(islands, grid.damping) > 0
        amounts = np.where(is_damped[islands], grid.damping, grid.inertia)
        return cls(first_nodes(islands), islands, amounts / np.bincount(islands, amounts)[islands])

    @classmethod
    def at_buses(cls, is_slack: np.ndarray) -> "Slack":
        """Each node of this mask holds its phase, and makes up its own balance."""
        held = np.flatnonzero(is_slack)
        group = np.zeros(len(is_slack), int)  # the other nodes have no share, so any group will do
        group[held] = np.arange(len(held))
        return cls(held, group, is_slack.astype(float))

    def taken(self, surplus: np.ndarray) -> np.ndarray:
        """Each node's part of the `surplus` of each group."""
        return self.shares * surplus[self.group]

    def balanced(self, power: np.ndarray) -> np.ndarray:
        """`power`, less each node's part of its group's total."""
        return power - self.taken(np.bincount(self.group, power))
