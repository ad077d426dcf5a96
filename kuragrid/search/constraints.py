"""Limits on a rewiring. Pass any number of them as `constraints=[...]`; they hold for every method.

A *new* line is one that the start does not have, with that weight. Lengths are kilometres on the great circle for
geographic positions, and the positions' own unit otherwise.

>>> grid = kg.generate.spatial(12, 16, seed=0)
>>> limits = [kg.constraints.MaxDegree(3), kg.constraints.MaxLength(0.6)]
>>> int(kg.optimize(grid, K=6, constraints=limits).grid.degrees.max())
3
"""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass

import numpy as np

from ..grid import Grid
from ..support import checks


class Constraint:
    """Base of all constraints."""


@dataclass(frozen=True)
class MaxDegree(Constraint):
    """No node has more than `limit` lines. A start that has is repaired."""

    limit: int

    def __post_init__(self) -> None:
        checks.whole("MaxDegree", self.limit, least=1)


@dataclass(frozen=True)
class MinDegree(Constraint):
    """No node has fewer than `limit` lines. A start that has is repaired."""

    limit: int

    def __post_init__(self) -> None:
        checks.whole("MinDegree", self.limit)


@dataclass(frozen=True)
class MaxLength(Constraint):
    """No new line is longer than `limit`."""

    limit: float

    def __post_init__(self) -> None:
        checks.number("MaxLength", self.limit)


@dataclass(frozen=True)
class MaxTotalLength(Constraint):
    """The new lines together are no longer than `limit`."""

    limit: float

    def __post_init__(self) -> None:
        checks.number("MaxTotalLength", self.limit)


@dataclass(frozen=True)
class MaxCost(Constraint):
    """The new lines together cost at most `limit`. Without a `cost` column among the candidates, cost is length."""

    limit: float

    def __post_init__(self) -> None:
        checks.number("MaxCost", self.limit)


@dataclass(frozen=True, init=False)
class _LineList(Constraint):
    lines: tuple[int | tuple[Hashable, ...], ...]

    def __init__(self, lines: Iterable[int | Iterable[Hashable]]) -> None:
        listed = lines.tolist() if hasattr(lines, "tolist") else lines
        vars(self)["lines"] = tuple(tuple(line) if isinstance(line, Iterable) else line for line in listed)


class KeepLines(_LineList):
    """These lines stay. Each is a pair of node labels, or a line index."""


class Corridors(_LineList):
    """New lines may join only these pairs of node labels."""


@dataclass(frozen=True)
class NoNewBridges(Constraint):
    """No line becomes one whose loss would split the grid, unless it was one at the start."""


@dataclass(frozen=True)
class KeepRobustness(Constraint):
    """`kg.giant_component(grid, rule).robustness` does not fall below the start's."""

    rule: str = "degree_product"


@dataclass(frozen=True)
class Predicate(Constraint):
    """`test(grid)` is true. It must be true of the start. A bare function in `constraints` means the same."""

    test: Callable[[Grid], bool | np.bool_]

    def __repr__(self) -> str:
        return f"Predicate({getattr(self.test, '__qualname__', type(self.test).__name__)})"


_Limit = Constraint | Callable[[Grid], bool | np.bool_]
Constraints = _Limit | Iterable[_Limit] | None
