"""The one stepping loop. Lanes take rounds of steps, the question reviews them, and finished ones are refilled."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jax import Array, lax

from ...models import Model
from ..status import Status
from .question import Arrival, Leg, Question
from .solvers import Splitting
from .stepping import Lanes, Stepper, take_round
from .system import Nodes, State, System, choose
from .user_model import Recipe
from .wiring import Swap, Wiring

_FIRST_STEP = 0.05  # what an adaptive solver tries first
_SHORTEST_STEP = 1e-13  # as a share of the time reached
_CHECKPOINTS = 64  # states that a derivative keeps; it finds the others again

Arrays = dict[str, Array]


@dataclass(frozen=True)
class Setup:
    """What is compiled in, besides shapes.

    A GPU waits for the host whenever a loop's length is not known. There, a block is a fixed number of `rounds` of a
    fixed number of `steps`. On a CPU `steps` is None, and each round ends as soon as it can.
    """

    stepper: Stepper
    lanes: int
    has_inertialess_nodes: bool
    recipe: Recipe | None = None
    steps: int | None = None
    rounds: int = 1
    differentiable: bool = False
    pooled: bool = False  # the lanes serve the queues of all tiles, each with a copy of its member's grid


class Queue(NamedTuple):
    """The members of each tile, along the last axis. Where that has length 1, they all share the value."""

    K: Array
    power: Array
    pace: Array
    swap: Swap | None
    own: Arrays
    state: State | None
    # In a pool, the lanes' own grids.
    nodes: Nodes | None = None
    wiring: Wiring | None = None


class Inputs(NamedTuple):
    question: Question
    parameters: list[Array]  # of a user's model
    nodes: Nodes
    wiring: Wiring
    queue: Queue
    counts: Array  # (tile, 1): the members in each queue
    steps: Array  # the most in one round, unless the setup fixes that
    max_steps: Array


class _Run(NamedTuple):
    lanes: Lanes
    member: Array  # each lane's place in the queue
    given: Queue  # its inputs
    reports: Arrays  # (tile, member, ...)
    logs: Arrays  # (tile, member, slot, ...)


def follow(setup: Setup, inputs: Inputs) -> Arrays:
    """Run every member to its end. The question's report and log, and "status", have the axes (tile, member) first."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        return (_Pool if setup.pooled else _Loop)(setup, inputs).run()


