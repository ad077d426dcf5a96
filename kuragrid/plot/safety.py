"""Figures of basins, cascades and assessments."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D

from ..analysis.assess import Assessment
from ..analysis.assessing import wording
from ..analysis.basin_stability import BasinStability, Verdict
from ..analysis.cascade import Cascade
from ..analysis.circuits.protection import circuit_name
from ..grid import Grid
from ..grid.units import Units
from ..support import checks
from . import maps, style

LOADING_STEPS = (50, 80, 100)  # percent
_LOADING_LOOKS = (("#b4c3cf", 0.7), ("#d9b44a", 1.2), ("#e8801a", 1.7), ("#c4201d", 2.6))  # colour and width
_VERDICT_LOOKS = (
    (Verdict.LOCKED, "o", style.BLUE, "locks again"),
    (Verdict.LOST, "x", style.VERMILION, "lost"),
    (Verdict.UNDECIDED, "^", "black", "undecided"),
)
_MAP_POINTS = 300  # roughly the size of a map
_NAME_POINTS = 16  # between a node and its name, and between names
_MOST_ROWS = 12  # in a panel with one row for each machine or outage


def stability_map(
    result: BasinStability,
    ax: Axes | None = None,
    *,
    measure: str = "stability",
    index: style.RunIndex = (),
    lowest: float | None = None,
    weakest: int = 3,
) -> Axes:
    """The kicked nodes of a `basin_stability`, coloured by "stability" or "survivability" from `lowest` to 1.

    Generators are circles and consumers squares.

    Args:
        result: a `kg.BasinStability`.
        ax: the Matplotlib axis to draw on; by default a new figure.
        measure: "stability" or "survivability".
        index: which run of a batched result, such as `(0, 2)`.
        lowest: the low end of the colour scale.
        weakest: how many of the weakest nodes to name. One that lost no kick is never named.

    Raises:
        ValueError: if `index` does not pick one run of a batched result, or that has no values by node.

    >>> ring = kg.Grid([(0, 1), (1, 2), (2, 0)], [2, -1, -1], damping=0.5)
    >>> ax = kg.plot.stability_map(kg.basin_stability(ring, K=4, samples=10))
    """
    grid, index = _kicked_run(result, index)
    present = result.nodes < grid.n_nodes
    nodes = result.nodes[present]
    values = getattr(result, checks.choice("measure", measure, ("stability", "survivability")))[index][present]
    ax = style.axis(ax, (7, 5.5))
    positions = maps.layout(grid)
    maps.draw_lines(ax, grid, positions)
    colours = ScalarMappable(Normalize(np.nanmin([*values, 0.9]) if lowest is None else lowest, 1), "viridis")
    handles = []
    for chosen, marker, _, role in style.roles(grid.power[nodes]):
        x, y = positions[nodes[chosen]].T
        size = min(60, 7000 / grid.n_nodes)
        ax.scatter(x, y, c=colours.to_rgba(values[chosen]), s=size, marker=marker, edgecolors="black", lw=0.3, zorder=4)
        handles.append(Line2D([], [], marker=marker, linestyle="", color="black", markerfacecolor="white", label=role))
    named = [row for row in np.argsort(values, kind="stable")[: checks.whole("weakest", weakest)] if values[row] < 1]
    _name_nodes(
        ax,
        positions,
        {nodes[row]: f"{_shortened(grid.display_name(nodes[row]), 22)}: {values[row]:.2f}" for row in named},
    )
    ax.figure.colorbar(colours, ax=ax, shrink=0.8, label="basin stability" if measure == "stability" else measure)
    _legend_below(ax, handles)
    return ax


def _name_nodes(ax: Axes, positions: np.ndarray, names: dict[int, str]) -> None:
    """Each name points inward, and keeps a line's height from the others."""
    on_page = (positions - positions.min(axis=0)) / np.maximum(np.ptp(positions, axis=0), 1e-12) * _MAP_POINTS
    height_below = -np.inf
    for node in sorted(names, key=lambda node: on_page[node, 1]):
        x, y = on_page[node]
        height_below = max(y + (-_NAME_POINTS if y > 0.9 * _MAP_POINTS else _NAME_POINTS), height_below + _NAME_POINTS)
        on_left = x > _MAP_POINTS / 2
        ax.annotate(
            names[node],
            positions[node],
            xytext=(-_NAME_POINTS if on_left else _NAME_POINTS, height_below - y),
            textcoords="offset points",
            ha="right" if on_left else "left",
            va="center",
            fontsize=8,
            bbox={"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": style.GREY, "alpha": 0.85},
            arrowprops={"arrowstyle": "-", "lw": 0.7, "shrinkA": 0, "shrinkB": 4},
        )


