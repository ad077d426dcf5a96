"""Averages along a route of couplings, each run starting where the last ended. The device takes many at a time."""

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...engine.batching import run
from ...engine.device.question import Arrival, Leg, Question
from ...engine.device.stepping import Stepper
from ...engine.device.system import State, System, choose
from ...engine.executors import spread
from ...engine.job import Method, Outputs
from ...engine.members import Members, Rows
from ..arguments.symmetry import jitter
from .averages import Averages, careful, is_doubtful, require_damping
from .averaging import Averaging
from .locking import lock_tolerance

RECORDED = ("disorder", "v2", "locked", "status")
_LONGEST_STRETCH, _STRETCH_AFTER_DOUBT = 32, 8  # steps; what follows a doubtful one was walked in vain
_MOST_LOGGED = 4_000_000  # numbers of each variable, for all members and steps of a stretch
_IN_FRAME = "frequencies in frame"  # kept beside the true ones, so that a resumed run repeats every digit


class _Tally(NamedTuple):
    slot: Array
    averaging: Any
    last: dict[str, Array]  # the report of the step before


class Walking(Question):
    """`Averaging` at the first `length` of the `couplings` in turn. A member has its own "paces" for them."""

    averaging: Averaging
    couplings: Array
    jitters: Array  # (node, step)
    length: Array
    integrates: ClassVar[bool] = True

    @property
    def slots(self) -> int:
        return len(self.couplings)

    def integrand(self, system: System, t: Array, state: State) -> Array:
        return self.averaging.integrand(system, t, state)

    def alter(self, system: System, tally: _Tally) -> System:
        pace = jnp.take_along_axis(system.own["paces"], tally.slot[None], axis=0, mode="clip")[0]
        return system.replace(K=self.couplings.at[tally.slot].get(mode="clip"), own=system.own | {"pace": pace})

    def _step_to(self, slot: Array, system: System, state: State, last: Any) -> Leg:
        system = self.alter(system, _Tally(slot, None, last))
        moved = self.jitters[: len(system.power)].at[:, slot].get(mode="clip") * (system.nodes.share > 0)
        leg = self.averaging.begin(system, state | {"phases": state["phases"] + moved})
        return leg._replace(
            tally=_Tally(slot, leg.tally, last), done=slot >= self.length, pace=system.own["pace"], t=system.zeros()
        )

    def begin(self, system: System, state: State) -> Leg:
        leg = self._step_to(system.zeros(jnp.int32), system, state, {})
        like = self.averaging.report(system, system.zeros(), state, leg.tally.averaging) | state
        return leg._replace(tally=leg.tally._replace(last=jax.tree.map(jnp.zeros_like, like)))

    def review(self, system: System, arrival: Arrival) -> Leg:
        tally = arrival.tally
        leg = self.averaging.review(system, arrival._replace(tally=tally.averaging))
        onward = leg._replace(tally=tally._replace(averaging=leg.tally), pace=system.own["pace"], t=arrival.t)

        def next_step() -> Leg:
            last = self.averaging.report(system, arrival.t, leg.state, leg.tally) | leg.state
            return choose(leg.done, self._step_to(tally.slot + 1, system, leg.state, last), onward)

        return system.only_if(leg.done, next_step, onward)._replace(slot=jnp.where(leg.done, tally.slot, self.slots))

    def log(self, system: System, t: Array, state: State, tally: _Tally) -> dict[str, Array]:
        return tally.last

    def report(self, system: System, t: Array, state: State, tally: _Tally) -> dict[str, Array]:
        return {}


@dataclass(frozen=True, kw_only=True)
class Stretch(Averages):
    """The outputs of `Averages` and the state, for each step. Frequencies go in and come out in the device's frame.

    A member's own "least_pace" is that of the whole route, so that no digit depends on where a stretch begins.
    """

    couplings: np.ndarray
    jitters: np.ndarray
    length: int

    def method(self, members: Members) -> Method:
        least = members.own["least_pace"].values
        paces = members.own["paces"].values
        hopeless = self.is_hopeless(members, paces[:, : self.length].min(axis=1))
        return self.method_at(members, least)._replace(hopeless=hopeless)

    def prepare(self, members: Members) -> Members:
        paces = members.own["paces"]
        own = members.own | {"paces": Rows(self.limited(paces.table), paces.index)}
        return replace(super().prepare(members), state=members.state, own=own)

    def question(self, members: Members, dtype: Any) -> Any:
        arrays: Any = self.couplings.astype(dtype), self.jitters.T.astype(dtype), np.int32(self.length)
        return Walking(super().question(members, dtype), *arrays)

    def output_shapes(self, members: Members) -> dict[str, tuple[tuple[int, ...], Any]]:
        shapes = super().output_shapes(members) | dict.fromkeys(members.state, ((members.grid.n_nodes,), np.nan))
        return {name: ((len(self.couplings), *shape), blank) for name, (shape, blank) in shapes.items()}

    def lock_tolerances(self, members: Members) -> np.ndarray:
        return lock_tolerance(members.grid, self.couplings)

    def finish(self, raw: Outputs, members: Members, stepper: Stepper) -> Outputs:
        return super().finish(raw, members, stepper) | {
            name: raw[name][..., : members.grid.n_nodes] for name in members.state
        }


