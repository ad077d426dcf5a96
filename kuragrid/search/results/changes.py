"""The lines to remove and to build."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, overload

import numpy as np

from ...grid import Grid
from ...grid.circuit_changes import CircuitChange
from ...support.display import html_table, text_table

if TYPE_CHECKING:
    import pandas as pd

Line = tuple[Hashable, Hashable]
# The heading and format of each number of a work.
_NUMBERS = {
    "voltage": ("kV", "g"),
    "length": ("km", ".1f"),
    "ohms": ("x (Ω)", ".2f"),
    "rating": ("rating (MVA)", ".0f"),
    "cost": ("cost", ".6g"),
}


class Change(NamedTuple):
    """A line to remove and one to build, by node labels. A plan that only adds or removes has one None.

    `weight` is that of the new line, or of the removed one if there is no new one. A moved line keeps its lag
    and shift; a phase shifter's ends are given in the direction of its positive shift.
    """

    removed: Line | None
    added: Line | None
    weight: float


@dataclass(frozen=True)
class Changes(Sequence[Change]):
    """The net difference between two grids on the same nodes.

    Attributes:
        names: the names of the nodes involved, where the grid has names.
        works: for real lines, each circuit with its voltage, length, reactance, rating and cost; see `to_frame`.
        base_power: the MVA on which their weights are per unit.

    >>> path = kg.Grid([(0, 1), (1, 2), (2, 3)], [3, -1, -1, -1], labels="abcd")
    >>> plan = kg.plan(path, K=5, max_changes=1, mode="add")
    >>> plan.changes[1].added, plan.changes[1].removed
    ([('a', 'd')], [])
    """

    entries: tuple[Change, ...]
    names: tuple[tuple[Hashable, str], ...] = ()
    works: tuple[CircuitChange, ...] = ()
    base_power: float | None = None

    @classmethod
    def between(cls, before: Grid, after: Grid) -> Changes:
        old = _lines(before)
        new = _lines(after)

        def named(pair: Sequence[int]) -> Line:
            return before.labels[pair[0]], before.labels[pair[1]]

        built = defaultdict(list)
        for pair, kind in reversed(new - old):
            built[kind].append(named(pair))
        entries = [Change(named(pair), built[kind].pop() if built[kind] else None, kind[0]) for pair, kind in old - new]
        entries += [Change(None, line, kind[0]) for kind, lines in built.items() for line in reversed(lines)]
        return cls(tuple(entries), _names(before, (node for pair, _ in (old - new) + (new - old) for node in pair)))

    @classmethod
    def of_works(cls, grid: Grid, works: Sequence[CircuitChange]) -> Changes:
        entries = []
        for number in sorted({work.change for work in works}):
            parts = {work.action: work for work in works if work.change == number}
            lines = {action: (work.source, work.target) for action, work in parts.items()}
            entries.append(
                Change(lines.get("remove"), lines.get("build"), (parts.get("build") or parts["remove"]).weight)
            )
        nodes = (grid.node_index[label] for work in works for label in (work.source, work.target))
        return cls(tuple(entries), _names(grid, nodes), tuple(works), grid.base_power)

    def __len__(self) -> int:
        return len(self.entries)

    @overload
    def __getitem__(self, index: int) -> Change: ...

    @overload
    def __getitem__(self, index: slice) -> tuple[Change, ...]: ...

    def __getitem__(self, index: int | slice) -> Change | tuple[Change, ...]:
        return self.entries[index]

    @property
    def removed(self) -> list[Line]:
        return [change.removed for change in self if change.removed]

    @property
    def added(self) -> list[Line]:
        return [change.added for change in self if change.added]

    def to_frame(self) -> pd.DataFrame:
        """One row for each circuit to build or remove, with the fields of `works`."""
        import pandas as pd

        return (
            pd.DataFrame(list(self.works), columns=CircuitChange._fields) if self.works else pd.DataFrame(self.entries)
        )

    def _show(self, line: Line | None) -> str:
        names = dict(self.names)
        return " – ".join(f"{label} ({names[label]})" if label in names else str(label) for label in line or ())

    def _rows(self) -> list[tuple[str, ...]]:
        if not self.works:
            rows = [(self._show(old), self._show(new), f"{weight:.4g}") for old, new, weight in self]
            return [("remove", "build", "weight"), *rows]
        columns = {
            "": [str(work.change) for work in self.works],
            "action": [work.action if work.action == "build" else f"remove line {work.id}" for work in self.works],
            "between": [self._show((work.source, work.target)) for work in self.works],
            "x (pu)": [f"{1 / work.weight:.4g}" for work in self.works],
        }
        for name, (heading, style) in _NUMBERS.items():
            values = [getattr(work, name) for work in self.works]
            repeats_length = name == "cost" and all(work.cost in (None, work.length) for work in self.works)
            if any(value is not None for value in values) and not repeats_length:
                columns[heading] = ["" if value is None else format(value, style) for value in values]
        return [tuple(columns), *zip(*columns.values(), strict=True)]

    def __repr__(self) -> str:
        return text_table(self._rows()) if self else "no changes"

    def _repr_html_(self) -> str:
        return html_table("Changes", self._rows())


def _lines(grid: Grid) -> Counter[tuple[tuple[int, ...], tuple[float, ...]]]:
    """Each line's ends, the lower first or else in the direction of a positive shift, and its weight, lag and shift."""
    shift = grid.shift[:, None]
    ends = np.select([shift > 0, shift < 0], [grid.edges, grid.edges[:, ::-1]], np.sort(grid.edges))
    kinds = np.c_[grid.weights, grid.lag, np.abs(grid.shift)]
    return Counter(zip(map(tuple, ends.tolist()), map(tuple, kinds.tolist()), strict=True))


def _names(grid: Grid, nodes: Iterable[int]) -> tuple[tuple[Hashable, str], ...]:
    return tuple(
        (grid.labels[node], grid.names[node]) for node in sorted(set(nodes)) if grid.names and grid.names[node]
    )