def _kicked_run(result: BasinStability, index: style.RunIndex) -> tuple[Grid, tuple[int, ...]]:
    grid, index = style.one_run(result, index)
    if result.kicks_every_node:
        raise ValueError('with nodes="together" there is one stability for the whole grid, and none to draw by node')
    if result.skipped is not None and result.skipped[index]:
        raise ValueError(f"the run at index {index} was skipped, since it has no locked state")
    return grid, index


def basin_slice(
    result: BasinStability, ax: Axes | None = None, *, node: int | None = None, index: style.RunIndex = ()
) -> Axes:
    """The kicks at one node of a `basin_stability`, by outcome. `node` is its index; by default the weakest.

    Args:
        result: a `kg.BasinStability`.
        ax: the Matplotlib axis to draw on; by default a new figure.
        node: the index of the kicked node.
        index: which run of a batched result, such as `(0, 2)`.

    Raises:
        ValueError: if the result is batched and `index` does not pick one run.

    >>> ring = kg.Grid([(0, 1), (1, 2), (2, 0)], [2, -1, -1], damping=0.5)
    >>> ax = kg.plot.basin_slice(kg.basin_stability(ring, K=4, samples=10))
    """
    grid, index = _kicked_run(result, index)
    ax = style.axis(ax)
    own_kicks = index[:1] if result.has_kicks_by_grid else ()
    if node is not None and node not in result.nodes:
        raise ValueError(f"node {node} was not kicked; the result covers the indices {result.nodes.tolist()!s:.80}")
    row = np.argsort(result.stability[index])[0] if node is None else np.argmax(result.nodes == node)
    units = Units.of(grid)
    for verdict, marker, colour, name in _VERDICT_LOOKS:
        if (chosen := result.verdict[index][row] == verdict).any():
            ax.scatter(
                result.phase_kicks[own_kicks][row, chosen],
                result.frequency_kicks[own_kicks][row, chosen] * units.frequency_scale,
                s=10,
                marker=marker,
                c=colour,
                label=name,
                lw=0.8,
            )
    ax.set(
        xlabel="phase kick (rad)",
        ylabel=f"frequency kick ({units.frequency_unit})",
        title=f"node {style.literal(grid.display_name(result.nodes[row]))}",
    )
    _legend_below(ax)
    return ax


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
    by_circuit = result.circuit_trip_times is not None
    times = (result.trip_times if result.circuit_trip_times is None else result.circuit_trip_times)[index]
    ends = grid.circuits_or_lines.ends if by_circuit else grid.edges
    lines = np.argsort(times)[: np.isfinite(times).sum()]
    times = times[lines]
    ends = ends[lines]
    if result.cuts_circuits and not (times == 0).any():  # one of the circuits that a row lumps
        cut = result.trip[index[-1]] if "trip" in result.axes else result.trip
        times = np.r_[0.0, times]
        ends = np.r_[grid.circuits_or_lines.ends[[cut]], ends]
    counts = np.arange(1, len(times) + 1)
    is_cut = times == 0
    ax.step(times, counts, where="post", color=style.GREY)
    ax.plot(times[is_cut], counts[is_cut], "s", color="black", label="cut", zorder=3)
    ax.plot(times[~is_cut], counts[~is_cut], "o", color=style.VERMILION, markersize=4, label="overloaded")
    for time, count, pair in zip(times if len(times) <= 15 else (), counts, ends, strict=False):
        name = style.literal(" – ".join(str(grid.labels[node]) for node in pair))
        on_left = time > times[-1] / 2
        ax.annotate(
            name,
            (time, count),
            xytext=(-4 if on_left else 4, 4),
            textcoords="offset points",
            fontsize=8,
            ha="right" if on_left else "left",
        )
    ax.set(
        xlabel=f"time since the cut ({Units.of(grid).time_unit})",
        ylabel="circuits out" if by_circuit else "lines out",
        ylim=(0, 1.1 * len(times) + 1),
    )
    if is_cut.all():
        ax.set_xlim(-0.05, 1)
    ax.locator_params(axis="y", integer=True)
    _legend_below(ax)
    return ax


def assessment_panels(*results: Assessment) -> np.ndarray:
    """A new figure with one row for each `assess` result: a map, the kicks, and the outages."""
    import matplotlib.pyplot as plt

    _, axes = plt.subplots(len(results), 3, figsize=(16, 5.2 * len(results)), layout="constrained", squeeze=False)
    for result, (left, middle, right) in zip(results, axes, strict=True):
        if len(result.weak_nodes) and not result.is_real:
            stability_map(result.basins, left).set_title(style.literal(result.name), fontsize="medium")
        else:
            loading_map(result, left)
        kick_panel(result, middle)
        outage_panel(result, right)
    return axes


