"""A table of circuits that a plan may build or remove."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ...grid import Grid, graphs
from ...grid.circuit_changes import CircuitChange, built_lags
from ...statics.moves import Moves
from .levels import circuit_lengths, ohms_per_unit

Values = np.ndarray | float  # for each candidate, or one for all
Rows = np.ndarray | slice | int


@dataclass(frozen=True)
class Candidates:
    """One entry a candidate. Unknown values are NaN.

    Attributes:
        pairs: (candidate, 2) node indices.
        weight: 1 / reactance of a new line, or minus the weight of a removed one.
        rating: MVA.
        length: km.
        basis: words on where the reactance comes from.
        circuit: the index of the circuit to remove, or -1.
    """

    pairs: np.ndarray
    weight: np.ndarray
    rating: np.ndarray
    length: np.ndarray
    cost: np.ndarray
    basis: np.ndarray
    circuit: np.ndarray

    @classmethod
    def to_build(cls, pairs: np.ndarray, reactance: Values, rating: Values, length: Values, basis: str) -> Candidates:
        """New lines that cost their length."""
        zeros = np.zeros(len(pairs))
        words = np.empty(len(pairs), object)
        words.fill(basis)
        return cls(
            pairs=pairs,
            weight=1 / (zeros + reactance),
            rating=zeros + rating,
            length=zeros + length,
            cost=zeros + length,
            basis=words,
            circuit=np.full(len(pairs), -1),
        )

    @classmethod
    def none(cls) -> Candidates:
        return cls.to_build(np.empty((0, 2), int), 1.0, np.nan, np.nan, "")

    @classmethod
    def to_remove(cls, grid: Grid, kept: np.ndarray) -> Candidates:
        """Every circuit that is a line and does not join one of the pairs `kept`."""
        circuits = grid.circuits_or_lines
        rows = np.flatnonzero(circuits.is_line & ~graphs.among(circuits.ends, kept, grid.n_nodes))
        count = np.where(circuits.parallel[rows] >= 2, circuits.parallel[rows], 1.0)
        return cls(
            pairs=circuits.ends[rows],
            weight=-circuits.weight[rows] / count,
            rating=circuits.rating[rows] / count,
            length=circuit_lengths(grid)[rows],
            cost=np.zeros(len(rows)),
            basis=np.array([f"one of {each:g} parallel circuits" if each > 1 else "" for each in count], object),
            circuit=rows,
        )

    @classmethod
    def joined(cls, parts: Sequence[Candidates]) -> Candidates:
        parts = parts or [cls.none()]
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def __len__(self) -> int:
        return len(self.pairs)

    def take(self, which: Rows) -> Candidates:
        return Candidates(*(getattr(self, field.name)[which] for field in fields(self)))

    def moves(self, grid: Grid) -> Moves:
        """The candidates as changes to the lines of `grid`, which is the start. They all build, or all remove."""
        if (self.circuit < 0).all():
            lags = built_lags(grid, self.pairs)
            lags_and_shifts = np.c_[lags, np.zeros_like(lags)]
            return Moves(np.c_[self.circuit, self.pairs], self.weight * np.cos(lags), lags_and_shifts)
        return Moves.weakening(grid, grid.circuits_or_lines.line[self.circuit], -self.weight)

    def inverse_reactances(self, grid: Grid, which: Rows = slice(None)) -> np.ndarray:
        """With losses, a circuit's weight is less than this."""
        circuits = grid.circuits_or_lines
        rows = self.circuit[which]
        ratios = circuits.weight[rows] * circuits.reactance[rows]
        return np.abs(self.weight[which]) / np.where((rows < 0) | np.isnan(ratios), 1.0, ratios)

    def circuit_change(self, grid: Grid, index: int, change: int) -> CircuitChange:
        """One candidate for the start `grid`, as part of the change with that number."""
        source, target = self.pairs[index].tolist()
        weight = float(self.inverse_reactances(grid, index))
        builds = self.circuit[index] < 0
        numbers = {
            "voltage": np.nan if grid.voltage is None else grid.voltage[source],
            "ohms": ohms_per_unit(grid, source) / weight,
            "length": self.length[index],
            "rating": self.rating[index],
            "cost": self.cost[index] if builds else np.nan,
            "lag": built_lags(grid, self.pairs[[index]])[0] if builds and grid.is_lossy else np.nan,
        }
        known: dict[str, Any] = {name: float(value) for name, value in numbers.items() if not np.isnan(value)}
        return CircuitChange(
            action="build" if builds else "remove",
            source=grid.labels[source],
            target=grid.labels[target],
            id=f"new {change}" if builds else grid.circuits_or_lines.id[self.circuit[index]],
            weight=weight,
            basis=self.basis[index],
            change=change,
            **known,
        )