class _Loop:
    def __init__(self, setup: Setup, inputs: Inputs) -> None:
        self.setup = setup
        self.inputs = inputs
        self.question = inputs.question
        self.tiles, self.capacity = inputs.queue.K.shape
        self.nodes = inputs.nodes
        self.counts = inputs.counts
        self.refills = self.capacity > setup.lanes
        self.model = Model() if setup.recipe is None else setup.recipe.build(inputs.parameters, inputs.queue.K.dtype)
        matrices = inputs.wiring.matrices
        self.wiring = inputs.wiring._replace(phasors=matrices and matrices.phasors(len(inputs.nodes.share)))

    def run(self) -> Arrays:
        member = jnp.tile(jnp.arange(self.setup.lanes, dtype=jnp.int32), (self.tiles, 1))
        lanes, given = self._start(member)
        if self.setup.recipe is not None and isinstance(self.setup.stepper.solver, Splitting):
            self.nodes = self.nodes._replace(decay=_own_decay(self._system(given), lanes.state))
        report, log = jax.eval_shape(lambda: (self._report(lanes, given), self._log(lanes, given)))
        reports = self._blank(report) if self.refills else {}
        start = _Run(lanes, member, given, reports, self._blank(log, self.question.slots))

        def is_busy(run: _Run) -> Array:
            return run.lanes.busy.any()

        if self.setup.differentiable:
            end = eqxi.while_loop(is_busy, self._block, start, kind="checkpointed", checkpoints=_CHECKPOINTS)
        else:
            end = lax.while_loop(is_busy, self._block, start)
        reports = end.reports if self.refills else jax.tree.map(_members_first, self._report(end.lanes, end.given))
        return reports | end.logs

    def _block(self, run: _Run) -> _Run:
        run = (
            self._round(run)
            if self.setup.rounds == 1
            else lax.fori_loop(0, self.setup.rounds, lambda _, now: self._round(now), run)
        )
        if not self.refills:
            return run
        finished = ~run.lanes.busy & (run.member < self.counts)
        return self._system(run.given).only_if(finished, lambda: self._refilled(run, finished), run)

    def _round(self, run: _Run) -> _Run:
        question = self.question
        system = self._system(run.given)
        altered = question.alter(system, run.lanes.tally)
        lanes, step, arrived, rates = take_round(
            self.setup.stepper, question, altered, run.lanes, self.setup.steps or self.inputs.steps
        )
        leg = question.review(altered, Arrival(lanes.state, lanes.tally, lanes.t, step, lanes.integral, rates))
        lanes = self._checked(choose(arrived, _sent_on(lanes, leg), lanes))
        if leg.slot is None:
            return run._replace(lanes=lanes)
        return run._replace(
            lanes=lanes, logs=self._kept(run.logs, self._log(lanes, run.given), arrived, run.member, leg.slot)
        )

    def _checked(self, lanes: Lanes) -> Lanes:
        """A lane that fails stops, and leaves the others untouched."""
        is_finite = jnp.isfinite(sum(values.sum(axis=0) for values in lanes.state.values()))
        diverged = ~is_finite | (lanes.proposal < _SHORTEST_STEP * (lanes.t + lanes.left))
        exhausted = lanes.busy & (lanes.steps > self.inputs.max_steps)
        status = jnp.where(
            diverged, int(Status.DIVERGED), jnp.where(exhausted, int(Status.TOO_MANY_STEPS), lanes.status)
        )
        return lanes._replace(status=status, busy=lanes.busy & (status == 0))

    def _refilled(self, run: _Run, finished: Array) -> _Run:
        reports = self._kept(run.reports, self._report(run.lanes, run.given), finished, run.member)
        latest = run.member.max(axis=1, keepdims=True)
        member = jnp.where(finished, latest + jnp.cumsum(finished, axis=1, dtype=jnp.int32), run.member)
        lanes, given = self._start(member)
        return _Run(choose(finished, lanes, run.lanes), member, given, reports, run.logs)

    def _fetch(self, member: Array) -> Queue:
        def of_lanes(table: Array) -> Array:
            if not self.refills or table.shape[-1] == 1:
                return table
            return jnp.take_along_axis(
                table, jnp.broadcast_to(member, (*table.shape[:-1], member.shape[-1])), -1, mode="clip"
            )

        return jax.tree.map(of_lanes, self.inputs.queue)

    def _start(self, member: Array) -> tuple[Lanes, Queue]:
        given = self._fetch(member)
        system = self._system(given)
        state = jax.tree.map(lambda values: jnp.broadcast_to(values, system.power.shape), given.state)
        leg = self.question.begin(system, state)
        zeros = system.zeros()
        whole = system.zeros(jnp.int32)
        integral = None
        if self.question.integrates:
            integral = jnp.zeros_like(jax.eval_shape(lambda: self.question.integrand(system, zeros, leg.state)))
        stepper = self.setup.stepper
        trusts_pace = stepper.tolerance is None or isinstance(stepper.solver, Splitting)
        lanes = Lanes(
            state=leg.state,
            tally=leg.tally,
            busy=member < self.counts,
            t=zeros,
            left=zeros,
            pace=given.pace,
            proposal=zeros + (jnp.inf if trusts_pace else _FIRST_STEP),
            steps=whole,
            status=whole,
            measuring=leg.measuring,
            integral=integral,
            edge=None if integral is None else (integral, integral),
        )
        return _sent_on(lanes, leg), given._replace(state=None)

    def _system(self, given: Queue) -> System:
        setup = self.setup
        nodes = given.nodes or self.nodes
        return System(
            model=self.model,
            nodes=nodes,
            wiring=(given.wiring or self.wiring)._replace(swap=given.swap),
            power=jnp.broadcast_to(given.power, (len(nodes.share), *given.K.shape)),
            K=given.K,
            own=given.own | {"pace": given.pace},
            has_inertialess_nodes=setup.has_inertialess_nodes,
            may_branch=setup.steps is None,
            each_member=None if setup.recipe is None else setup.recipe.each_member,
        )

    def _report(self, lanes: Lanes, given: Queue) -> Arrays:
        return self.question.report(self._system(given), lanes.t, lanes.state, lanes.tally) | {"status": lanes.status}

    def _log(self, lanes: Lanes, given: Queue) -> Arrays:
        return self.question.log(self._system(given), lanes.t, lanes.state, lanes.tally)

    def _blank(self, likes: Any, *slots: int) -> Arrays:
        lead = self.tiles, self.capacity, *slots
        return {name: jnp.zeros((*lead, *like.shape[:-2]), like.dtype) for name, like in likes.items()}

    def _kept(self, store: Arrays, values: Arrays, wanted: Array, member: Array, *slot: Array) -> Arrays:
        """No two lanes write to one place, so a GPU needs no atomics. Those not `wanted` write out of bounds."""
        tile, lane = jnp.indices(member.shape, jnp.int32)
        place = tile, jnp.where(wanted, member, self.capacity + lane), *slot
        return {
            name: array.at[place].set(_members_first(values[name]), mode="drop", unique_indices=True)
            for name, array in store.items()
        }


