"""Run questions on networks that are given as matrices, one to a tile, with the loop that runs everything else.

A fault changes every weight of a reduced grid. Thousands of such networks are too many to build as grids.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from . import devices
from .compiling import compiled
from .device.loop import Inputs, Queue, Setup
from .device.question import Question
from .device.solvers import OwnSolver
from .device.stepping import Stepper
from .device.system import Nodes
from .device.wiring import Lines, Phasors, Wiring
from .packing import ADAPTIVE_ROUND, BLOCK_STEPS

_CPU_TILES = 4  # enough to spread a kernel's fixed cost
_CPU_MATRIX_ELEMENTS = 40_000  # of all tiles; larger matrices go one at a time, so that they stay in the cache
_CPU_BLOCK_STEPS = 4  # a fault lasts only a few steps, and a lane that is done still costs as much as the others
_GPU_TILES = 512
_BYTES_AN_ELEMENT = 64


class _Given(NamedTuple):
    """Stands in for `wiring.Matrices`."""

    ready: Phasors

    def phasors(self, nodes: int) -> Phasors:
        return self.ready


class Tile(NamedTuple):
    """Nodes that send Re Σ_j network_ij · exp(i·(φ_j − φ_i)), and the lanes that run on them.

    `state` has arrays of shape (node,), and `own` of shape (lane,).
    """

    network: np.ndarray
    power: np.ndarray
    inertia: np.ndarray
    damping: np.ndarray
    pace: float
    state: dict[str, np.ndarray]
    own: dict[str, np.ndarray]


def tiles_at_once(nodes: int) -> int:
    capacity = devices.capacity()
    if capacity.on_cpu:
        return int(np.clip(_CPU_MATRIX_ELEMENTS // nodes**2, 1, _CPU_TILES))
    return int(np.clip(capacity.memory // (_BYTES_AN_ELEMENT * nodes**2), 1, _GPU_TILES))


def setup_for(stepper: Stepper, lanes: int) -> Setup:
    if devices.capacity().on_cpu:
        return Setup(stepper, lanes, has_inertialess_nodes=False)
    if isinstance(stepper.solver, OwnSolver):
        stepper = replace(stepper, solver=replace(stepper.solver, fuses=True))
    return Setup(stepper, lanes, has_inertialess_nodes=False, steps=BLOCK_STEPS)


def pack(question: Question, tiles: Sequence[Tile], count: int, setup: Setup, max_steps: int, dtype: Any) -> Inputs:
    """Inputs with room for `count` tiles. The spare ones repeat the last, and stay idle."""
    filled = [*tiles, *[tiles[-1]] * (count - len(tiles))]

    def by_node(values: Any) -> Any:
        return np.stack(list(values), axis=-1).astype(dtype)[..., None]

    def by_lane(values: Any) -> Any:
        return np.array([np.broadcast_to(each, setup.lanes) for each in values], dtype)

    # The engine's phasors are weight·exp(i·lag), which is the network turned back by a quarter.
    phasors = Phasors(
        by_node(tile.network.imag for tile in filled), by_node(-tile.network.real for tile in filled), dtype(0)
    )
    inertia = by_node(tile.inertia for tile in filled)
    damping = by_node(tile.damping for tile in filled)
    nothing: Any = np.zeros((1, count), np.int32)
    queue = Queue(
        K=by_lane([1] * count),
        power=by_node(tile.power for tile in filled),
        pace=by_lane(tile.pace for tile in filled),
        swap=None,
        own={name: by_lane(tile.own[name] for tile in filled) for name in tiles[0].own},
        state={name: by_node(tile.state[name] for tile in filled) for name in tiles[0].state},
    )
    nodes = Nodes(inertia, damping, np.full_like(inertia, 1 / len(inertia)), damping / inertia, {})
    wiring = Wiring(Lines(nothing, nothing, nothing, None, None), None, _Given(phasors))  # type: ignore[arg-type]
    counts: Any = (np.arange(count)[:, None] < len(tiles)) * np.int32(setup.lanes)
    limits: Any = (
        np.int32((setup.steps or _CPU_BLOCK_STEPS) if setup.stepper.tolerance is None else ADAPTIVE_ROUND),
        np.int32(max_steps),
    )
    return Inputs(question, [], nodes, wiring, queue, counts, *limits)


def call(
    kernel: Callable[..., dict[str, Array]], setup: Setup, *inputs: Inputs, turn: int = 0
) -> dict[str, np.ndarray]:
    """`kernel(setup, *inputs)`, compiled, on the device whose `turn` it is."""
    places = devices.capacity().devices
    place = places[turn % len(places)]
    is_double = inputs[0].queue.K.dtype == np.float64
    with jax.enable_x64(is_double), jax.default_device(place), jax.core.eval_context():
        return jax.device_get(compiled(kernel, place.platform)(setup, *inputs))
