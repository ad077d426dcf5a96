"""One round of the loop: a few equal steps of a diffrax solver in every lane, each at its own pace."""

from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
from jax import Array, lax

from .question import Question
from .solvers import LaneTerm, Splitting
from .system import State, System, choose

_SAFETY = 0.8
_MOST_SHRINKING = 0.2
_MOST_GROWTH = 5.0
_RELATIVE_FROM = 100.0  # the tolerance is absolute for values below this size, since phases grow as they turn


@dataclass(frozen=True)
class Stepper:
    solver: diffrax.AbstractSolver
    tolerance: float | None = None  # None is a fixed step
    integrates_inside: bool = False  # the integrand becomes a variable; otherwise it is summed over the steps


class Lanes(NamedTuple):
    state: State
    tally: Any
    busy: Array
    t: Array
    left: Array  # the time to the end of the leg
    pace: Array  # the longest step allowed
    proposal: Array  # the step that the error allows
    steps: Array  # tried so far
    status: Array
    # These three are None unless the question integrates.
    measuring: Any
    integral: Any  # over the leg so far
    edge: Any  # the integrand and its slope, now


class _Progress(NamedTuple):
    y: Any
    memory: Any  # the solver's
    tally: Any
    taken: Array
    total: Any  # the integrand summed over the steps, or None
    errors: list[Array] | None


class Round(NamedTuple):
    lanes: Lanes
    step: Array
    arrived: Array
    rates: State | None


def take_round(stepper: Stepper, question: Question, system: System, lanes: Lanes, most_steps: Array | int) -> Round:
    """Up to `most_steps` towards the end of each leg. If that is an int, the loop's length is known to the compiler.

    A round's steps are equal, which lets the splitting solver prepare its glides once, and a sum over the steps be
    a fourth-order integral. So errors are judged once a round, and a lane that fails repeats it with shorter steps.
    """
    rounding = 16 * jnp.finfo(lanes.t.dtype).eps
    needed = jnp.ceil(lanes.left / jnp.minimum(lanes.pace, lanes.proposal) * (1 - rounding))
    needed = lax.stop_gradient(jnp.maximum(needed, lanes.left > 0))
    step = lanes.left / jnp.maximum(needed, 1)
    count = jnp.where(lanes.busy, jnp.minimum(needed, most_steps), 0)
    end = _steps(stepper, question, system, lanes, step, count, most_steps)

    state, integral = end.y if stepper.integrates_inside else (end.y, None)
    elapsed = end.taken * step
    arrived = end.taken == needed
    halts = question.halts(end.tally)
    before = lanes._replace(steps=lanes.steps + end.taken.astype(lanes.steps.dtype))
    lanes = before._replace(
        state=state, tally=end.tally, t=lanes.t + elapsed, left=jnp.where(arrived, 0, lanes.left - elapsed)
    )
    rates = None
    if question.integrates:
        rates, edge = _edge(question, system, lanes, is_needed=integral is None)
        if integral is None:
            # The Euler–Maclaurin formula turns the sum into an integral.
            integral = step * (end.total + (lanes.edge[0] - edge[0]) / 2 + step * (lanes.edge[1] - edge[1]) / 12)
        lanes = lanes._replace(integral=lanes.integral + integral, edge=edge)
    arrived = lanes.busy & (arrived if halts is None else arrived | halts)
    if end.errors is None or stepper.tolerance is None:
        return Round(lanes, step, arrived, rates)
    error = jnp.nan_to_num(reduce(jnp.add, [each.max(axis=0) for each in end.errors]), nan=jnp.inf) / stepper.tolerance
    lanes = choose(error <= 1, lanes, before)._replace(
        proposal=_proposal(stepper, lanes.proposal, step, error, count > 0)
    )
    return Round(lanes, step, arrived & (error <= 1), rates)


