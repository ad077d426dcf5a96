"""Compile kernels with options of their own, leaving the user's XLA settings alone."""

import functools
from collections.abc import Callable
from typing import Any

import jax

_CPU_OPTIONS = {
    # Host threads already share out the cores, and splitting such small loops costs more than it saves.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
}


def _accepts(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda x: x).lower(0.0).compile(options)
    except jax.errors.JaxRuntimeError:
        return False
    return True


@functools.cache
def compiler_options() -> dict[str, Any]:
    """The options that this XLA knows. They change speed only, and releases rename them."""
    if jax.default_backend() != "cpu":
        return {}
    if _accepts(_CPU_OPTIONS):
        return _CPU_OPTIONS
    return {name: value for name, value in _CPU_OPTIONS.items() if _accepts({name: value})}


@functools.cache
def compiled(function: Callable[..., Any]) -> Any:
    """`function` under `jit`, with its first argument static."""
    return jax.jit(function, static_argnums=0, compiler_options=compiler_options())
