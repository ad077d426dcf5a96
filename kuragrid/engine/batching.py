"""Run a job over every member of an ensemble, chunk by chunk."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import jax
import numpy as np

from . import devices
from .chunks import Chunk, plan
from .compiling import compiled, sharded
from .job import Job, Outputs
from .members import Members
from .packing import pack
from .parcels import unwrap_and_follow, wrap
from .status import Status


def run(job: Job, batches: Sequence[Members], nominal: int | None = None) -> list[Outputs]:
    """The job's outputs and a "status" for each batch.

    A loop whose batches shrink passes their full size as `nominal`, so that it compiles only once.
    """
    runner = _Runner(job, batches)
    capacity = devices.capacity()
    while any(waiting.any() for waiting in runner.waiting):
        chosen = list(map(np.flatnonzero, runner.waiting))
        chunks = plan(job, batches, runner.methods, chosen, capacity, nominal)
        try:
            runner.run(chunks, capacity)
        except jax.errors.JaxRuntimeError as error:
            largest = max(chunks, key=lambda chunk: chunk.shape.tiles * chunk.shape.queue).shape
            if "RESOURCE_EXHAUSTED" not in str(error):
                raise
            if largest.tiles * largest.queue == 1:
                raise MemoryError(f"the device has no room for one simulation of {largest.nodes} nodes") from error
            in_flight = largest.tiles * largest.lanes * (largest.nodes + largest.lines)
            capacity = replace(capacity, elements=in_flight // 2, memory=capacity.memory // 2, least_members=1)
    return runner.outputs


class _Runner:
    """Runs chunks and writes their members' rows of `outputs`."""

    def __init__(self, job: Job, batches: Sequence[Members]) -> None:
        self.job = job
        self.batches = batches
        self.methods = list(map(job.method, batches))
        self.waiting = [~method.hopeless for method in self.methods]
        self.outputs = [
            {
                name: np.full((len(members), *shape), blank)
                for name, (shape, blank) in job.output_shapes(members).items()
            }
            | {"status": method.hopeless.astype(np.int8) * np.int8(Status.TOO_MANY_STEPS)}
            for members, method in zip(batches, self.methods, strict=True)
        ]

    def run(self, chunks: list[Chunk], capacity: devices.Capacity) -> None:
        count = len(capacity.devices)
        if count == 1:
            compiled(unwrap_and_follow, capacity.devices[0].platform)  # once, before the threads race for it
            devices.in_threads(lambda chunk: self._run_together([chunk], capacity), chunks, capacity.threads)
            return
        for _, alike in groupby(chunks, lambda chunk: (chunk.kind, chunk.shape)):
            listed = list(alike)
            for start in range(0, len(listed), count):
                self._run_together(listed[start : start + count], capacity)

    def _run_together(self, chunks: list[Chunk], capacity: devices.Capacity) -> None:
        """One chunk for each device, all of one kind and shape."""
        job = self.job
        places = capacity.devices
        parts = [[self.batches[tile.batch][tile.members] for tile in chunk.tiles] for chunk in chunks]
        manifests = []
        inputs = []
        for chunk, some in zip(chunks, parts, strict=True):
            paces = [self.methods[tile.batch].pace[tile.members] for tile in chunk.tiles]
            manifest, arrays = wrap(*pack(job, chunk, list(map(job.prepare, some)), paces, capacity.on_cpu))
            manifests.append(manifest)
            inputs.append(arrays)
        if len({each.places for each in manifests}) > 1:  # members share a row in one chunk, and not in another
            for chunk in chunks:
                self._run_together([chunk], capacity)
            return
        # These settings are local to this thread. The last one leaves any `jit` that the caller is in.
        with jax.enable_x64(chunks[0].kind.double), jax.default_device(places[0]), jax.core.eval_context():
            if len(places) == 1:
                results = [compiled(unwrap_and_follow, places[0].platform)(manifests[0], inputs[0])]
            else:
                filled = inputs + inputs[:1] * (len(places) - len(chunks))
                stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *filled)
                whole = jax.device_get(sharded(unwrap_and_follow, places)(manifests[0], stacked))
                results = [{name: array[place] for name, array in whole.items()} for place in range(len(chunks))]
        for chunk, some, result in zip(chunks, parts, results, strict=True):
            self._record(chunk, some, {name: np.asarray(array) for name, array in result.items()})

    def _record(self, chunk: Chunk, parts: list[Members], raw: Outputs) -> None:
        for index, (tile, part) in enumerate(zip(chunk.tiles, parts, strict=True)):
            arrays = {name: array[index, : len(part)] for name, array in raw.items()}
            output = self.outputs[tile.batch]
            output["status"][tile.members] = status = arrays.pop("status")
            sound = np.flatnonzero(status == 0) if status.any() else slice(None)
            with np.errstate(invalid="ignore", over="ignore"):
                for name, values in self.job.finish(arrays, part, chunk.kind.stepper).items():
                    output[name][tile.members[sound]] = values[sound]
            self.waiting[tile.batch][tile.members] = False
