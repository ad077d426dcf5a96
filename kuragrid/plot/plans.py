"""Figures of searches and plans."""

import numpy as np
from matplotlib.axes import Axes

from ..search.results.plan import Plan
from . import maps, style


def trade_off(plan: Plan, ax: style.Panels | None = None) -> list[Axes]:
    """1 − r and K_c of a `plan` against the number of changed lines, on two axes.

    Args:
        plan: a `kg.Plan`.
        ax: two Matplotlib axes; by default a new figure.

    >>> path = kg.Grid([(0, 1), (1, 2), (2, 3)], [3, -1, -1, -1], labels="abcd")
    >>> plan = kg.plan(path, K=5, max_changes=1, mode="add")
    >>> axes = kg.plot.trade_off(plan)
    """
    pair = style.axes(ax, 2, (10, 3.8))
    for coupling, r, look in zip(
        np.atleast_1d(plan.K), plan.r.reshape(len(plan.k), -1).T, style.series(np.size(plan.K), None), strict=True
    ):
        pair[0].semilogy(plan.k, 1 - r, marker="o", **look | {"label": f"K = {coupling:g}"})
    pair[1].plot(plan.k, plan.critical_coupling, marker="s", color=style.VERMILION)
    pair[0].legend()
    unit = "1 is the grid as built" if style.is_real(plan.grids[0]) else "α²"
    for panel, label in zip(pair, ("1 − r", f"critical coupling $K_c$ ({unit})"), strict=True):
        panel.set(xlabel="lines changed k", ylabel=label)
        panel.locator_params(axis="x", integer=True)
    return pair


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
