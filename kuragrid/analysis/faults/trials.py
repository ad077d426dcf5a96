"""One trial of many faults: each lane holds its fault for a duration of its own, and is then watched."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...engine import devices
from ...engine.batching import run
from ...engine.device.observer import Halting, Segment
from ...engine.device.system import State, System
from ...engine.members import Members, Rows
from ...engine.numerics import Numerics
from ...engine.plan import FloatType, IntegrationPlan, Output, Outputs
from ...engine.shapes import admittance_tiles
from ...engine.step_size import Method, trial_method
from .contingency import Contingency

LANES = 16  # durations of one fault that are tried side by side
LOST = 2 * np.pi  # the spread of the rotor angles beyond which a machine has slipped a pole


class Holding(Halting):
    """Runs each lane for its own "length", unless the phases spread beyond `LOST` before."""

    def begin(self, system: System, state: State) -> Segment:
        return Segment(state, _is_lost(state), system.own["length"], done=system.zeros(bool))

    def watch(self, system: System, carry: Array, before: State, after: State, t: Array, step: Array) -> Array:
        return _is_lost(after)

    def halts(self, carry: Array) -> Array:
        return carry

    def report(self, system: System, t: Array, state: State, carry: Array) -> dict[str, Array]:
        return state | {"lost": carry}


def _is_lost(state: State) -> Array:
    return jnp.ptp(state["phases"], axis=0) > LOST


@dataclass(frozen=True, kw_only=True)
class _Stage(IntegrationPlan):
    """The time during a fault, or after it. Outputs: whether a machine was "lost", and the state then or at the end."""

    def method(self, members: Members) -> Method:
        return trial_method(len(members), self.numerics, members.own["fastest_rate"].table[0])

    def steps_between_reviews(self, largest_step: np.ndarray) -> float:
        return 4  # a fault lasts only a few steps, and a lane that is done still costs as much as the others

    def observer(self, members: Members, dtype: FloatType) -> Holding:
        return Holding()

    def outputs(self, members: Members) -> dict[str, Output]:
        return dict.fromkeys(members.state, Output((members.grid.n_nodes,))) | {"lost": Output(blank=False)}


class Verdicts(NamedTuple):
    lost: np.ndarray  # (contingency, lane)
    phases: np.ndarray  # (contingency, lane, machine), when a machine was lost or at the end


@dataclass(frozen=True)
class Trials:
    t_end: float
    precision: str
    max_steps: int

    def run(self, contingencies: Sequence[Contingency], durations: np.ndarray) -> Verdicts:
        """`durations` has the shape (contingency, `LANES`). All have the same number of machines."""
        capacity = devices.capacity()
        # The networks of a group are worked out only as it is run, since those of all may not fit in memory.
        size = admittance_tiles(len(contingencies[0].inertia), capacity) * len(capacity.devices)

        def run_group(first: int) -> list[Outputs]:
            group = slice(first, first + size)
            return self._through_fault(contingencies[group], durations[group])

        threads = capacity.threads if len(capacity.devices) == 1 else 1
        groups = devices.in_threads(run_group, range(0, len(contingencies), size), threads)
        ends = [end for group in groups for end in group]
        return Verdicts(np.array([end["lost"] for end in ends]), np.array([end["phases"] for end in ends]))

    def _through_fault(self, contingencies: Sequence[Contingency], durations: np.ndarray) -> list[Outputs]:
        during = []
        after = []
        for contingency, lengths in zip(contingencies, durations, strict=True):
            faulted, cleared = contingency.networks()
            phases = contingency.reduction.phases
            members = contingency.members(faulted, LANES, phases - phases.mean())
            during.append(_lasting(members, lengths))
            after.append(replace(_lasting(members, self.t_end - lengths), admittances=cleared))
        clearings = self._run(during)
        return self._run([members.continued(end) for members, end in zip(after, clearings, strict=True)])

    def _run(self, batches: list[Members]) -> list[Outputs]:
        ends = run(_Stage(numerics=Numerics(self.precision, max_steps=self.max_steps)), batches)
        if any(end["status"].any() for end in ends):
            raise ValueError(
                f"a fault's simulation diverged or needs more than max_steps = {self.max_steps:,}; "
                "look for a machine with a tiny H or transient reactance"
            )
        return ends


def _lasting(members: Members, lengths: np.ndarray) -> Members:
    return replace(members, own=members.own | {"length": Rows.each(lengths)})
