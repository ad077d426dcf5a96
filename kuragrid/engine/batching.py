"""Run one kernel over every member of an ensemble, chunk by chunk."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, ClassVar

import jax
import numpy as np

from . import devices
from .chunks import Chunk, pack, plan
from .compiling import compiled, sharded
from .members import Members
from .numerics import Numerics, Status

Outputs = dict[str, np.ndarray]
_MOST_SINGLE_STEPS = 50_000  # diffrax rounds to the end time within 100 ulps, which must stay below one step


@dataclass(frozen=True)
class Job:
    """One kind of simulation. Subclasses supply the kernel and the meaning of what it returns.

    The kernel takes `(stepper, system, state, *arguments)` and returns a dict of arrays, each with the tile
    axis first and the member axis last, including the flag "finished".
    """

    numerics: Numerics
    kernel: ClassVar[Callable[..., Any]]

    @property
    def duration(self) -> float:
        raise NotImplementedError

    def step_limits(self, members: Members) -> np.ndarray:
        return members.safe_step(self.duration)

    def needs_double(self, step: float, parts: Sequence[Members]) -> bool:
        return self.numerics.precision != "fast" or self.numerics.solver is not None

    def arguments(self, chunk: Chunk, parts: Sequence[Members], dtype: Any) -> tuple[Any, ...]:
        raise NotImplementedError

    def blank(self, members: Members) -> Outputs:
        """The outputs of members that have not run, with the member axis first."""
        raise NotImplementedError

    def finish(self, raw: Outputs, part: Members, offset: np.ndarray, step: float) -> Outputs:
        """Turn one tile of the kernel's arrays, now with the member axis first, into outputs."""
        raise NotImplementedError


def run(job: Job, batches: Sequence[Members], nominal: int | None = None) -> list[Outputs]:
    """The job's outputs and a "status" for each batch.

    A loop whose batches shrink passes their full size as `nominal`, so that it compiles only once.
    """
    numerics, capacity = job.numerics, devices.capacity()
    steps = [
        job.step_limits(members) if numerics.dt is None else np.full(len(members), numerics.dt) for members in batches
    ]
    outputs = [{**job.blank(members), "status": np.zeros(len(members), np.int8)} for members in batches]
    for step, output in zip(steps, outputs, strict=True):
        output["status"][(job.duration > step * numerics.max_steps) & (not numerics.implicit)] = Status.TOO_MANY_STEPS
    if numerics.stepper.tolerance is not None and capacity.on_cpu:
        # Members that share adaptive steps slow each other.
        capacity = replace(capacity, elements=0, least_members=min(capacity.least_members, 16), most_tiles=1)
    alone, runner = replace(capacity, elements=0, least_members=1), _Runner(job, batches, outputs, capacity)
    runnable = [np.flatnonzero(output["status"] == Status.OK) for output in outputs]
    # An implicit solver factorises the Jacobian of its whole chunk.
    runner.run(plan(batches, runnable, steps, alone if numerics.implicit else capacity, nominal))
    # Adaptive steps that a chunk shares can fail because of one member, so try each by itself.
    if any(mask.any() for mask in runner.unfinished):
        runner.run(plan(batches, list(map(np.flatnonzero, runner.unfinished)), steps, alone))
    return outputs


class _Runner:
    """Runs chunks and writes their members' rows of `outputs`."""

    def __init__(
        self, job: Job, batches: Sequence[Members], outputs: list[Outputs], capacity: devices.Capacity
    ) -> None:
        self.job, self.batches, self.outputs, self.capacity = job, batches, outputs, capacity
        self.unfinished = [np.zeros(len(members), bool) for members in batches]

    def run(self, chunks: list[Chunk]) -> None:
        count = len(self.capacity.devices)
        if count == 1:
            compiled(type(self.job).kernel, self.capacity.devices[0].platform)  # once, before the threads race for it
            devices.in_threads(self._run_together, [[chunk] for chunk in chunks], self.capacity.workers)
            return
        for _, alike in groupby(chunks, lambda chunk: chunk.shape):
            listed = list(alike)
            for start in range(0, len(listed), count):
                self._run_together(listed[start : start + count])

    def _run_together(self, chunks: list[Chunk]) -> None:
        """One chunk for each device, all of one shape."""
        job, kernel, places = self.job, type(self.job).kernel, self.capacity.devices
        parts = [[self.batches[tile.batch][tile.members] for tile in chunk.tiles] for chunk in chunks]
        double = any(
            job.duration > _MOST_SINGLE_STEPS * chunk.step or job.needs_double(chunk.step, some)
            for chunk, some in zip(chunks, parts, strict=True)
        )
        dtype = np.float64 if double else np.float32
        packed = [pack(chunk, some, dtype, self.capacity.on_cpu) for chunk, some in zip(chunks, parts, strict=True)]
        arguments = [
            (each.system, each.state, *job.arguments(chunk, some, dtype))
            for chunk, some, each in zip(chunks, parts, packed, strict=True)
        ]
        # Both settings are local to this thread and leave the user's own untouched.
        with jax.enable_x64(True), jax.default_device(places[0]):
            if len(places) == 1:
                results = [compiled(kernel, places[0].platform)(job.numerics.stepper, *arguments[0])]
            else:
                filled = arguments + arguments[:1] * (len(places) - len(chunks))
                stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *filled)
                whole = jax.device_get(sharded(kernel, places)(job.numerics.stepper, *stacked))
                results = [{name: array[place] for name, array in whole.items()} for place in range(len(chunks))]
        for chunk, some, each, result in zip(chunks, parts, packed, results, strict=True):
            self._record(
                chunk,
                some,
                each.offsets,
                {name: np.moveaxis(np.asarray(array), -1, 1) for name, array in result.items()},
            )

    def _record(self, chunk: Chunk, parts: list[Members], offsets: list[np.ndarray], raw: Outputs) -> None:
        finished = raw.pop("finished").all()
        for index, (tile, part) in enumerate(zip(chunk.tiles, parts, strict=True)):
            arrays, output = {name: array[index, : len(part)] for name, array in raw.items()}, self.outputs[tile.batch]
            sound = np.isfinite(arrays["phases"].reshape(len(part), -1)).all(axis=1) & finished
            output["status"][tile.members] = ~sound * (Status.DIVERGED if finished else Status.TOO_MANY_STEPS)
            self.unfinished[tile.batch][tile.members] = not finished and sum(map(len, parts)) > 1
            with np.errstate(invalid="ignore", over="ignore"):
                for name, values in self.job.finish(arrays, part, offsets[index], chunk.step).items():
                    output[name][tile.members[sound]] = values[sound]
