"""What all jobs share: the choice of solver, step and precision, and the frame in which the device works."""

from dataclasses import dataclass, replace

import numpy as np

from ...engine.device.solvers import Splitting, UnrolledTsit5, built
from ...engine.device.stepping import Stepper
from ...engine.job import Job, Method
from ...engine.members import Members, Rows
from .time_scales import free_slip, safe_step, stable_step

_MOST_SINGLE_STEPS = 50_000  # beyond, 32-bit rounding adds up
_FARTHEST_SINGLE_PHASE = 500.0  # radians; a user's phases are not wrapped, and lose digits as they grow


@dataclass(frozen=True, kw_only=True)
class Study(Job):
    """The built-in model with inertia everywhere gets the splitting solver. Any other gets Tsit5 with error control."""

    @property
    def duration(self) -> float:
        raise NotImplementedError

    def least_duration(self, members: Members) -> float:
        """A member whose steps over this time would exceed `max_steps` is not run."""
        return self.duration

    def splits(self, members: Members) -> bool:
        return self.model is None and not members.grid.has_inertialess_nodes

    def splitting_steps(self, members: Members) -> np.ndarray:
        return safe_step(members, self.duration)

    def tolerance(self) -> float:
        """For Tsit5."""
        return self.numerics.tolerance

    def needs_double(self, members: Members, pace: np.ndarray) -> np.ndarray | bool:
        return self.numerics.precision != "fast"

    def is_long(self, pace: np.ndarray) -> np.ndarray | bool:
        return self.duration > _MOST_SINGLE_STEPS * pace

    def stepper(self, members: Members) -> Stepper:
        numerics = self.numerics
        is_fixed = self.numerics.dt is not None
        if (solver := numerics.chosen_solver) is not None:
            return Stepper(solver, None if is_fixed else numerics.tolerance)
        if self.splits(members):
            return Stepper(built(Splitting))
        return Stepper(built(UnrolledTsit5), None if is_fixed else self.tolerance())

    def paces(self, members: Members) -> np.ndarray:
        """Each member's longest step."""
        if self.numerics.dt is not None:
            return np.full(len(members), self.numerics.dt)
        is_split = isinstance(self.stepper(members).solver, Splitting)
        return self.splitting_steps(members) if is_split else stable_step(members)

    def limited(self, pace: np.ndarray) -> np.ndarray:
        """What the solver is held to. One that the user chose finds its own steps."""
        is_free = self.numerics.chosen_solver is not None and self.numerics.dt is None
        return np.full_like(pace, np.inf) if is_free else pace

    def method(self, members: Members) -> Method:
        return self.method_at(members, self.paces(members))

    def is_hopeless(self, members: Members, pace: np.ndarray) -> np.ndarray:
        return (self.least_duration(members) > pace * self.numerics.max_steps) & (not self.numerics.implicit)

    def method_at(self, members: Members, pace: np.ndarray) -> Method:
        numerics = self.numerics
        double = (
            np.full(len(pace), numerics.chosen_solver is not None)
            | self.is_long(pace)
            | self.needs_double(members, pace)
        )
        if self.model is not None and numerics.precision != "fast":
            double |= free_slip(members, self.duration) * self.duration > _FARTHEST_SINGLE_PHASE
        return Method(self.stepper(members), self.limited(pace), double, self.is_hopeless(members, pace))

    def frame(self, members: Members) -> np.ndarray:
        """The frequency at which the device's frame turns, so that a locked state stands still in it.

        A user's model may depend on absolute phases and frequencies, so it gets no frame.
        """
        damping = members.grid.damping.sum()
        if self.model is not None or not damping:
            return np.zeros(len(members))
        if "frequency" in members.own:
            return members.own["frequency"].values
        return (members.power.table.sum(axis=1) / damping)[members.power.index]

    def offsets(self, members: Members) -> Rows:
        """What is taken off the initial phases, since small ones keep their digits in 32 bits."""
        phases = members.state["phases"]
        start = phases.table * (self.model is None)
        return Rows(start[:, :1] + 2 * np.pi * np.rint((start - start[:, :1]) / (2 * np.pi)), phases.index)

    def prepare(self, members: Members) -> Members:
        if self.model is not None:
            return members
        if len(members.state["phases"].table) > len(members):
            members = members.compact()
        frame = self.frame(members)
        phases = members.state["phases"]
        if not (frame.any() or phases.table.any()):
            return members

        def less(rows: Rows, per_unit: np.ndarray | float) -> Rows:
            if np.ptp(frame):
                return Rows.each(rows.values - frame[:, None] * per_unit)
            return Rows(rows.table - frame[0] * per_unit, rows.index)

        state = {
            "phases": Rows(phases.table - self.offsets(members).table, phases.index),
            "frequencies": less(members.state["frequencies"], 1.0),
        }
        return replace(members, state=members.state | state, power=less(members.power, members.grid.damping))
