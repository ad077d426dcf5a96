"""States at chosen times, each reached by stepping exactly onto it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...engine.batching import run
from ...engine.device.question import Arrival, Leg, Question
from ...engine.device.stepping import Stepper
from ...engine.device.system import State, System
from ...engine.device.trees import static
from ...engine.job import Outputs
from ...engine.members import Members
from .study import Study
from .time_scales import SLIP_ANGLE, safe_step

# Of the longest safe step. A state needs shorter steps than an average, in which the errors of swings cancel.
_STEP_SHARE = {"fast": 0.5, "standard": 0.15}
_RUNAWAY_EXCESS = 1.5  # times the speed of slipping that the step was chosen for


class _Tally(NamedTuple):
    slot: Array  # of the next time
    turns: Array | None  # that wrapping has taken off each phase


class Recording(Question):
    """A leg runs from one of the times to the next, from the time `start`."""

    start: Array
    intervals: Array
    wraps: bool = static()

    @property
    def slots(self) -> int:
        return len(self.intervals)

    def begin(self, system: System, state: State) -> Leg:
        tally = _Tally(system.zeros(jnp.int32), jnp.zeros_like(state["phases"]) if self.wraps else None)
        return Leg(state, tally, self.intervals[0], done=system.zeros(bool), t=self.start + system.zeros())

    def review(self, system: System, arrival: Arrival) -> Leg:
        state = arrival.state
        index, turns = arrival.tally
        if self.wraps:
            more = jnp.rint(state["phases"] / (2 * np.pi))
            state = state | {"phases": state["phases"] - 2 * np.pi * more}
            turns = turns + more
        length = self.intervals.at[index + 1].get(mode="clip")
        return Leg(state, _Tally(index + 1, turns), length, done=index + 1 == self.slots, slot=index)

    def log(self, system: System, t: Array, state: State, tally: _Tally) -> dict[str, Array]:
        phases = state["phases"] if tally.turns is None else state["phases"] + 2 * np.pi * tally.turns
        return state | {"phases": phases, "frequencies": system.speeds(t, state)}

    def report(self, system: System, t: Array, state: State, tally: _Tally) -> dict[str, Array]:
        return {}


@dataclass(frozen=True, kw_only=True)
class Trajectories(Study):
    """Outputs: each variable of the state, shape (member, time, node). `times` count from `start`."""

    times: np.ndarray
    start: float = 0.0
    step_share: float = 1.0

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    def splitting_steps(self, members: Members) -> np.ndarray:
        return super().splitting_steps(members) * _STEP_SHARE[self.numerics.precision] * self.step_share

    def tolerance(self) -> float:
        return 1e-5 if self.numerics.precision == "fast" else 1e-10

    def steps_between_reviews(self, pace: np.ndarray) -> float:
        return (
            np.ceil(np.median(np.diff(self.times, prepend=0.0)) / pace.min())
            if len(self.times) > 2
            else self.duration / pace.min()
        )

    def question(self, members: Members, dtype: Any) -> Recording:
        wraps = self.model is None and dtype == np.float32
        return Recording(dtype(self.start), np.diff(self.times, prepend=0.0).astype(dtype), wraps)  # type: ignore[arg-type]

    def output_shapes(self, members: Members) -> dict[str, tuple[tuple[int, ...], Any]]:
        return dict.fromkeys(members.state, ((len(self.times), members.grid.n_nodes), np.nan))

    def finish(self, raw: Outputs, members: Members, stepper: Stepper) -> Outputs:
        outputs = {name: values[..., : members.grid.n_nodes] for name, values in raw.items()}
        frame = self.frame(members)[:, None, None]
        offsets = self.offsets(members).values[:, None]
        if frame.any() or offsets.any():
            outputs["phases"] = outputs["phases"] + offsets + frame * self.times[:, None]
            outputs["frequencies"] = outputs["frequencies"] + frame
        return outputs


def trajectories(job: Trajectories, batches: Sequence[Members]) -> list[Outputs]:
    """Run the job, and again with shorter steps where a node ran away.

    A slipping node still feeds its lines' losses, which can turn it far faster than its own power would.
    """
    outputs = run(job, batches)
    for members, output in zip(batches, outputs, strict=True):
        if not (members.is_lossy and job.splits(members) and job.numerics.chosen_solver is job.numerics.dt is None):
            continue
        fastest_slip = np.ptp(output["frequencies"], axis=2).max(axis=1)
        excess = fastest_slip * safe_step(members, job.duration) / SLIP_ANGLE
        if len(runaways := np.flatnonzero(excess > _RUNAWAY_EXCESS)):
            finer = replace(job, step_share=job.step_share / excess[runaways].max())
            for name, values in run(finer, [members[runaways]])[0].items():
                output[name][runaways] = values
    return outputs
