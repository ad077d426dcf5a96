"""What an analysis tells the stepping loop: how far to go, what to keep and when to stop."""

from typing import Any, ClassVar, NamedTuple

from jax import Array

from .system import State, System
from .trees import Tree


class Leg(NamedTuple):
    """Orders for each lane: from `state`, run for the time `length`, then come back for review."""

    state: State
    tally: Any  # the question's own record, a tree of arrays
    length: Array
    done: Array
    pace: Array | None = None  # the longest step, if not the member's own
    measuring: Array | None = None  # whether `integrand` is wanted; it must be on one leg before it counts
    t: Array | None = None  # sets the clock; at 0 a new run begins
    slot: Array | None = None  # where to keep the `log` of this moment


class Arrival(NamedTuple):
    """Where each lane stands at the end of a leg."""

    state: State
    tally: Any
    t: Array
    step: Array  # the length of the last step
    integral: Array | None  # of `integrand`, over the leg
    rates: State | None  # at its end, where the lane is measuring


class Question(Tree):
    """Its fields are the arrays that all members share. Only `begin`, `review` and `report` are required."""

    integrates: ClassVar[bool] = False

    def begin(self, system: System, state: State) -> Leg:
        raise NotImplementedError

    def review(self, system: System, arrival: Arrival) -> Leg:
        """It runs for all lanes, and counts for those that have arrived."""
        raise NotImplementedError

    def report(self, system: System, t: Array, state: State, tally: Any) -> dict[str, Array]:
        """The outcome of a lane that is done."""
        raise NotImplementedError

    @property
    def slots(self) -> int:
        """How many times `log` is kept for each member."""
        return 0

    def log(self, system: System, t: Array, state: State, tally: Any) -> dict[str, Array]:
        return {}

    def integrand(self, system: System, t: Array, state: State) -> Array:
        """Shape (quantity, tile, lane), for a question that `integrates`."""
        raise NotImplementedError

    def watch(self, system: System, tally: Any, before: State, after: State, t: Array, step: Array) -> Any:
        """The tally after one more step, which ended at `t`."""
        return tally

    def halts(self, tally: Any) -> Array | None:
        """The lanes that `watch` wants reviewed at once."""
        return None

    def alter(self, system: System, tally: Any) -> System:
        """The system as it is during a leg."""
        return system

    def rates(self, system: System, t: Array, state: State) -> State:
        return system.rates(t, state)

    def noise(self, system: System, steps: Array, step: Array) -> Any:
        """A diffrax term to add, for lanes that have taken so many `steps` of this length; None for no noise."""
        return None
