"""Follow kicked grids until each has surely locked again or keeps slipping. Decided members drop out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..dynamics.sine import sine, wrap
from .averages import LOCK_TOLERANCE
from .batching import Job, Outputs, run
from .chunks import Chunk
from .members import Members
from .numerics import Numerics, Stepper
from .splitting import FOURTH_ORDER, Scheme, Stages, leapfrog
from .stepping import split
from .system import State, System

_STEADY = 0.98  # slipping has settled once v² no longer falls below this share of its value two blocks before
_STEADY_BLOCKS = 2


class Verdict(IntEnum):
    """What became of one kick."""

    UNDECIDED = -1
    LOST = 0
    LOCKED = 1


def _watch(tally: tuple[Array, Array], system: System, state: State, options: None) -> tuple[Array, Array]:
    squares = state.frequencies**2
    return jnp.maximum(tally[0], squares), tally[1] + squares


def _block(
    stepper: Stepper, system: System, state: State, scheme: Scheme, step: Array, steps: Array, rest: Array
) -> dict[str, Array]:
    """`rest` holds the lines' angles in the locked state."""
    start = state.frequencies**2, jnp.zeros_like(state.frequencies)
    end, (peak, total) = split(system, Stages.of(system, step, scheme), state, steps, _watch, start)
    # Each line's angle from rest, within the well between its two unstable angles.
    bend = wrap(system.across(end.phases) + rest) - 2 * rest
    stored = system.weights * (2 * jnp.cos(rest) * sine(bend / 2) ** 2 + jnp.sin(rest) * (sine(bend) - bend))
    kinetic = jnp.where(system.share > 0, end.frequencies**2 / system.mobility, 0) / 2
    return {
        "phases": end.phases,
        "frequencies": end.frequencies,
        "peak": jnp.sqrt(peak.max(axis=1)),
        "v2": system.mean(total) / steps.astype(total.dtype),
        "slipped": jnp.ptp(end.phases - state.phases, axis=1) > 2 * np.pi,
        "energy": kinetic.sum(axis=1) + system.K[:, 0] * stored.sum(axis=1),
        "finished": jnp.ones(system.K[:, 0].shape, bool),
    }


@dataclass(frozen=True)
class _Block(Job):
    length: float
    rest: np.ndarray
    opening: bool = False  # the first swings hold the highest frequency, so they are sampled finely
    kernel = _block

    @property
    def duration(self) -> float:
        return self.length

    @property
    def fraction(self) -> float:
        return 0.25 if self.opening else 1.0

    @property
    def leaps(self) -> bool:
        return self.numerics.precision == "fast"

    def step_limits(self, members: Members) -> np.ndarray:
        if self.leaps and not self.opening:
            return members.safe_step(self.length, slip_angle=9, swing_angle=9)  # 1.5 a leap; 2 is the stable limit
        # A verdict needs fewer digits than an average, so steps may follow the slipping less closely.
        careful = {"fast": 1.0, "standard": 0.75, "high": 0.25}[self.numerics.precision]
        return self.fraction * careful * members.safe_step(self.length, slip_angle=2.8)

    def needs_double(self, step: float, parts: Sequence[Members]) -> bool:
        return self.numerics.precision == "high" or step < 0.01 * self.fraction

    def arguments(self, chunk: Chunk, parts: Sequence[Members], dtype: Any) -> tuple[Any, ...]:
        steps = int(np.ceil(self.length / chunk.step))
        scheme = leapfrog(1 if self.opening else 6) if self.leaps else FOURTH_ORDER
        return scheme, dtype(self.length / steps), np.int64(steps), self.rest.astype(dtype)[None, :, None]

    def blank(self, members: Members) -> Outputs:
        outputs = {name: np.full((len(members), members.grid.n_nodes), np.nan) for name in ("phases", "frequencies")}
        return outputs | {name: np.full(len(members), np.nan) for name in ("peak", "v2", "slipped", "energy")}

    def finish(self, raw: Outputs, part: Members, offset: np.ndarray, step: float) -> Outputs:
        return raw | {"frequencies": raw["frequencies"] + part.frame[:, None]}


def escape_energy(weights: np.ndarray, rest: np.ndarray) -> float:
    """Below this energy, per unit of K, no line can reach its unstable angle, so the grid must come to rest."""
    tilt = np.abs(rest)
    return (
        float(np.min(weights * (2 * np.cos(tilt) - (np.pi - 2 * tilt) * np.sin(tilt))))
        if tilt.max() < np.pi / 2
        else 0.0
    )


def follow_kicks(members: Members, rest: np.ndarray, band: float, t_end: float, numerics: Numerics) -> Outputs:
    """The "verdict", the "survived" verdict and the "status" of members that share a K and a locked state."""
    grid, count = members.grid, len(members)
    barrier, length = (
        members.K[0] * escape_energy(grid.weights, rest),
        min(grid.inertia.sum() / grid.damping.sum(), t_end),
    )
    verdict, status = np.full(count, Verdict.UNDECIDED, np.int8), np.zeros(count, np.int8)
    peak, steady, earlier = np.zeros(count), np.zeros(count, int), np.full((2, count), np.inf)
    job = _Block(numerics, min(length, 6 * members.safe_step(length).min()), rest, opening=True)
    active, elapsed = np.arange(count), 0.0
    while len(active) and elapsed < t_end * (1 - 1e-12):
        (block,) = run(job, [members], count)
        elapsed += job.length
        status[active], peak[active] = block["status"], np.fmax(peak[active], block["peak"])
        holding = (block["slipped"] == 1) & (block["v2"] >= _STEADY * earlier[0, active])
        steady[active] = (steady[active] + 1) * holding
        earlier[:, active] = earlier[1, active], np.where(block["slipped"] == 1, block["v2"], np.inf)
        band_settled = (peak[active] > band) | (2 * block["energy"] <= band**2 * grid.inertia.min())
        at_rest = (block["peak"] < LOCK_TOLERANCE) & (job.length == length)  # also in a state that winds round a loop
        verdict[active[steady[active] >= _STEADY_BLOCKS]] = Verdict.LOST
        verdict[active[((block["energy"] < barrier) & band_settled) | at_rest]] = Verdict.LOCKED
        going = np.flatnonzero((verdict[active] == Verdict.UNDECIDED) & (block["status"] == 0))
        active, members = active[going], members.continued(block)[going]
        job = replace(job, length=min(length, t_end - elapsed), opening=False)
    survived = np.where(peak > band, 0, np.where(verdict == Verdict.UNDECIDED, -1, 1)).astype(np.int8)
    return {"verdict": verdict, "survived": survived, "status": status}