def _steps(
    stepper: Stepper, question: Question, system: System, lanes: Lanes, step: Array, count: Array, most: Array | int
) -> _Progress:
    solver = stepper.solver
    inside = stepper.integrates_inside
    may_halt = question.halts(lanes.tally) is not None
    noise = question.noise(system, lanes.steps, step)

    def rates(t: Array, y: Any) -> Any:
        if inside:
            return question.rates(system, t, y[0]), question.integrand(system, t, y[0])
        return question.rates(system, t, y)

    def terms(going: Array) -> Any:
        drift = LaneTerm(rates, lanes.t, step * going)
        return drift if noise is None else diffrax.MultiTerm(drift, noise)

    def is_going(now: _Progress, number: Array) -> Array:
        halts = question.halts(now.tally)
        return number < count if halts is None else (number < count) & ~halts

    def one_step(now: _Progress, number: Array) -> _Progress:
        going = is_going(now, number)
        errors = now.errors
        y, error, _, memory, result = solver.step(terms(going), number, number + 1, now.y, args, now.memory, False)
        if errors is not None:
            errors = _worst(errors, error, y)
            if isinstance(solver, diffrax.AbstractImplicitSolver):  # its root finder can fail
                errors = [jnp.where(result == diffrax.RESULTS.successful, each, jnp.inf) for each in errors]
        before, after = (now.y[0], y[0]) if inside else (now.y, y)
        t = lanes.t + (number + 1) * step
        tally = choose(going, question.watch(system, now.tally, before, after, t, step), now.tally)

        def with_integrand() -> Array:
            return now.total + going * question.integrand(system, t, after)

        total = None if now.total is None else system.only_if(lanes.measuring, with_integrand, now.total)
        return _Progress(y, memory, tally, now.taken + going if may_halt else now.taken, total, errors)

    zero = jnp.zeros((), step.dtype)
    zeros = system.zeros()
    nothing: Any = None if lanes.integral is None else jnp.zeros_like(lanes.integral)
    args = solver.glides(system.nodes.decay, step) if isinstance(solver, Splitting) else None  # type: ignore[arg-type]
    y = (lanes.state, nothing) if inside else lanes.state
    memory = solver.init(terms(count > 0), zero, zero + 1, y, args)
    errors = None
    if stepper.tolerance is not None:
        errors = [jnp.zeros_like(each) for each in (system.power, *([nothing] if inside else []))]
    start = _Progress(y, memory, lanes.tally, zeros if may_halt else count, None if inside else nothing, errors)
    if isinstance(most, int) and most == 1:
        return one_step(start, zero)
    if isinstance(most, int):
        return lax.fori_loop(0, most, lambda number, now: one_step(now, number.astype(zero.dtype)), start)
    return lax.while_loop(
        lambda pair: is_going(*pair).any(), lambda pair: (one_step(*pair), pair[1] + 1), (start, zero)
    )[0]


def _worst(errors: list[Array], error: Any, y: Any) -> list[Array]:
    """The largest error so far at each node, and in each integral."""

    def scaled(error: Array | None, value: Array) -> Array | None:
        return None if error is None else jnp.abs(error) / jnp.maximum(1, jnp.abs(value) * (1 / _RELATIVE_FROM))

    sizes = jax.tree.map(scaled, *lax.stop_gradient((error, y)), is_leaf=lambda leaf: leaf is None)
    parts = sizes if isinstance(sizes, tuple) else (sizes,)
    return [
        jnp.maximum(worst, reduce(jnp.add, jax.tree.leaves(part))) for worst, part in zip(errors, parts, strict=True)
    ]


def _proposal(stepper: Stepper, earlier: Array, step: Array, error: Array, has_stepped: Array) -> Array:
    order: Any = stepper.solver.error_order(diffrax.ODETerm(lambda t, y, args: y))
    factor = jnp.clip(_SAFETY * error ** (-1 / order), _MOST_SHRINKING, _MOST_GROWTH)
    # A step that was cut short to land on the end of a leg says nothing against a longer one.
    proposal = jnp.where(factor >= 1, jnp.maximum(earlier, step * factor), step * factor)
    return lax.stop_gradient(jnp.where(has_stepped, proposal, earlier))


def _edge(question: Question, system: System, lanes: Lanes, is_needed: bool) -> tuple[State, tuple[Array, Array]]:
    def work() -> Any:
        rates = question.rates(system, lanes.t, lanes.state)
        if not is_needed:
            return rates, lanes.edge
        integrand = partial(question.integrand, system)
        return rates, jax.jvp(integrand, (lanes.t, lanes.state), (jnp.ones_like(lanes.t), rates))

    return system.only_if(lanes.measuring, work, (jax.tree.map(jnp.zeros_like, lanes.state), lanes.edge))
