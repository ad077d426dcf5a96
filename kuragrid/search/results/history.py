"""What a search did to a grid: every accepted swap, and the net changes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from ...analysis.topology import Topology, topology
from ...grid import Grid
from ...grid.circuit_changes import CircuitChange, after_works
from ...support import checks

__all__ = ["History"]

STAGES = ("hill climb", "anneal", "local search", "repair", "plan")  # saved files hold the index, so only append


class Swap(NamedTuple):
    """At search step `step`, line index `line` moved between these node indices."""

    step: int
    line: int
    removed: tuple[int, int]
    added: tuple[int, int]
    cost: float
    stage: str

    @property
    def r(self) -> float:
        return 1 - self.cost


@dataclass(frozen=True, eq=False)
class History(Sequence[Swap]):
    """The accepted swaps in order, from `start`.

    Attributes:
        swaps: (len, 3), in the form that `score_swaps` and `Grid.swap` take.
        steps: the search step of each.
        stages: each one's index into `STAGES`.
        cost: the objective after each, as its stage saw it: simulated in a hill climb, the estimate J / 2K² of
            1 − r while annealing, and otherwise from the locked state (inf without one).
        works: for real lines, the circuits that each change builds and removes. A row of `swaps` then has -1 where
            its change removes or builds nothing, and is no input for `Grid.swap`.

    >>> path = kg.Grid([(0, 1), (1, 2), (2, 3)], [3, -1, -1, -1], labels="abcd")
    >>> history = kg.optimize(path, K=5).history
    >>> history.start == path, history.swaps.shape[1]
    (True, 3)
    """

    start: Grid
    swaps: np.ndarray = field(default_factory=lambda: np.empty((0, 3), int))
    steps: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    stages: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    cost: np.ndarray = field(default_factory=lambda: np.empty(0))
    works: tuple[CircuitChange, ...] = ()

    def __len__(self) -> int:
        return len(self.swaps)

    @overload
    def __getitem__(self, index: int) -> Swap: ...

    @overload
    def __getitem__(self, index: slice) -> list[Swap]: ...

    def __getitem__(self, index: int | slice) -> Swap | list[Swap]:
        return self._entries[index]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, History) and self.start == other.start and self._entries == other._entries

    @cached_property
    def _entries(self) -> list[Swap]:
        ends_now = [tuple(ends) for ends in self.start.edges.tolist()]
        entries = []
        rows = zip(self.swaps.tolist(), self.steps.tolist(), self.stages.tolist(), self.cost.tolist(), strict=True)
        for (line, source, target), step, stage, cost in rows:
            removed = ends_now[line] if line >= 0 else (-1, -1)
            added = (source, target)
            entries.append(Swap(step, line, removed, added, cost, STAGES[stage]))
            if not self.works:  # a swap moves its line, while a real circuit is built as a new one
                ends_now[line] = added
        return entries

    @property
    def r(self) -> np.ndarray:
        """1 − `cost`, which is r for the default objective."""
        return 1 - self.cost

    def extended(self, stage: str, steps: ArrayLike, swaps: np.ndarray, cost: ArrayLike) -> "History":
        """With more swaps at its end. `steps` and `cost` are each one number, or one for each swap."""
        swaps = np.reshape(swaps, (-1, 3))
        count = len(swaps)
        return History(
            self.start,
            swaps=np.concatenate([self.swaps, swaps]),
            steps=np.append(self.steps, np.broadcast_to(steps, count)),
            stages=np.append(self.stages, np.full(count, STAGES.index(stage))),
            cost=np.append(self.cost, np.broadcast_to(cost, count)),
        )

    def split(self, count: int) -> tuple["History", "History"]:
        """The first `count` swaps, and the rest."""
        first = self._part(self.start, slice(count), self._circuit_changes_up_to(count))
        renumbered = tuple(
            circuit._replace(change=circuit.change - count) for circuit in self.works if circuit.change > count
        )
        rest = self._part(self.grid_after(count), slice(count, None), renumbered)
        return first, rest

    def _part(self, start: Grid, rows: slice, circuit_changes: tuple[CircuitChange, ...]) -> "History":
        return History(start, self.swaps[rows], self.steps[rows], self.stages[rows], self.cost[rows], circuit_changes)

    def _circuit_changes_up_to(self, count: int) -> tuple[CircuitChange, ...]:
        return tuple(circuit for circuit in self.works if circuit.change <= count)

    def grid_after(self, count: int) -> Grid:
        """The grid after the first `count` swaps."""
        if self.works:
            return after_works(self.start, self._circuit_changes_up_to(count))
        # Only a line's last move counts, and `unique` finds the first of each.
        latest_first = self.swaps[:count][::-1]
        lines, latest = np.unique(latest_first[:, 0], return_index=True)
        edges = self.start.edges.copy()
        edges[lines] = latest_first[latest, 1:]
        return self.start.replace(edges=edges)

    @property
    def end(self) -> Grid:
        return self.grid_after(len(self))

    def grids(self) -> Iterator[Grid]:
        """The start, then the grid after each swap."""
        if self.works:
            return map(self.grid_after, range(len(self) + 1))
        return accumulate(self.swaps.tolist(), lambda grid, swap: grid.swap(*swap), initial=self.start)

    def topology(self, points: int | None = None) -> Topology:
        """`kg.topology` of the start and after each swap, or at `points` evenly chosen ones.

        `kept_share` compares with the start, and `settings["steps"]` holds the search step of each entry.
        """
        count = len(self) + 1 if points is None else checks.whole("points", points, least=2)
        chosen = np.unique(np.linspace(0, len(self), count).round().astype(int))
        measures = topology(map(self.grid_after, chosen), reference=self.start)
        return replace(measures, settings={"steps": np.r_[0, self.steps][chosen]})

    def __repr__(self) -> str:
        return f"History({len(self)} swaps)"
