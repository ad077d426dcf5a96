"""States at chosen times, each reached by stepping exactly onto it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..dynamics.sine import wrap
from .batching import Job, Outputs
from .chunks import Chunk
from .members import Members
from .numerics import Stepper
from .stepping import evolve
from .system import State, System


def _record(stepper: Stepper, system: System, state: State, step: Array, steps: Array) -> dict[str, Array]:
    def advance(carry: tuple[State, Array, Array], interval: tuple[Array, Array]) -> tuple[Any, State]:
        state, removed, finished = carry
        step, steps = interval
        state, _, arrived = evolve(stepper, system, state, step, jnp.where(finished, steps, 0), jnp.array(False))
        phases, wrapped = state.phases.astype(float) + removed, wrap(state.phases)
        carry = state._replace(phases=wrapped), phases - wrapped.astype(float), finished & arrived
        return carry, state._replace(phases=phases)

    (*_, finished), states = lax.scan(advance, (state, jnp.zeros(state.phases.shape), jnp.array(True)), (step, steps))
    return {
        "phases": jnp.moveaxis(states.phases, 0, 1),
        "frequencies": jnp.moveaxis(states.frequencies, 0, 1),
        "finished": jnp.broadcast_to(finished, system.K[:, 0].shape),
    }


@dataclass(frozen=True)
class Trajectories(Job):
    """Outputs: "phases" and "frequencies", shape (member, time, node), from a start at t = 0."""

    times: np.ndarray
    kernel = _record

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    def step_limits(self, members: Members) -> np.ndarray:
        return super().step_limits(members) * (0.5 if self.numerics.precision == "fast" else 0.15)

    def arguments(self, chunk: Chunk, parts: Sequence[Members], dtype: Any) -> tuple[Any, ...]:
        intervals = np.diff(self.times, prepend=0.0)
        steps = np.ceil(np.minimum(intervals / chunk.step, 1e9) * (1 - 1e-12))
        return (intervals / np.maximum(steps, 1)).astype(dtype), steps.astype(int)

    def blank(self, members: Members) -> Outputs:
        shape = len(members), len(self.times), members.grid.n_nodes
        return {"phases": np.full(shape, np.nan), "frequencies": np.full(shape, np.nan)}

    def finish(self, raw: Outputs, part: Members, offset: np.ndarray, step: float) -> Outputs:
        n, frame = part.grid.n_nodes, part.frame[:, None, None]
        return {
            "phases": raw["phases"][..., :n] + offset[:, None] + frame * self.times[:, None],
            "frequencies": raw["frequencies"][..., :n] + frame,
        }
