"""The response to a step in power, and its gradient through the simulation."""

from typing import Any

import jax
import numpy as np
from jax import Array

from ...analysis.observers.averages import Averages
from ...analysis.observers.traced import traced_averages
from ...engine.compiling import compiled
from ...engine.members import Members
from ...engine.numerics import Numerics
from ...grid import Grid

_MOST_STEPS = 1 << 16


def _swing(parameter: str, grid: Grid, K: Array, phases: Array, steps: Array, duration: Any) -> Any:
    job = Averages(numerics=Numerics("fast", max_steps=_MOST_STEPS), transient=0.0, window=duration)

    def squared_frequency(values: Array) -> Array:
        rows: Any = {"power": grid.power[None] + steps, "phases": phases}
        members = Members.on(grid.replace(**{parameter: values}), K + np.zeros(len(steps)), **rows)  # type: ignore[arg-type]
        return traced_averages(job, members)["square_frequency"].mean()

    return jax.value_and_grad(squared_frequency)(getattr(grid, parameter))


def transient_gradient(
    parameter: str, grid: Grid, K: float, phases: np.ndarray, steps: np.ndarray, duration: float
) -> tuple[float, np.ndarray]:
    """The mean of φ'² over nodes, time and the power `steps`, from rest at `phases`, and its gradient."""
    with jax.enable_x64(True):
        value, gradient = jax.device_get(compiled(_swing)(parameter, grid, K, phases, steps, duration))
    if np.isnan(value):
        raise ValueError(f"the response needs over {_MOST_STEPS} steps; shorten duration or raise the lower limit")
    return float(value), gradient
