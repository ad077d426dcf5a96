"""Jobs whose cost could jump with the density or the size of a grid."""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import kuragrid as kg

from .measure import in_turns, machine, once, peak_gigabytes

TARGET = 1e-5


def numpy_mean_field(power: np.ndarray, K: np.ndarray, steps: int) -> np.ndarray:
    """RK4 for all K at once, with r averaged from t = 50 to 100 by the trapezoidal rule."""
    dt = 50 / steps
    state = np.zeros((2, len(K), len(power)))
    seen = []

    def rates(state: np.ndarray) -> np.ndarray:
        sines = np.sin(state[0])
        cosines = np.cos(state[0])
        pull = cosines * sines.mean(axis=1, keepdims=True) - sines * cosines.mean(axis=1, keepdims=True)
        return np.array([state[1], power - state[1] + K[:, None] * pull])

    for step in range(1, 2 * steps + 1):
        first = rates(state)
        second = rates(state + dt / 2 * first)
        third = rates(state + dt / 2 * second)
        state = state + dt / 6 * (first + 2 * second + 2 * third + rates(state + dt * third))
        if step >= steps:
            seen.append(np.hypot(np.sin(state[0]).mean(axis=1), np.cos(state[0]).mean(axis=1)))
    return np.trapezoid(seen, axis=0) / steps


def all_to_all(n: int = 500) -> str:
    power = np.random.default_rng(0).normal(size=n)
    K = np.linspace(0.5, 4, 16)
    grid = kg.Grid(np.transpose(np.triu_indices(n, 1)), power - power.mean(), weights=1 / n)
    exact = kg.synchrony(grid, K, precision="high").r
    for steps in (50, 70, 100, 140, 200, 280, 400):  # the longest step that meets the target
        if np.median(np.abs(numpy_mean_field(grid.power, K, steps) - exact)) <= TARGET:
            break
    error = np.median(np.abs(kg.synchrony(grid, K).r - exact))
    ours, theirs = in_turns([partial(kg.synchrony, grid, K), partial(numpy_mean_field, grid.power, K, steps)], 3)
    return f"all to all: {ours:.3f} s at an error of {error:.0e}, {theirs / ours:.1f} times as fast as NumPy's RK4"


def growth(name: str, small: float, large: float) -> str:
    return f"{name}, 1,000 → 10,000 nodes: {small:.2f} → {large:.2f} s, {large / small:.1f} times"


def largest(n: int = 100_000) -> str:
    grid = kg.generate.barabasi_albert(n, 2)
    critical, finding = once(lambda: kg.critical_coupling(grid))
    locking = once(lambda: kg.steady_state(grid, 2 * critical).r)[1]
    simulating = once(lambda: kg.simulate(grid, 2 * critical, [10.0]).status)[1]
    times = f"K_c {finding:.0f} s, a locked state {locking:.0f} s, a simulation to t = 10 {simulating:.0f} s"
    return f"{n:,} nodes: {times}; {peak_gigabytes():.2f} GB"


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    print(machine(), all_to_all(), sep="\n", flush=True)
    sizes = 1000, 10_000
    print(growth("K_c", *(once(partial(kg.critical_coupling, kg.generate.barabasi_albert(n, 2)))[1] for n in sizes)))
    print(growth("erdos_renyi", *(once(partial(kg.generate.erdos_renyi, n, 2 * n))[1] for n in sizes)), flush=True)
    # A fresh process, so that the peak memory is this job's own.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        print(pool.submit(largest).result())


if __name__ == "__main__":
    main()
