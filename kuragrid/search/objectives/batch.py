"""Objectives that judge whole grids, a batch at a time, and perhaps from random samples."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from ...grid import Grid
from ..tolerances import LEAST_GAIN_TO_BUILD
from .measure import Conditions, Measure, Score

CHECKED = 3  # of the best of a batch, which get a second look in turn

# Separate streams of samples. The best of many scores is biased by its own luck, so whatever checks or reports it
# must see other samples.
_CHOOSING = 0
_CHECKING = 1
_REPORTING = 2


class BatchMeasure(Measure):
    """A subclass writes `costs`. By default it is searched greedily, a change at a time, by `choose`."""

    samples: int | None = None  # for each grid; None if the cost is exact
    batch: int = 256  # candidates for one change
    no_gain: ClassVar[str | None] = None  # its own words for a search that found nothing

    def __init__(self, conditions: Conditions) -> None:
        if conditions.outages:
            raise ValueError(f"the objective {self.label} takes no outages")
        super().__init__(conditions)

    @abstractmethod
    def costs(self, grids: Sequence[Grid], K: float, samples: int | None, seed: int) -> np.ndarray:
        """Shape (grid,) or (grid, sample). Every grid must get the same samples, and one with no value costs inf."""

    def seed(self, *position: int) -> int:
        """It depends on the position in the search alone, so a resumed search draws the same samples."""
        sequence = np.random.SeedSequence([*self.conditions.seed, *position])
        return int(sequence.generate_state(1)[0])

    def mean_costs(self, grids: Sequence[Grid], samples: int | None, seed: int) -> np.ndarray:
        """The mean over the samples, combined over every K and scenario."""
        if not len(grids):
            return np.zeros(0)
        by_case = []
        for K, scenario in self.cases:
            loaded = grids
            if self.conditions.scenarios is not None:
                loaded = [grid.replace(power=self.scenarios[scenario]) for grid in grids]
            costs = np.asarray(self.costs(loaded, K, samples, seed), float)
            if costs.ndim not in (1, 2) or len(costs) != len(grids):
                raise ValueError(
                    f"objective must return a cost for each of the {len(grids)} grids, got the shape {costs.shape}"
                )
            if np.isnan(costs).any():
                raise ValueError("objective must return costs that are not NaN; give inf to a grid that has none")
            by_case.append(costs.reshape(len(grids), -1).mean(axis=1))
        return self.combine(np.array(by_case))

    def scores(self, grids: Sequence[Grid]) -> list[Score]:
        costs = self.mean_costs(grids, self.samples, self.seed(_CHOOSING))
        return [Score(cost, cost) for cost in costs.tolist()]

    def confirmed_costs(self, grids: Sequence[Grid]) -> np.ndarray:
        return self.mean_costs(grids, self.samples, self.seed(_REPORTING))

    def gain_holds(self, incumbent: Grid, candidate: Grid, position: Sequence[int]) -> bool:
        if self.samples is None:
            return True
        before, after = self.mean_costs([incumbent, candidate], self.samples, self.seed(_CHECKING, *position))
        return bool(after < before)

    def choose(self, incumbent: Grid, candidates: Sequence[Grid], position: Sequence[int]) -> tuple[int, float] | None:
        """The index and cost of the candidate that replaces `incumbent`, if one does.

        It sees a step's whole batch, so a subclass can spend its samples on the candidates that can still win.
        """
        everyone = self.mean_costs([incumbent, *candidates], self.samples, self.seed(_CHOOSING, *position))
        to_beat = everyone[0]
        costs = everyone[1:]
        if np.isfinite(to_beat):
            to_beat -= LEAST_GAIN_TO_BUILD * abs(to_beat)
        for index in np.argsort(costs, kind="stable")[:CHECKED].tolist():
            if costs[index] < to_beat and self.gain_holds(incumbent, candidates[index], position):
                return index, float(costs[index])
        return None

    def promising_lines(
        self, grid: Grid, pairs: np.ndarray, reactances: np.ndarray, prices: np.ndarray | None
    ) -> list[int]:
        """The positions of the real lines most worth trying on `grid`, best first, besides the stand-in's own.

        `prices` are the lines' shares of the budget, if there is one.
        """
        return []

    @property
    def stand_in(self) -> Measure:
        """The measure that shortlists real lines. Where it is this one itself, they are drawn at random."""
        return self

    def fingerprint(self) -> dict[str, Any]:
        return {"samples": (self.samples, self.conditions.seed)}
