"""Spread a grid's line capacity with `kg.tune` and with SciPy's SLSQP, which also gets exact gradients."""

import argparse

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

import kuragrid as kg

from .measure import machine, once


def slsqp(grid: kg.Grid, K: float) -> float:
    """The 1 − r that SLSQP reaches, with the same total and floor as `kg.tune`."""
    n = grid.n_nodes
    source, target = grid.edges.T
    phases = np.zeros(grid.n_nodes)

    def disorder(weights: np.ndarray) -> tuple[float, np.ndarray]:
        state = phases.copy()
        for _ in range(30):
            angles = state[source] - state[target]
            jacobian = np.zeros((n, n))
            flows = K * weights * np.sin(angles)
            jacobian[source, target] = jacobian[target, source] = -K * weights * np.cos(angles)
            jacobian += 1 / n - np.diag(jacobian.sum(axis=1))
            mismatch = grid.power - np.bincount(source, flows, n) + np.bincount(target, flows, n)
            if np.abs(mismatch).max() < 1e-10 and np.abs(angles).max() < np.pi:
                break
            state += np.linalg.solve(jacobian, mismatch)
        else:
            return 10.0, np.zeros(len(weights))  # no lock: worse than any locked state, so the line search backs off
        phases[:] = state
        mean = np.exp(1j * state).mean()
        adjoint = np.linalg.solve(jacobian, np.sin(state - np.angle(mean)) / n)
        # The logarithm scales the problem well, and SLSQP needs far fewer steps with it.
        return np.log(1 - abs(mean)), -K * np.sin(angles) * (adjoint[source] - adjoint[target]) / (1 - abs(mean))

    total = {"type": "eq", "fun": lambda weights: weights.sum() - grid.weights.sum(), "jac": np.ones_like}
    bounds = [(1e-3 * grid.weights.mean(), None)] * grid.n_lines
    with threadpool_limits(1, "blas"):
        found = minimize(
            disorder,
            grid.weights,
            jac=True,
            method="SLSQP",
            bounds=bounds,
            constraints=total,
            options={"maxiter": 2000},
        )
    return float(np.exp(found.fun))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--re-europe", help="a copy of RE-Europe; without it the grid is synthetic")
    folder = parser.parse_args().re_europe
    grid = kg.datasets.spain(folder) if folder else kg.generate.spatial(192, 287, power="centralised")
    K = 8.0 if folder else 2 * float(kg.critical_coupling(grid))
    tune = kg.tune
    tuned, ours = once(lambda: tune(grid, K))
    rival, theirs = once(lambda: slsqp(grid, K))
    print(machine())
    print(f"start: 1 − r = {tuned.initial_cost:.5e}")
    print(f"tune:  1 − r = {1 - tuned.r:.5e} in {ours:.1f} s, compiling included")
    print(f"SLSQP: 1 − r = {rival:.5e} in {theirs:.1f} s")
    print(f"change in total weight: {tuned.grid.weights.sum() - grid.weights.sum():.1e}")


if __name__ == "__main__":
    main()
