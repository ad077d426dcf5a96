"""Compile kernels with options of their own, leaving the user's XLA settings alone."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

_CPU_OPTIONS = {
    # Host threads already share out the cores, and splitting such small loops costs more than it saves.
    # The second pass would undo `wiring.stored`, and the third cannot handle it.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,cse_barrier_expander,small-while-loop-hoisting",
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
}


def _probe(start: jax.Array) -> jax.Array:
    return lax.while_loop(lambda x: x < 9, lambda x: lax.optimization_barrier(x + 1) * 2, start)


def _accepts(options: dict[str, Any]) -> bool:
    try:
        with jax.default_device(jax.local_devices(backend="cpu")[0]):
            jax.jit(_probe).lower(0.0).compile(options)
    except jax.errors.JaxRuntimeError:
        return False
    return True


@functools.cache
def _options(platform: str) -> dict[str, Any]:
    """The options that this XLA knows. They change speed only, and releases rename them."""
    if platform != "cpu":
        return {}
    if _accepts(_CPU_OPTIONS):
        return _CPU_OPTIONS
    return {name: value for name, value in _CPU_OPTIONS.items() if _accepts({name: value})}


@functools.cache
def compiled(function: Callable[..., Any], platform: str | None = None) -> Any:
    """`function` under `jit`, with its first argument static."""
    return jax.jit(function, static_argnums=0, compiler_options=_options(platform or jax.default_backend()))


@functools.cache
def sharded(function: Callable[..., Any], devices: tuple[jax.Device, ...]) -> Any:
    """Like `compiled`, for arguments and results with a leading axis of one entry per device.

    Devices never talk to each other, so each leaves its loops as soon as its own chunk is done.
    """
    mesh = Mesh(np.array(devices), ("chunk",))
    split = PartitionSpec("chunk")

    def on_all(static: Any, *arguments: Any) -> Any:
        def on_one(*own: Any) -> Any:
            result = function(static, *jax.tree.map(lambda leaf: leaf[0], own))
            return jax.tree.map(lambda leaf: leaf[None], result)

        return jax.shard_map(on_one, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)(*arguments)

    placement = NamedSharding(mesh, split)
    return jax.jit(on_all, static_argnums=0, in_shardings=placement, compiler_options=_options(devices[0].platform))
