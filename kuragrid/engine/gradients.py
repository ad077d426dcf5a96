"""Costs and their gradients: through the locked state implicitly, and through a transient with diffrax."""

from collections.abc import Callable
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .. import dynamics
from ..grid import Grid, graphs
from ..statics.locked import Branch, Point
from .compiling import compiled

Cost = Callable[[Grid, Array, Any], Array]
_MOST_STEPS = 1 << 16


def _partials(cost: Cost, grid: Grid, phases: Array, K: Array) -> Any:
    def of(weights: Array, power: Array, phases: Array) -> Array:
        return cost(grid.replace(weights=weights, power=power), phases, K)

    return jax.value_and_grad(of, argnums=(0, 1, 2))(grid.weights, grid.power, phases)


def locked_gradient(
    cost: Cost, grid: Grid, K: float, near: Point | None = None
) -> tuple[float, dict[str, np.ndarray], Point] | None:
    """`cost(grid, phases, K)` in the locked state, its gradient in "weights" and "power", and that state.

    Differentiating the power balance turns the gradient into one solve with the Jacobian. None means no lock.
    """
    branch = Branch(grid)
    point = (branch.newton(1 / K, near.phases) if near else None) or branch.at(K)
    if point is None:
        return None
    phases = branch.laplacian.centre(point.phases)
    with jax.enable_x64(True):
        value, (by_weights, by_power, by_phases) = jax.device_get(compiled(_partials)(cost, grid, phases, K))
    adjoint = point.solve(branch.laplacian.centre(by_phases))
    by_weights = by_weights - graphs.across(grid.edges, adjoint) * np.sin(graphs.across(grid.edges, phases))
    # Extra power also raises the locked frequency, which damping takes back from every node.
    by_power = by_power + (adjoint - adjoint @ grid.damping / grid.damping.sum()) / K
    return float(value), {"weights": by_weights, "power": by_power}, point


def _swing(parameter: str, grid: Grid, K: Array, phases: Array, steps: Array, duration: Array) -> Any:
    def squared_frequency(values: Array, step: Array) -> tuple[Array, Array]:
        disturbed = grid.replace(power=grid.power + step, **{parameter: values})

        def field(t: Any, y: Any, args: Any) -> Any:
            return *dynamics.vector_field(t, y[:2], (disturbed, K)), jnp.mean(y[1] ** 2)

        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(field),
            diffrax.Tsit5(),
            0.0,
            duration,
            None,
            (phases, 0 * phases, jnp.zeros(())),
            stepsize_controller=diffrax.PIDController(1e-7, 1e-9),
            max_steps=_MOST_STEPS,
            throw=False,
        )
        return solution.ys[2][0] / duration, solution.result == diffrax.RESULTS.successful

    return jax.vmap(jax.value_and_grad(squared_frequency, has_aux=True), (None, 0))(getattr(grid, parameter), steps)


def transient_gradient(
    parameter: str, grid: Grid, K: float, phases: np.ndarray, steps: np.ndarray, duration: float
) -> tuple[float, np.ndarray]:
    """The mean of φ'² over nodes, time and the power `steps`, from rest at `phases`, and its gradient."""
    with jax.enable_x64(True):
        (values, finished), gradients = jax.device_get(compiled(_swing)(parameter, grid, K, phases, steps, duration))
    if not finished.all():
        raise ValueError(f"the response needs over {_MOST_STEPS} steps; shorten duration or raise the lower limit")
    return float(values.mean()), gradients.mean(axis=0)
