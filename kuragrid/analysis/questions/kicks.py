"""Follow kicked grids until each has surely locked again or keeps slipping."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...dynamics.sine import sine, wrap
from ...engine.device.question import Arrival, Leg, Question
from ...engine.device.solvers import Splitting, UnrolledTsit5, built, leapfrog
from ...engine.device.stepping import Stepper
from ...engine.device.system import State, System
from ...engine.device.trees import static
from ...engine.job import Outputs
from ...engine.members import Members
from ...grid import Grid, graphs
from .averaging import LOCK_TOLERANCE
from .study import Study
from .time_scales import Rates, free_slip

_STEADY = 0.98  # slipping has settled once v² no longer falls below this share of its value two blocks before
_STEADY_BLOCKS, _PATIENT_BLOCKS = 2, 10  # with losses or nodes without inertia, slipping can last long and still end
_OPENING_STEPS, _OPENING_SHARE = 24, 0.25  # the first swings hold the highest frequency, so they are sampled finely
_FINAL_SHARE = 0.25  # of the time, in which a user's model must not slip
_LEAPS = 3
# How far a mode, and a slipping line, may turn in one step. A verdict needs fewer digits than an average.
_STEP_ANGLES = {"fast": (1.5 * _LEAPS, 1.5 * _LEAPS), "standard": (2.1, 2.1), "high": (0.7, 0.7)}
_TOLERANCES = {"fast": 1e-3, "standard": 1e-4, "high": 1e-8}


class Verdict(IntEnum):
    """What became of one kick.

    >>> [verdict.name for verdict in kg.Verdict]
    ['UNDECIDED', 'LOST', 'LOCKED']
    """

    UNDECIDED = -1
    LOST = 0
    LOCKED = 1


class _Tally(NamedTuple):
    highest: Array  # each node's squared frequency in this block
    squares: Array  # their integral over it
    start: Array  # the phases as it began
    began: Array
    peak: Array  # of any frequency so far
    earlier: Array  # v² of the last two blocks; inf where no line slipped
    steady: Array  # blocks of slipping that did not slow
    verdict: Array


class Kicking(Question):
    """A member's own "node", "phase_kick" and "frequency_kick" move it off the common locked state.

    After a short opening, each leg lasts `block`. The built-in model is decided as early as is sound. A user's model
    may hold any surprise, so it runs to the end, and has locked if no line slips in its last leg.
    """

    t_end: Array
    block: Array
    band: Array
    slip_angle: Array  # with `least_slip`, it sets the step from the present frequencies
    least_slip: Array
    rest: Array | None  # the lines' angles in the locked state, where there is an energy function
    barrier: Array  # per unit of K
    stops_early: bool = static()
    has_fixed_steps: bool = static()

    def _pace(self, system: System, state: State) -> Array:
        if not self.has_fixed_steps:
            return system.own["pace"]
        slip = jnp.maximum(self.least_slip, jnp.ptp(state["frequencies"], axis=0))
        return jnp.minimum(system.own["pace"], self.slip_angle / slip)

    def begin(self, system: System, state: State) -> Leg:
        own, zeros, blank = system.own, system.zeros(), jnp.zeros_like(system.power)
        is_kicked = jnp.arange(len(blank))[:, None, None] == own["node"]
        state = state | {
            "phases": state["phases"] + is_kicked * own["phase_kick"],
            "frequencies": state["frequencies"] + (is_kicked & (system.inertia > 0)) * own["frequency_kick"],
        }
        whole, never = system.zeros(jnp.int32), jnp.stack([zeros + jnp.inf] * 2)
        squares = self._departure(system, zeros, state) ** 2
        tally = _Tally(squares, blank, state["phases"], zeros, zeros, never, whole, whole + int(Verdict.UNDECIDED))
        pace = _OPENING_SHARE * self._pace(system, state)
        length = jnp.minimum(_OPENING_STEPS * pace, jnp.minimum(self.block, self.t_end / 2))
        return Leg(state, tally, length, done=system.zeros(bool), pace=pace)

    def _departure(self, system: System, t: Array, state: State) -> Array:
        """The built-in model is in the frame of its locked state already."""
        speeds = system.speeds(t, state)
        return speeds if self.stops_early else speeds - system.own["frequency"]

    def watch(self, system: System, tally: _Tally, before: State, after: State, t: Array, step: Array) -> _Tally:
        squares = self._departure(system, t, after) ** 2
        return tally._replace(highest=jnp.maximum(tally.highest, squares), squares=tally.squares + squares * step)

    def review(self, system: System, arrival: Arrival) -> Leg:
        state, tally, t = arrival.state, arrival.tally, arrival.t
        moved, left = state["phases"] - tally.start, self.t_end - t
        is_last, peak = left <= 1e-5 * self.t_end, jnp.sqrt(tally.highest.max(axis=0))
        slipped = jnp.ptp(moved, axis=0) > 2 * np.pi
        tally = tally._replace(peak=jnp.maximum(tally.peak, peak))
        if self.stops_early:
            tally = self._judged(system, state, tally, t - tally.began, moved, slipped, peak)
            state = state | {"phases": wrap(state["phases"] - state["phases"][:1])}
            length = jnp.minimum(self.block, left)
        else:
            verdict = jnp.where(slipped, int(Verdict.LOST), int(Verdict.LOCKED))
            tally = tally._replace(verdict=jnp.where(is_last, verdict, tally.verdict))
            length = jnp.where(tally.began == 0, left - _FINAL_SHARE * self.t_end, left)
        blank = jnp.zeros_like(moved)
        tally = tally._replace(highest=blank, squares=blank, start=state["phases"], began=t)
        return Leg(state, tally, length, is_last | (tally.verdict != int(Verdict.UNDECIDED)), self._pace(system, state))

    def _judged(
        self, system: System, state: State, tally: _Tally, length: Array, moved: Array, slipped: Array, peak: Array
    ) -> _Tally:
        # Nodes without inertia shake more as a slipping machine slows down, which would hide that it does.
        v2 = system.mean(tally.squares * ((system.inertia > 0) | (system.inertia.max() == 0))) / length
        holds = v2 >= _STEADY * tally.earlier[0]
        # Over a long count, v² is bound to dip by chance, so there a dip only pauses it.
        steady = (tally.steady + holds) * (slipped if self.rest is None else slipped & holds)
        if system.is_lossy:  # a state that winds round a loop turns at a frequency of its own
            drift = system.mean(moved) / length
            peak = jnp.maximum(jnp.abs(peak - jnp.abs(drift)), jnp.ptp(moved, axis=0) / length)
        locked = (peak < LOCK_TOLERANCE) & (length >= 0.999 * self.block)
        if self.rest is not None:
            energy = self._energy(system, state)
            band_settled = (tally.peak > self.band) | (2 * energy <= self.band**2 * system.inertia.min())
            locked |= (energy < system.K * self.barrier) & band_settled
        verdict = jnp.where(
            locked,
            int(Verdict.LOCKED),
            jnp.where(
                steady >= (_PATIENT_BLOCKS if self.rest is None else _STEADY_BLOCKS), int(Verdict.LOST), tally.verdict
            ),
        )
        return tally._replace(
            earlier=jnp.stack([tally.earlier[1], jnp.where(slipped, v2, jnp.inf)]), steady=steady, verdict=verdict
        )

    def _energy(self, system: System, state: State) -> Array:
        """Above that of the locked state."""
        lines, rest = system.wiring.lines, self.rest
        assert rest is not None
        # Each line's angle from rest, within the well between its two unstable angles.
        bend = wrap(lines.angles(state["phases"]) + rest) - 2 * rest
        stored = lines.weights * (2 * jnp.cos(rest) * sine(bend / 2) ** 2 + jnp.sin(rest) * (sine(bend) - bend))
        return (system.inertia * state["frequencies"] ** 2).sum(axis=0) / 2 + system.K * stored.sum(axis=0)

    def report(self, system: System, t: Array, state: State, tally: _Tally) -> dict[str, Array]:
        survived = jnp.where(tally.peak > self.band, 0, jnp.where(tally.verdict == int(Verdict.UNDECIDED), -1, 1))
        return {"verdict": tally.verdict, "survived": survived}


def escape_energy(weights: np.ndarray, rest: np.ndarray) -> float:
    """Below this energy, per unit of K, no line can reach its unstable angle, so the grid must come to rest."""
    tilt = np.abs(rest)
    if tilt.max() >= np.pi / 2:
        return 0.0
    return float(np.min(weights * (2 * np.cos(tilt) - (np.pi - 2 * tilt) * np.sin(tilt))))


@dataclass(frozen=True, kw_only=True)
class Kicks(Study):
    """Outputs: the "verdict", and whether each kick was "survived", for one batch that shares K and a locked state.

    Each member's own "frequency" is that of the locked state.
    """

    band: float
    t_end: float
    queue_depth: ClassVar[int] = 64

    @property
    def duration(self) -> float:
        return self.t_end

    def least_duration(self, members: Members) -> float:
        return min(fading_time(members.grid), self.t_end)

    def stepper(self, members: Members) -> Stepper:
        if self.splits(members):
            return Stepper(
                built(Splitting, scheme=leapfrog(_LEAPS)) if self.numerics.precision == "fast" else built(Splitting)
            )
        return Stepper(built(UnrolledTsit5), _TOLERANCES[self.numerics.precision])

    def splitting_steps(self, members: Members) -> np.ndarray:
        swing_angle, slip_angle = _STEP_ANGLES[self.numerics.precision]
        return Rates.of(members, fading_time(members.grid)).step(slip_angle, swing_angle)

    def needs_double(self, members: Members, pace: np.ndarray) -> np.ndarray | bool:
        return (self.numerics.precision == "high") | (pace < 0.01)

    def is_long(self, pace: np.ndarray) -> np.ndarray | bool:
        return self.model is not None and super().is_long(pace)  # verdicts come early, and the phases are wrapped

    def steps_between_reviews(self, pace: np.ndarray) -> float:
        return 16

    def question(self, members: Members, dtype: Any) -> Kicking:
        grid, rest, barrier = members.grid, None, 0.0
        # Losses leave no energy function. At a node without inertia, energy does not bound the frequency.
        if self.splits(members) and not grid.is_lossy:
            angles = graphs.across(grid.edges, members.state["phases"].table[0]) - grid.shift
            angles -= 2 * np.pi * np.rint(angles / (2 * np.pi))
            rest, barrier = angles.astype(dtype)[:, None, None], escape_energy(grid.weights, angles)
        block = min(fading_time(members.grid), self.t_end)
        numbers = (
            self.t_end,
            block,
            self.band,
            _STEP_ANGLES[self.numerics.precision][1],
            free_slip(members, block).max(),
        )
        return Kicking(*map(dtype, numbers), rest, dtype(barrier), self.model is None, self.splits(members))  # type: ignore[call-arg, arg-type]

    def output_shapes(self, members: Members) -> dict[str, tuple[tuple[int, ...], Any]]:
        return dict.fromkeys(("verdict", "survived"), ((), np.int8(Verdict.UNDECIDED)))

    def finish(self, raw: Outputs, members: Members, stepper: Stepper) -> Outputs:
        return raw


def fading_time(grid: Grid) -> float:
    """Σinertia / Σdamping over the nodes that have inertia, which is 1 / α if all do."""
    damping = grid.damping[grid.inertia > 0].sum()
    return float(grid.inertia.sum() / damping if damping else 1 / (grid.damping_rate or 1))
