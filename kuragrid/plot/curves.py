"""Figures of synchrony, peaks and topology against a parameter."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from ..analysis.consumption_peak import ConsumptionPeak
from ..analysis.continuation import Continuation, Sweep
from ..analysis.giant_component import GiantComponent
from ..analysis.topology import Topology
from ..results.varied import describe_position, positions
from ..search.results.history import History
from ..support import checks
from . import style

__all__ = ["degree_distribution", "giant_component", "peak", "synchronisation_diagram", "topology_history"]

_MEASURES = {
    "degree_std": r"degree spread $\sigma_k$",
    "mixed_share": "generator–consumer share of lines $p_-$",
    "path_length": "mean path length (lines)",
    "clustering": "clustering coefficient",
    "dead_ends": "nodes of degree 1 or 2",
    "leaves": "nodes of degree 1",
    "kept_share": "share of lines kept",
}
_MOST_STRETCH = 4  # of the K axis beyond a sweep
_QUANTITIES = {"r": "order parameter r", "v2": "mean square frequency v²"}
_LIGHTEST = 0.85  # along viridis, whose yellow end is hard to see on white
_BAR_ROOM = 0.8  # the width that the bars of one degree share


def _curves(values: np.ndarray, axes: Sequence[str], along: str) -> np.ndarray:
    """One row for each curve along the named axis."""
    if along not in axes:
        raise ValueError(f"this plot needs a result over several values of {along}")
    moved = np.moveaxis(values, list(axes).index(along), -1)
    return moved.reshape(-1, moved.shape[-1])


def band(ax: Axes, x: np.ndarray, rows: np.ndarray, **look: Any) -> None:
    """The mean of `rows`, shaded by their standard deviation."""
    mean = np.nanmean(rows, axis=0)
    spread = np.nanstd(np.where(np.isinf(rows), 0, rows), axis=0)
    (line,) = ax.plot(x, mean, **look)
    if len(rows) > 1:
        ax.fill_between(x, mean - spread, mean + spread, color=line.get_color(), alpha=0.18, lw=0)


def synchronisation_diagram(
    result: Continuation, ax: style.Panels | None = None, *, mark: float | None = None
) -> list[Axes]:
    """r and v² of a `continuation` on two axes: the mean and spread over its grids. `mark` flags one K.

    For one grid, lines show from which K it is locked each way, and for a real grid where it stands as built.
    Triangles show where r jumps.
    Each value of `vary` gets curves of its own colour; for many values, see `phase_diagram`.

    Args:
        result: a `kg.Continuation`.
        ax: two Matplotlib axes; by default a new figure.
        mark: a K to flag.

    >>> pair = kg.Grid([(0, 1)], [1, -1])
    >>> axes = kg.plot.synchronisation_diagram(kg.continuation(pair, K=[2, 3]))
    """
    pair = style.axes(ax, 2, (10, 4.4))
    order = np.argsort(result.K)
    directions = [
        ("forward", result.forward, style.VERMILION, "-", "locks at"),
        ("backward", result.backward, style.BLUE, "--", "stays locked down to"),
    ]
    for panel, (name, label) in zip(pair, _QUANTITIES.items(), strict=True):
        for direction, sweep, colour, dashes, verb in directions:
            if result.vary:
                _draw_varied(panel, sweep, name, dashes, has_labels=sweep is result.forward)
                panel.plot([], [], color=style.GREY, ls=dashes, label=direction)
                continue
            rows = _curves(getattr(sweep, name), result.axes, along="K")
            band(panel, result.K[order], rows[:, order], color=colour, ls=dashes, label=direction)
            if sweep.onset.size == 1 and np.isfinite(sweep.onset):
                onset = sweep.onset.item()
                panel.axvline(onset, color=colour, ls=dashes, lw=0.8, label=f"{verb} K = {onset:.3g}")
        if name == "r" and not result.vary:
            _mark_jumps(panel, result)
        if name == "v2" and np.isinf(result.forward.v2).any():
            panel.text(0.5, 0.5, "v² is infinite: white noise without inertia", ha="center", transform=panel.transAxes)
        if style.is_real(result.grids[0]):
            _mark_as_built(panel, result.K)
        if mark is not None:
            panel.axvline(mark, color="black", ls=":", lw=1, label="K* of the optimisation")
        panel.set(xlabel=style.with_coupling_unit("coupling K", result), ylabel=label)
        if result.vary:  # so many entries would squeeze the panel from below
            panel.legend(fontsize="small")
        else:
            style.legend_below(panel, columns=2)
    pair[0].set_ylim(0, 1.03)
    return pair


def _mark_jumps(ax: Axes, result: Continuation) -> None:
    """A triangle at the top of each curve's jump."""
    marks = [
        (result.jump_up, result.forward, "^", style.VERMILION, "r jumps up at"),
        (result.jump_down, result.backward, "v", style.BLUE, "r jumps down below"),
    ]
    for jumps, sweep, marker, colour, verb in marks:
        has_jump = np.isfinite(jumps).ravel()
        if not has_jump.any():
            continue
        K = np.ravel(jumps)[has_jump]
        places = (K[:, None] == result.K).argmax(axis=1)
        r = _curves(sweep.r, result.axes, along="K")[has_jump, places]
        label = f"{verb} K = {np.median(K):.3g}"
        if len(has_jump) > 1:
            label += f" (median; {len(K)} of {len(has_jump)} jump)"
        ax.plot(K, r, marker, color=colour, label=label)


