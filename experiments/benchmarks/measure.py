"""Timing, memory and inputs that the benchmarks share."""

import os
import platform
import resource
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

import kuragrid as kg
from kuragrid.search.candidates.neighbourhood import Neighbourhood


class Timing(NamedTuple):
    value: Any
    seconds: float  # the median of the warm calls
    compile_seconds: float  # what the first call took beyond that


def once(call: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return jax.block_until_ready(call()), time.perf_counter() - start


def timed(call: Callable[[], Any], repeats: int = 5) -> Timing:
    value, first = once(call)
    warm = float(np.median([once(call)[1] for _ in range(repeats)]))
    return Timing(value, warm, max(first - warm, 0.0))


def in_turns(calls: Sequence[Callable[[], Any]], rounds: int = 7) -> list[float]:
    """The median seconds of warm calls, timed in rounds so that a shared machine's drift hits all alike.

    A call sits out once it has had 10 s in all.
    """
    samples: list[list[float]] = [[] for _ in calls]
    for _ in range(rounds):
        for call, seconds in zip(calls, samples, strict=True):
            until = time.perf_counter() + 0.2
            while sum(seconds) < 10 and time.perf_counter() < until:
                seconds.append(once(call)[1])
    return [float(np.median(seconds)) for seconds in samples]


def peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def machine() -> str:
    devices = f"{jax.local_device_count()} × {jax.local_devices()[0].device_kind}"
    return f"{platform.machine()}, {os.cpu_count()} cores, {devices}, JAX {jax.__version__}"


def paper_swaps(grid: kg.Grid, count: int) -> np.ndarray:
    return Neighbourhood(grid).random(count, np.random.default_rng(0), paper_rule=True).swaps
