"""What a search did to a grid: every accepted swap, and the net changes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from ...analysis.topology import Topology, topology
from ...grid import Grid
from ...grid.circuit_changes import CircuitChange, after_works
from ...support import checks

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
        lines = list(map(tuple, self.start.edges.tolist()))
        entries = []
        columns = (array.tolist() for array in (self.swaps, self.steps, self.stages, self.cost))
        for (line, source, target), step, stage, cost in zip(*columns, strict=True):
            removed = lines[line] if line >= 0 else (-1, -1)
            entries.append(Swap(step, line, removed, (source, target), cost, STAGES[stage]))
            if not self.works:
                lines[line] = source, target
        return entries

    @property
    def r(self) -> np.ndarray:
        """1 − `cost`, which is r for the default objective."""
        return 1 - self.cost

    def extended(self, stage: str, steps: ArrayLike, swaps: np.ndarray, cost: ArrayLike) -> "History":
        swaps = np.reshape(swaps, (-1, 3))
        more = (np.broadcast_to(values, len(swaps)) for values in (steps, STAGES.index(stage), cost))
        columns: Any = map(np.append, (self.steps, self.stages, self.cost), more)
        return History(self.start, np.r_[self.swaps, swaps], *columns)

    def split(self, count: int) -> tuple["History", "History"]:
        """The first `count` swaps, and the rest."""
        columns: Any = self.swaps, self.steps, self.stages, self.cost
        first = [column[:count] for column in columns]
        rest = [column[count:] for column in columns]
        done = tuple(work for work in self.works if work.change <= count)
        to_do = tuple(work._replace(change=work.change - count) for work in self.works if work.change > count)
        return (
            replace(History(self.start, *first), works=done),
            replace(History(self.grid_after(count), *rest), works=to_do),
        )

    def grid_after(self, count: int) -> Grid:
        """The grid after the first `count` swaps."""
        if self.works:
            return after_works(self.start, [work for work in self.works if work.change <= count])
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