def _draw_varied(ax: Axes, sweep: Sweep, name: str, dashes: str, *, has_labels: bool) -> None:
    """One curve for each value of `vary`, since a mean over them would say nothing."""
    order = np.argsort(sweep.K)
    values = getattr(sweep, name)
    by_grid = values if "grid" in sweep.axes else values[None]
    own_axes = ("grid", *sweep.axes[len(sweep.variant_axes) :])
    listed = list(positions(sweep.vary))
    colours = colormaps["viridis"](np.linspace(0, _LIGHTEST, len(listed)))
    for position, colour in zip(listed, colours, strict=True):
        rows = _curves(by_grid[:, *position], own_axes, along="K")
        label = style.literal(describe_position(sweep.vary, position)) if has_labels else None
        band(ax, sweep.K[order], rows[:, order], color=colour, ls=dashes, label=label)


def _mark_as_built(ax: Axes, K: np.ndarray) -> None:
    """A line at K = 1, or only a note where reaching it would squeeze the curves."""
    if K.max() * _MOST_STRETCH >= 1:
        ax.axvline(1, color=style.GREEN, lw=2, label="as built, K = 1")
    else:
        ax.plot([], [], ">", color=style.GREEN, label="as built, K = 1: off to the right")


def peak(
    result: ConsumptionPeak | list[ConsumptionPeak], ax: Axes | None = None, *, labels: Sequence[str] | None = None
) -> Axes:
    """The generator–consumer frequency gap of a `consumption_peak`, one curve per grid, value of `vary` and K.

    Given a list of results, it draws the mean and spread of each instead.

    Args:
        result: a `kg.ConsumptionPeak`, or a list.
        ax: the Matplotlib axis to draw on; by default a new figure.
        labels: a name for each grid or result, for the legend.

    >>> pair = kg.Grid([(0, 1)], [1, -1])
    >>> ax = kg.plot.peak(kg.consumption_peak(pair, K=2, increase=[1, 3]))
    """
    ax = style.axis(ax)
    if isinstance(result, list):
        first = result[0]
        groups = [(each.increase, _curves(each.frequency_gap, each.axes, along="increase")) for each in result]
    else:
        first = result
        curves = _curves(result.frequency_gap, result.axes, along="increase")
        groups = [(result.increase, curve[None]) for curve in curves]
        if result.vary and labels is None:
            labels = _case_names(result)
    in_alpha = all(map(style.is_in_alpha_units, result if isinstance(result, list) else [result]))
    power_unit, power_factor = style.power_unit(first.grids[0], in_alpha=in_alpha)
    frequency_unit, frequency_factor = style.frequency_unit(first.grids[0], in_alpha=in_alpha)
    for (increase, rows), look in zip(groups, style.series(len(groups), labels), strict=True):
        order = np.argsort(increase)
        band(ax, increase[order] * power_factor, rows[:, order] * frequency_factor, **look)
    change = "extra demand per consumer" if first.settings["at"] == "consumers" else "shortage per generator"
    ax.set(xlabel=f"{change} δP ({power_unit})", ylabel=f"generator − consumer frequency ({frequency_unit})")
    ax.legend()
    return ax


