"""The same loop for traced inputs. The host cannot plan for values that it cannot see, so all members form one tile."""

from typing import Any

import diffrax
import jax
import jax.numpy as jnp
from jax import Array

from ..models import Model
from .device.loop import Inputs, Queue, Setup, follow
from .device.question import Question
from .device.stepping import Stepper
from .device.system import Nodes
from .device.user_model import Recipe, parameters_of
from .device.wiring import Lines, Wiring
from .members import Members
from .numerics import Numerics

_LEAST_SINGLE_TOLERANCE = 1e-6

_follow = jax.jit(follow, static_argnums=0)


def is_traced(*values: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def run_traced(
    question: Question, model: Model | None, members: Members, pace: Array, numerics: Numerics
) -> dict[str, Array]:
    """In JAX's default precision, and with no swaps. `pace` is each one's longest step."""
    grid = members.grid
    K = jnp.asarray(members.K)
    dtype = jnp.result_type(float)

    def column(values: Any) -> Array:
        return jnp.asarray(values, dtype)[..., None, None]

    tolerance = numerics.tolerance if dtype == jnp.float64 else max(numerics.tolerance, _LEAST_SINGLE_TOLERANCE)
    stepper = Stepper(
        numerics.chosen_solver or diffrax.Tsit5(), None if numerics.dt else tolerance, question.integrates
    )
    recipe = None if model is None else Recipe.of(model, grid)
    # Rounds have one step, since several unstable ones could overflow, and put NaN into a derivative though rejected.
    setup = Setup(stepper, len(K), grid.has_inertialess_nodes, recipe, steps=1, differentiable=True)
    first, second = jnp.asarray(grid.edges, jnp.int32).T[..., None]
    lag = column(grid.lag) if grid.is_lossy else None
    shift = column(grid.shift) if grid.has_shifts else None
    extras = {name: column(values) for name in ("positions", "voltage") if (values := getattr(grid, name)) is not None}
    share = column(jnp.full(grid.n_nodes, 1 / grid.n_nodes))
    inputs = Inputs(
        question,
        [] if model is None else list(map(jnp.asarray, parameters_of(model))),
        Nodes(column(grid.inertia), column(grid.damping), share, None, extras),
        Wiring(Lines(first, second, column(grid.weights), lag, shift), None, None),
        Queue(
            K.astype(dtype)[None],
            jnp.asarray(members.power.values, dtype).T[:, None],
            jax.lax.stop_gradient(pace).astype(dtype)[None],
            None,
            {},
            {name: jnp.asarray(rows.values, dtype).T[:, None] for name, rows in members.state.items()},
        ),
        jnp.full((1, 1), len(K), jnp.int32),
        jnp.int32(1),
        jnp.int32(min(numerics.max_steps, 2**30)),
    )
    return {name: array[0] for name, array in _follow(setup, inputs).items()}
