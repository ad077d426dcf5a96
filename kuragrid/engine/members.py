"""A batch of simulations on one grid, described on the host without copying shared rows."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ..grid import Grid


@dataclass(frozen=True)
class Rows:
    """One vector per member, stored as a table of distinct rows and each member's index into it."""

    table: np.ndarray
    index: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, count: int) -> Rows:
        """From one row for all `count` members, or one row each."""
        table = np.atleast_2d(values)
        return cls(table, np.arange(count) if len(table) > 1 else np.zeros(count, int))

    def __getitem__(self, members: Any) -> Rows:
        return Rows(self.table, self.index[members])

    @property
    def values(self) -> np.ndarray:
        return self.table[self.index]


@dataclass(frozen=True)
class Members:
    """Simulations that share a grid but may differ in K, start, power and one swapped line."""

    grid: Grid
    K: np.ndarray
    phases: Rows
    frequencies: Rows
    power: Rows
    swaps: np.ndarray | None = None  # (count, 3): the line to remove or -1, and the two nodes to join
    new_weights: np.ndarray | None = None  # (count,): the weight of the new line, 0 for none
    extra: Rows | None = None  # whatever else a job needs per member

    @classmethod
    def on(cls, grid: Grid, K: np.ndarray, **rows: Any) -> Members:
        """Members that start from rest with the grid's own power, unless `rows` says otherwise."""
        rest = np.zeros(grid.n_nodes)
        given = {"phases": rest, "frequencies": rest, "power": grid.power, **rows}
        for name in ("phases", "frequencies", "power"):
            if not isinstance(given[name], Rows):
                given[name] = Rows.of(given[name], len(K))
        if given.get("swaps") is not None:
            given.setdefault("new_weights", grid.weights[given["swaps"][:, 0]])
        return cls(grid, K, **given)

    def __len__(self) -> int:
        return len(self.K)

    def __getitem__(self, members: np.ndarray) -> Members:
        parts = {item.name: getattr(self, item.name) for item in fields(self)[1:]}
        return replace(self, **{name: part[members] for name, part in parts.items() if part is not None})

    def compact(self) -> Members:
        """Without the rows that no member uses, for sending to another process."""
        compacted: dict[str, Any] = {}
        for name, rows in vars(self).items():
            if isinstance(rows, Rows):
                used, index = np.unique(rows.index, return_inverse=True)
                compacted[name] = Rows(rows.table[used], index)
        return replace(self, **compacted)

    def continued(self, end: dict[str, np.ndarray]) -> Members:
        """The same members, starting from the "phases" and "frequencies" in `end`."""
        return replace(self, **{name: Rows.of(end[name], len(self)) for name in ("phases", "frequencies")})  # type: ignore[arg-type]

    @property
    def frame(self) -> np.ndarray:
        """Each member's locked frequency. In a frame that turns at it, a locked state stands still."""
        damping = self.grid.damping.sum()
        return (self.power.table.sum(axis=1) / damping)[self.power.index] if damping else np.zeros(len(self))

    def fastest_mode(self) -> np.ndarray:
        """An upper bound on each member's frequency of oscillation."""
        stiffness = np.full(len(self), _stiffness(self.grid))
        if self.swaps is not None:
            stiffness += self.new_weights * (1 / self.grid.inertia[self.swaps[:, 1:]]).sum(axis=1)
        return np.sqrt(self.K) * np.sqrt(stiffness)

    def safe_step(self, duration: float, slip_angle: float = 1.4, swing_angle: float = 2.8) -> np.ndarray:
        """The longest step in which no line turns by over `slip_angle`, and no mode by over `swing_angle`.

        Without damping, the splitting solver is stable up to a `swing_angle` of π.
        """
        grid = self.grid
        decay = grid.damping / grid.inertia
        with np.errstate(over="ignore", invalid="ignore"):
            # The speed each node would reach with no lines, which bounds how fast it can slip.
            reach = np.where(decay > 0, -np.expm1(-decay * duration) / np.maximum(decay, 1e-300), duration)
            free_speed = np.ptp(self.power.table * reach / grid.inertia, axis=1)[self.power.index]
            slip = np.maximum(free_speed, np.ptp(self.frequencies.table, axis=1)[self.frequencies.index])
            rate = np.maximum(self.fastest_mode() / swing_angle, np.maximum(slip / slip_angle, decay.max()))
        return 1 / np.clip(np.nan_to_num(rate, nan=np.inf), 1e-6, 1e150)


@lru_cache(maxsize=64)
def _stiffness(grid: Grid) -> float:
    """An upper bound, at any phases, on the squared frequency of the fastest mode per unit of K.

    It is the Collatz–Wielandt bound on the signless Laplacian, tightened by a few power iterations.
    """
    n, (source, target) = grid.n_nodes, grid.edges.T
    vector, bound = np.ones(n), 0.0
    for _ in range(8 if grid.n_lines else 0):
        on_lines = grid.weights * (vector[source] + vector[target])
        image = (np.bincount(source, on_lines, n) + np.bincount(target, on_lines, n)) / grid.inertia
        bound = float((image / vector).max())
        vector = np.maximum(image / image.max(), 1e-100)
    return bound
