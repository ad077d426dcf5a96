"""How does a locked grid swing when it is disturbed a little? Its slowest swing, and its answer to a step in power."""

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..grid import Grid
from .laplacian import MINIMUM_DEGREE
from .lines import net_angles
from .modes import lowest_undamped_square
from .motion import SmallMotion

DURATION = 15.0  # seconds
TIME_STEP = 0.005  # seconds; it follows swings of up to about 10 Hz and smooths away faster ones
METER_WINDOW = 0.1  # seconds over which a frequency is averaged, so that the ringing of light buses does not count

_SETTLED_BY = 0.8  # of the duration; a later return to the band may be just a lull
# The two-stage Radau method advances y' = f(y) = A·y + b by 2·Re[RESIDUE·(A − POLE / step)⁻¹·f(y)].
_POLE = 2 + 1j * np.sqrt(2)
_RESIDUE = (6 - _POLE) / (_POLE - _POLE.conjugate())


class StepResponse(NamedTuple):
    """Frequencies in Hz from nominal, at `times` in seconds after a lasting change of power at one node.

    Each is the average over the last `METER_WINDOW`.

    Attributes:
        mean: the mean, weighted by inertia or, if there is none, by damping.
        local: at the disturbed node.
        largest: the largest deviation at any node.
        swing: the largest distance of any node from `mean`.
    """

    times: np.ndarray
    mean: np.ndarray
    local: np.ndarray
    largest: np.ndarray
    swing: np.ndarray

    def settling_time(self, band: float) -> float:
        """From when every node stays within `band` Hz of the mean; inf unless it is seen to stay for a while."""
        last_outside = self.times[self.swing > band].max(initial=0.0)
        return float(last_outside) if last_outside < _SETTLED_BY * self.times[-1] else np.inf


def stiffness(grid: Grid, phases: np.ndarray, K: float) -> sparse.csc_array:
    return SmallMotion.about(grid, net_angles(grid, phases), K).stiffness


def slowest_mode(grid: Grid, phases: np.ndarray, K: float) -> float:
    """The lowest undamped frequency at which nodes swing against each other, in cycles per unit of time.

    It is NaN if no island has two nodes with inertia.
    """
    motion = SmallMotion.about(grid, net_angles(grid, phases), K)
    return float(np.sqrt(lowest_undamped_square(grid, motion)).real / (2 * np.pi))


def step_response(grid: Grid, phases: np.ndarray, K: float, node: int, change: float) -> StepResponse:
    """The response of a grid whose time is in seconds to a lasting `change` of power at `node`.

    Short lines make real grids very stiff, so the steps are implicit. They share one factorisation.
    """
    motion = SmallMotion.about(grid, net_angles(grid, phases), K)
    shift = _POLE / TIME_STEP
    solve = splu(motion.pencil(shift), MINIMUM_DEGREE, options={"SymmetricMode": True}).solve
    push = np.zeros(grid.n_nodes)
    push[node] = change
    mean_weights = grid.inertia if grid.inertia.any() else grid.damping

    times = np.linspace(0, DURATION, round(DURATION / TIME_STEP) + 1)
    mean, local, largest, swing = np.zeros((4, len(times)))
    angles = np.zeros(grid.n_nodes)
    speeds = np.zeros(grid.n_nodes)
    recent_angles = deque([angles] * round(METER_WINDOW / TIME_STEP))
    for step in range(1, len(times)):
        angle_part = -solve(push - motion.stiffness @ angles + shift * grid.inertia * speeds)
        speed_part = speeds + shift * angle_part
        angles = angles + 2 * (_RESIDUE * angle_part).real
        speeds = speeds + 2 * (_RESIDUE * speed_part).real

        recent_angles.append(angles)
        metered = (angles - recent_angles.popleft()) / METER_WINDOW
        mean[step] = np.average(metered, weights=mean_weights)
        local[step] = metered[node]
        largest[step] = np.abs(metered).max()
        swing[step] = np.abs(metered - mean[step]).max()
    turn = 2 * np.pi
    return StepResponse(times, mean / turn, local / turn, largest / turn, swing / turn)
