"""Time averages of r and v², without storing trajectories."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import diffrax
import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...dynamics.sine import sine, wrap
from ...engine.batching import run
from ...engine.device.question import Arrival, Leg, Question
from ...engine.device.solvers import Splitting, UnrolledTsit5
from ...engine.device.stepping import Stepper
from ...engine.device.system import State, System
from ...engine.job import Outputs
from ...engine.members import Members
from ...engine.numerics import Numerics
from ...models import Model
from .study import Study
from .time_scales import safe_step

LOCK_TOLERANCE = 1e-3  # root-mean-square spread of frequencies below which they agree
_FEW_NODES = 16  # r of a smaller slipping grid swings through kinks at zero, which fixed steps miss
_BLOCK_TIME, _BLOCK_STEPS = 5.0, 6  # phases are wrapped, and settling is checked, after the longer of these
_SETTLED_WITHIN = {"fast": 5e-7, "standard": 5e-7, "high": 1e-12}  # radians still to move
_LOOSE_TOLERANCE = 3e-4  # of a step of Tsit5; it leaves a median error in r below 1e-5
_SHORTEST_SINGLE_STEP = 0.2  # shorter ones get lost in 32-bit rounding


class _Tally(NamedTuple):
    blocks_left: Array  # of the transient and the window together, counting the present one
    start: Array  # the phases as this block began
    travel: Array  # of each phase over the window
    movement: Array  # of the phases against each other in the last block
    total: Array  # the sum of the block means over the window
    last_block: Array
    shaking: Array  # the most that moved at a block's end in the window


class Averaging(Question):
    """A leg is a block of the transient or of the window. With no transient, a first block of no length stands for it.

    Only the built-in model may have its phases wrapped. It may stop early only without losses, where it has an energy
    that falls, so that a grid which has come to rest stays there.
    """

    transient: Array
    window: Array
    within: Array
    wraps: bool = eqx.field(static=True)
    stops_early: bool = eqx.field(static=True)
    keeps_state: bool = eqx.field(static=True)
    has_fixed_steps: bool = eqx.field(static=True)
    integrates: ClassVar[bool] = True

    def integrand(self, system: System, t: Array, state: State) -> Array:
        """1 − r, the mean frequency and the mean square frequency."""
        return _observed(system, state["phases"], system.speeds(t, state))

    def _blocks(self, system: System) -> tuple[Array, Array]:
        """How many the transient and the window have."""
        length = jnp.maximum(_BLOCK_TIME, _BLOCK_STEPS * system.own["pace"] if self.has_fixed_steps else system.zeros())
        return jnp.maximum(jnp.ceil(self.transient / length), 1), jnp.ceil(self.window / length)

    def _leg(self, system: System, state: State, tally: _Tally) -> Leg:
        before, during = self._blocks(system)
        length = jnp.where(tally.blocks_left > during, self.transient / before, self.window / during)
        return Leg(state, tally, length, done=tally.blocks_left == 0, measuring=tally.blocks_left <= during + 1)

    def begin(self, system: System, state: State) -> Leg:
        zeros, phases = system.zeros(), state["phases"]
        triple = jnp.stack([zeros] * 3)
        tally = _Tally(sum(self._blocks(system), zeros), phases, jnp.zeros_like(phases), zeros, triple, triple, zeros)
        return self._leg(system, state, tally)

    def review(self, system: System, arrival: Arrival) -> Leg:
        assert arrival.integral is not None and arrival.rates is not None
        state, tally, (before, during) = arrival.state, arrival.tally, self._blocks(system)
        in_window, left = tally.blocks_left <= during, tally.blocks_left - 1
        moved, block_mean = state["phases"] - tally.start, arrival.integral * during / self.window
        if self.wraps:
            state = state | {"phases": wrap(state["phases"] - state["phases"][:1]) * (system.nodes.share > 0)}
        shaking = system.mean(arrival.rates["frequencies"] ** 2)
        if not self.has_fixed_steps:
            shaking += _variance(system, arrival.rates["phases"])
        tally = tally._replace(
            blocks_left=left,
            start=state["phases"],
            travel=tally.travel + moved * in_window,
            total=tally.total + jnp.where(in_window, block_mean, 0),
            last_block=block_mean,
            shaking=jnp.where(left <= during, jnp.maximum(tally.shaking, shaking), 0),
        )
        if self.stops_early:
            length = jnp.where(in_window, self.window / during, self.transient / before)
            tally = self._cut_short(system, arrival.t, state, tally, moved, length)
        return self._leg(system, state, tally)

    def _cut_short(self, system: System, t: Array, state: State, tally: _Tally, moved: Array, length: Array) -> _Tally:
        """A member that has settled stands still for the rest of the time."""
        movement, during = jnp.sqrt(_variance(system, moved)), self._blocks(system)[1]
        # Scaling by the size of the phases keeps a small 1 − r exact.
        within = (
            self.within * jnp.minimum(1, length / 2) * jnp.minimum(1, 10 * jnp.sqrt(system.mean(state["phases"] ** 2)))
        )
        # If movement shrinks by the ratio q each block, movement·q / (1 − q) remains.
        converging = (movement**2 <= within * (tally.movement - movement)) & (movement <= 10 * within)
        drifting = system.mean((moved / length) ** 2 if system.has_inertialess_nodes else state["frequencies"] ** 2)
        settled = converging & (drifting <= (10 * within) ** 2) & (length > 0) & (tally.blocks_left > 0)
        at_rest = system.only_if(
            settled, lambda: _observed(system, state["phases"], jnp.zeros_like(moved)), tally.last_block
        )
        return tally._replace(
            blocks_left=jnp.where(settled, 0, tally.blocks_left),
            movement=jnp.where(tally.blocks_left == during, 0, movement),  # the window's blocks have another length
            total=jnp.where(settled, tally.total + jnp.minimum(tally.blocks_left, during) * at_rest, tally.total),
            last_block=jnp.where(settled, at_rest, tally.last_block),
            shaking=jnp.where(settled & (tally.blocks_left >= during), 0, tally.shaking),
        )

    def report(self, system: System, t: Array, state: State, tally: _Tally) -> dict[str, Array]:
        travel = jnp.where(system.nodes.share > 0, tally.travel, tally.travel[:1])
        report = {
            "averages": tally.total / self._blocks(system)[1],
            "locked": tally.last_block[2] - tally.last_block[1] ** 2 < LOCK_TOLERANCE**2,
            "slipped": jnp.ptp(travel, axis=0) > np.pi,
            "shaking": tally.shaking,
            "step": system.own["pace"],
        }
        if self.keeps_state:
            report |= state | {"frequencies": system.speeds(t, state), "mean_frequencies": travel / self.window}
        return report


def _variance(system: System, values: Array) -> Array:
    return system.mean((values - system.mean(values)) ** 2)


def _observed(system: System, phases: Array, speeds: Array) -> Array:
    # Working with 1 − cos keeps the digits of 1 − r that 32-bit r would round away.
    sag = 2 * system.mean(sine(phases / 2) ** 2)
    lean = system.mean(sine(phases))
    r = jnp.sqrt((1 - sag) ** 2 + lean**2 + 1e-30)
    disorder = (sag * (2 - sag) - lean**2) / (1 + r)
    return jnp.stack([disorder, system.mean(speeds), system.mean(speeds**2)])


@dataclass(frozen=True, kw_only=True)
class Averages(Study):
    """Outputs: "disorder" (1 − r), "v2", "locked", "slipped" and, with `keep_state`, the final state, whose phases
    may be wrapped, and each node's "mean_frequencies" over the window."""

    transient: float
    window: float
    keep_state: bool = False

    @property
    def duration(self) -> float:
        return self.transient + self.window

    def splits(self, members: Members) -> bool:
        # A lossy grid locks at a frequency not known here, and a turning state is no fixed point of the splitting.
        return super().splits(members) and not members.is_lossy

    def tolerance(self) -> float:
        return _LOOSE_TOLERANCE * min(1.0, self.window / 50)

    def stepper(self, members: Members) -> Stepper:
        stepper = super().stepper(members)
        return replace(stepper, integrates_inside=not isinstance(stepper.solver, Splitting | UnrolledTsit5))

    def needs_double(self, members: Members, pace: np.ndarray) -> np.ndarray | bool:
        if self.numerics.precision != "standard":
            return super().needs_double(members, pace)
        # 32 bits also lose the change of a large v².
        grid = members.grid
        frequency = members.power.table.sum(axis=1)[members.power.index] / grid.damping.sum()
        return (pace < _SHORTEST_SINGLE_STEP) | (np.abs(frequency) > 0.1 * grid.damping_rate**2)

    def splitting_steps(self, members: Members) -> np.ndarray:
        # Damping closes the solver's narrow unstable band at π, which leaves it stable up to 5.
        steps = safe_step(members, self.duration, swing_angle=4.6)
        damped = steps * np.min(members.grid.damping / members.grid.inertia) >= 0.1
        if not damped.all():
            steps = np.where(damped, steps, super().splitting_steps(members))
        # The end terms of the integral weigh more in a short window.
        return steps * min(max(self.window / 20, 0.1), 1.0) ** 0.5

    def steps_between_reviews(self, pace: np.ndarray) -> float:
        return max(_BLOCK_TIME / pace.min(), _BLOCK_STEPS)

    def question(self, members: Members, dtype: Any) -> Averaging:
        return Averaging(
            transient=dtype(self.transient),
            window=dtype(self.window),
            within=dtype(_SETTLED_WITHIN[self.numerics.precision]),
            wraps=self.model is None,
            stops_early=self.model is None and not members.is_lossy,
            keeps_state=self.keep_state,
            has_fixed_steps=self.stepper(members).tolerance is None,
        )

    def output_shapes(self, members: Members) -> dict[str, tuple[tuple[int, ...], Any]]:
        shapes: Any = dict.fromkeys(("disorder", "v2"), ((), np.nan))
        shapes |= dict.fromkeys(("locked", "slipped", "ringing"), ((), False))
        states = (*members.state, "mean_frequencies") if self.keep_state else ()
        return shapes | dict.fromkeys(states, ((members.grid.n_nodes,), np.nan))

    def finish(self, raw: Outputs, members: Members, stepper: Stepper) -> Outputs:
        n, frame, alpha = members.grid.n_nodes, self.frame(members), members.grid.damping_rate
        (disorder, mean, square), step = raw["averages"].astype(float).T, raw["step"]
        # Long steps leave slow motion exact, but shift oscillations in proportion to their acceleration.
        shift = np.sqrt(raw["shaking"]) * (1.0 if stepper.tolerance else step * np.maximum(step, 0.2 / alpha))
        outputs = {
            "disorder": np.minimum(np.maximum(disorder, 0), 1),
            "v2": np.maximum(square + 2 * frame * mean + frame**2, 0) / alpha**2,
            "locked": raw["locked"],
            "slipped": raw["slipped"],
            "ringing": shift > 1e-4 * min(1.0, self.window / 50),
        }
        if self.keep_state:
            outputs |= {name: raw[name][:, :n].astype(float) for name in (*members.state, "mean_frequencies")}
            for name in ("frequencies", "mean_frequencies"):
                outputs[name] += frame[:, None]
        return outputs


