"""Run XLA's GPU compiler with no device, and count what its loops would launch. Nothing is executed or timed."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax.experimental import topologies

A100_BYTES = 79_050_250_240
A100_BYTES_A_SECOND = 2_039_000_000_000
_A100 = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 65_536,
    "registers_per_core_limit": 65_536,
    "shared_memory_per_block": 49_152,
    "shared_memory_per_block_optin": 166_912,
    "shared_memory_per_core": 167_936,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 65_535,
    "block_dim_limit_z": 65_535,
    "l2_cache_size": 40 << 20,
    "device_memory_size": A100_BYTES,
    "memory_bandwidth": A100_BYTES_A_SECOND,
    "cuda_compute_capability": "{ major: 8 }",
}
_LAUNCHES = {"fusion", "custom-call", "copy", "sort", "reduce", "scatter"}
_INSTRUCTION = re.compile(r"^\s*(?:ROOT )?%([\w.\-]+) = (\(.*?\)|\S+) ([\w\-]+)\((.*?)\)(.*)$", re.MULTILINE)


def compile_for_a100(function: Callable[[Any], Any], arguments: Any) -> str:
    """The optimised program, as text."""
    fields = " ".join(f"{name}: {value}" for name, value in _A100.items())
    target = f'gpu_device_info {{ {fields} }} platform_name: "CUDA" dnn_version_info {{ major: 9 minor: 10 }}'
    (card,) = topologies.get_topology_desc("a100", "cuda", target_config=target, topology="1x1x1").devices
    place = jax.sharding.SingleDeviceSharding(card)
    shapes = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(np.shape(leaf), leaf.dtype, sharding=place), arguments)
    return jax.jit(function).lower(shapes).compile().as_text()


@dataclass(frozen=True)
class Loop:
    """One turn of a loop. `own` leaves out the loops within it, and `whole` takes each as often as it runs."""

    trips: int | None  # None if the host must be asked each turn
    own: Counter[str]  # kernels, bytes, atomics, waits and doubles
    whole: Counter[str]
    inner: list["Loop"]


class Program:
    def __init__(self, text: str) -> None:
        self._bodies = dict(re.findall(r"^(?:ENTRY )?%([\w.\-]+) \(.*\{\n((?:.+\n)*?)\}", text, re.MULTILINE))
        self.main = self._loop(re.findall(r"^ENTRY %([\w.\-]+)", text, re.MULTILINE)[0], 1)

    def _loop(self, name: str, trips: int | None) -> Loop:
        own: Counter[str] = Counter()
        inner = self._count(name, own)
        whole = own.copy()
        for loop in inner:
            whole.update({key: value * (loop.trips or 1) for key, value in loop.whole.items()})
        return Loop(trips, own, whole, inner)

    def _count(self, name: str, counts: Counter[str]) -> list[Loop]:
        instructions = _INSTRUCTION.findall(self._bodies[name])
        sizes = {result: _bytes(shape) for result, shape, *_ in instructions}
        loops = []
        for result, shape, operation, operands, attributes in instructions:
            if operation == "while":
                known = re.search(r'known_trip_count":\{"n":"(\d+)"', attributes)
                loops.append(
                    self._loop(re.findall(r"body=%([\w.\-]+)", attributes)[0], int(known[1]) if known else None)
                )
                counts["waits"] += not known
            elif operation in ("conditional", "call"):
                counts["waits"] += operation == "conditional"
                for branch in set(re.findall(r"%([\w.\-]+)", attributes)) & self._bodies.keys():
                    loops += self._count(branch, counts)
            elif operation in _LAUNCHES:
                called = re.search(r"calls=%([\w.\-]+)", attributes)
                code = self._bodies[called[1]] if called else f"{shape} {operation}({attributes}"
                counts["kernels"] += 1
                counts["bytes"] += sizes[result] + sum(
                    sizes[each] for each in set(re.findall(r"%([\w.\-]+)", operands))
                )
                counts["atomics"] += any(
                    "unique_indices=true" not in line for line in re.findall(r" scatter\(.*", code)
                )
                counts["doubles"] += "f64[" in code
        return loops


def _bytes(shape: str) -> int:
    arrays = re.findall(r"(?:pred|[a-z]+(\d+))\[([\d,]*)\]", shape)
    return sum(
        int(bits or 8) // 8 * int(np.prod([int(size) for size in sizes.split(",") if size])) for bits, sizes in arrays
    )
