"""The engine's own diffrax solvers, and the term through which any diffrax solver sees the lanes."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from .system import State
from .wiring import stored


class LaneTerm(diffrax.AbstractTerm):
    """A solver's time counts steps, and each lane has a clock and a step length of its own. A length of 0 holds it."""

    rates: Callable[[Array, Any], Any] = eqx.field(static=True)
    start: Array
    length: Array

    def vf(self, t: Any, y: Any, args: Any) -> Any:
        return self.rates(self.start + t * self.length, y)

    def contr(self, t0: Any, t1: Any, **kwargs: Any) -> Any:
        return t1 - t0

    def prod(self, vf: Any, control: Any) -> Any:
        return jax.tree.map(lambda rate: rate * (control * self.length), vf)


class _Solver(diffrax.AbstractSolver):
    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar[Callable[..., Any]] = diffrax.LocalLinearInterpolation

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)


class Scheme(NamedTuple):
    """The shares of a step that its kicks and its glides take. It starts and ends with a kick, and is symmetric."""

    kicks: tuple[float, ...]
    glides: tuple[float, ...]
    order: int


def _blanes_moan() -> Scheme:
    """The six-stage Runge–Kutta–Nyström splitting of Blanes and Moan (2002)."""
    kicks, glides = (0.0829844064174052, 0.396309801498368, -0.0390563049223486), (0.245298957184271, 0.604872665711080)
    middle = 0.5 - sum(glides)
    return Scheme((*kicks, 1 - 2 * sum(kicks), *kicks[::-1]), (*glides, middle, middle, *glides[::-1]), 4)


FOURTH_ORDER = _blanes_moan()


def leapfrog(count: int) -> Scheme:
    """`count` second-order steps in one."""
    return Scheme((0.5 / count, *[1 / count] * (count - 1), 0.5 / count), (1 / count,) * count, 2)


class Glides(NamedTuple):
    decay: Array
    times: Array  # for each distinct glide, the phase gained per unit of frequency, in steps


class Splitting(_Solver):
    """For phases'' = force(phases) − decay·phases'. It alternates kicks by the force with exact damped glides.

    States at rest are its exact fixed points. `args` is `glides(...)`, and the solver's state is the force.
    """

    scheme: Scheme = eqx.field(static=True, default=FOURTH_ORDER)
    unroll: bool = eqx.field(static=True, default=False)

    def order(self, terms: Any) -> int:
        return self.scheme.order

    def glides(self, decay: Array, length: Array) -> Glides:
        shares = jnp.array(sorted(set(self.scheme.glides)), length.dtype)[:, None, None, None]
        loss = shares * decay * length
        undamped = loss == 0
        return Glides(decay, shares * jnp.where(undamped, 1, -jnp.expm1(-loss) / jnp.where(undamped, 1, loss)))

    def init(self, terms: Any, t0: Any, t1: Any, y0: State, args: Any) -> Array:
        return terms.vf(t0, y0 | {"frequencies": jnp.zeros_like(y0["phases"])}, None)["frequencies"]

    def step(self, terms: Any, t0: Any, t1: Any, y0: State, args: Any, solver_state: Any, made_jump: Any) -> Any:
        (kicks, glides, _), length = self.scheme, terms.length
        which_glide = jnp.array([sorted(set(glides)).index(share) for share in glides], jnp.uint32)
        later_kicks = jnp.array(kicks[1:], length.dtype)

        # The force is found last, so that each array can be updated in place.
        def stage(index: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            phases, frequencies, _ = carry
            travel = args.times[which_glide[index]] * length
            phases = phases + travel * frequencies
            force = self.init(terms, t0, t1, {"phases": phases}, args)
            force = force if self.unroll else stored(force)
            return phases, frequencies * (1 - args.decay * travel) + later_kicks[index] * length * force, force

        carry = y0["phases"], y0["frequencies"] + kicks[0] * length * solver_state, solver_state
        if self.unroll:
            for index in range(len(glides)):
                carry = stage(index, carry)  # type: ignore[arg-type]
        else:
            carry = lax.fori_loop(0, len(glides), stage, carry)
        y1 = {"phases": carry[0], "frequencies": carry[1]}
        return y1, None, {"y0": y0, "y1": y1}, carry[2], diffrax.RESULTS.successful


class UnrolledTsit5(_Solver, diffrax.AbstractAdaptiveSolver):
    """diffrax's Tsit5 with its stages written out. Its own loop over them is slow, and makes a GPU wait."""

    def order(self, terms: Any) -> int:
        return 5

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any) -> Any:
        tableau, slopes, y = diffrax.Tsit5.tableau, [solver_state], y0

        def change(shares: Any) -> Any:
            def blend(*leaves: Array) -> Array:
                first, *others = (share * leaf for share, leaf in zip(shares.tolist(), leaves, strict=True))
                return sum(others, first)

            return terms.prod(jax.tree.map(blend, *slopes), t1 - t0)

        for shares, moment in zip(tableau.a_lower, tableau.c.tolist(), strict=True):
            y = jax.tree.map(lambda start, more: stored(start + more), y0, change(shares))
            slopes.append(jax.tree.map(stored, terms.vf(t0 + moment * (t1 - t0), y, args)))
        # The last stage is taken at the solution itself.
        return y, change(tableau.b_error), {"y0": y0, "y1": y}, slopes[-1], diffrax.RESULTS.successful
