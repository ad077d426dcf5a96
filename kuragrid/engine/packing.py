"""Turn a chunk into the arrays that the stepping loop takes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any

import numpy as np

from ..grid import Grid
from .chunks import Chunk, Kind, Shape, power_of_two
from .device.loop import Inputs, Queue, Setup
from .device.solvers import OwnSolver, Splitting
from .device.system import Nodes
from .device.user_model import parameters_of
from .device.wiring import Swap, Wiring
from .job import Job
from .members import Members, Rows
from .tables import pack_lines, pack_matrices, pack_table

BLOCK_STEPS = 16  # that a GPU takes without waiting for the host, at the least
ADAPTIVE_ROUND = 8  # steps between changes of their length
_LONGEST_ROUND = 64


def pack(
    job: Job, chunk: Chunk, parts: Sequence[Members], paces: Sequence[np.ndarray], on_cpu: bool
) -> tuple[Setup, Inputs]:
    """The tiles hold `parts`. Spare lanes repeat a member and stay idle, like spare tiles."""
    kind = chunk.kind
    shape = chunk.shape
    grids = [part.grid for part in parts]
    stepper = kind.stepper
    steps = min(math.ceil(job.steps_between_reviews(np.concatenate(paces)) - 1e-9), _LONGEST_ROUND)
    if stepper.tolerance is not None:
        steps = ADAPTIVE_ROUND
    setup = Setup(stepper, shape.lanes, kind.has_inertialess_nodes, kind.recipe, pooled=shape.pooled)
    if not on_cpu:
        if isinstance(stepper.solver, OwnSolver):
            stepper = replace(stepper, solver=_fusing(stepper.solver))
        fixed = min(power_of_two(steps), BLOCK_STEPS)
        setup = replace(setup, stepper=stepper, steps=fixed, rounds=BLOCK_STEPS // fixed)
    count: Any = np.zeros((shape.tiles, 1), np.int32)
    count[: len(parts), 0] = list(map(len, parts))
    limits: Any = np.int32(max(steps, 1)), np.int32(min(job.numerics.max_steps, 2**31 - 2 * _LONGEST_ROUND))
    return setup, Inputs(
        job.question(parts[0], kind.dtype),
        [] if job.model is None else list(map(np.asarray, parameters_of(job.model))),  # type: ignore[arg-type]
        *_grid_arrays(kind, shape, tuple(map(_Same, grids)), on_cpu),
        _queue(job, chunk, parts, paces),
        count,
        *limits,
    )


@cache
def _fusing(solver: OwnSolver) -> OwnSolver:
    return replace(solver, fuses=True)


@dataclass(frozen=True)
class _Same:
    """Equal only for the very same grid, which is quicker to tell than an equal one."""

    grid: Grid

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.grid is self.grid

    def __hash__(self) -> int:
        return id(self.grid)


@lru_cache(maxsize=8)
def _grid_arrays(kind: Kind, shape: Shape, keys: tuple[_Same, ...], on_cpu: bool) -> tuple[Nodes, Wiring]:
    """Many chunks, and the steps of a loop, have the same grids."""
    grids = [key.grid for key in keys]
    return _nodes(kind, shape, grids), _wiring(kind, shape, grids, on_cpu)


def _nodes(kind: Kind, shape: Shape, grids: Sequence[Grid]) -> Nodes:
    def stacked(values: Sequence[Any], padding: float = 0.0) -> Any:
        array = np.full((shape.nodes, *np.shape(values[0])[1:], shape.tiles, 1), padding, kind.dtype)
        for tile, (grid, own) in enumerate(zip(grids, values, strict=True)):
            array[: grid.n_nodes, ..., tile, 0] = own
        return array

    inertia = stacked([grid.inertia for grid in grids], 1.0)
    damping = stacked([grid.damping for grid in grids])
    decay = None
    if isinstance(kind.stepper.solver, Splitting) and kind.recipe is None:
        decay = (damping / inertia)[: 1 if kind.one_decay else None]
    names = [name for name in ("positions", "voltage") if kind.recipe and getattr(grids[0], name) is not None]
    extras = {name: stacked([getattr(grid, name) for grid in grids]) for name in names}
    return Nodes(inertia, damping, stacked([1 / grid.n_nodes for grid in grids]), decay, extras)


def _wiring(kind: Kind, shape: Shape, grids: Sequence[Grid], on_cpu: bool) -> Wiring:
    terms = kind.lossy, kind.shifted, kind.dtype
    lines = pack_lines(grids, shape.tiles, shape.lines, *terms)
    if kind.layout == "table" and not shape.blocks:
        return Wiring(lines, None, None)
    if kind.layout == "table":
        return Wiring(lines, pack_table(grids, shape.tiles, shape.blocks, not on_cpu, kind.dtype), None)
    return Wiring(lines, None, pack_matrices(grids, shape.tiles, shape.nodes, kind.layout, *terms))


def _queue(job: Job, chunk: Chunk, parts: Sequence[Members], paces: Sequence[np.ndarray]) -> Queue:
    kind = chunk.kind
    shape = chunk.shape
    places = [slice(None) if len(part) == shape.queue else np.arange(shape.queue) % len(part) for part in parts]

    def column(values: Sequence[Rows | np.ndarray], length: int | None = None, padding: float = 0.0) -> Any:
        """Shape (..., tile, member). `length` pads the first axis."""
        tables = [each.table if isinstance(each, Rows) else each for each in values]
        own_shape = tables[0].shape[1:] if length is None else (length,)
        # A long queue does not repeat what all its members share.
        is_shared = shape.queue > shape.lanes and length is not None and all(len(table) == 1 for table in tables)
        dtype = {"f": kind.dtype, "i": np.int32}.get(tables[0].dtype.kind, tables[0].dtype)
        array = np.full((*own_shape, shape.tiles, 1 if is_shared else shape.queue), padding, dtype)
        for tile, (each, table, place) in enumerate(zip(values, tables, places, strict=True)):
            rows = table if len(table) == 1 else table[each.index[place] if isinstance(each, Rows) else place]
            own_part: Any = (*map(slice, rows.shape[1:]), tile)
            array[own_part] = rows.T
        return array

    swap = None
    if parts[0].swaps is not None:
        *always, lag, shift = zip(*map(_swap_arrays, parts), strict=True)
        angles = column(lag) if kind.lossy else None, column(shift) if kind.shifted else None
        swap = Swap._make([*map(column, always), *angles])
    return Queue(
        K=column([part.K for part in parts]),
        power=column([part.power for part in parts], shape.nodes),
        pace=column(paces, padding=1.0),
        swap=swap,
        own={
            name: column(
                [part.own[name] for part in parts], shape.lines if rows.table.ndim > 1 and job.has_line_values else None
            )
            for name, rows in parts[0].own.items()
        },
        state={name: column([part.state[name] for part in parts], shape.nodes) for name in parts[0].state},
    )


def _swap_arrays(members: Members) -> tuple[np.ndarray, ...]:
    """The fields of `Swap`, with the member axis first."""
    assert members.swaps is not None and members.new_lines is not None
    grid = members.grid
    line = members.swaps[:, 0]
    old_ends = grid.edges[line].T
    new_ends = members.swaps[:, 1:].T
    old = (*old_ends, -grid.weights[line] * (line >= 0), grid.lag[line], grid.shift[line])
    return line, *(np.array(pair).T for pair in zip(old, (*new_ends, *members.new_lines.T), strict=True))
