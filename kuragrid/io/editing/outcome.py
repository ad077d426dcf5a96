"""What an AC power flow is asked, and what it gives."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...support.display import html_table, text_table

__all__ = ["ASSUMED_VOLTAGE_LIMITS", "CannotSolveError", "FlowRequest", "PowerFlow", "PowerFlowCheck"]

ASSUMED_VOLTAGE_LIMITS = (0.9, 1.1)
_LIMIT_TOLERANCE = 1e-6  # a solved optimal power flow holds voltages and flows right at their limits
# The heading and format of each number.
_QUANTITIES = {
    "losses": ("losses (MW)", "{:.5g}"),
    "lowest_voltage": ("lowest voltage (pu)", "{:.3f}"),
    "highest_voltage": ("highest voltage (pu)", "{:.3f}"),
    "buses_outside_limits": ("buses outside voltage limits", "{}"),
    "overloads": ("overloaded branches", "{}"),
    "heaviest_loading": ("heaviest loading", "{:.1%}"),
}


class CannotSolveError(Exception):
    """No power flow can be run, for the reason in the message."""


class FlowRequest(NamedTuple):
    """`dispatch` is the MW to generate at each bus of a case that has none. Solvers add to `notes`."""

    dispatch: dict[Hashable, float]
    snapshot: Any
    encoding: str | None
    notes: list[str]


@dataclass(frozen=True)
class PowerFlow:
    """One AC power flow. The numbers are None if it did not converge, and the last two also if nothing is rated.

    Attributes:
        losses: MW, in lines and transformers.
        lowest_voltage, highest_voltage: per unit.
        overloads: the number of branches above their rating.
        heaviest_loading: the largest flow as a share of its branch's rating.
    """

    converged: bool
    losses: float | None = None
    lowest_voltage: float | None = None
    highest_voltage: float | None = None
    buses_outside_limits: int | None = None
    overloads: int | None = None
    heaviest_loading: float | None = None

    @classmethod
    def of(cls, losses: float, buses: np.ndarray, loadings: np.ndarray, notes: list[str]) -> PowerFlow:
        """`buses` has the columns voltage, lower limit and upper limit. What is unknown or unsupplied is NaN."""
        unsupplied = np.isnan(buses[:, 0]).sum()
        if unsupplied:
            notes.append(f"buses that no slack bus supplies are left out ({unsupplied})")
        buses = buses[~np.isnan(buses[:, 0])]
        loadings = loadings[np.isfinite(loadings)]
        voltage = buses[:, 0]
        limits = buses[:, 1:]
        if np.isnan(limits).any():
            notes.append("voltage limits are {} to {} pu where the case gives none".format(*ASSUMED_VOLTAGE_LIMITS))
        lower, upper = np.where(np.isnan(limits), ASSUMED_VOLTAGE_LIMITS, limits).T
        outside = (voltage < lower - _LIMIT_TOLERANCE) | (voltage > upper + _LIMIT_TOLERANCE)
        overloads = int((loadings > 1 + _LIMIT_TOLERANCE).sum()) if loadings.size else None
        heaviest = float(loadings.max()) if loadings.size else None
        return cls(
            converged=True,
            losses=float(losses),
            lowest_voltage=float(min(voltage)),
            highest_voltage=float(max(voltage)),
            buses_outside_limits=int(outside.sum()),
            overloads=overloads,
            heaviest_loading=heaviest,
        )

    def _shown(self, name: str, style: str) -> str:
        value = getattr(self, name)
        if value is None:
            return "no ratings" if self.converged else "–"
        return style.format(value)


@dataclass(frozen=True)
class PowerFlowCheck:
    """AC power flows of a case before and after a plan. Both are None if no solver could be run.

    Attributes:
        notes: the solver and what was assumed, or why there is no result.
    """

    before: PowerFlow | None
    after: PowerFlow | None
    notes: tuple[str, ...]

    @property
    def available(self) -> bool:
        return self.before is not None and self.after is not None

    def rows(self) -> list[tuple[str, str, str]]:
        """(quantity, before, after), with no heading."""
        before = self.before
        after = self.after
        if before is None or after is None:
            return []
        converged = ("converges", "yes" if before.converged else "no", "yes" if after.converged else "no")
        return [converged] + [
            (heading, before._shown(name, style), after._shown(name, style))
            for name, (heading, style) in _QUANTITIES.items()
        ]

    def __repr__(self) -> str:
        table = text_table([("AC power flow", "before", "after"), *self.rows()])
        return "\n".join([table if self.available else "no AC power flow", *(f"- {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        notes = html_table("Notes", [(note,) for note in self.notes])
        return html_table("AC power flow", [("", "before", "after"), *self.rows()]) + notes if self.available else notes
