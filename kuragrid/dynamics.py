"""The model as pure JAX functions of one state, ready for `jit`, `vmap` and `grad`.

    inertia_i φ_i'' = power_i − damping_i φ_i' + K Σ_j weight_ij sin(φ_j − φ_i)

They follow the caller's JAX precision: 32-bit unless 64-bit floats are enabled.

>>> grid = kg.Grid([(0, 1)], power=[1, -1])
>>> rest = np.zeros(2)
>>> kg.dynamics.acceleration(grid, rest, rest, K=2.0).tolist()
[1.0, -1.0]
"""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from .grid import Grid


def _per_node(name: str, grid: Grid, values: ArrayLike) -> Array:
    array = jnp.asarray(values)
    if array.shape != (grid.n_nodes,):
        raise ValueError(f"{name} must have shape ({grid.n_nodes},), got {array.shape}; batch with jax.vmap")
    return array


def line_angles(grid: Grid, phases: ArrayLike) -> Array:
    """The phase of each line's first node minus that of its second, shape (m,)."""
    phases = _per_node("phases", grid, phases)
    return phases[grid.edges[:, 0]] - phases[grid.edges[:, 1]]


def line_flows(grid: Grid, phases: ArrayLike, K: ArrayLike) -> Array:
    """The power K·weight·sin(angle) that each line carries from its first node to its second, shape (m,)."""
    return jnp.sin(line_angles(grid, phases)) * grid.weights * K


def power_mismatch(grid: Grid, phases: ArrayLike, K: ArrayLike) -> Array:
    """Each node's power minus what its lines carry away, shape (n,)."""
    flows = line_flows(grid, phases, K)
    inflow = jnp.zeros(grid.n_nodes, flows.dtype).at[grid.edges[:, 1]].add(flows)
    return inflow.at[grid.edges[:, 0]].add(-flows) + grid.power


def acceleration(grid: Grid, phases: ArrayLike, frequencies: ArrayLike, K: ArrayLike) -> Array:
    """φ'', shape (n,)."""
    friction = _per_node("frequencies", grid, frequencies) * grid.damping
    return (power_mismatch(grid, phases, K) - friction) / grid.inertia


def vector_field(t: Any, state: tuple[Array, Array], args: tuple[Grid, ArrayLike]) -> tuple[Array, Array]:
    """The time derivative of `(phases, frequencies)` for `args = (grid, K)`, as `diffrax.ODETerm` takes it."""
    (phases, frequencies), (grid, K) = state, args
    return frequencies, acceleration(grid, phases, frequencies, K)


def order_parameter(phases: ArrayLike) -> Array:
    """|mean exp(iφ)| over the last axis."""
    phases = jnp.asarray(phases)
    return jnp.hypot(jnp.cos(phases).mean(-1), jnp.sin(phases).mean(-1))


def mean_square_frequency(grid: Grid, frequencies: ArrayLike) -> Array:
    """mean(φ'²) / α² over the last axis, with α = Σdamping / Σinertia."""
    alpha = jnp.sum(grid.damping) / jnp.sum(grid.inertia)
    return jnp.mean(jnp.asarray(frequencies) ** 2, axis=-1) / alpha**2


def locked_frequency(grid: Grid) -> Array:
    """Σpower / Σdamping, the one frequency at which the grid can lock."""
    return jnp.sum(grid.power) / jnp.sum(grid.damping)


def energy(grid: Grid, phases: ArrayLike, frequencies: ArrayLike, K: ArrayLike) -> Array:
    """Kinetic plus potential energy, which falls at the rate Σ damping·φ'²."""
    kinetic = jnp.sum(_per_node("frequencies", grid, frequencies) ** 2 * grid.inertia) / 2
    stored = jnp.sum((1 - jnp.cos(line_angles(grid, phases))) * grid.weights) * K
    return kinetic + stored - jnp.sum(jnp.asarray(phases) * grid.power)
