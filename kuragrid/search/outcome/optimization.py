"""The outcome of a rewiring."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...display import brief
from ...results import Result, array_field
from ..question.alignment import BOUND_COVERS


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Optimization(Result):
    """For a list of grids, every field but `notes` has one entry per grid.

    Attributes:
        grid: the best grid found.
        K: the coupling that was used.
        r, v2, locked: from a fresh simulation of `grid`, from rest.
        initial_r, initial_v2, initial_locked: the same for the start.
        cost, initial_cost: the objective, afresh; by default 1 − r.
        alignment: the small-angle objective J of `grid`.
        bound: no rewiring has a lower J; `bound_covers` says exactly what that means.
        gap: alignment / bound − 1, which is 0 at a proven optimum of J.
        history: every accepted swap.
        changes: the lines to remove and to build, by node labels.
        stop_reason: why the search ended.
        notes: choices that were made for the user.
    """

    grid: Any
    K: np.ndarray = array_field()
    r: np.ndarray = array_field()
    v2: np.ndarray = array_field()
    locked: np.ndarray = array_field()
    initial_r: np.ndarray = array_field()
    initial_v2: np.ndarray = array_field()
    initial_locked: np.ndarray = array_field()
    cost: np.ndarray = array_field("grid", batched=False)
    initial_cost: np.ndarray = array_field("grid", batched=False)
    alignment: np.ndarray = array_field("grid", batched=False)
    bound: np.ndarray = array_field("grid", batched=False)
    gap: np.ndarray = array_field("grid", batched=False)
    history: Any
    changes: Any
    stop_reason: Any
    notes: tuple[str, ...]

    bound_covers = BOUND_COVERS

    @property
    def initial_grid(self) -> Any:
        return list(self.grids) if "grid" in self.axes else self.grids[0]

    def variables(self) -> Iterator[tuple[str, tuple[str, ...], Any]]:
        yield from super().variables()
        if "grid" not in self.axes:
            yield from (("history_step", ("swap",), self.history.steps), ("history_cost", ("swap",), self.history.cost))

    def summary(self) -> list[tuple[str, str]]:
        listed = "grid" in self.axes
        changed = [len(changes) for changes in self.changes] if listed else len(self.changes)
        return [
            ("K", brief(self.K)),
            *(
                (name, f"{brief(getattr(self, f'initial_{name}'))}  →  {brief(getattr(self, name))}")
                for name in ("r", "v2", "locked")
            ),
            (f"cost ({self.settings['objective']})", f"{brief(self.initial_cost)}  →  {brief(self.cost)}"),
            ("gap to the bound", brief(self.gap)),
            ("", self.bound_covers),
            ("lines changed", brief(changed)),
            *(("stopped", reason) for reason in dict.fromkeys(self.stop_reason if listed else [self.stop_reason])),
            *(("note", note) for note in self.notes),
        ]
