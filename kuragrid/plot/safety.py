"""Figures of basins and cascades."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .. import checks
from ..analysis.basin_stability import Verdict
from . import maps, style


def stability_map(
    result: Any, ax: Axes | None = None, *, measure: str = "stability", index: Any = (), lowest: float | None = None
) -> Axes:
    """The kicked nodes of a `basin_stability`, coloured by "stability" or "survivability" from `lowest` to 1."""
    ax, (grid, index) = style.axis(ax, (7, 5.5)), style.one_run(result, index)
    present = result.nodes < grid.n_nodes
    values = getattr(result, checks.choice("measure", measure, ("stability", "survivability")))[index][present]
    positions = maps.layout(grid)
    maps.draw_lines(ax, grid, positions)
    x, y = positions[result.nodes[present]].T
    lowest = np.nanmin([*values, 0.9]) if lowest is None else lowest
    dots = ax.scatter(
        x, y, c=values, s=min(45, 7000 / grid.n_nodes), cmap="viridis", vmin=lowest, vmax=1, edgecolors="black", lw=0.3
    )
    ax.figure.colorbar(dots, ax=ax, shrink=0.8, label="basin stability" if measure == "stability" else measure)
    return ax


def basin_slice(result: Any, ax: Axes | None = None, *, node: int | None = None, index: Any = ()) -> Axes:
    """The kicks at one node of a `basin_stability`, by outcome. `node` is its index; by default the weakest."""
    ax, (grid, index) = style.axis(ax), style.one_run(result, index)
    if node is not None and node not in result.nodes:
        raise ValueError(f"node {node} was not kicked; the result covers the indices {result.nodes.tolist()!s:.80}")
    row = np.argsort(result.stability[index])[0] if node is None else np.argmax(result.nodes == node)
    looks = (
        (Verdict.LOCKED, "o", style.BLUE, "locks again"),
        (Verdict.LOST, "x", style.VERMILION, "lost"),
        (Verdict.UNDECIDED, "^", "black", "undecided"),
    )
    for verdict, marker, colour, name in looks:
        if (chosen := result.verdict[index][row] == verdict).any():
            ax.scatter(
                result.phase_kicks[row, chosen],
                result.frequency_kicks[row, chosen],
                s=10,
                marker=marker,
                c=colour,
                label=name,
                lw=0.8,
            )
    ax.set(
        xlabel="phase kick (rad)",
        ylabel="frequency kick (rad / time)",
        title=f"node {style.literal(grid.display_name(result.nodes[row]))}",
    )
    ax.legend(loc="lower right")
    return ax


def cascade_timeline(result: Any, ax: Axes | None = None, *, index: Any = None) -> Axes:
    """When each line of one `cascade` trips. For a batch of outages of one grid, by default the worst."""
    if index is None:
        index = result.ranking[0] if result.axes == ("trip",) else ()
    ax, (grid, index) = style.axis(ax), style.one_run(result, index)
    times = result.trip_times[index]
    lines = np.argsort(times)[: np.isfinite(times).sum()]
    counts = np.arange(1, len(lines) + 1)
    ax.step(times[lines], counts, where="post", color=style.GREY)
    ax.plot(times[lines[:1]], counts[:1], "s", color="black", label="cut")
    ax.plot(times[lines[1:]], counts[1:], "o", color=style.VERMILION, markersize=4, label="overloaded")
    for line, count in zip(lines if len(lines) <= 15 else (), counts, strict=False):
        name = style.literal(" – ".join(str(grid.labels[node]) for node in grid.edges[line]))
        ax.annotate(
            name,
            (times[line], count),
            xytext=(-4, 4),
            textcoords="offset points",
            fontsize=8,
            ha="right" if count > 1 else "left",
        )
    ax.set(xlabel="time since the cut", ylabel="lines out", ylim=(0, 1.1 * len(lines) + 1))
    if len(lines) == 1:
        ax.set_xlim(-0.05, 1)
    ax.locator_params(axis="y", integer=True)
    ax.legend(loc="upper left")
    return ax
