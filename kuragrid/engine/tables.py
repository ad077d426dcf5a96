"""Lay out the lines of a chunk's grids for the quick sums. Topology is data, and only sizes are compiled in."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..grid import Grid
from .device.wiring import FOLD, MOST_UNROLLED, Block, Lines, Matrices, Phasors, Table

Layout = Literal["table", "matrix", "mean field", "admittances"]
# A matrix product wins above both this share of all pairs, and this mean degree.
_DENSE_FROM_SHARE = 0.12
_DENSE_FROM_DEGREE = 10
# How many standard deviations of a Poisson degree to leave room for, in the top block, the next, and the lower half.
_ROOM_AT_TOP = 5.0
_ROOM_ABOVE_MEDIAN = 2.0
_ROOM_AT_MEDIAN = 0.5
_BLOCK_RATIO = 8


def layout_of(grid: Grid) -> Layout:
    pairs = grid.n_nodes * (grid.n_nodes - 1) // 2
    if grid.n_lines < max(_DENSE_FROM_SHARE * pairs, _DENSE_FROM_DEGREE * grid.n_nodes / 2):
        return "table"
    all_alike = grid.n_lines == pairs and not (np.ptp(grid.weights) or np.ptp(grid.lag) or grid.has_shifts)
    return "mean field" if all_alike else "matrix"


def blocks_for(grids: Sequence[Grid], nodes: int, lines: int, *, merge: bool) -> tuple[Block, ...]:
    """Blocks that hold each of `grids`, with its nodes sorted by falling degree.

    Their sizes follow from the numbers of nodes and lines, with room for the degrees of any ordinary graph, so that a
    new one compiles nothing. Only hubs double a width. With `merge`, a graph without hubs gets a single block.
    """
    ranks = [nodes // 2, math.ceil(nodes / _BLOCK_RATIO)]
    while ranks[-1] >= 4 * _BLOCK_RATIO:
        ranks.append(ranks[-1] // _BLOCK_RATIO)
    ranks = sorted({0, *ranks, nodes})
    degrees = np.zeros(nodes, int)
    for grid in grids:
        degrees[: grid.n_nodes] = np.maximum(degrees[: grid.n_nodes], _listing(grid).falling_degrees)
    mean = max(2 * lines / nodes, 1)
    blocks = []
    has_hubs = False
    for first, stop in pairwise(ranks):
        if stop == nodes and first:
            room = _ROOM_AT_MEDIAN
        elif first >= nodes / _BLOCK_RATIO:
            room = _ROOM_ABOVE_MEDIAN
        else:
            room = _ROOM_AT_TOP
        width = math.ceil(mean + room * math.sqrt(mean))
        has_hubs |= first == 0 and width < degrees[0]
        while width < degrees[first]:
            width *= 2
        width = min(width, max(nodes - 1, int(degrees[0]), 1))
        blocks.append(Block(stop - first, width if width <= MOST_UNROLLED else FOLD * math.ceil(width / FOLD)))
    return (Block(nodes, blocks[0].width),) if merge and not has_hubs else tuple(blocks)


class _Listing(NamedTuple):
    """Both ends of every line: all first ends, then all second ends."""

    node: np.ndarray
    place: np.ndarray  # among the lines at its node
    by_degree: np.ndarray  # the nodes
    falling_degrees: np.ndarray


@lru_cache(maxsize=32)
def _listing(grid: Grid) -> _Listing:
    node = grid.edges.T.ravel()
    degrees = np.bincount(node, minlength=grid.n_nodes)
    order = np.argsort(node, kind="stable")
    place = np.empty(len(node), int)
    place[order] = np.arange(len(node)) - (np.cumsum(degrees) - degrees)[node[order]]
    by_degree = np.argsort(-degrees, kind="stable")
    return _Listing(node, place, by_degree, degrees[by_degree])


def _joined(rows: np.ndarray) -> Any:
    """From rows within each tile, shape (..., tile), to rows of all tiles together."""
    tiles = rows.shape[-1]
    return rows if tiles == 1 else rows * np.uint32(tiles) + np.arange(tiles, dtype=np.uint32)


def pack_lines(grids: Sequence[Grid], tiles: int, lines: int, dtype: DTypeLike, *, lossy: bool, shifted: bool) -> Lines:
    ends = np.zeros((2, lines, tiles), np.uint32)
    values: Any = np.zeros((3, lines, tiles, 1), dtype)
    for tile, grid in enumerate(grids):
        ends[:, : grid.n_lines, tile] = grid.edges.T
        for array, own in zip(values, (grid.weights, grid.lag, grid.shift), strict=True):
            array[: grid.n_lines, tile, 0] = own
    first, second = _joined(ends)
    return Lines(first, second, values[0], values[1] if lossy else None, values[2] if shifted else None)


def pack_table(
    grids: Sequence[Grid], tiles: int, blocks: tuple[Block, ...], dtype: DTypeLike, *, neighbours: bool
) -> Table:
    """Within a block, slots run through all its nodes' first lines, then all their second lines, and so on."""
    sizes, widths = np.array(blocks).T
    nodes = sizes.sum()
    slots = sizes @ widths
    block_starts = np.cumsum(sizes * widths) - sizes * widths
    first_slot = np.arange(nodes) + np.repeat(block_starts - (np.cumsum(sizes) - sizes), sizes)
    stride = np.repeat(sizes, sizes)

    line, neighbour = np.zeros((2, slots, tiles), np.uint32)
    sign, weight = np.zeros((2, slots, tiles, 1), dtype)
    node, row = np.tile(np.arange(nodes, dtype=np.uint32)[:, None], (2, 1, tiles))
    for tile, grid in enumerate(grids):
        listing = _listing(grid)
        if len(blocks) > 1:
            node[: grid.n_nodes, tile] = listing.by_degree
            row[listing.by_degree, tile] = np.arange(grid.n_nodes)
        rows = row[listing.node, tile]
        at_first, at_second = (first_slot[rows] + stride[rows] * listing.place).reshape(2, -1)
        for slot, direction, far_end in ((at_first, 1, 1), (at_second, -1, 0)):
            line[slot, tile] = np.arange(grid.n_lines)
            neighbour[slot, tile] = grid.edges[:, far_end]
            sign[slot, tile, 0] = direction
            weight[slot, tile, 0] = grid.weights
    is_sorted = len(blocks) > 1
    return Table(
        blocks=blocks,
        line=_joined(line),
        sign=sign,
        weight=weight,
        signed_weight=sign * weight,
        neighbour=_joined(neighbour) if neighbours else None,
        node=_joined(node) if is_sorted else None,
        row=_joined(row) if is_sorted else None,
    )


