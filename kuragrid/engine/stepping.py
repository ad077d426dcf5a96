"""Advance a chunk through one stretch of time with diffrax."""

from collections.abc import Callable
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
from jax import Array, lax

from .numerics import Stepper
from .splitting import Splitting, Stages
from .system import State, System


class UnitSteps(diffrax.AbstractStepSizeController):
    """Steps of length one. diffrax checks a traced `dt0` by a host callback, which this avoids."""

    def wrap(self, direction: Any) -> "UnitSteps":
        return self

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, dt0: Any, args: Any, func: Any, error_order: Any) -> Any:
        return t0 + 1, None

    def adapt_step_size(
        self,
        t0: Any,
        t1: Any,
        y0: Any,
        y1_candidate: Any,
        args: Any,
        y_error: Any,
        error_order: Any,
        controller_state: Any,
    ) -> Any:
        return True, t1, t1 + 1, False, None, diffrax.RESULTS.successful


def solve(
    terms: Any, solver: Any, y0: Any, args: Any, steps: Array, controller: Any = None, max_steps: int | None = None
) -> tuple[Any, Array]:
    """Run diffrax over a time of `steps`; returns the final `y` and whether it got there."""
    dtype = jax.tree.leaves(y0)[0].dtype  # diffrax promotes the state to the type of time
    solution = diffrax.diffeqsolve(
        terms,
        solver,
        jnp.zeros((), dtype),
        steps.astype(dtype),
        None,
        y0,
        args,
        stepsize_controller=controller or UnitSteps(),
        adjoint=diffrax.ForwardMode(),
        max_steps=max_steps,
        throw=False,
    )
    return jax.tree.map(lambda leaf: leaf[0], solution.ys), solution.result == diffrax.RESULTS.successful


def _unchanging(t: Any, y: Any, args: Any) -> Any:
    """diffrax wants a term, but the splitting solver reads the model from `args`."""
    return jax.tree.map(jnp.zeros_like, y)


def split(
    system: System,
    stages: Stages,
    state: State,
    steps: Array,
    monitor: Callable[..., Any],
    tally: Any,
    options: Any = None,
) -> tuple[State, Any]:
    """Take `steps` splitting steps, folding `monitor` over the state after each."""
    return solve(diffrax.ODETerm(_unchanging), Splitting(monitor), (state, tally), (system, stages, options), steps)[0]


def _add_observation(total: Array, system: System, state: State, measure: Array) -> Array:
    return lax.cond(measure, lambda: total + system.observe(state), lambda: total)


def _observed_field(t: Any, y: tuple[State, Array], args: tuple[System, Array]) -> Any:
    (state, _), (system, step) = y, args
    return jax.tree.map(lambda rate: rate * step, (system.velocity(state), system.observe(state)))


def _largest(errors: Any) -> Array:
    """Every member must meet the tolerance, so a mean over the chunk will not do."""
    return jnp.max(jnp.stack([jnp.max(jnp.abs(leaf)) for leaf in jax.tree.leaves(errors)]))


def evolve(
    stepper: Stepper, system: System, state: State, step: Array, steps: Array, measure: Array
) -> tuple[State, Array, Array]:
    """Advance by `steps`·`step`; returns the state, the integral of `system.observe` and a success flag.

    The integral is valid if `measure` is set, once `end_term` is added at its start and taken off at its end.
    """
    total = jnp.zeros((3, *system.K[:, 0].shape), state.phases.dtype)
    if stepper.solver is None:
        state, total = split(system, Stages.of(system, step), state, steps, _add_observation, total, measure)
        return state, total * step, jnp.array(True)
    controller = None
    if (tolerance := stepper.tolerance) is not None:
        controller = diffrax.PIDController(tolerance, tolerance, norm=_largest, dtmin=1e-12, force_dtmin=False)
    term = diffrax.ODETerm(_observed_field)
    (state, total), finished = solve(
        term, stepper.solver, (state, total), (system, step), steps, controller, stepper.max_steps
    )
    return state, total, finished


def end_term(stepper: Stepper, system: System, state: State, step: Array) -> Array:
    """The Euler–Maclaurin term that makes a sum over steps a fourth-order integral."""
    value, slope = jax.jvp(system.observe, (state,), (system.velocity(state),))
    return step / 2 * value + step**2 / 12 * slope if stepper.solver is None else jnp.zeros_like(value)
