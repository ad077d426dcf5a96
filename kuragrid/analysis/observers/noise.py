"""Grids under fluctuating power, integrated by diffrax's solvers for additive noise."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...engine.device.question import Arrival, Leg, Question
from ...engine.device.stepping import Stepper
from ...engine.device.system import State, System
from ...engine.device.wiring import stored
from ...engine.job import Method, Outputs
from ...engine.members import Members, Rows
from .study import Study
from .time_scales import fastest_mode, safe_step

STEPS_PER_LOOK = 8  # between samples of the frequencies and checks for a slipped line


class _Jolts(diffrax.AbstractTerm):
    """Independent Brownian motion at each node, over unit steps.

    Draws depend on a member's key, the step and the node alone, so not on how members are chunked.
    """

    scales: State
    keys: Array  # (tile, lane)
    first_step: Array

    def vf(self, t: Any, y: Any, args: Any) -> Any:
        return self.scales

    def contr(self, t0: Any, t1: Any, use_levy: bool = False, **kwargs: Any) -> Any:
        steps = self.first_step + jnp.rint(t0).astype(jnp.int32)
        like = self.scales["noise"]

        def draw(key: Array, step: Array) -> Array:
            return jax.random.normal(jax.random.fold_in(key, step), (len(like), 2), jnp.float32)

        draws = stored(jax.vmap(jax.vmap(draw))(self.keys, steps))
        increment, area = stored(jnp.transpose(draws, (3, 2, 0, 1)).astype(like.dtype))
        return diffrax.SpaceTimeLevyArea(t1 - t0, increment, area / 12**0.5) if use_levy else increment

    def prod(self, vf: Any, control: Any) -> Any:
        return jax.tree.map(lambda scale: scale * control, vf)


class _Tally(NamedTuple):
    looks: Array
    squares: Array
    lost_at: Array


class Shaking(Question):
    """The state gains the variable "noise", in the power. White noise has `forgetting` = 0, and leaves it at 0."""

    look: Array  # the time between two
    unseen_looks: Array
    all_looks: Array
    sigma: Array
    forgetting: Array

    def rates(self, system: System, t: Array, state: State) -> State:
        noisy = system.replace(power=system.power + state["noise"])
        return noisy.rates(t, state) | {"noise": -self.forgetting * state["noise"]}

    def noise(self, system: System, steps: Array, step: Array) -> _Jolts:
        keys = jax.random.wrap_key_data(jnp.stack([system.own["key"], system.own["key_end"]], -1), impl="threefry2x32")
        blank = jnp.zeros_like(system.power)
        size = self.sigma * jnp.sqrt(step)
        push = size * (self.forgetting == 0) / jnp.where(system.inertia > 0, system.inertia, jnp.inf)
        scales = {"phases": blank, "frequencies": blank + push, "noise": blank + size * jnp.sqrt(2 * self.forgetting)}
        return _Jolts(scales, keys, steps + 1)

    def begin(self, system: System, state: State) -> Leg:
        whole = system.zeros(jnp.int32)
        zeros = system.zeros()
        stationary = self.sigma * (self.forgetting > 0) * self.noise(system, whole - 1, zeros).contr(0.0, 1.0)
        tally = _Tally(whole, jnp.zeros_like(stationary), zeros + jnp.inf)
        return Leg(state | {"noise": stationary}, tally, self.look, done=system.zeros(bool))

    def review(self, system: System, arrival: Arrival) -> Leg:
        state = arrival.state
        tally = arrival.tally
        looks = tally.looks + 1
        speeds = system.replace(power=system.power + state["noise"]).speeds(arrival.t, state)
        slipped = (jnp.abs(system.wiring.lines.angles(state["phases"])) > np.pi).any(axis=0)
        lost_at = jnp.minimum(tally.lost_at, jnp.where(slipped, looks * self.look, jnp.inf))
        tally = _Tally(looks, tally.squares + (looks > self.unseen_looks) * speeds**2, lost_at)
        return Leg(state, tally, self.look, done=looks == self.all_looks)

    def report(self, system: System, t: Array, state: State, tally: _Tally) -> dict[str, Array]:
        return {"variance": tally.squares / (self.all_looks - self.unseen_looks), "time_to_loss": tally.lost_at}


def noise_step(members: Members, duration: float, correlation_time: float, precision: str) -> float:
    """A step at which a two-stage solver, which slowly feeds oscillations, changes their variance by under 1%."""
    safe = safe_step(members, duration).min()
    fastest = fastest_mode(members).max()
    fading = members.grid.damping_rate / 2
    step = min(
        safe / 8, (0.05 * fading / fastest**4) ** (1 / 3) if fastest else np.inf, correlation_time / 10 or np.inf
    )
    return step * {"fast": 2.0, "standard": 1.0, "high": 0.3}[precision]


@dataclass(frozen=True, kw_only=True)
class Fluctuations(Study):
    """Outputs: the "variance" of each node's frequency and "time_to_loss", for members on one grid.

    `numerics.dt` is set. Each member has its own "frequency" of the locked state, and the two halves of a key.
    """

    transient: float
    window: float
    sigma: np.ndarray
    correlation_time: float

    @property
    def duration(self) -> float:
        return self.transient + self.window

    def needs_double(self, members: Members, pace: np.ndarray) -> bool:
        return True

    def offsets(self, members: Members) -> Rows:
        phases = members.state["phases"]
        return Rows(phases.table[:, :1], phases.index)  # whole turns stay, so that only a slip takes a line past π

    def steps_between_reviews(self, pace: np.ndarray) -> float:
        return STEPS_PER_LOOK

    def method(self, members: Members) -> Method:
        method = super().method(members)
        return method._replace(pace=np.full(len(members), self.duration / self._looks / STEPS_PER_LOOK))

    @property
    def _looks(self) -> int:
        assert self.numerics.dt is not None
        return int(np.ceil(self.duration / (self.numerics.dt * STEPS_PER_LOOK)))

    def question(self, members: Members, dtype: Any) -> Shaking:
        looks: Any = np.int32(self._looks * self.transient / self.duration), np.int32(self._looks)
        forgetting = 1 / self.correlation_time if self.correlation_time else 0.0
        return Shaking(dtype(self.duration / self._looks), *looks, self.sigma[:, None, None], dtype(forgetting))  # type: ignore[call-arg, arg-type]

    def output_shapes(self, members: Members) -> dict[str, tuple[tuple[int, ...], Any]]:
        return {"variance": ((len(self.sigma),), np.nan), "time_to_loss": ((), np.nan)}

    def finish(self, raw: Outputs, members: Members, stepper: Stepper) -> Outputs:
        return raw
