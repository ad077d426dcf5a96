"""The locked state near given phases, which need not be the normal operating state."""

import numpy as np

from ..grid import Grid, graphs
from . import lines
from .jacobian import Jacobian
from .locked import Branch, Point, state_arrays
from .shifts import wrapped
from .winding import Cycles

_NEAR = 0.3  # radians, at any line; also the longest step downhill, which is too short to hop over a well
_MOST_DESCENT_STEPS = 500
_MOST_NEWTON_STEPS = 10
_BALANCED = 1e-12  # a mismatch that is only rounding, as a share of the largest weight
_SETTLED = 1e-9  # radians; a correction this small is the last


def nearest_states(grid: Grid, K: np.ndarray, initial: np.ndarray) -> dict[str, np.ndarray]:
    """The arrays of `SteadyState` for each K and each row of `initial`, with K varying more slowly."""
    branch = Branch(grid)
    phases = np.full((len(K), len(initial), grid.n_nodes), np.nan)
    for which_K, which_start in np.ndindex(phases.shape[:2]):
        point = _nearest(branch, K[which_K], initial[which_start])
        if point is not None and branch.holds(point, K[which_K]):
            phases[which_K, which_start] = branch.laplacian.centre(point.phases)
    return state_arrays(grid, K.repeat(len(initial)), phases.reshape(-1, grid.n_nodes))


def _nearest(branch: Branch, K: float, initial: np.ndarray) -> Point | None:
    """None if the phases are at an unstable state, or clearly mean one that does not exist."""
    grid = branch.grid
    if K == 0 or not (branch.islands_agree or grid.is_lossy):
        return branch.reach(K)
    point = branch.newton(1 / K, initial)
    if point is None and not _is_near_balance(branch, K, initial):
        point = _downhill(branch, K, initial)
    # Angles within a quarter turn leave no doubt which winding numbers are meant.
    is_clear = np.abs(wrapped(lines.net_angles(grid, initial))).max(initial=0) < np.pi / 2
    if point is not None and is_clear:
        cycles = Cycles(grid)
        if not np.array_equal(cycles.winding(initial), cycles.winding(point.phases)):
            return None
    return point


def _mismatch(branch: Branch, K: float, phases: np.ndarray) -> np.ndarray:
    return branch.power / K - branch.balance.drawn(lines.net_angles(branch.grid, phases))


def _is_near_balance(branch: Branch, K: float, initial: np.ndarray) -> bool:
    """Whether plain Newton steps, which take no heed of stability, find an unstable state close by."""
    grid = branch.grid
    phases = initial
    for _ in range(_MOST_NEWTON_STEPS):
        mismatch = _mismatch(branch, K, phases)
        if np.abs(mismatch).max() < _BALANCED * grid.weights.max():
            break
        jacobian = Jacobian(grid, lines.net_angles(grid, phases), branch.slack)
        if jacobian.is_singular:
            return False
        correction = jacobian(mismatch)
        phases = phases + correction
        distance = np.abs(graphs.across(grid.edges, phases - initial)).max()
        if not distance < _NEAR:
            return False
        if np.abs(correction).max() < _SETTLED:
            break
    else:
        return False
    return branch.newton(1 / K, phases) is None


def _downhill(branch: Branch, K: float, phases: np.ndarray) -> Point | None:
    """Descend the potential until Newton's method takes hold.

    No line is stiffer than its weight, so a step solved with the plain Laplacian never overshoots.
    """
    grid = branch.grid
    solve = branch.laplacian.factorise_positive(grid.weights)
    for _ in range(_MOST_DESCENT_STEPS):
        step = solve(branch.laplacian.centre(_mismatch(branch, K, phases)))
        size = np.abs(graphs.across(grid.edges, step)).max()
        phases = phases + step * _NEAR / max(size, _NEAR)
        point = branch.newton(1 / K, phases)
        if point is not None:
            return point
    return None
