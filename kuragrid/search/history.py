"""What a search did to a grid: every accepted swap, and the net changes."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..analysis.topology import Topology, topology
from ..display import html_table, text_table
from ..grid import Grid

Line = tuple[Hashable, Hashable]


class Swap(NamedTuple):
    """At search step `step`, line index `line` moved between these node indices, giving `r`."""

    step: int
    line: int
    removed: tuple[int, int]
    added: tuple[int, int]
    r: float


@dataclass(frozen=True)
class History(Sequence[Swap]):
    """The accepted swaps in order, starting from `start`."""

    start: Grid
    entries: tuple[Swap, ...] = ()

    def __len__(self) -> int:
        return len(self.entries)

    def __getitem__(self, index: Any) -> Any:
        return self.entries[index]

    @property
    def steps(self) -> np.ndarray:
        return np.array([swap.step for swap in self], int)

    @property
    def r(self) -> np.ndarray:
        return np.array([swap.r for swap in self], float)

    @property
    def swaps(self) -> np.ndarray:
        """Shape (len, 3), in the form that `score_swaps` and `Grid.swap` take."""
        return np.array([(swap.line, *swap.added) for swap in self], int).reshape(-1, 3)

    def grids(self) -> Iterator[Grid]:
        """The start, then the grid after each swap."""
        grid = self.start
        yield grid
        for swap in self:
            yield (grid := grid.swap(swap.line, *swap.added))

    def topology(self, points: int | None = None) -> Topology:
        """`kg.topology` of the start and after each swap, or at `points` evenly chosen ones.

        `kept_share` compares with the start, and `settings["steps"]` holds the search step of each entry.
        """
        count = len(self) + 1 if points is None else checks.whole("points", points, least=2)
        chosen = np.unique(np.linspace(0, len(self), count).round().astype(int))
        measures = topology([grid for index, grid in enumerate(self.grids()) if index in chosen], reference=self.start)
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
        return cls(tuple(entries))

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
        def show(line: Line | None) -> str:
            return "" if line is None else f"{line[0]} – {line[1]}"

        return [("remove", "build", "weight"), *((show(old), show(new), f"{weight:.4g}") for old, new, weight in self)]

    def __repr__(self) -> str:
        return text_table(self._rows()) if self else "no changes"

    def _repr_html_(self) -> str:
        return html_table("Changes", self._rows())
