"""The figure of a cascade."""

import numpy as np
from matplotlib.axes import Axes

from ..analysis.cascade import Cascade
from ..grid import Grid
from ..grid.units import Units
from . import style

__all__ = ["cascade_timeline"]

_MOST_NAMED = 15  # trips; more names would overlap


def cascade_timeline(result: Cascade, ax: Axes | None = None, *, index: style.RunIndex | None = None) -> Axes:
    """When each line or circuit of one `cascade` trips. For a batch of outages of one grid, by default the worst.

    Args:
        result: a `kg.Cascade`.
        ax: the Matplotlib axis to draw on; by default a new figure.
        index: which run of a batched result, such as `(0, 2)`.

    Raises:
        ValueError: if the result is batched and `index` does not pick one run.

    >>> ring = kg.Grid([(0, 1), (1, 2), (2, 0)], [2, -1, -1], damping=0.5)
    >>> ax = kg.plot.cascade_timeline(kg.cascade(ring, K=4, trip="all", limit=1.5, t_end=20))
    """
    if index is None:
        index = result.ranking[0] if result.axes == ("trip",) else ()
    ax = style.axis(ax)
    grid, index = style.one_run(result, index)
    times, ends = _trips(result, grid, index)
    counts = np.arange(1, len(times) + 1)
    is_cut = times == 0
    ax.step(times, counts, where="post", color=style.GREY)
    ax.plot(times[is_cut], counts[is_cut], "s", color="black", label="cut", zorder=3)
    ax.plot(times[~is_cut], counts[~is_cut], "o", color=style.VERMILION, markersize=4, label="overloaded")
    if len(times) <= _MOST_NAMED:
        _name_trips(ax, grid, times, ends)
    ax.set(
        xlabel=f"time since the cut ({Units.of(grid).time_unit})",
        ylabel="circuits out" if result.circuit_trip_times is not None else "lines out",
        ylim=(0, 1.1 * len(times) + 1),
    )
    if is_cut.all():
        ax.set_xlim(-0.05, 1)
    ax.locator_params(axis="y", integer=True)
    style.legend_in_a_row(ax)
    return ax


def _trips(result: Cascade, grid: Grid, index: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The time and the two nodes of each trip, in order. The cut that starts the cascade is at time 0."""
    if result.circuit_trip_times is None:
        times = result.trip_times[index]
        ends = grid.edges
    else:
        times = result.circuit_trip_times[index]
        ends = grid.circuits_or_lines.ends
    tripped = np.argsort(times)[: np.isfinite(times).sum()]
    times = times[tripped]
    ends = ends[tripped]
    # Cutting one of the circuits that a row lumps leaves that row in service, and so without a time.
    if result.cuts_circuits and not (times == 0).any():
        cut = result.trip[index[-1]] if "trip" in result.axes else result.trip
        times = np.r_[0.0, times]
        ends = np.r_[grid.circuits_or_lines.ends[[cut]], ends]
    return times, ends


def _name_trips(ax: Axes, grid: Grid, times: np.ndarray, ends: np.ndarray) -> None:
    for count, (time, pair) in enumerate(zip(times, ends, strict=True), 1):
        name = style.literal(" – ".join(str(grid.labels[node]) for node in pair))
        on_left = time > times[-1] / 2  # each name points inward
        ax.annotate(
            name,
            (time, count),
            xytext=(-4 if on_left else 4, 4),
            textcoords="offset points",
            fontsize=8,
            ha="right" if on_left else "left",
        )
