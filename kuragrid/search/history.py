"""What a search did to a grid: every accepted swap, and the net changes."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..analysis.topology import Topology, topology
from ..display import html_table, text_table
from ..grid import Grid

STAGES = ("hill climb", "anneal", "local search", "repair")  # saved files hold the index, so only append
Line = tuple[Hashable, Hashable]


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
    """

    start: Grid
    swaps: np.ndarray = field(default_factory=lambda: np.empty((0, 3), int))
    steps: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    stages: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    cost: np.ndarray = field(default_factory=lambda: np.empty(0))

    def __len__(self) -> int:
        return len(self.swaps)

    def __getitem__(self, index: Any) -> Any:
        return self._entries[index]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, History) and self.start == other.start and self._entries == other._entries

    @cached_property
    def _entries(self) -> list[Swap]:
        lines, entries = list(map(tuple, self.start.edges.tolist())), []
        columns = (array.tolist() for array in (self.swaps, self.steps, self.stages, self.cost))
        for (line, source, target), step, stage, cost in zip(*columns, strict=True):
            entries.append(Swap(step, line, lines[line], (source, target), cost, STAGES[stage]))
            lines[line] = source, target
        return entries

    @property
    def r(self) -> np.ndarray:
        """1 − `cost`, which is r for the default objective."""
        return 1 - self.cost

    def extended(self, stage: str, steps: Any, swaps: np.ndarray, cost: Any) -> "History":
        swaps = np.reshape(swaps, (-1, 3))
        more = (np.broadcast_to(values, len(swaps)) for values in (steps, STAGES.index(stage), cost))
        columns = map(np.append, (self.steps, self.stages, self.cost), more)
        return History(self.start, np.r_[self.swaps, swaps], *columns)

    def split(self, count: int) -> tuple["History", "History"]:
        """The first `count` swaps, and the rest."""
        columns = self.swaps, self.steps, self.stages, self.cost
        first, rest = [column[:count] for column in columns], [column[count:] for column in columns]
        return History(self.start, *first), History(self.grid_after(count), *rest)

    def grid_after(self, count: int) -> Grid:
        """The grid after the first `count` swaps."""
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


class Change(NamedTuple):
    """A line to remove and one to build, by node labels. A plan that only adds or removes has one None."""

    removed: Line | None
    added: Line | None
    weight: float


@dataclass(frozen=True)
class Changes(Sequence[Change]):
    """The net difference between two grids on the same nodes."""

    entries: tuple[Change, ...]
    names: tuple[tuple[Hashable, str], ...] = ()  # of the nodes involved, where the grid has names

    @classmethod
    def between(cls, before: Grid, after: Grid) -> "Changes":
        old, new = (
            Counter(zip(map(tuple, np.sort(grid.edges).tolist()), grid.weights.tolist(), strict=True))
            for grid in (before, after)
        )

        def named(pair: Sequence[int]) -> Line:
            return before.labels[pair[0]], before.labels[pair[1]]

        built = defaultdict(list)
        for pair, weight in reversed(new - old):
            built[weight].append(named(pair))
        entries = [
            Change(named(pair), built[weight].pop() if built[weight] else None, weight) for pair, weight in old - new
        ]
        entries += [Change(None, line, weight) for weight, lines in built.items() for line in reversed(lines)]
        involved = sorted({node for pair, _ in (old - new) + (new - old) for node in pair})
        names = [(before.labels[node], before.names[node]) for node in involved if before.names and before.names[node]]
        return cls(tuple(entries), tuple(names))

    def __len__(self) -> int:
        return len(self.entries)

    def __getitem__(self, index: Any) -> Any:
        return self.entries[index]

    @property
    def removed(self) -> list[Line]:
        return [change.removed for change in self if change.removed]

    @property
    def added(self) -> list[Line]:
        return [change.added for change in self if change.added]

    def _rows(self) -> list[tuple[str, ...]]:
        names = dict(self.names)

        def show(line: Line | None) -> str:
            return " – ".join(f"{label} ({names[label]})" if label in names else str(label) for label in line or ())

        return [("remove", "build", "weight"), *((show(old), show(new), f"{weight:.4g}") for old, new, weight in self)]

    def __repr__(self) -> str:
        return text_table(self._rows()) if self else "no changes"

    def _repr_html_(self) -> str:
        return html_table("Changes", self._rows())
