"""On the device: time averages of r and v², without storing trajectories."""

from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...dynamics.sine import sine, wrap
from ...engine.device.question import Arrival, Leg, Question
from ...engine.device.system import State, System
from ...engine.device.trees import static

BLOCK_TIME, BLOCK_STEPS = 5.0, 6  # phases are wrapped, and settling is checked, after the longer of these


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
    wraps: bool = static()
    stops_early: bool = static()
    keeps_state: bool = static()
    has_fixed_steps: bool = static()
    integrates: ClassVar[bool] = True

    def integrand(self, system: System, t: Array, state: State) -> Array:
        """1 − r, the mean frequency and the mean square frequency."""
        return _observed(system, state["phases"], system.speeds(t, state))

    def _blocks(self, system: System) -> tuple[Array, Array]:
        """How many the transient and the window have."""
        pace = system.own["pace"]
        length = jnp.maximum(BLOCK_TIME, BLOCK_STEPS * jnp.where(jnp.isfinite(pace), pace, 0))
        return jnp.maximum(jnp.ceil(self.transient / length), 1), jnp.ceil(self.window / length)

    def _leg(self, system: System, state: State, tally: _Tally) -> Leg:
        before, during = self._blocks(system)
        length = jnp.where(tally.blocks_left > during, self.transient / before, self.window / during)
        return Leg(state, tally, length, done=tally.blocks_left == 0, measuring=tally.blocks_left <= during + 1)

    def begin(self, system: System, state: State) -> Leg:
        zeros = system.zeros()
        phases = state["phases"]
        triple = jnp.stack([zeros] * 3)
        tally = _Tally(sum(self._blocks(system), zeros), phases, jnp.zeros_like(phases), zeros, triple, triple, zeros)
        return self._leg(system, state, tally)

    def review(self, system: System, arrival: Arrival) -> Leg:
        assert arrival.integral is not None and arrival.rates is not None
        state = arrival.state
        tally = arrival.tally
        before, during = self._blocks(system)
        in_window = tally.blocks_left <= during
        left = tally.blocks_left - 1
        moved = state["phases"] - tally.start
        block_mean = arrival.integral * during / self.window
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
        movement = jnp.sqrt(_variance(system, moved))
        during = self._blocks(system)[1]
        # Scaling by the size of the phases keeps a small 1 − r exact.
        size = jnp.sqrt(system.mean(state["phases"] ** 2))
        within = self.within * jnp.minimum(1, length / 2) * jnp.minimum(1, 10 * size)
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
            "frequency_variance": tally.last_block[2] - tally.last_block[1] ** 2,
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
    sag, lean, mean, square = system.means(2 * sine(phases / 2) ** 2, sine(phases), speeds, speeds**2)
    r = jnp.sqrt((1 - sag) ** 2 + lean**2 + 1e-30)
    disorder = (sag * (2 - sag) - lean**2) / (1 + r)
    return jnp.stack([disorder, mean, square])
