"""What `assess` found, in numbers."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from ...grid import Grid
from ...grid.units import Units
from ...results.result import Result, array_field, axis_field
from ..basin_stability import BasinStability
from ..cascade import Cascade
from ..circuits import protection
from ..observers.settling import Verdict
from .machine_digest import MachineDigest
from .sampling import largest_first

_NOTABLE_RISE = 1  # percent of a rating; no outage is named for less


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Findings(Result):
    """The numbers of an `Assessment`, which describes them, and what follows from them."""

    K: Float[np.ndarray, "*K"] = axis_field("K")
    critical_coupling: Float[np.ndarray, "*batch"] = array_field()
    flows: Float[np.ndarray, "*batch circuit"] = array_field("circuit")
    limits: Float[np.ndarray, "*batch circuit"] = array_field("circuit")
    most_loaded: Int[np.ndarray, "*batch circuit"] = array_field("circuit")
    most_loaded_flow: Float[np.ndarray, "*batch circuit"] = array_field("circuit")
    n_over_limit: Int[np.ndarray, "*batch circuit"] = array_field("circuit")
    cut_off: Float[np.ndarray, "*batch circuit"] = array_field("circuit")
    highest_flow: Float[np.ndarray, "*batch circuit"] = array_field("circuit")
    highest_after: Int[np.ndarray, "*batch circuit"] = array_field("circuit")
    peak_survived: Float[np.ndarray, "*batch"] | None = array_field(optional=True)
    peak_step: Float[np.ndarray, "*batch"] | None = array_field(optional=True)
    outages: Cascade
    basins: BasinStability
    assumptions: tuple[str, ...]
    machines: MachineDigest | None = None

    @property
    def grid(self) -> Grid:
        """As it was tested, with any machines that were assumed."""
        return self.grids[0]

    @property
    def name(self) -> str:
        return self.settings["name"] or "the grid"

    @property
    def units(self) -> Units:
        return Units.of(self.grid)

    @property
    def is_real(self) -> bool:
        return self.grid.circuit_arrays is not None

    @property
    def is_rated(self) -> bool:
        return self.settings["limit"] == "ratings"

    @property
    def kicks_machines(self) -> bool:
        """Whether the kicks change only the speed of machines, rather than the phase and frequency of any node."""
        return self.basins.settings["max_phase"] == 0

    @property
    def capacity(self) -> np.ndarray:
        """What each circuit's loading is a share of: its rating, inf if unrated, or else the common limit."""
        return protection.ratings(self.grid) if self.is_rated else self.limits

    @property
    def angles(self) -> np.ndarray:
        """The size of the angle across each circuit, net of its shift, in degrees."""
        circuits = self.grid.circuits_or_lines
        lag = np.abs(self.grid.lag[circuits.line])
        # At the heavier end, flow / capacity is sin(lag) + sin(angle − lag).
        sines = np.abs(self.flows) / (self.K * circuits.weight) - np.sin(lag)
        return np.degrees(lag + np.arcsin(np.minimum(sines, 1)))

    @property
    def overloaded(self) -> np.ndarray:
        """The circuits over their rating before any outage, worst first."""
        loading = np.abs(self.flows) / self.capacity
        return largest_first(loading)[: np.count_nonzero(loading >= 1)]

    @property
    def heaviest_outages(self) -> np.ndarray:
        """All circuits, by how near its limit their outage brings another once the flows have settled."""
        return largest_first(self.most_loaded_flow / self.limits[self.most_loaded])

    @property
    def loaded_by_outages(self) -> np.ndarray:
        """The circuits whose loading some outage raises notably, by the highest that it then reaches."""
        highest = np.nan_to_num(self.loading(self.highest_flow))
        order = largest_first(highest)
        rises = highest > self.loading(self.flows) + _NOTABLE_RISE
        return order[rises[order]]

    @property
    def out_of_step(self) -> np.ndarray:
        """For each position in `outages`, whether a line slipped a pole without tripping."""
        found = self.outages.out_of_step
        return np.zeros(len(self.outages.trip), bool) if found is None else found

    @property
    def harmful_outages(self) -> np.ndarray:
        """Positions in `outages` of those that do harm, worst first.

        In a real grid lasting overloads and losses of synchronism come first, then outages that only cut off power,
        and last those that spread through a swing alone. Each group is in the order of `outages.ranking`.
        """
        outages = self.outages
        ranking = outages.ranking
        spreads = outages.n_tripped > 0
        is_harmful = spreads | (outages.demand_lost > 0) | self.out_of_step
        if self.is_real:
            lasts = (self.n_over_limit[outages.trip] > 0) | self.out_of_step
            is_harmful |= lasts
            group = np.select([lasts, ~spreads], [0, 1], default=2)
            ranking = ranking[np.argsort(group[ranking], kind="stable")]
        return ranking[is_harmful[ranking]]

    @property
    def weak_nodes(self) -> np.ndarray:
        """Positions in `basins` of the nodes where a kick was lost, weakest first."""
        order = np.argsort(self.basins.stability, kind="stable")
        return order[self.basins.stability[order] < 1]

    @property
    def least_kick_lost(self) -> np.ndarray:
        """For each kicked node, the smallest frequency kick after which the grid did not lock again; inf for none."""
        is_lost = self.basins.verdict == Verdict.LOST
        return np.where(is_lost, np.abs(self.basins.frequency_kicks), np.inf).min(axis=1)

    def worst_by_line(self, values: np.ndarray) -> np.ndarray:
        """From one value for each circuit to the largest of each line, NaN only where all are."""
        return protection.largest_by_line(self.grid, values)

    def loading(self, flows: np.ndarray) -> np.ndarray:
        """The circuits' `flows` in percent of `capacity`; NaN where unrated."""
        return np.where(np.isfinite(self.capacity), 100 * np.abs(flows) / self.capacity, np.nan)

    def variables(self) -> Iterator[tuple[str, tuple[str, ...], Any]]:
        # Only some nodes are kicked, so they cannot share the axis of the outages' islands.
        for name, axes, values in super().variables():
            kicked = name.startswith("basins_")
            yield name, tuple("kicked" if kicked and axis == "node" else axis for axis in axes), values
