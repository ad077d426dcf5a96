"""Run one kernel over every member of an ensemble, chunk by chunk."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import jax
import numpy as np

from . import devices
from .chunks import Chunk, pack, plan
from .compiling import compiled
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
    numerics = job.numerics
    outputs = [{**job.blank(members), "status": np.zeros(len(members), np.int8)} for members in batches]
    steps = [
        job.step_limits(members) if numerics.dt is None else np.full(len(members), numerics.dt) for members in batches
    ]
    for step, output in zip(steps, outputs, strict=True):
        hopeless = (job.duration > step * numerics.max_steps) & (not numerics.implicit)
        output["status"][hopeless] = Status.TOO_MANY_STEPS
    capacity = devices.capacity()
    if numerics.stepper.tolerance is not None and capacity.on_cpu:
        capacity = replace(capacity, elements=0, most_tiles=1)  # members that share adaptive steps slow each other
    alone = replace(capacity, elements=0, least_members=1)

    kernel = compiled(type(job).kernel)

    def run_chunk(chunk: Chunk) -> None:
        parts = [batches[tile.batch][tile.members] for tile in chunk.tiles]
        long_run = job.duration > _MOST_SINGLE_STEPS * chunk.step
        dtype = np.float64 if long_run or job.needs_double(chunk.step, parts) else np.float32
        system, state, offsets = pack(chunk, parts, dtype, capacity.on_cpu)
        # The setting is local to this thread and leaves the user's own untouched.
        with jax.enable_x64(True):
            raw = kernel(numerics.stepper, system, state, *job.arguments(chunk, parts, dtype))
            raw = {name: np.moveaxis(np.asarray(array), -1, 1) for name, array in raw.items()}
        finished = raw.pop("finished").all()
        if not finished and sum(map(len, parts)) > 1:
            # Members share adaptive steps, so find out which of them is at fault.
            for tile in chunk.tiles:
                for single in plan([batches[tile.batch]], [tile.members], [steps[tile.batch]], alone):
                    run_chunk(replace(single, tiles=[tile._replace(members=single.tiles[0].members)]))
            return
        for index, (tile, part) in enumerate(zip(chunk.tiles, parts, strict=True)):
            arrays = {name: array[index, : len(part)] for name, array in raw.items()}
            sound = np.isfinite(arrays["phases"].reshape(len(part), -1)).all(axis=1) & finished
            output = outputs[tile.batch]
            output["status"][tile.members[~sound]] = Status.DIVERGED if finished else Status.TOO_MANY_STEPS
            with np.errstate(invalid="ignore", over="ignore"):
                for name, values in job.finish(arrays, part, offsets[index], chunk.step).items():
                    output[name][tile.members[sound]] = values[sound]

    runnable = [np.flatnonzero(output["status"] == Status.OK) for output in outputs]
    # An implicit solver factorises the Jacobian of its whole chunk.
    chunks = plan(batches, runnable, steps, alone if numerics.implicit else capacity, nominal)
    devices.in_threads(run_chunk, chunks, capacity.workers)
    return outputs
