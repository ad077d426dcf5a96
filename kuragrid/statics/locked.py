"""Locked states, found by following the normal operating state from strong coupling down to its end.

With load = 1/K, the lines of a locked state draw load·(power − damping·Ω) from each node. Without losses the
frequency Ω is known beforehand, and a state is stable exactly when the Laplacian with weights weight·cos(angle) is
positive definite, whatever the inertia and damping. With losses Ω is an unknown, and stability is a test of its own.

Losses can also break the branch in two. A real case generates a surplus to cover them. At a higher K they are smaller,
and damping spreads what is left over all nodes, which may be more than a weak feeder can carry. The branch then resumes
around the K at which the losses use up the surplus.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ..dynamics import line
from ..grid import Grid, graphs
from . import lines
from .balance import Balance, Lossless, Lossy
from .laplacian import Laplacian, Solve
from .newton import CORRECTING, newton
from .shifts import fitted_phases, wrapped
from .slack import Slack
from .stability import is_stable

_LEAST_SHIFT_STRIDE = 1e-4  # as a share of the shifts
_LEAST_LOAD_STRIDE = 1e-10  # as a share of the load
# Where a lossy grid's stability is tried, as shares of the load at the end of its branch.
_LOADS_TRIED = (1 - 1e-7, 0.999, 0.99, 0.97, *np.linspace(0.95, 0.5, 10), 0.4, 0.3, 0.2, 0.1, 0.03, 0.01, 1e-3)


def rotating_power(grid: Grid) -> np.ndarray:
    """The power in a frame that turns at Σpower / Σdamping. It gives the same phases as the grid's own.

    Without losses that is the locked frequency, so this is what the lines must carry.
    """
    damping = grid.damping.sum()
    return grid.power - grid.damping * (grid.power.sum() / damping) if damping else grid.power


def frequency_and_residual(grid: Grid, phases: np.ndarray, K: float) -> tuple[float, float]:
    """The frequency at which damping takes up what the lines leave, and the largest mismatch that remains at a node."""
    drawn = K * lines.drawn(grid, lines.net_angles(grid, phases))
    losses = drawn.sum() if grid.is_lossy else 0.0
    frequency = (grid.power.sum() - losses) / (grid.damping.sum() or np.inf)
    return frequency, np.abs(grid.power - grid.damping * frequency - drawn).max()


def disorder(phases: np.ndarray) -> np.ndarray:
    """1 − r over the last axis, without cancellation."""
    mean_phase = np.angle(np.exp(1j * phases).mean(axis=-1, keepdims=True))
    return 2 * np.mean(np.sin((phases - mean_phase) / 2) ** 2, axis=-1)


class Point(NamedTuple):
    """A state on the branch and the solver for its Jacobian."""

    load: float
    phases: np.ndarray
    solve: Solve


class Branch:
    """The locked states of one grid that join the one at infinite K, which is in phase but for any shifts.

    `follow`, `reach` and `newton` give states of balance. With losses, `holds` says which of them are stable.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.is_lossy = grid.is_lossy
        self.laplacian = Laplacian(grid.edges, grid.n_nodes, few_solves=True)
        self.slack = Slack.of_swing(grid, self.laplacian.islands)
        self.balance: Balance = Lossy(grid, self.slack) if self.is_lossy else Lossless(grid, self.laplacian)
        power = rotating_power(grid)
        noise = 1e-12 * np.abs(grid.power).max()
        if self.is_lossy:  # each island's frequency depends on K, so `holds` compares them
            power = self.power = self.slack.balanced(power)
        else:
            self.power = self.laplacian.centre(power)
        self.islands_agree = bool(np.abs(power - self.power).max() <= 1e3 * noise)
        self.idle = bool(np.abs(power).max() <= noise)
        in_phase = Point(0.0, np.zeros(grid.n_nodes), self.laplacian.factorise_positive(grid.weights))
        origin = self._origin(in_phase.solve) if self.is_lossy or grid.has_shifts else in_phase
        self.has_origin = origin is not None
        self.origin = origin or in_phase

    def _origin(self, solve: Solve) -> Point | None:
        """The state at infinite K. The part of the shifts that no phases can take up is brought in by degrees."""
        for phases in fitted_phases(self.grid, solve):
            left_over = wrapped(-lines.net_angles(self.grid, phases))
            share = 0.0
            stride = 1.0
            while stride > _LEAST_SHIFT_STRIDE:
                trial = min(share + stride, 1.0)
                point = self.newton(0.0, phases, self.grid.shift - (1 - trial) * left_over)
                if point is None:
                    stride /= 2
                elif trial == 1:
                    return point
                else:
                    share = trial
                    phases = point.phases
        return None

    def newton(self, load: float, phases: np.ndarray, shift: np.ndarray | None = None) -> Point | None:
        """The state close to `phases`, if there is one on this side of the branch's end."""
        shift = self.grid.shift if shift is None else shift
        solution = newton(self.balance, load * self.power, phases, shift, CORRECTING)
        return None if solution is None else Point(load, solution.phases, solution.solve)

    def follow(self, target: float = np.inf, start: Point | None = None, patient: bool = True) -> Point:
        """The state at load `target`, or the last one before the branch ends or breaks off.

        Unless `patient`, it stops once the end is in sight and well short of `target`.
        """
        point = self._advance(target, start or self.origin, patient)
        if point.load >= target or not self._may_resume(point):
            return point
        if (resumed := self._without_surplus) is None or resumed.load <= point.load:
            return point
        if target < resumed.load:
            return self._retreat(target, resumed) or point
        return self._advance(target, resumed, patient)

    def _surplus(self, point: Point) -> float:
        """The power that the losses leave over, times the load."""
        losses = self.balance.drawn(lines.net_angles(self.grid, point.phases)).sum()
        return point.load * self.grid.power.sum() - losses

    def _may_resume(self, end: Point) -> bool:
        generates_surplus = self.grid.power.sum() > 1e-9 * np.abs(self.grid.power).max()
        is_whole = not self.laplacian.islands.any()
        return bool(self.is_lossy and is_whole and generates_surplus and end.load > 0)

    @cached_property
    def _without_surplus(self) -> Point | None:
        """The state in which the losses use up the surplus. It is the same whichever nodes would take one up.

        So it is sought on the branch of a grid in which the generators do, and no feeder carries more than its demand.
        """
        governed = Branch(self.grid.replace(damping=np.maximum(self.grid.power, 0), inertia=1.0))
        if governed.idle or not governed.has_origin:
            return None
        before = governed._advance(self._advance(np.inf, self.origin, patient=False).load, governed.origin)
        if not self._surplus(before) > 0:
            return None
        while self._surplus(after := governed._advance(2 * before.load, before)) > 0:
            if after.load < 2 * before.load:
                return None
            before = after
        load = brentq(
            lambda load: self._surplus(governed._advance(load, before)),
            before.load,
            after.load,
            xtol=1e-12 * after.load,
        )
        return self.newton(load, governed._advance(load, before).phases)

    def _retreat(self, target: float, point: Point) -> Point | None:
        """The state at a lower load than that of `point`, unless the branch breaks off on the way."""
        stride = point.load - target
        while point.load > target:
            load = max(point.load - stride, target)
            if reached := self.newton(load, point.phases):
                point = reached
            elif (stride := stride / 2) < _LEAST_LOAD_STRIDE * point.load:
                return None
        return point

    def _advance(self, target: float, point: Point, patient: bool = True) -> Point:
        ceiling = np.inf
        if not self.has_origin:
            return point
        if self.idle or not self.islands_agree:
            return point._replace(load=target if self.idle else 0.0)
        edges = self.grid.edges
        while point.load < target:
            tangent = point.solve(self.power)
            slopes = graphs.across(edges, tangent)
            angles = lines.net_angles(self.grid, point.phases)
            to_tip = self.balance.distance_to_fold(angles, slopes, self.power @ tangent, point.solve)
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
                    point = past
                    ceiling = np.inf
        return point

    def reach(self, K: float, start: Point | None = None) -> Point | None:
        """The state at coupling `K`, or None beyond the end of the branch."""
        if K == 0:
            return self.origin if self.idle and self.has_origin else None
        point = self.follow(1 / K, start)
        return point if point.load >= 1 / K else None

    def holds(self, point: Point, K: float) -> bool:
        """Whether a state of the branch is stable, with all its islands at one frequency."""
        grid = self.grid
        islands = self.laplacian.islands
        if not self.is_lossy:
            return True
        if islands.any() or not grid.damping.any():
            rounding = 1e-9 * np.abs(grid.power).max() + 1e-13 * K * grid.weights.max()
            if frequency_and_residual(grid, point.phases, K)[1] > rounding:
                return False
        return is_stable(grid, lines.net_angles(grid, point.phases), K, islands)

    def at(self, K: float, start: Point | None = None) -> Point | None:
        """The stable state at coupling `K`, or None."""
        point = self.reach(K, start)
        return point if point and self.holds(point, K) else None

    def clearly_locks(self, K: float) -> bool:
        """Like `at`, but quicker to say no."""
        if K == 0:
            return self.at(K) is not None
        point = self.follow(1 / K, patient=False)
        return point.load >= 1 / K and self.holds(point, K)

    def critical_coupling(self) -> float:
        """The least K with a stable state. With losses, some higher K may have none."""
        load = self.follow().load
        if self.is_lossy and load == np.inf:
            return 0.0 if self.at(0.0) else np.inf
        if self.is_lossy and load:
            load = self._highest_stable_load(load)
        return 1 / load if load else np.inf

    def _highest_stable_load(self, end: float) -> float:
        unstable = end
        for load in end * np.array(_LOADS_TRIED):
            if point := self.at(1 / load):
                break
            unstable = load
        else:
            return 0.0
        if unstable == end:
            return end
        while unstable - load > 1e-10 * load:
            middle = (load + unstable) / 2
            if closer := self.at(1 / middle, point):
                load = middle
                point = closer
            else:
                unstable = middle
        return load