class RouteWalker:
    def __init__(
        self,
        job: Averages,
        batches: list[Members],
        route: np.ndarray,
        disturbance: float,
        seed: int,
        executor: Executor | None,
    ) -> None:
        require_damping(batches)
        self.job = job
        self.batches = batches
        self.route = route
        self.executor = executor
        largest = max((members.grid for members in batches), key=lambda grid: grid.n_nodes)
        self.slots = int(np.clip(_MOST_LOGGED // (largest.n_nodes * sum(map(len, batches))), 1, _LONGEST_STRETCH))
        self.jitter = partial(jitter, largest, disturbance, seed)
        self.paces = list(map(self._paces, batches))
        self.frames = [job.frame(members)[:, None] for members in batches]

    def _paces(self, members: Members) -> np.ndarray:
        """For each step of the route. The first also allows for the initial frequencies."""
        at_rest: Any = dict.fromkeys(members.state, np.zeros(members.grid.n_nodes))
        paces = self.job.paces(Members.on(members.grid, self.route, **at_rest))
        paces[0] = min(paces[0], self.job.paces(members).min())
        return paces

    def walk(self, first: int, ends: list[Outputs] | None) -> Iterator[tuple[list[list[Outputs]], list[Outputs]]]:
        """From step `first` and each grid's `ends` of the one before: each stretch's outcomes by step, and its ends."""
        given: Sequence[Outputs | None] = [None] * len(self.batches) if ends is None else ends
        states = list(map(self._in_frame, self.batches, given, self.frames))
        length = self.slots
        step = first
        while step < len(self.route):
            job, batches = self._stretch(step, min(length, len(self.route) - step), states)
            outputs = spread(partial(run, job), batches, self.executor)
            is_alive = [np.isfinite(state["phases"]).all(axis=1) for state in states]
            if job.length > 1 and any(
                each["status"][alive].any() for each, alive in zip(outputs, is_alive, strict=True)
            ):
                length = 1  # to find the step at which it fails
                continue
            doubts = [is_doubtful(job, *pair)[:, : job.length] for pair in zip(batches, outputs, strict=True)]
            doubted = np.flatnonzero(np.concatenate(doubts).any(axis=0))
            last = int(doubted[0]) if len(doubted) else job.length - 1
            outcomes = [[_at_slot(each, slot, RECORDED) for each in outputs] for slot in range(last)]
            found = [_at_slot(each, last, each) for each in outputs]
            length = min(2 * length, self.slots)
            if len(doubted):
                before = [_at_slot(each, last - 1, states[0]) for each in outputs] if last else states
                self._look_again(step + last, before, [np.flatnonzero(each[:, last]) for each in doubts], found)
                length = min(_STRETCH_AFTER_DOUBT if last else 1, self.slots)
            outcomes.append([{name: each[name] for name in RECORDED} for each in found])
            states = [{name: each[name] for name in states[0]} for each in found]
            step = step + last + 1
            yield outcomes, list(map(_with_true_frequencies, states, self.frames))

    def _in_frame(self, members: Members, end: Outputs | None, frame: np.ndarray) -> Outputs:
        if end is None:
            return {name: rows.values for name, rows in self.job.prepare(members).state.items()}
        state = {name: end[name] for name in members.state}
        return state | {"frequencies": end.get(_IN_FRAME, end["frequencies"] - frame)}

    def _stretch(self, first: int, length: int, states: Sequence[Outputs]) -> tuple[Stretch, list[Members]]:
        steps = np.minimum(first + np.arange(self.slots), first + length - 1)
        jitters = np.zeros((self.slots, len(self.jitter(0))))
        jitters[:length] = [self.jitter(step) for step in steps[:length].tolist()]
        job = Stretch(**vars(self.job), couplings=self.route[steps], jitters=jitters, length=length)
        batches = []
        for members, state, paces in zip(self.batches, states, self.paces, strict=True):
            own = {
                "paces": Rows.of(paces[steps], len(members)),
                "least_pace": Rows.each(np.full(len(members), paces.min())),
            }
            batches.append(replace(members.continued(state), own=own))
        return job, batches

    def _look_again(self, step: int, states: list[Outputs], doubtful: list[np.ndarray], found: list[Outputs]) -> None:
        job, batches = self._stretch(step, 1, states)
        some = [members[which] for members, which in zip(batches, doubtful, strict=True)]
        for each, which, better in zip(
            found, doubtful, spread(partial(run, careful(job)), some, self.executor), strict=True
        ):
            for name, values in better.items():
                each[name] = each[name].copy()
                each[name][which] = values if name == "status" else values[:, 0]


def _at_slot(output: Outputs, slot: int, names: Iterable[str]) -> Outputs:
    return {name: output[name] if name == "status" else output[name][:, slot] for name in names}


def _with_true_frequencies(state: Outputs, frame: np.ndarray) -> Outputs:
    return state | {"frequencies": state["frequencies"] + frame, _IN_FRAME: state["frequencies"]}
