"""A diffrax solver for swing equations that treats damping exactly."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import diffrax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .system import State, System

# The fourth-order, six-stage Runge–Kutta–Nyström splitting of Blanes and Moan (2002). It is symmetric.
_KICKS = np.array([0.0829844064174052, 0.396309801498368, -0.0390563049223486])
_KICKS = np.r_[_KICKS, 1 - 2 * _KICKS.sum(), _KICKS[::-1]]
_GLIDES = np.array([0.245298957184271, 0.604872665711080])
_GLIDES = np.r_[_GLIDES, [0.5 - _GLIDES.sum()] * 2, _GLIDES[::-1]]


class Scheme(NamedTuple):
    """The shares of a step that its kicks and glides take. Only the first `length` glides are used."""

    kicks: Any
    glides: Any
    length: Any


FOURTH_ORDER = Scheme(_KICKS, _GLIDES, len(_GLIDES))


def leapfrog(count: int) -> Scheme:
    """`count` second-order steps in one, in the shape of `FOURTH_ORDER` so that one compiled kernel serves both."""
    glides = (np.arange(len(_GLIDES)) < count) / count
    return Scheme((np.r_[glides, 0] + np.r_[0, glides]) / 2, glides, count)


class Stages(NamedTuple):
    """The coefficients of each stage for one step length."""

    kicks: Array
    travel: Array  # phase gained per unit of frequency while gliding
    fade: Array  # the share of frequency left after gliding
    length: Any

    @classmethod
    def of(cls, system: System, step: Array, scheme: Scheme = FOURTH_ORDER) -> "Stages":
        step = jnp.array(step, ndmin=3)  # one for all, or one per member
        kicks, glides = (jnp.asarray(x, step.dtype)[:, None, None, None] * step[None] for x in scheme[:2])
        loss = system.decay[None] * glides
        undamped = loss == 0
        shortening = jnp.where(undamped, 1, -jnp.expm1(-loss) / jnp.where(undamped, 1, loss))
        return cls(kicks, glides * shortening, jnp.exp(-loss), scheme.length)


def split_step(system: System, stages: Stages, state: State, drive: Array) -> tuple[State, Array]:
    """One step from `state`, where the undamped acceleration is `drive`; returns both at its end."""

    def stage(index: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        phases, frequencies, drive = carry
        frequencies = frequencies + stages.kicks[index] * drive
        phases = phases + stages.travel[index] * frequencies
        return phases, stages.fade[index] * frequencies, system.drive(phases)

    phases, frequencies, drive = lax.fori_loop(0, stages.length, stage, (*state, drive))
    return State(phases, frequencies + stages.kicks[stages.length] * drive), drive


class Splitting(diffrax.AbstractSolver):
    """Alternates kicks by the lines with exact damped glides. Locked states are its exact fixed points.

    Time counts steps. `y` is (state, tally), `args` is (system, stages, options), and after each step
    `monitor(tally, system, state, options)` updates the tally.
    """

    monitor: Callable[..., Any]
    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar[Callable[..., Any]] = diffrax.LocalLinearInterpolation

    def order(self, terms: Any) -> int:
        return 4

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> Array:
        return args[0].drive(y0[0].phases)

    def step(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any) -> Any:
        (state, tally), (system, stages, options) = y0, args
        state, drive = split_step(system, stages, state, solver_state)
        y1 = state, self.monitor(tally, system, state, options)
        return y1, None, {"y0": y0, "y1": y1}, drive, diffrax.RESULTS.successful

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)