def loading_map(result: Assessment, ax: Axes | None = None) -> Axes:
    """Each line coloured by the highest settled loading of its circuits after any one outage."""
    ax = style.axis(ax, (7, 5.5))
    grid = result.grid
    loading = result.worst_by_line(result.loading(result.highest_flow))
    positions = maps.layout(grid)
    classes = np.where(np.isnan(loading), -1, np.searchsorted(LOADING_STEPS, loading))
    names = ["unrated", *(f"≤ {step}%" for step in LOADING_STEPS), f"> {LOADING_STEPS[-1]}%"]
    handles = []
    for number, (name, (colour, width)) in enumerate(zip(names, (("#e2e2e2", 0.5), *_LOADING_LOOKS), strict=True), -1):
        if (chosen := classes == number).any():
            maps.draw_lines(ax, grid, positions, grid.edges[chosen], color=colour, linewidth=width, capstyle="round")
            handles.append(Line2D([], [], color=colour, linewidth=width + 1, label=name))
    of = "rating" if result.is_rated else f"the {result.units.power(result.settings['limit'])} limit"
    schematic = " (schematic)" if grid.positions is None else ""
    ax.set_title(
        f"{style.literal(result.name)}{schematic}\nhighest loading after one outage, % of {of}", fontsize="medium"
    )
    _legend_below(ax, handles)
    return ax


def kick_panel(result: Assessment, ax: Axes | None = None) -> Axes:
    """The kicks of an assessment by outcome: at each of the weakest machines, or at the weakest node."""
    ax = style.axis(ax, (6.5, 4.5))
    basins = result.basins
    grid = result.grid
    if result.kicks_machines:
        rows = np.argsort(basins.stability, kind="stable")[:_MOST_ROWS]
        for verdict, marker, colour, name in _VERDICT_LOOKS:
            if (chosen := basins.verdict[rows] == verdict).any():
                hertz = basins.frequency_kicks[rows][chosen] * result.units.frequency_scale
                ax.scatter(hertz, np.nonzero(chosen)[0], s=16, marker=marker, c=colour, label=name, lw=1)
        labels = [
            f"{_shortened(grid.display_name(node), 22)}: {result.units.power(grid.power[node])}"
            for node in basins.nodes[rows]
        ]
        ax.set_yticks(range(len(rows)), labels, fontsize=8)
        ax.set(xlabel="kick to the machine's speed (Hz)", ylabel="bus: output", ylim=(len(rows) - 0.5, -0.5))
        _legend_below(ax)
        title = f"kicks at {len(rows)} of the {len(basins.nodes)} machines tested"
    else:
        title = f"kicks at {basin_slice(basins, ax).get_title()}"
    outcome = f"within {wording.kick_size(result)}" if len(result.weak_nodes) else wording.no_weak_node(result)
    ax.set_title(f"{title}\n{outcome}", fontsize="medium")
    return ax


def outage_panel(result: Assessment, ax: Axes | None = None) -> Axes:
    """The worst outage that spreads; if none does, how near the heaviest come."""
    ax = style.axis(ax, (6.5, 4.5))
    outages = result.outages
    grid = result.grid
    spreading = outages.ranking[outages.n_tripped[outages.ranking] > 0]
    if len(spreading):
        name = _shortened(circuit_name(grid, outages.trip[spreading[0]]), 64)
        lost = result.units.power(outages.demand_lost[spreading[0]], 3)
        cascade_timeline(outages, ax, index=spreading[0])
        ax.set_title(f"worst cascade: {lost} of demand lost after cutting\n{name}", fontsize="medium")
        return ax
    rows = result.heaviest_outages[:_MOST_ROWS]
    loading = 100 * result.most_loaded_flow[rows] / result.limits[result.most_loaded[rows]]
    ax.bar_label(ax.barh(range(len(rows)), loading, color=style.BLUE), fmt="%.0f%%", fontsize=8, padding=2)
    ax.axvline(100, color=style.VERMILION, linestyle="--")
    ax.set_yticks(range(len(rows)), [_ends(grid, row) for row in rows], fontsize=8)
    ax.set_title(f"none of the {len(outages.trip)} outages simulated spreads", fontsize="medium")
    ax.set(
        xlabel="highest settled flow afterwards (% of its limit)",
        ylabel="outage",
        xlim=(0, 1.1 * max(100, loading.max())),
        ylim=(len(rows) - 0.5, -0.5),
    )
    return ax


def _ends(grid: Grid, circuit: int) -> str:
    return _shortened(" – ".join(str(grid.labels[node]) for node in grid.circuits_or_lines.ends[circuit]), 28)


def _shortened(text: str, most: int) -> str:
    return style.literal(text if len(text) <= most else text[: most - 1] + "…")


def _legend_below(ax: Axes, handles: list[Line2D] | None = None) -> None:
    ax.legend(
        handles=handles, loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=5, frameon=False, fontsize="small"
    )
