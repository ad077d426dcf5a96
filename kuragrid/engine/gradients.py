"""The gradient of a cost through a transient, with diffrax."""

from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .. import dynamics
from ..grid import Grid
from .compiling import compiled

_MOST_STEPS = 1 << 16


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
