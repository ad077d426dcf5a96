"""Grids under fluctuating power, integrated by diffrax's solvers for additive noise."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...engine.device.observer import Arrival, Observer, Segment
from ...engine.device.system import State, System
from ...engine.device.trees import Tree
from ...engine.device.wiring import stored
from ...engine.frame import in_frame
from ...engine.members import Members
from ...engine.plan import FloatType, IntegrationPlan, Output
from ...engine.step_size import Method

STEPS_PER_SAMPLE = 8  # between samples of the frequencies and checks for a slipped line


class _BrownianTerm(diffrax.AbstractTerm):
    """Independent Brownian motion at each node, over unit steps.

    Draws depend on a member's key, the step and the node alone, so not on how members are chunked.
    """

    scales: State
    keys: Array  # (tile, lane)
    first_step: Array

    def vf(self, t: Any, y: Any, args: Any) -> State:
        return self.scales

    def contr(self, t0: Any, t1: Any, use_levy: bool = False, **kwargs: Any) -> Any:
        steps = self.first_step + jnp.rint(t0).astype(jnp.int32)
        like = self.scales["noise"]

        def draw(key: Array, step: Array) -> Array:
            return jax.random.normal(jax.random.fold_in(key, step), (len(like), 2), jnp.float32)

        draws = stored(jax.vmap(jax.vmap(draw))(self.keys, steps))
        increment, area = stored(jnp.transpose(draws, (3, 2, 0, 1)).astype(like.dtype))
        if not use_levy:
            return increment
        return diffrax.SpaceTimeLevyArea(t1 - t0, increment, area / 12**0.5)  # its variance over a unit step is 1 / 12

    def prod(self, vf: State, control: Array) -> State:
        return jax.tree.map(lambda scale: scale * control, vf)


class PowerNoise(Tree):
    """An Ornstein–Uhlenbeck process, as the variable "noise". White noise has no `forgetting`, and leaves that at 0."""

    sigma: Array
    forgetting: Array  # 1 / the correlation time

    def power(self, state: State) -> Array:
        return state["noise"]

    def rates(self, state: State) -> State:
        return {"noise": -self.forgetting * state["noise"]}

    def diffusion(self, system: System, steps: Array, step: Array) -> _BrownianTerm:
        halves = jnp.stack([system.own["key"], system.own["key_end"]], -1)
        blank = jnp.zeros_like(system.power)
        size = self.sigma * jnp.sqrt(step)
        inertia = jnp.where(system.nodes.inertia > 0, system.nodes.inertia, jnp.inf)
        scales = {
            "phases": blank,
            "frequencies": blank + size * (self.forgetting == 0) / inertia,
            "noise": blank + size * jnp.sqrt(2 * self.forgetting),
        }
        return _BrownianTerm(scales, jax.random.wrap_key_data(halves, impl="threefry2x32"), steps + 1)

    def stationary(self, system: System) -> Array:
        """A start for "noise", from draw number 0, which no step uses."""
        before_first = system.zeros(jnp.int32) - 1
        draws = self.diffusion(system, before_first, system.zeros()).contr(0.0, 1.0)
        return self.sigma * (self.forgetting > 0) * draws


class _Carry(NamedTuple):
    samples: Array
    squares: Array
    lost_at: Array


class Sampling(Observer):
    """Samples the frequencies under noise, and looks for a line that has slipped."""

    noise: PowerNoise
    interval: Array  # between two samples
    transient_samples: Array
    all_samples: Array

    def alter(self, system: System, carry: _Carry) -> System:
        return system.replace(forcing=self.noise)

    def begin(self, system: System, state: State) -> Segment:
        noise = self.noise.stationary(system)
        carry = _Carry(samples=system.zeros(jnp.int32), squares=jnp.zeros_like(noise), lost_at=system.zeros() + jnp.inf)
        return Segment(state | {"noise": noise}, carry, self.interval, done=system.zeros(bool))

    def review(self, system: System, arrival: Arrival) -> Segment:
        state = arrival.state
        samples = arrival.carry.samples + 1
        speeds = system.speeds(arrival.t, state)
        slipped = (jnp.abs(system.wiring.lines.angles(state["phases"])) > np.pi).any(axis=0)
        carry = _Carry(
            samples=samples,
            squares=arrival.carry.squares + (samples > self.transient_samples) * speeds**2,
            lost_at=jnp.minimum(arrival.carry.lost_at, jnp.where(slipped, samples * self.interval, jnp.inf)),
        )
        return Segment(state, carry, self.interval, done=samples == self.all_samples)

    def report(self, system: System, t: Array, state: State, carry: _Carry) -> dict[str, Array]:
        return {"variance": carry.squares / (self.all_samples - self.transient_samples), "time_to_loss": carry.lost_at}


@dataclass(frozen=True, kw_only=True)
class Fluctuations(IntegrationPlan):
    """Outputs: the "variance" of each node's frequency and "time_to_loss", for members on one grid.

    `numerics.dt` is set. Each member has its own "frequency" of the locked state, and the two halves of a key.
    """

    transient: float
    window: float
    sigma: np.ndarray
    correlation_time: float
    rotates: ClassVar[bool] = True

    @property
    def duration(self) -> float:
        return self.transient + self.window

    @property
    def _samples(self) -> int:
        assert self.numerics.dt is not None
        return int(np.ceil(self.duration / (self.numerics.dt * STEPS_PER_SAMPLE)))

    def method(self, members: Members) -> Method:
        """The step is shortened to make the samples whole."""
        step = self.duration / self._samples / STEPS_PER_SAMPLE
        return super().method(members)._replace(largest_step=np.full(len(members), step))

    def steps_between_reviews(self, largest_step: np.ndarray) -> float:
        return STEPS_PER_SAMPLE

    def prepare(self, members: Members) -> Members:
        return in_frame(members, whole_turns=False)  # so that only a slip takes a line past π

    def observer(self, members: Members, dtype: FloatType) -> Sampling:
        forgetting = 1 / self.correlation_time if self.correlation_time else 0.0
        noise: dict[str, Any] = {"sigma": self.sigma[:, None, None], "forgetting": dtype(forgetting)}
        times: dict[str, Any] = {
            "interval": dtype(self.duration / self._samples),
            "transient_samples": np.int32(self._samples * self.transient / self.duration),
            "all_samples": np.int32(self._samples),
        }
        return Sampling(noise=PowerNoise(**noise), **times)

    def outputs(self, members: Members) -> dict[str, Output]:
        return {"variance": Output((len(self.sigma),)), "time_to_loss": Output()}
