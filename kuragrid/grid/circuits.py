"""The real circuits behind a grid's lines. Parallel circuits share one line, whose weight is the sum of theirs."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..support import checks
from . import graphs

if TYPE_CHECKING:
    import pandas as pd

KINDS = ("line", "transformer", "other")  # "other" is a switch, a series element or an equivalent impedance
# The value of each optional column where a table leaves it out.
_DEFAULTS = {"rating": np.nan, "length": np.nan, "parallel": 1.0, "resistance": np.nan, "reactance": np.nan}


@dataclass(frozen=True, eq=False)
class Circuits:
    """One entry for each branch of the file. Unknown values are NaN.

    Attributes:
        id: the file's own identifier, which may repeat between kinds.
        line: the index of the grid's line that the circuit is part of.
        kind: one of `KINDS`.
        weight: the circuit's share of its line's weight. Without losses it is 1 / reactance, per unit.
        rating: MVA, or the unit of power where the grid has no base.
        length: km.
        parallel: how many equal circuits the file lumps into this branch. Weight and rating cover them all.
        resistance: per unit.
        reactance: per unit, where it is not 1 / weight; `series_reactance` gives it for every circuit.
        ends: (circuit, 2), the node indices of its line.
    """

    id: tuple[Hashable, ...]
    line: np.ndarray
    kind: tuple[str, ...]
    weight: np.ndarray
    rating: np.ndarray
    length: np.ndarray
    parallel: np.ndarray
    resistance: np.ndarray
    reactance: np.ndarray
    ends: np.ndarray

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    @classmethod
    def of(cls, table: Any, edges: np.ndarray) -> Circuits:
        """From a data frame or a dict of columns, of which only `line` and `weight` are needed."""
        table = table.columns() if isinstance(table, Circuits) else table
        if not hasattr(table, "keys") or not {"line", "weight"} <= set(table.keys()):
            raise ValueError("circuits must be a table with at least the columns 'line' and 'weight'")
        line = checks.index_array("circuits['line']", table["line"])
        checks.in_range("circuits['line']", line, len(edges), "line")
        for empty in np.flatnonzero(np.bincount(line, minlength=len(edges)) == 0):
            raise ValueError(f"circuits must cover every line, but none has line {empty}")
        numbers = {name: _column(table, name, len(line)) for name in ("weight", *_DEFAULTS)}
        ids = tuple(_plain(table["id"])) if "id" in table else tuple(range(len(line)))
        kinds = tuple(_plain(table["kind"])) if "kind" in table else ("line",) * len(line)
        for kind in set(kinds):
            checks.choice("circuits['kind']", kind, KINDS)
        if not len(ids) == len(kinds) == len(line):
            raise ValueError(f"circuits must have an id and a kind for each of its {len(line)} rows")
        return cls(id=ids, line=line, kind=kinds, ends=edges[line], **numbers)

    @classmethod
    def one_per_line(cls, edges: np.ndarray, weights: np.ndarray) -> Circuits:
        """What stands in for circuits in an idealised grid."""
        return cls.of({"line": np.arange(len(edges)), "weight": weights}, edges)

    def __len__(self) -> int:
        return len(self.line)

    @cached_property
    def is_line(self) -> np.ndarray:
        return np.array([kind == "line" for kind in self.kind], bool)

    @cached_property
    def series_reactance(self) -> np.ndarray:
        """Per unit, of each branch with all its `parallel` circuits. Ohms come from this, and not from `weight`."""
        return np.where(np.isnan(self.reactance), 1 / self.weight, self.reactance)

    def describes(self, edges: np.ndarray, n: int) -> bool:
        """Whether these are still the circuits of `edges`."""
        if edges.ndim != 2 or len(edges) != self.line.max(initial=-1) + 1:
            return False
        return np.array_equal(graphs.pair_keys(edges[self.line], n), graphs.pair_keys(self.ends, n))

    def scaled_to(self, weights: np.ndarray) -> Circuits:
        """With each line's weight shared among its circuits in their present proportions."""
        factors = weights / np.bincount(self.line, self.weight, len(weights))
        unchanged = np.abs(factors - 1) < 1e-12
        if unchanged.all():
            return self
        factors = np.where(unchanged, 1, factors)[self.line]
        return replace(self, weight=self.weight * factors, reactance=self.reactance / factors)

    def columns(self) -> dict[str, Any]:
        left_out = ("ends", "reactance") if np.isnan(self.reactance).all() else ("ends",)
        return {field.name: getattr(self, field.name) for field in fields(self) if field.name not in left_out}

    def to_frame(self, labels: tuple[Hashable, ...]) -> pd.DataFrame:
        import pandas as pd

        ends = {name: [labels[node] for node in self.ends[:, end]] for end, name in enumerate(("source", "target"))}
        return pd.DataFrame({name: list(values) for name, values in (self.columns() | ends).items()})

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the content, stable across runs and machines."""
        names = [name for name in ("line", "weight", *_DEFAULTS) if name in self.columns()]
        numbers = [np.nan_to_num(getattr(self, name), nan=-1.0) + 0.0 for name in names]
        return hashlib.sha256(repr((self.id, self.kind)).encode() + np.array(numbers).tobytes()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Circuits) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)


def complex_sums(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.bincount(groups, values.real) + 1j * np.bincount(groups, values.imag)


def lossy_couplings(resistance: np.ndarray, reactance: np.ndarray) -> np.ndarray:
    """weight · exp(j·lag) of each circuit. It is j times the admittance, so parallel circuits add."""
    return 1j / (resistance + 1j * reactance)


def shares_of(totals: np.ndarray, line: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Each line's total, divided among its circuits in proportion to `sizes`."""
    return sizes * (totals / np.bincount(line, sizes))[line]


def _plain(values: Any) -> list[Any]:
    return [value.item() if isinstance(value, np.generic) else value for value in values]


def _column(table: Any, name: str, count: int) -> np.ndarray:
    values = checks.real_array(f"circuits[{name!r}]", table[name] if name in table else _DEFAULTS[name])
    if values.shape not in ((), (count,)):
        raise ValueError(f"circuits[{name!r}] must have one value for each of the {count} rows, got {values.shape}")
    values = values + np.zeros(count)
    # Equivalents of reduced networks can have a negative resistance.
    in_range = {"resistance": True, "length": values >= 0}.get(name, values > 0)
    may_be_unknown = name in ("rating", "length", "resistance", "reactance")
    for row in np.flatnonzero(~((np.isfinite(values) & in_range) | (may_be_unknown & np.isnan(values)))):
        expected = "finite" if name == "resistance" else "positive and finite"
        expected += ", or NaN if unknown" if may_be_unknown else ""
        raise ValueError(f"circuits[{name!r}] must be {expected}, but row {row} has {values[row]:g}")
    return values
