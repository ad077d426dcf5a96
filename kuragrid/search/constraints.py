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

__all__ = [
    "Constraint",
    "Corridors",
    "KeepLines",
    "KeepRobustness",
    "MaxCost",
    "MaxDegree",
    "MaxLength",
    "MaxTotalLength",
    "MinDegree",
    "NoNewBridges",
    "Predicate",
]


class Constraint:
    """Base of all constraints.

    >>> isinstance(kg.constraints.MaxDegree(4), kg.constraints.Constraint)
    True
    """


@dataclass(frozen=True)
class MaxDegree(Constraint):
    """No node has more than `limit` lines. A start that has is repaired.

    Args:
        limit: a whole number of lines.

    Raises:
        ValueError: for a negative limit.

    >>> path = kg.Grid([(0, 1), (1, 2), (2, 3)], [3, -1, -1, -1], labels="abcd")
    >>> kg.rank_lines(path, K=5, constraints=[kg.constraints.MaxDegree(2)]).lines
    [('a', 'd')]
    """

    limit: int

    def __post_init__(self) -> None:
        checks.whole("MaxDegree", self.limit, least=1)


@dataclass(frozen=True)
class MinDegree(Constraint):
    """No node has fewer than `limit` lines. A start that has is repaired.

    Args:
        limit: a whole number of lines.

    Raises:
        ValueError: for a negative limit.

    >>> grid = kg.generate.erdos_renyi(10, 15, seed=0)
    >>> result = kg.optimize(grid, K=5, constraints=[kg.constraints.MinDegree(2)])
    >>> bool(result.grid.degrees.min() >= 2)
    True
    """

    limit: int

    def __post_init__(self) -> None:
        checks.whole("MinDegree", self.limit)


@dataclass(frozen=True)
class MaxLength(Constraint):
    """No new line is longer than `limit`.

    Args:
        limit: km on a geographic grid, and otherwise in the unit of its positions.

    Raises:
        ValueError: for a negative limit.

    >>> path = kg.Grid([(0, 1), (1, 2), (2, 3)], [3, -1, -1, -1], labels="abcd")
    >>> path = path.replace(positions=[(0, 0), (1, 0), (2, 0), (3, 0)])
    >>> kg.rank_lines(path, K=5, constraints=[kg.constraints.MaxLength(2)]).lines
    [('a', 'c'), ('b', 'd')]
    """

    limit: float

    def __post_init__(self) -> None:
        checks.number("MaxLength", self.limit)


@dataclass(frozen=True)
class MaxTotalLength(Constraint):
    """The new lines together are no longer than `limit`.

    Args:
        limit: km on a geographic grid, and otherwise in the unit of its positions.

    Raises:
        ValueError: for a negative limit.

    >>> path = kg.Grid([(0, 1), (1, 2), (2, 3)], [3, -1, -1, -1], labels="abcd")
    >>> path = path.replace(positions=[(0, 0), (1, 0), (2, 0), (3, 0)])
    >>> kg.rank_lines(path, K=5, constraints=[kg.constraints.MaxTotalLength(2)]).lines
    [('a', 'c'), ('b', 'd')]
    """

    limit: float

    def __post_init__(self) -> None:
        checks.number("MaxTotalLength", self.limit)


@dataclass(frozen=True)
class MaxCost(Constraint):
    """The new lines together cost at most `limit`. Without a `cost` column among the candidates, cost is length.

    Args:
        limit: in the unit of the candidates' costs, or km.

    Raises:
        ValueError: for a negative limit.

    >>> nine = kg.datasets.wscc9("physical")
    >>> routes = {"source": [4, 5], "target": [7, 8], "x": [0.1, 0.1], "cost": [30, 10]}
    >>> kg.rank_lines(nine, new_lines=routes, constraints=[kg.constraints.MaxCost(20)]).lines
    [(5, 8)]
    """

    limit: float

    def __post_init__(self) -> None:
        checks.number("MaxCost", self.limit)


@dataclass(frozen=True, init=False)
class _LineList(Constraint):
    lines: tuple[int | tuple[Hashable, ...], ...]

    def __init__(self, lines: Iterable[int | Iterable[Hashable]]) -> None:
        # Plain tuples can be compared and hashed, and print the same whatever they were made from.
        listed = lines.tolist() if hasattr(lines, "tolist") else lines
        frozen = tuple(tuple(line) if isinstance(line, Iterable) else line for line in listed)
        object.__setattr__(self, "lines", frozen)


class KeepLines(_LineList):
    """These lines stay. Each is a pair of node labels, or a line index.

    Args:
        lines: pairs of node labels, or line indices.

    >>> ring = kg.Grid([(0, 1), (1, 2), (2, 0)], [2, -1, -1], damping=0.5)
    >>> kg.rank_lines(ring, K=4, mode="remove", constraints=[kg.constraints.KeepLines([0, 2])]).lines
    [(1, 2)]
    """


class Corridors(_LineList):
    """New lines may join only these pairs of node labels.

    Args:
        lines: pairs of node labels.

    >>> path = kg.Grid([(0, 1), (1, 2), (2, 3)], [3, -1, -1, -1], labels="abcd")
    >>> kg.rank_lines(path, K=5, constraints=[kg.constraints.Corridors([("b", "d")])]).lines
    [('b', 'd')]
    """


@dataclass(frozen=True)
class NoNewBridges(Constraint):
    """No line becomes one whose loss would split the grid, unless it was one at the start.

    >>> grid = kg.generate.erdos_renyi(10, 15, seed=0)
    >>> result = kg.optimize(grid, K=5, constraints=[kg.constraints.NoNewBridges()])
    >>> bool(result.r >= result.initial_r)
    True
    """


@dataclass(frozen=True)
class KeepRobustness(Constraint):
    """`kg.giant_component(grid, rule).robustness` does not fall below the start's.

    Args:
        rule: as for `giant_component`.

    >>> path = kg.Grid([(0, 1), (1, 2), (2, 3)], [3, -1, -1, -1], labels="abcd")
    >>> kg.rank_lines(path, K=5, constraints=[kg.constraints.KeepRobustness()]).lines[0]
    ('a', 'd')
    """

    rule: str = "degree_product"


@dataclass(frozen=True)
class Predicate(Constraint):
    """`test(grid)` is true. It must be true of the start. A bare function in `constraints` means the same.

    Args:
        test: a function from a `Grid` to a bool.

    >>> path = kg.Grid([(0, 1), (1, 2), (2, 3)], [3, -1, -1, -1], labels="abcd")
    >>> kg.rank_lines(path, K=5, constraints=[kg.constraints.Predicate(lambda new: new.degrees[0] < 2)]).lines
    [('b', 'd')]
    """

    test: Callable[[Grid], bool | np.bool_]

    def __repr__(self) -> str:
        name = getattr(self.test, "__qualname__", type(self.test).__name__)
        return f"Predicate({name})"


_Limit = Constraint | Callable[[Grid], bool | np.bool_]
Constraints = _Limit | Iterable[_Limit] | None
