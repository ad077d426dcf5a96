"""Locked states, found by following the normal operating state from strong coupling down to its end.

With load = 1/K a locked state solves Σ_j weight_ij sin(φ_i − φ_j) = load·power_i, where `power` is taken in
the frame of the locked frequency. It is stable exactly when the Laplacian with weights weight·cos(angle)
is positive definite, whatever the inertia and damping.
"""

from typing import NamedTuple

import numpy as np

from ..grid import Grid, graphs
from .laplacian import Laplacian, Solve


def rotating_power(grid: Grid) -> np.ndarray:
    """The power that the lines must carry: what damping leaves of it at the locked frequency."""
    damping = grid.damping.sum()
    return grid.power - grid.damping * (grid.power.sum() / damping) if damping else grid.power


def disorder(phases: np.ndarray) -> np.ndarray:
    """1 − r over the last axis, without cancellation."""
    mean_phase = np.angle(np.exp(1j * phases).mean(axis=-1, keepdims=True))
    return 2 * np.mean(np.sin((phases - mean_phase) / 2) ** 2, axis=-1)


class Point(NamedTuple):
    """A stable locked state and the solver for its Jacobian."""

    load: float
    phases: np.ndarray
    solve: Solve


class Branch:
    """The locked states of one grid that join the in-phase state at infinite K."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.laplacian = Laplacian(grid.edges, grid.n_nodes)
        power = rotating_power(grid)
        self.power = self.laplacian.centre(power)
        noise = 1e-12 * np.abs(grid.power).max()
        self.islands_agree = bool(np.abs(power - self.power).max() <= 1e3 * noise)
        self.idle = bool(np.abs(power).max() <= noise)
        self.origin = Point(0.0, np.zeros(grid.n_nodes), self.laplacian.factorise_positive(grid.weights))

    def newton(self, load: float, phases: np.ndarray) -> Point | None:
        """The stable state close to `phases`, if there is one."""
        edges, weights, n = self.grid.edges, self.grid.weights, self.grid.n_nodes
        allowed = 0.7  # a longer correction could land on another branch
        for _ in range(30):
            angles = graphs.across(edges, phases)
            solve = self.laplacian.factorise(weights * np.cos(angles))
            if solve is None:
                return None
            correction = solve(load * self.power - graphs.outflow(edges, weights * np.sin(angles), n))
            size = np.abs(graphs.across(edges, correction)).max(initial=0)
            if not size <= allowed:
                return None
            phases, allowed = phases + correction, 0.9 * size
            if size < 1e-8:
                return Point(load, phases, solve)
        return None

    def follow(self, target: float = np.inf, start: Point | None = None, patient: bool = True) -> Point:
        """The state at load `target`, or the last one before the branch ends.

        Unless `patient`, it stops once the end is in sight and well short of `target`.
        """
        point, ceiling = start or self.origin, np.inf
        if self.idle or not self.islands_agree:
            return point._replace(load=target if self.idle else 0.0)
        edges = self.grid.edges
        while point.load < target:
            tangent = point.solve(self.power)
            slopes = graphs.across(edges, tangent)
            # Near its end the branch is a parabola, and these two numbers give the distance to the tip.
            bending = np.sum(self.grid.weights * np.sin(graphs.across(edges, point.phases)) * slopes**3)
            to_tip = self.power @ tangent / (2 * bending) if bending > 0 else np.inf
            if min(to_tip, ceiling - point.load) < 1e-11 * point.load:
                break
            if not patient and to_tip < 0.01 * point.load and point.load + 3 * to_tip < target:
                break
            stride = min(0.9 * to_tip, (ceiling - point.load) / 2, 0.6 / np.abs(slopes).max())
            load = min(point.load + stride, target)
            stride = load - point.load
            reached = self.newton(load, point.phases + tangent * stride * 2 / (1 + np.sqrt(1 - stride / to_tip)))
            if reached is None:
                ceiling = load
            else:
                point = reached
                # A failure may have come from too long a stride, so look past it once it is near.
                if ceiling - load < min(0.05 * to_tip, 1e-3 * load) and (past := self.newton(ceiling, point.phases)):
                    point, ceiling = past, np.inf
        return point

    def at(self, K: float, start: Point | None = None) -> Point | None:
        """The state at coupling `K`, or None below the critical coupling."""
        if K == 0:
            return self.origin if self.idle else None
        point = self.follow(1 / K, start)
        return point if point.load >= 1 / K else None

    def clearly_locks(self, K: float) -> bool:
        """Like `at`, but quicker to say no."""
        return self.idle if K == 0 else self.follow(1 / K, patient=False).load >= 1 / K

    def critical_coupling(self) -> float:
        load = self.follow().load
        return 1 / load if load else np.inf
