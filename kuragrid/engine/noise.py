"""Grids under fluctuating power, integrated by diffrax's solvers for additive noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .batching import Job, Outputs
from .chunks import Chunk
from .members import Members
from .numerics import Stepper
from .stepping import solve
from .system import State, System

STEPS_PER_LOOK = 8  # between samples of the frequencies and checks for a slipped line


class _Jolts(diffrax.AbstractTerm):
    """Independent Brownian motion at each node, over unit steps.

    Draws depend on a member's key, the step and the node alone, so not on how members are chunked.
    """

    scales: Any  # shaped like y
    keys: Array  # (tile, member)
    first_step: Array

    def vf(self, t: Any, y: Any, args: Any) -> Any:
        return self.scales

    def contr(self, t0: Any, t1: Any, use_levy: bool = False, **kwargs: Any) -> Any:
        step, like = self.first_step + jnp.rint(t0).astype(int), self.scales[1]

        def draw(key: Array) -> Array:
            return jax.random.normal(jax.random.fold_in(key, step), (like.shape[1], 2), jnp.float32)

        increment, area = jnp.transpose(jax.vmap(jax.vmap(draw))(self.keys), (3, 0, 2, 1)).astype(like.dtype)
        return diffrax.SpaceTimeLevyArea(t1 - t0, increment, area / np.sqrt(12)) if use_levy else increment

    def prod(self, vf: Any, control: Any) -> Any:
        return jax.tree.map(lambda scale: scale * control, vf)


def _drift(t: Any, y: tuple[State, Array], args: tuple[System, Array, Array]) -> Any:
    (state, extra_power), (system, step, forgetting) = y, args
    rates = system._replace(power=system.power + extra_power).velocity(state), -forgetting * extra_power
    return jax.tree.map(lambda rate: rate * step, rates)


def _fluctuate(
    stepper: Stepper,
    system: System,
    state: State,
    step: Array,
    looks: Array,
    sigma: Array,
    forgetting: Array,
    keys: Array,
) -> dict[str, Array]:
    """`looks` counts the blocks of the transient and of the whole run. White noise has `forgetting` = 0."""
    keys, zeros = jax.random.wrap_key_data(keys, impl="threefry2x32"), jnp.zeros_like(state.phases)
    push, wander = sigma * system.mobility * (forgetting == 0), sigma * jnp.sqrt(2 * forgetting)
    scales = State(zeros, zeros + push * jnp.sqrt(step)), zeros + wander * jnp.sqrt(step)

    def block(index: Array, carry: Any) -> Any:
        y, squares, lost_at = carry
        terms: Any = diffrax.MultiTerm(diffrax.ODETerm(_drift), _Jolts(scales, keys, 1 + index * STEPS_PER_LOOK))
        y, _ = solve(terms, stepper.solver, y, (system, step, forgetting), jnp.array(STEPS_PER_LOOK))
        slipped = (jnp.abs(system.across(y[0].phases)) > np.pi).any(axis=1)
        lost_at = jnp.minimum(lost_at, jnp.where(slipped, (index + 1) * STEPS_PER_LOOK * step, jnp.inf))
        return y, squares + (index >= looks[0]) * y[0].frequencies ** 2, lost_at

    stationary = sigma * (forgetting > 0) * _Jolts(scales, keys, jnp.array(0)).contr(0.0, 1.0)
    never = jnp.full(system.K[:, 0].shape, jnp.inf)
    (end, _), squares, lost_at = lax.fori_loop(0, looks[1], block, ((state, stationary), zeros, never))
    variance = squares / (looks[1] - looks[0])
    return {
        "phases": end.phases,
        "variance": variance,
        "time_to_loss": lost_at,
        "finished": jnp.ones(never.shape, bool),
    }


def noise_step(members: Members, duration: float, correlation_time: float, precision: str) -> float:
    """A step at which a two-stage solver, which slowly feeds oscillations, changes their variance by under 1%."""
    grid, safe = members.grid, members.safe_step(duration).min()
    fastest, fading = members.fastest_mode().max(), grid.damping.sum() / grid.inertia.sum() / 2
    step = min(safe / 8, (0.05 * fading / fastest**4) ** (1 / 3), correlation_time / 10 or np.inf)
    return step * {"fast": 2.0, "standard": 1.0, "high": 0.3}[precision]


@dataclass(frozen=True)
class Fluctuations(Job):
    """Outputs: the "variance" of each node's frequency and "time_to_loss", for members on one grid.

    `numerics.dt` is set, and each member's `extra` row is its key.
    """

    transient: float
    window: float
    sigma: np.ndarray
    correlation_time: float
    kernel = _fluctuate

    @property
    def duration(self) -> float:
        return self.transient + self.window

    def arguments(self, chunk: Chunk, parts: Sequence[Members], dtype: Any) -> tuple[Any, ...]:
        total = np.ceil(self.duration / (chunk.step * STEPS_PER_LOOK))
        looks = np.array([total * self.transient / self.duration, total], int)
        keys = np.zeros((chunk.shape.tiles, chunk.shape.width, 2), np.uint32)
        for tile, part in enumerate(parts):
            assert part.extra is not None
            keys[tile, : len(part)] = part.extra.values
        forgetting = 1 / self.correlation_time if self.correlation_time else 0.0
        return dtype(self.duration / total / STEPS_PER_LOOK), looks, self.sigma[None, :, None], dtype(forgetting), keys

    def blank(self, members: Members) -> Outputs:
        return {
            "variance": np.full((len(members), len(self.sigma)), np.nan),
            "time_to_loss": np.full(len(members), np.nan),
        }

    def finish(self, raw: Outputs, part: Members, offset: np.ndarray, step: float) -> Outputs:
        return {name: raw[name] for name in ("variance", "time_to_loss")}
