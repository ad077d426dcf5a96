"""The released members of `Problem` whose work now lies with its measure and its source of swaps."""

from collections.abc import Iterator

import numpy as np

from ..engine.members import Members
from ..engine.plan import Outputs
from ..grid import Grid
from ..statics.moves import MovedGrids, Moves
from .candidates.neighbourhood import Neighbourhood, Sites
from .candidates.swaps import Swaps
from .objectives.locked import LockedMeasure
from .objectives.measure import Measure
from .objectives.synchrony import Disorder


class ReleasedMembers:
    seed: tuple[int, ...]

    @property
    def swaps(self) -> Swaps:
        raise NotImplementedError

    @property
    def sites(self) -> Sites:
        return self.swaps.sites

    @property
    def powers(self) -> np.ndarray:
        return self.swaps.measure.powers

    @property
    def cases(self) -> int:
        return len(self.swaps.measure.cases)

    def rng(self, *position: int) -> np.random.Generator:
        return np.random.default_rng([*self.seed, *position])

    def around(self, grid: Grid) -> Neighbourhood:
        return self.swaps.around(grid)

    def guided(self, around: Neighbourhood, solver: MovedGrids, count: int, rng: np.random.Generator) -> Moves:
        return self.swaps.guided(solver, count, rng)

    def best_first(self, solver: MovedGrids, moves: Moves, below: float) -> Iterator[tuple[int, float]]:
        return self.swaps.measure.best_first(solver, moves, below)

    def locked_costs(
        self, solver: MovedGrids, moves: Moves, break_ties: bool = True, hopeful: bool = False
    ) -> np.ndarray:
        measure = self.swaps.measure
        if not isinstance(measure, LockedMeasure):
            return measure.move_costs(solver, moves)
        return measure.move_costs(solver, moves, hopeful=hopeful, break_ties=break_ties)

    def members(self, grid: Grid, moves: Moves | None = None) -> Members:
        return _simulated(self.swaps.measure).members(grid, moves)

    def simulated_costs(self, outputs: Outputs) -> np.ndarray:
        return _simulated(self.swaps.measure).simulated_costs(outputs)

    def confirmed_cost(self, grid: Grid) -> float:
        return self.swaps.confirmed(grid)


def _simulated(measure: Measure) -> Disorder:
    return measure if isinstance(measure, Disorder) else Disorder(measure.conditions)