def pack_matrices(
    grids: Sequence[Grid], tiles: int, nodes: int, layout: Layout, dtype: DTypeLike, *, lossy: bool, shifted: bool
) -> Matrices:
    size = 1 if layout == "mean field" else nodes

    def matrix(name: str, back: int = 1) -> Any:
        array = np.zeros((size, size, tiles, 1), dtype)
        for tile, grid in enumerate(grids):
            values = getattr(grid, name)
            first, second = grid.edges.T
            if layout == "mean field":
                array[..., tile, 0] = values[0]
            else:
                array[first, second, tile, 0] = values
                array[second, first, tile, 0] = back * values
        return array

    return Matrices(matrix("weights"), matrix("lag") if lossy else None, matrix("shift", back=-1) if shifted else None)


def pack_admittances(matrices: np.ndarray, tiles: int, dtype: DTypeLike) -> Phasors:
    """Phasors are weight·exp(i·lag), which is an admittance turned back by a quarter."""
    real, imaginary = np.zeros((2, *matrices.shape[1:], tiles, 1), dtype)
    by_tile = np.moveaxis(matrices, 0, -1)
    real[..., : len(matrices), 0] = by_tile.imag
    imaginary[..., : len(matrices), 0] = -by_tile.real
    no_lags: Any = np.zeros((), dtype)  # the diagonal holds each node's own losses
    return Phasors(real, imaginary, lag_sines=no_lags)