class _Pool(_Loop):
    """One row of lanes works through the members of all tiles in turn.

    A tile with few members would leave most of its lanes idle while its longest run goes on. Lanes with grids of their
    own cannot look up whole rows, so the grids come as matrices, which only pays if they are small.
    """

    def __init__(self, setup: Setup, inputs: Inputs) -> None:
        super().__init__(setup, inputs)
        self.stops = jnp.cumsum(inputs.counts[:, 0], dtype=jnp.int32)
        self.starts = self.stops - inputs.counts[:, 0]
        self.counts = self.stops[-1]
        self.tiles = 1
        self.capacity = inputs.queue.K.size
        self.refills = True

    def run(self) -> Arrays:
        places = self.starts[:, None] + jnp.arange(self.inputs.queue.K.shape[1], dtype=jnp.int32)
        return {name: array[0].at[places].get(mode="clip") for name, array in super().run().items()}

    def _fetch(self, member: Array) -> Queue:
        tiles = len(self.stops)
        tile = jnp.minimum((member[..., None] >= self.stops).sum(axis=-1, dtype=jnp.int32), tiles - 1)
        place = member - self.starts[tile]

        def of_lanes(table: Array | float) -> Array | float:
            if not isinstance(table, Array):
                return table
            width = table.shape[-1]
            return table.reshape(*table.shape[:-2], -1).take(
                tile * width + jnp.minimum(place, width - 1), -1, mode="clip"
            )

        lines = self.wiring.lines
        lines = lines._replace(first=lines.first[..., None] // tiles, second=lines.second[..., None] // tiles)
        queue = self.inputs.queue._replace(nodes=self.nodes, wiring=self.wiring._replace(lines=lines, matrices=None))
        return jax.tree.map(of_lanes, queue)


def _own_decay(system: System, state: State) -> Array:
    """How fast frequencies fade under a user's model of the second order. It is the same in all lanes of a tile."""

    def acceleration(frequencies: Array) -> Array:
        return system.rates(system.zeros(), state | {"frequencies": frequencies})["frequencies"]

    return -jax.jvp(acceleration, (state["frequencies"],), (jnp.ones_like(state["frequencies"]),))[1][..., :1]


def _members_first(array: Array) -> Array:
    return jnp.moveaxis(array, (-2, -1), (0, 1))


def _sent_on(lanes: Lanes, leg: Leg) -> Lanes:
    return lanes._replace(
        state=leg.state,
        tally=leg.tally,
        busy=lanes.busy & ~leg.done,
        t=lanes.t if leg.t is None else leg.t,
        left=leg.length + jnp.zeros_like(lanes.left),
        steps=lanes.steps if leg.t is None else jnp.where(leg.t == 0, 0, lanes.steps),
        pace=lanes.pace if leg.pace is None else leg.pace,
        measuring=leg.measuring,
        integral=None if lanes.integral is None else jnp.zeros_like(lanes.integral),
    )
