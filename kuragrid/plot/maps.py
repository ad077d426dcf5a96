"""Grids drawn at their coordinates, or by a force layout where they have none."""

from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from scipy.sparse import csgraph

from .. import graphs
from ..grid import Grid
from . import style

_LARGEST_FORCE_LAYOUT = 450


def layout(grid: Grid) -> np.ndarray:
    """The grid's own positions, or reproducible made-up ones."""
    if grid.positions is not None:
        return grid.positions
    links = graphs.adjacency(grid.edges, grid.n_nodes)
    if grid.n_nodes <= _LARGEST_FORCE_LAYOUT:
        return np.array(list(nx.spring_layout(nx.from_scipy_sparse_array(links), seed=0, iterations=150).values()))
    # Classical scaling of the distances to a few pivots needs no n × n array.
    pivots = np.random.default_rng(0).choice(grid.n_nodes, 60, replace=False)
    hops = csgraph.dijkstra(links, indices=pivots, unweighted=True).T
    squares = np.minimum(hops, hops[np.isfinite(hops)].max() + 1) ** 2
    squares -= squares.mean(axis=0)
    vectors, sizes, _ = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)
    return vectors[:, :2] * np.sqrt(sizes[:2])


def draw_lines(ax: Axes, grid: Grid, positions: np.ndarray, edges: np.ndarray | None = None, **look: Any) -> None:
    """Draw lines and set up the axis as a map."""
    look = {"color": style.GREY, "linewidth": 0.6, "zorder": 1, **look}
    ax.add_collection(LineCollection(list(positions[grid.edges if edges is None else edges]), **look))
    ax.autoscale_view()
    if grid.geographic:
        ax.set(xlabel="longitude (°)", ylabel="latitude (°)", aspect=1 / np.cos(np.radians(positions[:, 1].mean())))
    elif grid.positions is not None:
        ax.set(xlabel="x", ylabel="y", aspect="equal")
    else:
        ax.set_axis_off()


def node_sizes(grid: Grid) -> np.ndarray:
    return np.maximum(grid.degrees, 1) * min(9.0, 900 / grid.n_nodes)


def grid(
    grid: Grid,
    ax: Axes | None = None,
    *,
    against: Grid | None = None,
    mark: str = "new line",
    positions: Any = None,
    labels: bool = False,
) -> Axes:
    """Generators as circles and consumers as squares, with area proportional to degree.

    Lines that the grid `against` lacks are drawn in black and called `mark`. `labels` writes the node names.
    """
    ax = style.axis(ax, (6, 5.5))
    positions = layout(grid) if positions is None else np.asarray(positions)
    shared = np.ones(grid.n_lines, bool)
    if against is not None:
        shared = graphs.among(grid.edges, against.edges, grid.n_nodes)
    draw_lines(ax, grid, positions, grid.edges[shared])
    if not shared.all():
        width = 1.8 if (~shared).sum() <= 30 else 0.5
        draw_lines(ax, grid, positions, grid.edges[~shared], color="black", linewidth=width, label=mark)
    for chosen, marker, colour, name in style.roles(grid.power):
        x, y = positions[chosen].T
        ax.scatter(x, y, s=node_sizes(grid)[chosen], marker=marker, c=colour, label=name, lw=0)
    for label, position in zip(map(grid.display_name, range(grid.n_nodes * labels)), positions, strict=False):
        ax.annotate(style.literal(label), position, xytext=(3, 3), textcoords="offset points", fontsize=7)
    legend = ax.legend(loc="lower right", fontsize="small")
    for handle in legend.legend_handles:
        if hasattr(handle, "set_sizes"):
            handle.set_sizes([25])  # type: ignore[union-attr]
    return ax


def before_after(result: Any, ax: Any = None, *, index: int = 0) -> list[Axes]:
    """The start and the outcome of `optimize` on two axes; `index` picks one grid of a list."""
    pair = style.axes(ax, 2, (11, 5))
    listed = "grid" in result.axes
    before, after = result.grids[index], result.grid[index] if listed else result.grid
    # A layout made for the start would hide the structure of a thoroughly rewired grid.
    few = len(result.changes[index] if listed else result.changes) <= 30
    positions = layout(before) if few else None
    grid(before, pair[0], against=after if few else None, mark="line to remove", positions=positions)
    grid(after, pair[1], against=before if few else None, positions=positions)
    for panel, name, r in zip(pair, ("Before", "After"), (result.initial_r, result.r), strict=True):
        panel.set_title(f"{name}: r = {np.mean(r[index] if listed else r):.5f}")
    return pair
