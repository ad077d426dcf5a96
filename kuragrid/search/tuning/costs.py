"""What `tune` minimises, as a function from a grid to a cost and its gradient."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from ... import dynamics
from ...analysis.steady_state import locked_states
from ...dynamics.line import carried
from ...grid import Grid
from ...statics.locked import Point
from ...support import checks
from ..objectives.objective import Objective
from .gradient import Cost, locked_gradient
from .transient import transient_gradient

Evaluate = Callable[[Grid], tuple[float, np.ndarray] | None]  # None where the grid has no locked state

_SHARPNESS = 100  # of the soft maximum: a line 1% below the heaviest load has 1 / e of its say in the gradient
_TINY = 1e-300  # keeps a grid without flows from dividing by zero
_DEFAULT_LOSS = 0.1  # of the largest power


def disorder(grid: Grid, phases: jax.Array, K: jax.Array) -> jax.Array:
    return 1 - dynamics.order_parameter(phases)


def line_load(grid: Grid, phases: jax.Array, K: jax.Array) -> jax.Array:
    """The heaviest load, with the gradient of a soft maximum so that nearly tied lines are relieved together."""
    angles = dynamics.line_angles(grid, phases) - grid.shift
    loads = jnp.abs(carried(angles, grid.lag, jnp.sin))
    heaviest = jax.lax.stop_gradient(loads.max()) + _TINY
    soft = heaviest * jax.nn.logsumexp(_SHARPNESS * loads / heaviest) / _SHARPNESS
    # The last two terms cancel in value, and leave only the gradient of `soft`.
    return heaviest + soft - jax.lax.stop_gradient(soft)


_DIFFERENTIABLE: dict[str, Cost] = {"r": disorder, "line_load": line_load}


def _differentiable(objective: Objective) -> Cost:
    if callable(objective.measure):
        return objective.measure
    if objective.measure not in _DIFFERENTIABLE:
        raise ValueError(f"objective must be 'r', 'line_load' or a function for tune, got {objective.measure!r}")
    return _DIFFERENTIABLE[objective.measure]


def locked_cost(start: Grid, K: np.ndarray, parameter: str, objective: Objective) -> Evaluate:
    """The objective in the locked state, over every K and every scenario."""
    cost = _differentiable(objective)
    # A scenario is kept as an offset, so that it follows a redispatch.
    cases = [(coupling, power - start.power) for coupling in K for power in objective.powers(start)]
    last_states: list[Point | None] = [None] * len(cases)  # Newton's method starts from these

    def evaluate(grid: Grid) -> tuple[float, np.ndarray] | None:
        values = np.zeros(len(cases))
        gradients = []
        for index, (coupling, offset) in enumerate(cases):
            scenario = grid.replace(power=grid.power + offset)
            found = locked_gradient(cost, scenario, coupling, near=last_states[index])
            if found is None:
                return None
            values[index] = found.cost
            gradients.append(found.gradients[parameter])
            last_states[index] = found.state
        gradient = np.mean(gradients, axis=0) if objective.over == "mean" else gradients[values.argmax()]
        return float(objective.combine(values)), gradient

    return evaluate


def power_steps(grid: Grid, disturbance: ArrayLike | None) -> np.ndarray:
    """The disturbances, shape (count, node). By default the largest generator loses some of its power."""
    if disturbance is None:
        is_largest = np.arange(grid.n_nodes) == grid.power.argmax()
        disturbance = -_DEFAULT_LOSS * np.abs(grid.power).max() * is_largest
    steps = np.atleast_2d(checks.finite_array("disturbance", disturbance))
    if steps.shape[1:] != (grid.n_nodes,) or not steps.any():
        raise ValueError(
            f"disturbance must be a non-zero step in power, shape ({grid.n_nodes},) or (count, {grid.n_nodes})"
        )
    return steps


def transient_cost(
    start: Grid, K: np.ndarray, parameter: str, objective: Objective, disturbances: np.ndarray, duration: float
) -> Evaluate:
    """The mean square frequency after each disturbance hits the locked state."""
    if K.ndim or objective.measure != "r" or objective.scenarios is not None:
        raise ValueError(
            f"tuning {parameter} takes one K and no objective; its cost is the response to the disturbance"
        )
    state = locked_states(start, K[None])
    phases = state["phases"][0]
    # In the frame that turns with the start, the powers balance. The same phases are then at rest for any damping.
    balanced_power = start.power - start.damping * state["frequency"][0]

    def evaluate(grid: Grid) -> tuple[float, np.ndarray]:
        balanced = grid.replace(power=balanced_power)
        return transient_gradient(parameter, balanced, float(K), phases, disturbances, duration)

    return evaluate
