"""Cut batches of members into chunks of fixed shape."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .device.solvers import Splitting
from .device.stepping import Stepper
from .device.user_model import Recipe
from .device.wiring import Block
from .devices import Capacity
from .job import Job, Method
from .members import Members
from .tables import Layout, blocks_for, layout_of

_NARROWEST_TILE = 8  # below one vector register, members run better as separate tiles
_DEEPEST_QUEUE = 64  # members for each lane of a GPU
_LEAST_GPU_QUEUE = 8
_FEWEST_GPU_LANES = 256
# Where members end unevenly, every lane of a CPU waits for the last. Under 64, a kernel's fixed cost takes over.
_UNEVEN_LANES = 64
_UNEVEN_DEPTHS = (16, 256)  # members for each lane; few, since each compiles
_FEWEST_POOLED_BATCHES = 8
_MOST_POOLED_NODES = 48
_MOST_POOLED_ELEMENTS = 6000  # nodes times members, in a batch
_MOST_POOLED_TILES = 512
_WORKING_NUMBERS = 50  # for each node and line of a lane; generous for a 13-stage solver


class Kind(NamedTuple):
    """What the members of a chunk must have in common."""

    size: Any  # a class of similar sizes, or the exact size if the grids cannot be padded
    stepper: Stepper
    double: bool
    layout: Layout
    lossy: bool
    shifted: bool
    has_inertialess_nodes: bool
    one_decay: bool
    recipe: Recipe | None

    @property
    def dtype(self) -> Any:
        return np.float64 if self.double else np.float32


class Tile(NamedTuple):
    batch: int
    members: np.ndarray  # positions within that batch


class Shape(NamedTuple):
    tiles: int
    nodes: int
    lines: int
    lanes: int
    queue: int  # members a tile can hold
    blocks: tuple[Block, ...]
    pooled: bool = False  # the lanes are shared by all tiles


@dataclass(frozen=True)
class Chunk:
    kind: Kind
    shape: Shape
    tiles: Sequence[Tile]


def power_of_two(count: float) -> int:
    return 1 << max(0, math.ceil(math.log2(max(count, 1))))


def _kind(job: Job, members: Members, stepper: Stepper) -> Kind:
    grid = members.grid
    layout = "table" if job.switches_lines else layout_of(grid)
    size: Any = power_of_two(grid.n_nodes + grid.n_lines)
    # Padding would show in a mean field, and in a user's sums over nodes or lines.
    if layout == "mean field" or job.model is not None:
        size = grid.n_nodes, grid.n_lines, grid.positions is None, grid.voltage is None
    one_decay = isinstance(stepper.solver, Splitting) and job.model is None and not np.ptp(grid.damping / grid.inertia)
    recipe = None if job.model is None else Recipe.of(job.model, grid)
    terms = members.is_lossy, members.has_shifts, grid.has_inertialess_nodes
    return Kind(size, stepper, False, layout, *terms, one_decay, recipe)


def plan(
    job: Job,
    batches: Sequence[Members],
    methods: Sequence[Method],
    chosen: Sequence[np.ndarray],
    capacity: Capacity,
    nominal: int | None = None,
) -> list[Chunk]:
    """Chunks for the `chosen` members of each batch, with those of similar size and stiffness together.

    With `nominal`, shapes are those for that many members in every batch, however few are left.
    """
    groups: dict[Kind, list[Tile]] = defaultdict(list)
    for index, (members, method, some) in enumerate(zip(batches, methods, chosen, strict=True)):
        kind = _kind(job, members, method.stepper)
        some = some[np.argsort(method.pace[some], kind="stable")]
        for double in (False, True):
            alike = some[method.double[some] == double]
            if len(alike) or (nominal and not len(some) and not double):
                groups[kind._replace(double=double)].append(Tile(index, alike))
    chunks = []
    for kind, group in groups.items():
        alike_batches = [batches[each.batch] for each in group]
        counts = [nominal or len(each.members) for each in group]
        if _is_worth_pooling(job, kind, alike_batches, counts, capacity):
            shape = _pool_shape(alike_batches, counts, capacity)
            parts = [tile for each in group for tile in _dealt(each, shape, workers=1)]
            pools = math.ceil(len(parts) / shape.tiles / capacity.workers) * capacity.workers
            kind = kind._replace(layout="matrix")
            chunks += [Chunk(kind, shape, parts[start::pools]) for start in range(min(pools, len(parts)))]
            continue
        shape = _shape(job, kind, alike_batches, counts, capacity)
        tiles = [tile for each in group for tile in _dealt(each, shape, capacity.workers if len(group) == 1 else 1)]
        tiles.sort(key=lambda tile: methods[tile.batch].pace[tile.members[0]])
        chunks += [
            Chunk(kind, shape, tiles[start : start + shape.tiles]) for start in range(0, len(tiles), shape.tiles)
        ]
    return chunks


def _dealt(whole: Tile, shape: Shape, workers: int) -> list[Tile]:
    if shape.queue == shape.lanes:
        starts = range(0, len(whole.members), shape.lanes)
        return [Tile(whole.batch, whole.members[start : start + shape.lanes]) for start in starts]
    count = math.ceil(len(whole.members) / shape.queue / workers) * workers
    return [Tile(whole.batch, whole.members[start::count]) for start in range(min(count, len(whole.members)))]


def _is_worth_pooling(job: Job, kind: Kind, batches: list[Members], counts: list[int], capacity: Capacity) -> bool:
    """A pool's step costs about nodes / 10 times a tile's, and a tile is mostly idle with under 500 members."""
    if not (capacity.on_cpu and job.ends_unevenly) or job.model is not None or kind.layout == "mean field":
        return False
    nodes = max(members.grid.n_nodes for members in batches)
    is_small = nodes <= _MOST_POOLED_NODES and nodes * max(counts) <= _MOST_POOLED_ELEMENTS
    return is_small and len(batches) >= _FEWEST_POOLED_BATCHES and all(each.swaps is None for each in batches)


def _pool_shape(batches: list[Members], counts: list[int], capacity: Capacity) -> Shape:
    return Shape(
        tiles=min(power_of_two(len(batches) / capacity.workers), _MOST_POOLED_TILES),
        nodes=max(members.grid.n_nodes for members in batches),
        lines=max(1, *(members.grid.n_lines for members in batches)),
        lanes=_UNEVEN_LANES,
        queue=max(power_of_two(max(counts)), _UNEVEN_LANES),
        blocks=(),
        pooled=True,
    )


def _shape(job: Job, kind: Kind, batches: list[Members], counts: list[int], capacity: Capacity) -> Shape:
    grids = [members.grid for members in batches]
    nodes = max(grid.n_nodes for grid in grids)
    lines = max(1, *(grid.n_lines for grid in grids))
    # A user's term on a dense grid is evaluated for every pair.
    size = nodes + (lines if kind.layout == "table" or job.model is not None else nodes)
    if job.numerics.implicit:  # it factorises the Jacobian of its whole chunk
        return Shape(1, nodes, lines, 1, 1, ())
    if (
        kind.stepper.tolerance is not None and not isinstance(kind.stepper.solver, Splitting) and capacity.on_cpu
    ):  # its stages need more cache
        capacity = replace(capacity, elements=capacity.elements // 2, least_members=min(capacity.least_members, 32))

    number = np.dtype(kind.dtype).itemsize
    outputs = max(sum(math.prod(shape) for shape, _ in job.output_shapes(each).values()) for each in batches)
    # Outputs stand twice while they are written, and a member's inputs wait in the queue.
    waiting = number * (2 * outputs + nodes * (1 + len(batches[0].state)) + lines)
    working = number * _WORKING_NUMBERS * size
    per_tile = 0 if kind.layout != "matrix" else 5 * number * nodes**2
    room = max(1, min(capacity.members(size), (capacity.memory - per_tile) // (waiting + working)))
    # A matrix product takes two columns for each lane, so half as many lanes fill a register.
    worth_a_core = _NARROWEST_TILE if kind.layout == "matrix" else 2 * _NARROWEST_TILE
    widest = min(room, max(worth_a_core, math.ceil(sum(counts) / capacity.workers)))
    if job.ends_unevenly:  # a lane whose member is done must find another waiting
        if capacity.on_cpu:
            room = min(room, _UNEVEN_LANES)
            widest = min(widest, room)
        else:
            widest = min(widest, max(_FEWEST_GPU_LANES, max(counts) // _LEAST_GPU_QUEUE))
    lanes = _tile_width(math.ceil(sum(counts) / len(counts)), widest)
    if lanes * (waiting + working) > capacity.memory:
        lanes = power_of_two(room + 1) // 2

    each = math.ceil(sum(math.ceil(count / lanes) for count in counts) / capacity.workers)
    waves = min(math.ceil(max(counts) / lanes), each)
    depth = 1
    if not capacity.on_cpu:
        depth = min(power_of_two(waves), _DEEPEST_QUEUE)
    elif job.ends_unevenly and waves > 1:
        depth = next((depth for depth in _UNEVEN_DEPTHS if depth >= waves), _UNEVEN_DEPTHS[-1])
    depth = min(depth, power_of_two((capacity.memory - per_tile - lanes * working) // (lanes * waiting) + 1) // 2 or 1)
    each = math.ceil(sum(math.ceil(count / lanes / depth) for count in counts) / capacity.workers)
    fitting = min(room // lanes, capacity.memory // (per_tile + lanes * (working + depth * waiting)))
    tiles = min(power_of_two(fitting + 1) // 2 or 1, each if each <= 8 else power_of_two(each))
    # A table pays by copying whole rows. With one lane, a CPU is quicker to scatter.
    has_table = kind.layout == "table" and (lanes > 1 or not capacity.on_cpu)
    blocks = blocks_for(grids, nodes, lines, merge=not capacity.on_cpu) if has_table else ()
    return Shape(1 if per_tile and capacity.on_cpu else tiles, nodes, lines, lanes, lanes * depth, blocks)


def _tile_width(count: int, widest: int) -> int:
    """A width that splits `count` members evenly, from a short list so that few shapes compile."""
    if count < _NARROWEST_TILE // 2 or widest < _NARROWEST_TILE:
        return 1
    width = math.ceil(count / math.ceil(count / widest))
    grain = max(_NARROWEST_TILE if width <= _NARROWEST_TILE else 16, power_of_two(width) // 8)
    return math.ceil(width / grain) * grain
