"""Time averages of r and v², without storing trajectories."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import diffrax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..dynamics.sine import wrap
from .batching import Job, Outputs, run
from .chunks import Chunk
from .members import Members
from .numerics import Numerics, Stepper
from .stepping import end_term, evolve
from .system import State, System

LOCK_TOLERANCE = 1e-3  # root-mean-square spread of frequencies below which they agree
_FEW_NODES = 16  # r of a smaller slipping grid swings through kinks at zero, which fixed steps miss
_BLOCK_TIME = 5.0  # phases are wrapped, and settling is checked, about this often
_SETTLED_WITHIN = {"fast": 5e-7, "standard": 5e-7, "high": 1e-12}  # radians still to move


class _Stretch(NamedTuple):
    """The transient or the window, as `blocks` blocks of `steps` steps."""

    step: Array
    steps: Array
    blocks: Array
    measure: Array


class _Progress(NamedTuple):
    state: State
    removed: Array  # what wrapping has taken off the phases
    block: Array
    integral: Array
    last_block: Array  # the mean of the observations over the latest block
    movement: Array
    settled: Array
    shaking: Array  # the largest mean square acceleration at a block's start
    finished: Array


def _run_block(stepper: Stepper, system: System, stretch: _Stretch, within: Array, now: _Progress) -> _Progress:
    shaking = lax.cond(
        stretch.measure,
        lambda: jnp.maximum(now.shaking, system.mean(system.velocity(now.state).frequencies ** 2)),
        lambda: now.shaking,
    )
    state, integral, finished = evolve(stepper, system, now.state, stretch.step, stretch.steps, stretch.measure)
    moved = state.phases - now.state.phases
    movement = jnp.sqrt(system.mean((moved - system.mean(moved)[:, None]) ** 2))
    phases = wrap(state.phases - state.phases[:, :1]) * (system.share > 0)
    within = within * jnp.minimum(1, 10 * jnp.sqrt(system.mean(phases**2)))  # keeps a small 1 − r exact
    # If movement shrinks by the ratio q each block, movement·q / (1 − q) remains.
    converging = (movement**2 <= within * (now.movement - movement)) & (movement <= 10 * within)
    still = system.mean(state.frequencies**2) <= (10 * within) ** 2
    return _Progress(
        State(phases, state.frequencies),
        now.removed + (state.phases.astype(float) - phases.astype(float)),
        now.block + 1,
        now.integral + integral.astype(float),
        integral / (stretch.step * stretch.steps.astype(integral.dtype)),
        movement,
        now.settled | (converging & still),
        shaking,
        finished,
    )


def _average(stepper: Stepper, system: System, state: State, stretches: _Stretch, within: Array) -> dict[str, Array]:
    def run_stretch(now: _Progress, stretch: _Stretch) -> Any:
        opening = end_term(stepper, system, now.state, stretch.step).astype(float)
        now = now._replace(block=jnp.zeros((), int), integral=opening, movement=jnp.zeros_like(now.movement))
        now = lax.while_loop(
            lambda now: (now.block < stretch.blocks) & ~now.settled.all() & now.finished,
            partial(_run_block, stepper, system, stretch, within),
            now,
        )
        # A settled chunk stands still for the rest of the stretch.
        at_rest = system.observe(now.state._replace(frequencies=jnp.zeros_like(now.state.frequencies)))
        skipped = stretch.blocks - now.block
        integral = now.integral - end_term(stepper, system, now.state, stretch.step).astype(float)
        average = (integral / (stretch.step * stretch.steps) + skipped * at_rest.astype(float)) / stretch.blocks
        now = now._replace(last_block=jnp.where(skipped > 0, at_rest, now.last_block))
        return now, (average, now.state.phases + now.removed)

    zeros = jnp.zeros_like(system.K[:, 0])
    triple = jnp.stack([zeros] * 3)
    start = _Progress(
        state,
        jnp.zeros(state.phases.shape),
        jnp.zeros((), int),
        triple.astype(float),
        triple,
        zeros,
        zeros.astype(bool),
        zeros,
        jnp.array(True),
    )
    outcome: Any = lax.scan(run_stretch, start, stretches)
    end, (averages, phases) = outcome
    return {
        "averages": jnp.moveaxis(averages[1], 0, 1),
        "variance": end.last_block[2] - end.last_block[1] ** 2,
        "phases": phases[1],
        "travel": phases[1] - phases[0],
        "frequencies": end.state.frequencies,
        "shaking": end.shaking,
        "finished": jnp.broadcast_to(end.finished, zeros.shape),
    }


def _alpha(members: Members) -> float:
    return members.grid.damping.sum() / members.grid.inertia.sum()


@dataclass(frozen=True)
class Averages(Job):
    """Outputs: "disorder" (1 − r), "v2", "locked", "slipped" and, with `keep_state`, the final "phases" and
    "frequencies" and each node's "mean_frequencies" over the window."""

    transient: float
    window: float
    keep_state: bool = False
    kernel = _average

    @property
    def duration(self) -> float:
        return self.transient + self.window

    def needs_double(self, step: float, parts: Sequence[Members]) -> bool:
        if self.numerics.precision != "standard" or self.numerics.solver is not None:
            return super().needs_double(step, parts)
        # In 32 bits short steps get lost in rounding, and so does the change of a large v².
        return step < 0.2 or any(np.abs(part.frame).max() > 0.1 * _alpha(part) ** 2 for part in parts)

    def step_limits(self, members: Members) -> np.ndarray:
        # Damping closes the solver's narrow unstable band at π, which leaves it stable up to 5.
        longer = members.safe_step(self.duration, swing_angle=4.6)
        damped = longer * np.min(members.grid.damping / members.grid.inertia) >= 0.1
        # The end terms of the integral weigh more in a short window.
        return np.where(damped, longer, super().step_limits(members)) * np.clip(self.window / 20, 0.1, 1.0) ** 0.5

    def arguments(self, chunk: Chunk, parts: Sequence[Members], dtype: Any) -> tuple[Any, ...]:
        lengths = np.array([self.transient, self.window])
        blocks = np.ceil(lengths / max(_BLOCK_TIME, 6 * chunk.step))
        block_time = np.where(blocks > 0, lengths / np.maximum(blocks, 1), 1.0)
        steps = np.ceil(np.minimum(block_time / chunk.step, 1e9) * (1 - 1e-12))
        stretches: Any = (
            (block_time / steps).astype(dtype),
            steps.astype(int),
            blocks.astype(int),
            np.array([False, True]),
        )
        within = _SETTLED_WITHIN[self.numerics.precision] * min(1.0, block_time.min() / 2)
        return _Stretch(*stretches), dtype(within)

    def blank(self, members: Members) -> Outputs:
        count, n = len(members), members.grid.n_nodes
        outputs = {name: np.full(count, np.nan) for name in ("disorder", "v2")}
        outputs |= {name: np.zeros(count, bool) for name in ("locked", "slipped", "ringing")}
        states = ("phases", "frequencies", "mean_frequencies") if self.keep_state else ()
        return outputs | {name: np.full((count, n), np.nan) for name in states}

    def finish(self, raw: Outputs, part: Members, offset: np.ndarray, step: float) -> Outputs:
        n, frame, alpha = part.grid.n_nodes, part.frame, _alpha(part)
        disorder, mean, square = raw["averages"].T
        travel, acceleration = raw["travel"][:, :n], np.sqrt(raw["shaking"])
        outputs = {
            "disorder": np.clip(disorder, 0, 1),
            "v2": np.maximum(square + 2 * frame * mean + frame**2, 0) / alpha**2,
            "locked": raw["variance"] < LOCK_TOLERANCE**2,
            "slipped": np.ptp(travel, axis=1) > np.pi,
            # Long steps leave slow motion exact, but shift oscillations in proportion to their acceleration.
            "ringing": acceleration * step * max(step, 0.2 / alpha) > 1e-4 * min(1.0, self.window / 50),
        }
        if self.keep_state:
            outputs["phases"] = raw["phases"][:, :n] + offset + frame[:, None] * self.duration
            outputs["frequencies"] = raw["frequencies"][:, :n] + frame[:, None]
            outputs["mean_frequencies"] = travel / self.window + frame[:, None]
        return outputs


def averages(
    batches: Sequence[Members], transient: float, window: float, numerics: Numerics, keep_state: bool = False
) -> list[Outputs]:
    """Run `Averages`. At standard precision, members that hold together but still ring run again adaptively."""
    for members in batches:
        if not members.grid.damping.any():
            raise ValueError("damping is zero at every node, so the grid never locks and v² is undefined")
    job = Averages(numerics, transient, window, keep_state)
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
