"""Figures of searches and plans."""

import numpy as np
from matplotlib.axes import Axes

from ..search.results.plan import Plan
from . import maps, style

__all__ = ["changes", "trade_off"]


def trade_off(plan: Plan, ax: style.Panels | None = None) -> list[Axes]:
    """1 − r and K_c of a `plan` against the number of changed lines, on two axes.

    Args:
        plan: a `kg.Plan`.
        ax: two Matplotlib axes; by default a new figure.

    >>> path = kg.Grid([(0, 1), (1, 2), (2, 3)], [3, -1, -1, -1], labels="abcd")
    >>> plan = kg.plan(path, K=5, max_changes=1, mode="add")
    >>> axes = kg.plot.trade_off(plan)
    """
    disorder_ax, coupling_ax = style.axes(ax, 2, (10, 3.8))
    couplings = np.atleast_1d(plan.K)
    r_by_coupling = plan.r.reshape(len(plan.k), -1).T
    looks = style.series(len(couplings), labels=[f"K = {K:g}" for K in couplings])
    for r, look in zip(r_by_coupling, looks, strict=True):
        disorder_ax.semilogy(plan.k, 1 - r, marker="o", **look)
    disorder_ax.set_ylabel("1 − r")
    disorder_ax.legend()

    unit = "1 is the grid as built" if style.is_real(plan.grids[0]) else "α²"
    coupling_ax.plot(plan.k, plan.critical_coupling, marker="s", color=style.VERMILION)
    coupling_ax.set_ylabel(f"critical coupling $K_c$ ({unit})")

    for panel in (disorder_ax, coupling_ax):
        panel.set_xlabel("lines changed k")
        panel.locator_params(axis="x", integer=True)
    return [disorder_ax, coupling_ax]


def changes(plan: Plan, ax: Axes | None = None, *, k: int = -1) -> Axes:
    """The lines that a `plan` removes and builds for the budget `k`, by default the largest, on one map.

    Args:
        plan: a `kg.Plan`.
        ax: the Matplotlib axis to draw on; by default a new figure.
        k: the number of changes.

    >>> path = kg.Grid([(0, 1), (1, 2), (2, 3)], [3, -1, -1, -1], labels="abcd")
    >>> plan = kg.plan(path, K=5, max_changes=1, mode="add")
    >>> ax = kg.plot.changes(plan)
    """
    ax = style.axis(ax, (7, 7))
    start = plan.grids[0]
    positions = maps.layout(start)
    chosen = plan.changes[k]
    maps.draw_changes(ax, start, positions, chosen, ["remove", "build"])
    title = f"{len(chosen.added)} to build, {len(chosen.removed)} to remove" if chosen else "No change"
    ax.set_title(title if start.positions is not None else f"{title} (schematic)")
    return maps.grid(start, ax, positions=positions)