def _case_names(result: ConsumptionPeak) -> list[str]:
    couplings = [f", K = {K:g}" for K in result.K] if "K" in result.axes else [""]
    return [result.variant_name(position) + K for position in np.ndindex(result.variant_shape) for K in couplings]


def topology_history(
    histories: History | list[History], ax: Axes | None = None, *, measure: str = "degree_std", points: int = 60
) -> Axes:
    """One measure of `kg.topology` along one `history` or a list of them.

    Args:
        histories: a `kg.History`, or a list.
        ax: the Matplotlib axis to draw on; by default a new figure.
        measure: a field of `kg.Topology`.
        points: at how many steps it is measured.

    >>> path = kg.Grid([(0, 1), (1, 2), (2, 3)], [3, -1, -1, -1], labels="abcd")
    >>> ax = kg.plot.topology_history(kg.optimize(path, K=5).history)
    """
    ax = style.axis(ax)
    checks.choice("measure", measure, _MEASURES)
    listed = histories if isinstance(histories, list) else [histories]
    for index, history in enumerate(listed):
        course = history.topology(points)
        label = "one grid" if index == 0 else None
        ax.plot(course.settings["steps"], getattr(course, measure), color=style.BLUE, alpha=0.6, lw=1, label=label)
    ax.set(xlabel="search step", ylabel=_MEASURES[measure])
    ax.legend()
    return ax


def giant_component(
    results: GiantComponent | Sequence[GiantComponent], ax: Axes | None = None, *, labels: Sequence[str] | None = None
) -> Axes:
    """S(m) of one `giant_component` result or several, each as the mean and spread over its grids.

    Args:
        results: a `kg.GiantComponent`, or a list.
        ax: the Matplotlib axis to draw on; by default a new figure.
        labels: a name for each grid or result, for the legend.

    >>> path = kg.Grid([(0, 1), (1, 2), (2, 3)], [3, -1, -1, -1], labels="abcd")
    >>> ax = kg.plot.giant_component(kg.giant_component(path))
    """
    ax = style.axis(ax)
    listed = results if isinstance(results, Sequence) else [results]
    for result, look in zip(listed, style.series(len(listed), labels), strict=True):
        rows = result.size.reshape(-1, result.size.shape[-1])
        band(ax, np.arange(rows.shape[1]), rows, **look)
    ax.set(xlabel="lines removed m", ylabel="share of nodes in the largest island S")
    ax.legend()
    return ax


def degree_distribution(result: Topology, ax: Axes | None = None, *, labels: Sequence[str] | None = None) -> Axes:
    """The degree counts of a `topology` result, one set of bars per grid.

    Args:
        result: a `kg.Topology`.
        ax: the Matplotlib axis to draw on; by default a new figure.
        labels: a name for each grid or result, for the legend.

    >>> path = kg.Grid([(0, 1), (1, 2), (2, 3)], [3, -1, -1, -1], labels="abcd")
    >>> ax = kg.plot.degree_distribution(kg.topology(path))
    """
    ax = style.axis(ax)
    rows = result.degree_counts.reshape(-1, result.degree_counts.shape[-1])
    width = _BAR_ROOM / len(rows)
    for index, (row, look) in enumerate(zip(rows, style.series(len(rows), labels), strict=True)):
        centres = np.arange(len(row)) + (index + 0.5) * width - _BAR_ROOM / 2
        ax.bar(centres, row, width, color=look["color"], label=look["label"])
    ax.set(xlabel="degree k", ylabel="nodes")
    ax.locator_params(axis="x", integer=True)
    ax.legend()
    return ax
