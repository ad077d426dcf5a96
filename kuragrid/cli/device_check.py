"""Compare the default device with the CPU, for accuracy and speed."""

import time
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

import kuragrid as kg

from ..search.candidates.neighbourhood import Neighbourhood


class Trial(NamedTuple):
    name: str
    call: Callable[[], np.ndarray]
    measure: Callable[[np.ndarray], float]  # of the differences
    allowed: float


def trials() -> list[Trial]:
    grid = kg.generate.erdos_renyi(100, 200, seed=0)
    swaps = Neighbourhood(grid).random(16_384, np.random.default_rng(0), paper_rule=True).swaps
    swinging = grid.replace(damping=0.1)
    K = np.linspace(2, 4, 256)
    times = np.linspace(0, 10, 11)
    return [
        Trial("256 swaps, locked: largest in r", lambda: kg.score_swaps(grid, swaps[:256], 3).r, np.max, 1e-6),
        Trial("16,384 swaps, unlocked: median in r", lambda: kg.score_swaps(grid, swaps, 1).r, np.median, 1e-5),
        Trial("256 trajectories: largest in phase", lambda: kg.simulate(grid, K, times).phases, np.max, 1e-6),
        Trial(
            "10,000 kicks: share of verdicts",
            lambda: kg.basin_stability(swinging, 9, samples=100, progress=False).verdict,
            np.mean,
            0.01,
        ),
    ]


def compare(trial: Trial) -> tuple[tuple[str, ...], bool]:
    """A row of the table, and whether the results agree."""
    found, seconds = _timed(trial.call)
    with jax.default_device(jax.devices("cpu")[0]):
        expected, cpu_seconds = _timed(trial.call)
    difference = trial.measure(np.abs(found - expected))
    agrees = bool(difference <= trial.allowed)
    times = f"{cpu_seconds * 1e3:.0f}", f"{seconds * 1e3:.0f}", f"{cpu_seconds / seconds:.1f}"
    return (trial.name, f"{difference:.1e}", "yes" if agrees else "NO", *times), agrees


def _timed(call: Callable[[], np.ndarray]) -> tuple[np.ndarray, float]:
    call()  # compiles
    start = time.perf_counter()
    values = np.asarray(call(), float)  # the conversion waits for the device to finish
    return values, time.perf_counter() - start
