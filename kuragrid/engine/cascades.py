"""Line trips at the moment of overload. Each member keeps its own clock, since it stops at its own events."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..dynamics.sine import sine
from .batching import Job, Outputs
from .chunks import Chunk
from .members import Members
from .numerics import Stepper
from .splitting import Stages, split_step
from .system import State, System


class _Cubic(NamedTuple):
    """Each line's sin(angle) over one step, from its values and slopes at both ends."""

    start: Array
    start_slope: Array
    end: Array
    end_slope: Array

    def __call__(self, at: Array) -> Array:
        rise = self.end - self.start
        bulge = (self.start_slope - rise) * (1 - at) + (rise - self.end_slope) * at
        return jnp.abs(self.start + at * (rise + (1 - at) * bulge))

    def first_crossing(self, limits: Array, beyond: Array) -> Array:
        """The share of the step at which each line reaches its limit, given a share `beyond` that."""

        def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (bracket[0] + bracket[1]) / 2
            over = self(middle) >= limits
            return jnp.where(over, bracket[0], middle), jnp.where(over, middle, bracket[1])

        return lax.fori_loop(0, 22, halve, (jnp.zeros_like(beyond), beyond))[1]


class _Progress(NamedTuple):
    state: State
    drive: Array
    clock: Array  # (tile, 1, member)
    trip_times: Array  # (tile, line, member)


def _cascade(
    stepper: Stepper, system: System, state: State, step: Array, t_end: Array, limits: Array
) -> dict[str, Array]:
    """`limits` are on |sin(angle)|, and the line in `system.swap` is cut at t = 0, as is any whose limit is 0."""
    assert system.swap is not None
    cut = (jnp.arange(limits.shape[1])[None, :, None] == system.swap.removed) | (limits == 0)
    whole, stages = system._replace(swap=None), Stages.of(system, step)

    def remaining(trip_times: Array) -> System:
        return whole._replace(weights=whole.weights * jnp.isinf(trip_times))

    def loads(state: State) -> tuple[Array, Array]:
        angles = whole.across(state.phases)
        return sine(angles), sine(angles + np.pi / 2) * whole.across(state.frequencies) * step

    def advance(now: _Progress) -> _Progress:
        live = remaining(now.trip_times)
        after, drive = split_step(live, stages, now.state, now.drive)
        curve = _Cubic(*loads(now.state), *loads(after))
        # A flow can also pass its limit and return within one step.
        turns = curve.start_slope * curve.end_slope < 0
        crest = curve.start_slope / jnp.where(turns, curve.start_slope - curve.end_slope, 1)
        beyond = jnp.where(turns & (curve(crest) >= limits), crest, 1.0)
        over = (curve(beyond) >= limits) & jnp.isinf(now.trip_times) & (now.clock < t_end)

        def stop_at_first_trip() -> _Progress:
            shares = jnp.where(over, curve.first_crossing(limits, beyond), jnp.inf)
            share = jnp.minimum(shares.min(axis=1, keepdims=True), 1)
            state, _ = split_step(live, Stages.of(live, share * step), now.state, now.drive)
            clock = now.clock + share * step
            trip_times = jnp.where((shares <= share + 1e-6) & (clock <= t_end), clock, now.trip_times)
            return _Progress(state, remaining(trip_times).drive(state.phases), clock, trip_times)

        return lax.cond(
            over.any(), stop_at_first_trip, lambda: _Progress(after, drive, now.clock + step, now.trip_times)
        )

    trip_times = jnp.where(cut, 0.0, jnp.full_like(limits, jnp.inf))
    start = _Progress(state, remaining(trip_times).drive(state.phases), jnp.zeros_like(system.K), trip_times)
    end = lax.while_loop(lambda now: (now.clock < t_end).any(), advance, start)
    return {"phases": end.state.phases, "trip_times": end.trip_times, "finished": jnp.ones(system.K[:, 0].shape, bool)}


@dataclass(frozen=True)
class Cascades(Job):
    """Output: "trip_times", shape (member, line). Members name the line to cut as a swap with no new line."""

    t_end: float
    kernel = _cascade

    @property
    def duration(self) -> float:
        return self.t_end

    def step_limits(self, members: Members) -> np.ndarray:
        return super().step_limits(members) * {"fast": 0.3, "standard": 0.12, "high": 0.04}[self.numerics.precision]

    def needs_double(self, step: float, parts: Sequence[Members]) -> bool:
        return True  # islands drift apart without bound

    def arguments(self, chunk: Chunk, parts: Sequence[Members], dtype: Any) -> tuple[Any, ...]:
        tiles, _, lines, width = chunk.shape
        limits = np.full((tiles, lines, width), np.inf)
        for tile, part in enumerate(parts):
            assert part.extra is not None
            shares = part.extra.values / (part.K[:, None] * part.grid.weights)
            limits[tile, : part.grid.n_lines, : len(part)] = shares.T
        return dtype(chunk.step), dtype(self.t_end), limits

    def blank(self, members: Members) -> Outputs:
        return {"trip_times": np.full((len(members), members.grid.n_lines), np.nan)}

    def finish(self, raw: Outputs, part: Members, offset: np.ndarray, step: float) -> Outputs:
        return {"trip_times": raw["trip_times"][:, : part.grid.n_lines]}
