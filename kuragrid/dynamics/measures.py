"""Numbers that describe one state."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import ArrayLike, Float, Scalar, ScalarLike

from ..grid import Grid
from .neighbours import per_node
from .swing import PerNode, line_angles

__all__ = ["energy", "locked_frequency", "mean_square_frequency", "order_parameter"]


def order_parameter(phases: Float[ArrayLike, "*batch node"]) -> Float[Array, "*batch"]:
    """|mean exp(iφ)| over the last axis.

    Args:
        phases: (n,), in radians.

    >>> float(kg.dynamics.order_parameter(np.zeros(3)))
    1.0
    """
    phases = jnp.asarray(phases)
    return jnp.hypot(jnp.cos(phases).mean(-1), jnp.sin(phases).mean(-1))


def mean_square_frequency(grid: Grid, frequencies: Float[ArrayLike, "*batch node"]) -> Float[Array, "*batch"]:
    """mean(φ'²) / α² over the last axis, with the α of `grid.damping_rate`.

    Args:
        grid: a `Grid`.
        frequencies: (n,), φ' in radians per unit of time.

    >>> pair = kg.Grid([(0, 1)], [1, -1])
    >>> float(kg.dynamics.mean_square_frequency(pair, np.array([2.0, 0.0])))
    2.0
    """
    return jnp.mean(jnp.asarray(frequencies) ** 2, axis=-1) / grid.damping_rate**2


def locked_frequency(grid: Grid) -> Scalar:
    """Σpower / Σdamping, the one frequency at which a grid without losses can lock.

    Args:
        grid: a `Grid`.

    >>> float(kg.dynamics.locked_frequency(kg.Grid([(0, 1)], [2, -1])))
    0.5
    """
    _refuse_losses(grid, "its locked frequency depends on K; see kg.steady_state(grid, K).frequency")
    return jnp.sum(grid.power) / jnp.sum(grid.damping)


def energy(grid: Grid, phases: PerNode, frequencies: PerNode, K: ScalarLike) -> Scalar:
    """Kinetic plus potential energy of a grid without losses, which falls at the rate Σ damping·φ'².

    Args:
        grid: a `Grid`.
        phases: (n,), in radians.
        frequencies: (n,), φ' in radians per unit of time.
        K: the coupling, one number.

    >>> pair = kg.Grid([(0, 1)], [1, -1])
    >>> rest = np.zeros(2)
    >>> float(kg.dynamics.energy(pair, rest, np.ones(2), 2) - kg.dynamics.energy(pair, rest, rest, 2))
    1.0
    """
    _refuse_losses(grid, "it has no energy function")
    kinetic = jnp.sum(per_node("frequencies", grid, frequencies) ** 2 * grid.inertia) / 2
    potential = jnp.sum((1 - jnp.cos(line_angles(grid, phases) - grid.shift)) * grid.weights) * K
    return kinetic + potential - jnp.sum(jnp.asarray(phases) * grid.power)


def _refuse_losses(grid: Grid, consequence: str) -> None:
    if not isinstance(grid.lag, jax.core.Tracer) and grid.is_lossy:
        raise ValueError(f"the grid has a lag, so {consequence}")
