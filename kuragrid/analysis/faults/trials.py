"""One trial of many faults: each lane holds its fault for a duration of its own, and is then watched."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...engine import dense, devices
from ...engine.device.loop import Inputs, Setup, follow
from ...engine.device.question import Arrival, Leg, Question
from ...engine.device.solvers import Splitting, built
from ...engine.device.stepping import Stepper
from ...engine.device.system import State, System
from ...statics.reduction import Reduction
from .fault import Place

LANES = 16  # durations of one fault that are tried side by side
LOST = 2 * np.pi  # the spread of the rotor angles beyond which a machine has slipped a pole
# Radians of the fastest possible swing in one step.
_STEP_ANGLE = {"fast": 3.0, "standard": 2.0, "high": 0.4}


class Holding(Question):
    """Runs each lane for its own "length", unless the phases spread beyond `LOST` before."""

    def begin(self, system: System, state: State) -> Leg:
        return Leg(state, _is_lost(state), system.own["length"], done=system.zeros(bool))

    def watch(self, system: System, tally: Array, before: State, after: State, t: Array, step: Array) -> Array:
        return _is_lost(after)

    def halts(self, tally: Array) -> Array:
        return tally

    def review(self, system: System, arrival: Arrival) -> Leg:
        return Leg(arrival.state, arrival.tally, system.zeros(), done=~system.zeros(bool))

    def report(self, system: System, t: Array, state: State, tally: Array) -> dict[str, Array]:
        return state | {"lost": tally}


def _is_lost(state: State) -> Array:
    return jnp.ptp(state["phases"], axis=0) > LOST


def through_fault(setup: Setup, during: Inputs, after: Inputs) -> dict[str, Array]:
    cleared = follow(setup, during)
    state = {name: jnp.moveaxis(cleared[name], -1, 0) for name in ("phases", "frequencies")}
    end = follow(setup, after._replace(queue=after.queue._replace(state=state)))
    return {"lost": end["lost"], "phases": end["phases"], "status": jnp.maximum(cleared["status"], end["status"])}


class Subject(NamedTuple):
    """A fault on one case. The machines' inertia and damping may differ from the case's own."""

    reduction: Reduction
    place: Place
    inertia: np.ndarray
    damping: np.ndarray
    kept: tuple[np.ndarray, np.ndarray] | None = None

    def networks(self) -> tuple[np.ndarray, np.ndarray]:
        """During the fault, and after it."""
        place = self.place
        return self.kept or (self.reduction.during(place.bus, place.impedance), self.reduction.after(place.branch))


class Verdicts(NamedTuple):
    lost: np.ndarray  # (subject, lane)
    phases: np.ndarray  # (subject, lane, machine), when a machine was lost or at the end


@dataclass(frozen=True)
class Trials:
    t_end: float
    precision: str
    max_steps: int

    def run(self, subjects: Sequence[Subject], durations: np.ndarray) -> Verdicts:
        """`durations` has the shape (subject, `LANES`). All subjects have the same number of machines."""
        size = dense.tiles_at_once(len(subjects[0].inertia))

        def run_chunk(first: int) -> dict[str, np.ndarray]:
            some = slice(first, first + size)
            setup, *inputs = self.packed(subjects[some], durations[some], size)
            outputs = dense.call(through_fault, setup, *inputs, turn=first // size)
            return {name: values[: len(subjects[some])] for name, values in outputs.items()}

        capacity = devices.capacity()
        parts = devices.in_threads(run_chunk, range(0, len(subjects), size), max(capacity.threads, capacity.workers))
        if any(part["status"].any() for part in parts):
            raise ValueError(
                f"a fault's simulation diverged or needs more than max_steps = {self.max_steps:,}; "
                "look for a machine with a tiny H or transient reactance"
            )
        return Verdicts(*(np.concatenate([part[name] for part in parts]) for name in Verdicts._fields))

    def packed(self, subjects: Sequence[Subject], durations: np.ndarray, size: int) -> tuple[Setup, Inputs, Inputs]:
        setup = dense.setup_for(Stepper(built(Splitting)), LANES)
        dtype: Any = np.float64 if self.precision == "high" else np.float32
        stages = zip(*map(self._tiles, subjects, durations), strict=True)
        during, after = (dense.pack(Holding(), tiles, size, setup, self.max_steps, dtype) for tiles in stages)
        return setup, during, after

    def _tiles(self, subject: Subject, durations: np.ndarray) -> tuple[dense.Tile, dense.Tile]:
        reduction = subject.reduction
        state = {"phases": reduction.phases - reduction.phases.mean(), "frequencies": np.zeros(len(reduction.phases))}
        pace = _STEP_ANGLE[self.precision] / fastest_rate(reduction, subject.inertia)

        def tile(network: np.ndarray, lengths: np.ndarray) -> dense.Tile:
            own = {"length": lengths}
            return dense.Tile(network, reduction.power, subject.inertia, subject.damping, pace, state, own)

        during, after = subject.networks()
        return tile(during, durations), tile(after, self.t_end - durations)


def fastest_rate(reduction: Reduction, inertia: np.ndarray) -> float:
    """A bound on how fast the machines swing, or turn past each other before one is lost, in rad/s."""
    return float(np.sqrt(np.max((2 * reduction.capacities + np.abs(reduction.power)) / inertia)))
