"""The model in the engine's layout: arrays of shape (tile, node or line, member).

The members of a tile share one topology and lie side by side in memory, so looking up a line's ends copies
whole rows and all arithmetic vectorises. The tiles of a chunk are joined into one graph.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.experimental import sparse

from ..dynamics.sine import sine


class State(NamedTuple):
    """Phases and frequencies in the frame that turns at the locked frequency."""

    phases: Array
    frequencies: Array


class Incidence(NamedTuple):
    """The node-by-line matrix in compressed rows."""

    signs: Array
    lines: Array
    row_starts: Array


class Swap(NamedTuple):
    """Each member's change of one line; all have shape (tile, 1, member)."""

    removed: Array
    source: Array
    target: Array
    weight: Array


class System(NamedTuple):
    """A chunk of simulations. Padding lines have no weight, and padding nodes no share."""

    source: Array  # (tile·line,) rows of the joined graph
    target: Array
    weights: Array  # (tile, line, 1)
    mobility: Array  # (tile, node, 1): 1 / inertia
    decay: Array  # (tile, node, 1): damping / inertia
    share: Array  # (tile, node, 1): 1 / n
    power: Array  # (tile, node, member)
    K: Array  # (tile, 1, member)
    incidence: Incidence | None  # None sums flows by scattering, which suits narrow tiles and GPUs
    swap: Swap | None

    def across(self, values: Array) -> Array:
        """The value at each line's first node minus that at its second."""
        rows = values.reshape(-1, values.shape[-1])
        first, second = (rows.at[end].get(mode="promise_in_bounds") for end in (self.source, self.target))
        return (first - second).reshape(*self.weights.shape[:2], values.shape[-1])

    def _inflow(self, flows: Array) -> Array:
        tiles, nodes, width = self.power.shape
        flows = flows.reshape(-1, width)
        if self.incidence is None:
            total = jnp.zeros((tiles * nodes, width), flows.dtype)
            total = total.at[self.target].add(flows, mode="promise_in_bounds")
            total = total.at[self.source].add(-flows, mode="promise_in_bounds")
        else:
            total = sparse.BCSR(self.incidence, shape=(tiles * nodes, len(flows))) @ flows
        return total.reshape(self.power.shape)

    def drive(self, phases: Array) -> Array:
        """The acceleration without the damping term."""
        flows = self.weights * sine(self.across(phases))
        if (swap := self.swap) is not None:
            flows = jnp.where(_row_numbers(flows) == swap.removed, 0, flows)
        inflow = self._inflow(flows)
        if swap is not None:
            first, second = (
                jnp.take_along_axis(phases, end, axis=1, mode="promise_in_bounds") for end in (swap.source, swap.target)
            )
            flow, node = swap.weight * sine(first - second), _row_numbers(phases)
            inflow += jnp.where(node == swap.target, flow, 0) - jnp.where(node == swap.source, flow, 0)
        return (self.power + self.K * inflow) * self.mobility

    def velocity(self, state: State) -> State:
        return State(state.frequencies, self.drive(state.phases) - self.decay * state.frequencies)

    def mean(self, values: Array) -> Array:
        """The mean over nodes, shape (tile, member)."""
        return jnp.sum(values * self.share, axis=1)

    def observe(self, state: State) -> Array:
        """1 − r, the mean frequency and the mean square frequency, shape (3, tile, member)."""
        # Working with 1 − cos keeps the digits of 1 − r that 32-bit r would round away.
        sag = 2 * self.mean(sine(state.phases / 2) ** 2)
        lean = self.mean(sine(state.phases))
        r = jnp.sqrt((1 - sag) ** 2 + lean**2 + 1e-30)
        disorder = (sag * (2 - sag) - lean**2) / (1 + r)
        return jnp.stack([disorder, self.mean(state.frequencies), self.mean(state.frequencies**2)])


def _row_numbers(array: Array) -> Array:
    return jnp.arange(array.shape[1], dtype=jnp.int32)[None, :, None]