def locked_states(grid: Grid, K: np.ndarray) -> dict[str, np.ndarray]:
    """The arrays of `SteadyState` for one grid and a 1-D `K`, with no warning."""
    branch = Branch(grid)
    point = None
    phases = np.full((len(K), grid.n_nodes), np.nan)
    for index in np.argsort(-K):
        if (reached := branch.reach(K[index], point)) is None:
            if grid.is_lossy:  # its branch may resume at a lower K
                continue
            break
        point = reached
        if branch.holds(point, K[index]):
            phases[index] = branch.laplacian.centre(point.phases)
    return state_arrays(grid, K, phases)


def state_arrays(grid: Grid, K: np.ndarray, phases: np.ndarray) -> dict[str, np.ndarray]:
    """The same from a row of `phases` for each K, which is NaN where there is no stable state."""
    stable = np.isfinite(phases[:, 0])
    frequency = np.full(len(K), np.nan)
    residual = np.full(len(K), np.inf)
    for index in np.flatnonzero(stable):
        frequency[index], residual[index] = frequency_and_residual(grid, phases[index], K[index])
    flows = K[:, None] * grid.weights * line.sent(lines.net_angles(grid, phases), grid.lag)
    r = np.full(len(K), np.nan)
    r[stable] = 1 - disorder(phases[stable])
    return {"phases": phases, "flows": flows, "r": r, "frequency": frequency, "stable": stable, "residual": residual}
