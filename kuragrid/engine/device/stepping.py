"""One round of the loop: a few equal steps of a diffrax solver in every lane, each at its own pace."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
from jax import Array, lax

from .question import Question
from .solvers import LaneTerm, Splitting
from .system import State, System, choose

_SAFETY, _MOST_SHRINKING, _MOST_GROWTH = 0.8, 0.2, 5.0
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
    going: Array
    taken: Array
    total: Any  # the integrand summed over the steps, or None
    error: Array  # the largest, over the tolerance


class Round(NamedTuple):
    lanes: Lanes
    step: Array
    arrived: Array
    rates: State | None


def take_round(stepper: Stepper, question: Question, system: System, lanes: Lanes, most_steps: Array | int) -> Round:
    """Up to `most_steps` towards the end of each leg. If that is an int, the loop's length is known to the compiler.

    A round's steps are equal, which lets the splitting solver prepare its glides once, and a sum over the steps be
    a fourth-order integral. So a lane whose step fails the tolerance waits for the next round, and a shorter step.
    """
    rounding = 16 * jnp.finfo(lanes.t.dtype).eps
    needed = jnp.ceil(lanes.left / jnp.minimum(lanes.pace, lanes.proposal) * (1 - rounding))
    needed = lax.stop_gradient(jnp.maximum(needed, lanes.left > 0))
    step = lanes.left / jnp.maximum(needed, 1)
    count = jnp.where(lanes.busy, jnp.minimum(needed, most_steps), 0)
    end = _steps(stepper, question, system, lanes, step, count, most_steps)

    state, integral = end.y if stepper.integrates_inside else (end.y, None)
    elapsed, at_end = end.taken * step, end.taken == needed
    failed = end.error > 1
    lanes = lanes._replace(
        state=state,
        tally=end.tally,
        t=lanes.t + elapsed,
        left=jnp.where(at_end, 0, lanes.left - elapsed),
        steps=lanes.steps + end.taken.astype(lanes.steps.dtype) + failed,
    )
    if stepper.tolerance is not None:
        lanes = lanes._replace(proposal=_proposal(stepper, lanes.proposal, step, end.error, count > 0))
    rates = None
    if question.integrates:
        rates, edge = _edge(question, system, lanes)
        if integral is None:
            # The Euler–Maclaurin formula turns the sum into an integral.
            integral = step * (end.total + (lanes.edge[0] - edge[0]) / 2 + step * (lanes.edge[1] - edge[1]) / 12)
        lanes = lanes._replace(integral=lanes.integral + integral, edge=edge)
    halts = question.halts(end.tally)
    return Round(lanes, step, lanes.busy & (at_end if halts is None else at_end | halts), rates)


def _steps(
    stepper: Stepper, question: Question, system: System, lanes: Lanes, step: Array, count: Array, most: Array | int
) -> _Progress:
    solver, inside = stepper.solver, stepper.integrates_inside
    noise = question.noise(system, lanes.steps, step)

    def rates(t: Array, y: Any) -> Any:
        if inside:
            return question.rates(system, t, y[0]), question.integrand(system, t, y[0])
        return question.rates(system, t, y)

    def terms(going: Array) -> Any:
        drift = LaneTerm(rates, lanes.t, step * going)
        return drift if noise is None else diffrax.MultiTerm(drift, noise)

    def one_step(now: _Progress, number: Array) -> _Progress:
        y, error, _, memory, result = solver.step(terms(now.going), number, number + 1, now.y, args, now.memory, False)
        good, worst = now.going, now.error
        if stepper.tolerance is not None:
            size = jnp.where(result == diffrax.RESULTS.successful, _error_size(error, y) / stepper.tolerance, jnp.inf)
            good, worst = good & (size <= 1), jnp.where(good, jnp.maximum(worst, size), worst)
        if stepper.tolerance is not None or noise is not None:
            y = choose(good, y, now.y)
        (before, after), t = (now.y[0], y[0]) if inside else (now.y, y), lanes.t + (number + 1) * step
        tally = choose(good, question.watch(system, now.tally, before, after, t, step), now.tally)
        total = now.total
        if total is not None:
            total = system.only_if(
                lanes.measuring, lambda: now.total + good * question.integrand(system, t, after), total
            )
        going, halts = good & (number + 1 < count), question.halts(tally)
        return _Progress(y, memory, tally, going if halts is None else going & ~halts, now.taken + good, total, worst)

    zero, zeros = jnp.zeros((), step.dtype), system.zeros()
    nothing = None if lanes.integral is None else jnp.zeros_like(lanes.integral)
    args = solver.glides(system.nodes.decay, step) if isinstance(solver, Splitting) else None  # type: ignore[arg-type]
    y = (lanes.state, nothing) if inside else lanes.state
    memory = solver.init(terms(count > 0), zero, zero + 1, y, args)
    start = _Progress(y, memory, lanes.tally, count > 0, zeros, None if inside else nothing, zeros)
    if isinstance(most, int):
        return lax.fori_loop(0, most, lambda number, now: one_step(now, number.astype(zero.dtype)), start)
    return lax.while_loop(lambda pair: pair[0].going.any(), lambda pair: (one_step(*pair), pair[1] + 1), (start, zero))[
        0
    ]


def _error_size(error: Any, y: Any) -> Array:
    def largest(error: Array, value: Array) -> Array:
        return jnp.max(jnp.abs(error) / jnp.maximum(1, jnp.abs(value) / _RELATIVE_FROM), axis=0)

    sizes = jax.tree.leaves(jax.tree.map(largest, *lax.stop_gradient((error, y))))
    return jnp.nan_to_num(sum(sizes[1:], sizes[0]), nan=jnp.inf, posinf=jnp.inf)


def _proposal(stepper: Stepper, earlier: Array, step: Array, error: Array, has_stepped: Array) -> Array:
    order: Any = stepper.solver.error_order(diffrax.ODETerm(lambda t, y, args: y))
    factor = jnp.clip(_SAFETY * error ** (-1 / order), _MOST_SHRINKING, _MOST_GROWTH)
    # A step that was cut short to land on the end of a leg says nothing against a longer one.
    proposal = jnp.where(factor >= 1, jnp.maximum(earlier, step * factor), step * factor)
    return lax.stop_gradient(jnp.where(has_stepped, proposal, earlier))


def _edge(question: Question, system: System, lanes: Lanes) -> tuple[State, tuple[Array, Array]]:
    def work() -> Any:
        rates = question.rates(system, lanes.t, lanes.state)
        integrand = partial(question.integrand, system)
        return rates, jax.jvp(integrand, (lanes.t, lanes.state), (jnp.ones_like(lanes.t), rates))

    return system.only_if(lanes.measuring, work, (jax.tree.map(jnp.zeros_like, lanes.state), lanes.edge))
