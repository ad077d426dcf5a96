"""Cut batches of members into chunks of fixed shape, and pack each into arrays."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .devices import Capacity
from .members import Members
from .system import Incidence, State, Swap, System

_NARROWEST_TILE = 8  # below one vector register, members run better as separate tiles


class Tile(NamedTuple):
    batch: int
    members: np.ndarray  # positions within that batch


class Shape(NamedTuple):
    tiles: int
    nodes: int
    lines: int
    width: int


@dataclass(frozen=True)
class Chunk:
    shape: Shape
    tiles: Sequence[Tile]
    step: float  # the shortest that any member needs


def _power_of_two(count: float) -> int:
    return 1 << max(0, int(np.ceil(np.log2(max(count, 1)))))


def _tile_width(count: int, widest: int) -> int:
    """A width that splits `count` members evenly, from a short list so that few shapes compile."""
    if count < _NARROWEST_TILE // 2 or widest < _NARROWEST_TILE:
        return 1
    width = int(np.ceil(count / np.ceil(count / widest)))
    grain = max(_NARROWEST_TILE if width <= _NARROWEST_TILE else 16, _power_of_two(width) // 8)
    return -(-width // grain) * grain


def plan(
    batches: Sequence[Members],
    chosen: Sequence[np.ndarray],
    steps: Sequence[np.ndarray],
    capacity: Capacity,
    nominal: int | None = None,
) -> list[Chunk]:
    """Chunks for the `chosen` members of each batch, with similar sizes and step lengths together.

    With `nominal`, shapes are those for that many members in every batch, however few are left.
    """
    by_size = defaultdict(list)
    for index, members in enumerate(batches):
        if nominal or len(chosen[index]):
            by_size[_power_of_two(members.grid.n_nodes + members.grid.n_lines)].append(index)
    chunks = []
    for group in by_size.values():
        nodes = max(batches[index].grid.n_nodes for index in group)
        lines = max(1, *(batches[index].grid.n_lines for index in group))
        counts = [nominal or len(chosen[index]) for index in group]
        room = capacity.members(nodes + lines)
        widest = min(room, max(2 * _NARROWEST_TILE, -(-sum(counts) // capacity.workers)))
        width = _tile_width(-(-sum(counts) // len(group)), widest)
        tiles = []
        for index in group:
            ordered = chosen[index][np.argsort(steps[index][chosen[index]], kind="stable")]
            tiles += [Tile(index, ordered[start : start + width]) for start in range(0, len(ordered), width)]
        tiles.sort(key=lambda tile: steps[tile.batch][tile.members[0]])
        each = -(-sum(-(-count // width) for count in counts) // capacity.workers)
        depth = min(_power_of_two(room // width + 1) // 2 or 1, each if each <= 8 else _power_of_two(each))
        depth = min(depth, capacity.most_tiles)
        for start in range(0, len(tiles), depth):
            step = steps[tiles[start].batch][tiles[start].members[0]]
            chunks.append(Chunk(Shape(depth, nodes, lines, width), tiles[start : start + depth], float(step)))
    return chunks


class Packed(NamedTuple):
    system: System
    state: State
    offsets: list[np.ndarray]  # per tile, what was taken off the initial phases


def pack(chunk: Chunk, parts: Sequence[Members], dtype: Any, compressed: bool) -> Packed:
    """Arrays for one chunk, whose tiles hold `parts`. Spare columns repeat a member; spare tiles are idle."""
    tiles, nodes, lines, width = chunk.shape
    edges = np.zeros((2, tiles, lines), np.int32)
    weights = np.zeros((tiles, lines, 1), dtype)
    mobility, decay, share = np.zeros((3, tiles, nodes, 1), dtype)
    power, phases, frequencies = np.zeros((3, tiles, nodes, width), dtype)
    K, new_weights = np.zeros((2, tiles, 1, width), dtype)
    swaps = np.zeros((3, tiles, 1, width), np.int32)
    offsets = []
    for tile, part in enumerate(parts):
        grid, count = part.grid, len(part)
        n, m, columns = grid.n_nodes, grid.n_lines, np.arange(width) % count
        start, speed, supply = (
            rows.table if len(rows.table) == 1 else rows[columns].values  # a shared row is worked on once
            for rows in (part.phases, part.frequencies, part.power)
        )
        frame = part.frame[columns[: len(supply)], None]
        edges[:, tile, :m] = grid.edges.T
        weights[tile, :m, 0] = grid.weights
        mobility[tile, :n, 0], decay[tile, :n, 0] = 1 / grid.inertia, grid.damping / grid.inertia
        share[tile, :n] = 1 / n
        K[tile, 0] = part.K[columns]
        # Small phases keep their digits in 32 bits.
        offset = start[:, :1] + 2 * np.pi * np.rint((start - start[:, :1]) / (2 * np.pi))
        offsets.append(offset[:count])
        phases[tile, :n] = (start - offset).T
        frequencies[tile, :n] = (speed - frame).T
        power[tile, :n] = (supply - frame * grid.damping).T
        if part.swaps is not None and part.new_weights is not None:
            swaps[:, tile, 0], new_weights[tile, 0] = part.swaps[columns].T, part.new_weights[columns]
    edges += nodes * np.arange(tiles, dtype=np.int32)[:, None]
    source, target = edges.reshape(2, -1)
    incidence = _incidence(source, target, tiles * nodes, dtype) if compressed and width > 1 else None
    swap = None if parts[0].swaps is None else Swap(*swaps, new_weights)  # type: ignore[call-arg, arg-type]
    system = System(source, target, weights, mobility, decay, share, power, K, incidence, swap)  # type: ignore[arg-type]
    return Packed(system, State(phases, frequencies), offsets)


def _incidence(source: np.ndarray, target: np.ndarray, nodes: int, dtype: Any) -> Incidence:
    ends = np.concatenate([source, target])
    order = np.argsort(ends, kind="stable")
    arrays: Any = (
        np.where(order < len(source), -1, 1).astype(dtype),
        (order % len(source)).astype(np.int32),
        np.concatenate([[0], np.cumsum(np.bincount(ends, minlength=nodes))]).astype(np.int32),
    )
    return Incidence(*arrays)