def require_damping(batches: Sequence[Members]) -> None:
    if not all(members.grid.damping.any() for members in batches):
        raise ValueError("damping is zero at every node, so the grid never locks and v² is undefined")


def averages(
    batches: Sequence[Members],
    transient: float,
    window: float,
    numerics: Numerics,
    keep_state: bool = False,
    model: Model | None = None,
) -> list[Outputs]:
    """Run `Averages`. At standard precision, members that hold together but still ring run again, more carefully."""
    require_damping(batches)
    job = Averages(numerics=numerics, model=model, transient=transient, window=window, keep_state=keep_state)
    outputs = run(job, batches)
    if numerics == Numerics(max_steps=numerics.max_steps):
        doubtful = [
            np.flatnonzero(out["ringing"] & (out["locked"] | ~out["slipped"] | (members.grid.n_nodes < _FEW_NODES)))
            for members, out in zip(batches, outputs, strict=True)
        ]
        if any(map(len, doubtful)):
            careful = replace(job, numerics=replace(numerics, solver=diffrax.Dopri8()))
            again = run(careful, [members[which] for members, which in zip(batches, doubtful, strict=True)])
            for output, which, better in zip(outputs, doubtful, again, strict=True):
                for name, values in better.items():
                    output[name][which] = values
    return outputs
