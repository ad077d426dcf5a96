"""What the machine offers, and how much of a batch fits on it at once."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

import jax

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_CACHE_ELEMENTS = 40_000  # nodes plus lines, times members, that stay in one core's cache
_BYTES_PER_ELEMENT = 400  # generous for a 13-stage solver in 64 bits


@dataclass(frozen=True)
class Capacity:
    devices: tuple[Any, ...]
    workers: int  # chunks that run at the same time
    elements: int  # nodes plus lines, times members, in one chunk
    least_members: int = 64  # looking up a row has a fixed cost, so a narrow tile loses more than it gains in cache
    most_tiles: int = 1 << 30

    @property
    def on_cpu(self) -> bool:
        return self.devices[0].platform == "cpu"

    def members(self, size: int) -> int:
        return max(self.least_members, self.elements // size)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def capacity() -> Capacity:
    """All visible devices, or the one that the user made JAX's default."""
    chosen = jax.default_device.value
    devices = tuple(jax.local_devices(backend=chosen) if chosen is None or isinstance(chosen, str) else [chosen])
    if devices[0].platform == "cpu":
        return Capacity(devices, len(devices) if len(devices) > 1 else cores(), _CACHE_ELEMENTS)
    memory = min((device.memory_stats() or {}).get("bytes_limit", 4 << 30) for device in devices)
    return Capacity(devices, len(devices), memory // 2 // _BYTES_PER_ELEMENT, 1)


def in_threads(work: Callable[[Item], Outcome], items: Sequence[Item], workers: int) -> list[Outcome]:
    """Map on host threads. Compiled code releases the interpreter lock, so they share out the cores."""
    if min(workers, len(items)) <= 1:
        return [work(item) for item in items]
    pool = ThreadPoolExecutor(workers, "kuragrid")
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)
