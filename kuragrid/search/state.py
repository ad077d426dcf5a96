"""One grid's whole progress, as methods advance it and checkpoints hold it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..grid import Grid
from .results.history import History

Selection = tuple[int, ...]  # indices of real lines to build or remove, in rising order
INTERRUPTED = "interrupted"


@dataclass(frozen=True)
class SearchState:
    """It is replaced at once, so an interrupt never finds it half updated.

    The best design so far is `grid` with `selection`. Swaps change the first, and real lines the second.

    Attributes:
        history: the swaps that lead to `grid`.
        stage: the index of the method that is running.
        step: within the stage.
        cost: that which the next step must beat.
        last_gain: the step that found the best design.
        trail: swaps beyond the best grid, while annealing.
        frontier: the selections that the next step starts from.
        by_budget: for a method that makes a change a step, the best grid or selection for 1, 2, … changes.
    """

    grid: Grid
    history: History
    stage: int = 0
    step: int = 0
    earlier_steps: int = 0
    cost: float = np.inf
    last_gain: int = 0
    stop_reason: str | None = None
    trail: History | None = None
    selection: Selection = ()
    frontier: tuple[Selection, ...] = ((),)
    by_budget: tuple[Grid | Selection, ...] = ()

    @staticmethod
    def at(grid: Grid) -> "SearchState":
        return SearchState(grid, History(grid))

    @property
    def total_steps(self) -> int:
        return self.earlier_steps + self.step

    def next_stage(self) -> "SearchState":
        return SearchState(
            self.grid, self.history, self.stage + 1, earlier_steps=self.total_steps, selection=self.selection
        )


# Checkpoints store class and field names, and those of earlier releases hold these.


class Walk(SearchState):
    """The state of a search by swaps."""


class Wander(NamedTuple):
    """The state of a hill climb or an annealing among real lines."""

    best: Selection
    current: Selection
    step: int
    last_gain: int


class Progress(NamedTuple):
    """The state of a plan of real lines. `best` begins with that for no change."""

    best: tuple[Selection, ...]
    frontier: tuple[Selection, ...]


STORED_TYPES = (SearchState, History, Walk, Wander, Progress)
