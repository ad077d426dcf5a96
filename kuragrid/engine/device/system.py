"""A model on the grids of a chunk: the time derivative of all lanes at once."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...models import Model
from .wiring import Wiring

State = dict[str, Array]
Value = TypeVar("Value")


class Nodes(NamedTuple):
    """Each has the shape (node, tile, 1). Padding nodes have no share."""

    inertia: Array
    damping: Array
    share: Array  # 1 / n
    decay: Array | None  # damping / inertia for the splitting solver; one row if it is the same at all nodes
    extras: dict[str, Array]  # positions and voltage, for a user's model


@dataclass(frozen=True)
class System:
    """To the built-in model it stands in for the grid, with the batch axes trailing."""

    model: Model
    nodes: Nodes
    wiring: Wiring
    power: Array
    K: Array
    own: dict[str, Array]  # what the question needs to know of each lane's member
    has_inertialess_nodes: bool
    may_branch: bool  # a branch saves a CPU work, but makes a GPU wait for the host
    each_member: Callable[["System", Array, State], State] | None = None  # runs a user's model

    @property
    def inertia(self) -> Array:
        return self.nodes.inertia

    @property
    def damping(self) -> Array:
        return self.nodes.damping

    @property
    def is_lossy(self) -> bool:
        return self.wiring.lines.lag is not None

    def replace(self, **changes: Any) -> "System":
        return replace(self, **changes)

    def rates(self, t: Array, state: State) -> State:
        if self.each_member is None:
            return self.model.rates(t, state, self, self.K)  # type: ignore[arg-type]
        if self.has_inertialess_nodes:  # their frequency is no variable, but a user's model may read it
            speeds = self.each_member(self, t, state)["phases"]
            state = state | {"frequencies": jnp.where(self.inertia > 0, state["frequencies"], speeds)}
        return self.each_member(self, t, state)

    def speeds(self, t: Array, state: State) -> Array:
        """φ' at every node, with or without inertia."""
        if self.each_member is None and not self.has_inertialess_nodes:
            return state["frequencies"]
        return self.rates(t, state)["phases"]

    def mean(self, values: Array) -> Array:
        """Over the nodes."""
        return jnp.sum(values * self.nodes.share, axis=0)

    def means(self, *values: Array) -> list[Array]:
        """Of several arrays, which a GPU then reads in one kernel."""
        if not self.wiring.fuses:
            return list(map(self.mean, values))
        zeros = [jnp.zeros((), each.dtype) for each in values]
        shares = [each * self.nodes.share for each in values]
        return lax.reduce(shares, zeros, lambda some, more: list(map(jnp.add, some, more)), [0])

    def zeros(self, dtype: Any = None) -> Array:
        """One for each lane."""
        return jnp.zeros_like(self.K, dtype)

    def only_if(self, wanted: Array, work: Callable[[], Value], otherwise: Value) -> Value:
        """`work()` if any lane wants it. The other lanes must be content with either value."""
        return lax.cond(wanted.any(), work, lambda: otherwise) if self.may_branch else work()


def choose(which: Array, chosen: Value, other: Value) -> Value:
    """Lane by lane, between two trees of arrays."""
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(which, a, b), chosen, other)
