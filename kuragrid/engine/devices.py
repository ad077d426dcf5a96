"""What the machine offers, and how much of a batch fits on it at once."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeVar

import jax

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_CACHE_ELEMENTS = 40_000  # nodes plus lines, times members, that stay in one core's cache
_BYTES_PER_ELEMENT = 400  # generous for a 13-stage solver in 64 bits


@dataclass(frozen=True)
class Capacity:
    on_cpu: bool
    workers: int  # chunks that run at the same time
    elements: int  # nodes plus lines, times members, in one chunk
    least_members: int = 16  # a narrower tile wastes vector lanes, which costs more than leaving the cache
    most_tiles: int = 1 << 30

    def members(self, size: int) -> int:
        return max(self.least_members, self.elements // size)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def capacity() -> Capacity:
    device = jax.local_devices()[0]
    if device.platform == "cpu":
        return Capacity(True, cores(), _CACHE_ELEMENTS)
    memory = (device.memory_stats() or {}).get("bytes_limit", 4 << 30)
    return Capacity(False, 1, memory // 2 // _BYTES_PER_ELEMENT, 1)


def in_threads(work: Callable[[Item], Outcome], items: Sequence[Item], workers: int) -> list[Outcome]:
    """Map on host threads. Compiled code releases the interpreter lock, so they share out the cores."""
    if min(workers, len(items)) <= 1:
        return [work(item) for item in items]
    pool = ThreadPoolExecutor(workers, "kuragrid")
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)
