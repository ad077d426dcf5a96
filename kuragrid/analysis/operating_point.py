"""What does each circuit carry in normal operation?"""

from collections.abc import Hashable
from functools import cached_property

import numpy as np

from ..grid import Grid, graphs
from ..statics.locked import Branch
from .steady_state import locked_states


class OperatingPoint:
    """One grid's locked state at one K. Where there is none, `locks` is False and the arrays are NaN.

    Powers are in MW, or in the grid's own unit where it has no base.

    Attributes:
        phases: (node,) radians.
        angles: (line,) radians, from each line's first node to its second.
        flows: (circuit,) in that direction, for `circuits`.
        loading: (circuit,) |flow| / rating, NaN where there is no rating.
    """

    def __init__(self, grid: Grid, K: float) -> None:
        state = locked_states(grid, np.array([K]))
        self.grid, self.K, self.circuits = grid, K, grid.circuits_or_lines
        self.locks = bool(state["stable"][0])
        self.phases = state["phases"][0]
        self.angles = graphs.across(grid.edges, self.phases)
        self.flows = self.flow(self.circuits.weight, self.angles[self.circuits.line])
        self.loading = np.abs(self.flows) / self.circuits.rating

    def flow(self, weight: np.ndarray | float, angle: np.ndarray | float) -> np.ndarray:
        return self.K * weight * np.sin(angle) * (self.grid.base_power or 1.0)

    @property
    def has_loading(self) -> bool:
        return bool(np.isfinite(self.loading).any())

    @property
    def overloaded(self) -> np.ndarray:
        return self.loading > 1

    @cached_property
    def critical_coupling(self) -> float:
        return Branch(self.grid).critical_coupling()

    @cached_property
    def circuit_rows(self) -> dict[Hashable, int]:
        """The row of each circuit, under a key that it keeps when others are built or removed."""
        pairs = graphs.pair_keys(self.circuits.ends, self.grid.n_nodes).tolist()
        ids = self.circuits.id if self.grid.circuit_arrays else pairs
        return {key: row for row, key in enumerate(zip(self.circuits.kind, ids, pairs, strict=True))}

    def line_loading(self) -> np.ndarray:
        """The loading of each line's most loaded circuit."""
        heaviest = np.full(self.grid.n_lines, np.nan)
        np.fmax.at(heaviest, self.circuits.line, self.loading)
        return heaviest
