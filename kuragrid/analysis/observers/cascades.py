"""Line trips at the moment of overload."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...dynamics import line
from ...dynamics.sine import sine
from ...engine.device.question import Arrival, Leg, Question
from ...engine.device.solvers import Splitting, UnrolledTsit5, built
from ...engine.device.stepping import Stepper
from ...engine.device.system import State, System, choose
from ...engine.job import Outputs
from ...engine.members import Members
from .study import Study

_STEP_SHARE = {"fast": 0.3, "standard": 0.12, "high": 0.04}  # of the longest safe step
_HALVINGS = 22
_SAME_MOMENT = 1e-6  # of a step


class _Loads(NamedTuple):
    """Each line's flow over its capacity, and how fast that changes."""

    value: Array
    slope: Array

    @classmethod
    def of(cls, system: System, t: Array, state: State) -> "_Loads":
        lines = system.wiring.lines

        def load(angles: Array) -> Array:
            return sine(angles) if lines.lag is None else line.carried(angles, lines.lag, sine)

        return cls(*jax.jvp(load, (lines.angles(state["phases"]),), (lines.across(system.speeds(t, state)),)))


class _Cubic(NamedTuple):
    """The loads over one step, from their values and slopes at both ends."""

    start: _Loads
    end: _Loads
    step: Array

    def __call__(self, at: Array) -> Array:
        rise = self.end.value - self.start.value
        bulge = (self.start.slope * self.step - rise) * (1 - at) + (rise - self.end.slope * self.step) * at
        return jnp.abs(self.start.value + at * (rise + (1 - at) * bulge))

    def crest(self, limits: Array) -> Array:
        """The share of the step to look at. A flow can also pass its limit and return within one step."""
        turns = self.start.slope * self.end.slope < 0
        crest = self.start.slope / jnp.where(turns, self.start.slope - self.end.slope, 1)
        return jnp.where(turns & (self(crest) >= limits), crest, 1.0)

    def first_crossing(self, limits: Array) -> Array:
        """The share of the step at which each line reaches its limit; inf if it does not."""

        def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (bracket[0] + bracket[1]) / 2
            over = self(middle) >= limits
            return jnp.where(over, bracket[0], middle), jnp.where(over, middle, bracket[1])

        beyond = self.crest(limits)
        share = lax.fori_loop(0, _HALVINGS, halve, (jnp.zeros_like(beyond), beyond))[1]
        return jnp.where(self(beyond) >= limits, share, jnp.inf)


class _Tally(NamedTuple):
    trip_times: Array
    limits: Array  # inf for a line that is out or about to trip
    due: Array  # the lines that trip when this leg ends
    is_landing: Array  # whether there are any
    before: State  # the last step
    loads: _Loads
    is_over: Array


class Tripping(Question):
    """A member's own "limits" are on flow over capacity. Its line "cut" is out from t = 0, as is any whose limit is 0.

    A step in which a line passes its limit halts the lane. It is taken back, and a leg of one shorter step lands on
    the moment of the trip.
    """

    t_end: Array

    def alter(self, system: System, tally: _Tally) -> System:
        return _with_lines(system, jnp.isinf(tally.trip_times))

    def begin(self, system: System, state: State) -> Leg:
        limits = system.own["limits"] + system.zeros()
        no = system.zeros(bool)
        is_cut = (jnp.arange(len(limits))[:, None, None] == system.own["cut"]) | (limits == 0)
        loads = _Loads.of(_with_lines(system, ~is_cut), system.zeros(), state)
        never = jnp.full_like(limits, jnp.inf)
        tally = _Tally(jnp.where(is_cut, 0, never), jnp.where(is_cut, never, limits), is_cut & no, no, state, loads, no)
        return Leg(state, tally, self.t_end, done=no)

    def watch(self, system: System, tally: _Tally, before: State, after: State, t: Array, step: Array) -> _Tally:
        curve = _Cubic(tally.loads, _Loads.of(system, t, after), step)
        is_over = (curve(curve.crest(tally.limits)) >= tally.limits).any(axis=0) & ~tally.is_landing
        return tally._replace(before=before, loads=curve.end, is_over=is_over)

    def halts(self, tally: _Tally) -> Array:
        return tally.is_over

    def review(self, system: System, arrival: Arrival) -> Leg:
        state = arrival.state
        tally = arrival.tally
        t = arrival.t
        step = arrival.step
        no = system.zeros(bool)
        onward = Leg(state, tally, jnp.maximum(self.t_end - t, 0), done=~tally.is_landing, t=t)

        def take_back() -> Leg:
            start = _Loads.of(system, t - step, tally.before)
            shares = _Cubic(start, tally.loads, step).first_crossing(tally.limits)
            share = jnp.minimum(shares.min(axis=0), 1)
            landing = tally._replace(due=shares <= share + _SAME_MOMENT, is_landing=~no, is_over=no)
            return choose(tally.is_over, Leg(tally.before, landing, share * step, done=no, t=t - step), onward)

        def trip() -> _Tally:
            trip_times = jnp.where(tally.due, t, tally.trip_times)
            limits = jnp.where(tally.due, jnp.inf, tally.limits)
            loads = _Loads.of(_with_lines(system, jnp.isinf(trip_times)), t, state)
            return _Tally(trip_times, limits, tally.due & no, no, tally.before, loads, no)

        leg = system.only_if(tally.is_over, take_back, onward)
        return leg._replace(
            tally=system.only_if(tally.is_landing, lambda: choose(tally.is_landing, trip(), leg.tally), leg.tally)
        )

    def report(self, system: System, t: Array, state: State, tally: _Tally) -> dict[str, Array]:
        return {"trip_times": tally.trip_times}


def _with_lines(system: System, alive: Array) -> System:
    return system.replace(wiring=system.wiring._replace(alive=alive))


@dataclass(frozen=True, kw_only=True)
class Cascades(Study):
    """Output: "trip_times", shape (member, line)."""

    t_end: float
    switches_lines: ClassVar[bool] = True
    has_line_values: ClassVar[bool] = True

    @property
    def duration(self) -> float:
        return self.t_end

    def stepper(self, members: Members) -> Stepper:
        return Stepper(built(Splitting)) if self.splits(members) else Stepper(built(UnrolledTsit5), self.tolerance())

    def splitting_steps(self, members: Members) -> np.ndarray:
        return super().splitting_steps(members) * _STEP_SHARE[self.numerics.precision]

    def needs_double(self, members: Members, pace: np.ndarray) -> bool:
        return True  # islands drift apart without bound

    def steps_between_reviews(self, pace: np.ndarray) -> float:
        return 8

    def question(self, members: Members, dtype: Any) -> Tripping:
        return Tripping(dtype(self.t_end))

    def output_shapes(self, members: Members) -> dict[str, tuple[tuple[int, ...], Any]]:
        return {"trip_times": ((members.grid.n_lines,), np.nan)}

    def finish(self, raw: Outputs, members: Members, stepper: Stepper) -> Outputs:
        return {"trip_times": raw["trip_times"][:, : members.grid.n_lines]}
