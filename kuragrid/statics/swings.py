"""How does a locked grid swing when it is disturbed a little?

About a locked state, small phase changes θ obey  inertia·θ'' + damping·θ' + stiffness·θ = change of power,
where the stiffness is the Laplacian with weights K·weight·cos(angle − lag), and is symmetric only without losses.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigs, eigsh, splu

from ..grid import Grid, graphs
from . import jacobian
from .lines import net_angles

DURATION = 15.0  # seconds
TIME_STEP = 0.005  # seconds; it follows swings of up to about 10 Hz and smooths away faster ones
METER_WINDOW = 0.1  # seconds over which a frequency is averaged, so that the ringing of light buses does not count

_LARGEST_DENSE = 200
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
        return float(last_outside) if last_outside < 0.8 * self.times[-1] else np.inf


def stiffness(grid: Grid, phases: np.ndarray, K: float) -> sparse.csc_array:
    return K * jacobian.stiffness(grid, net_angles(grid, phases))


def slowest_mode(grid: Grid, phases: np.ndarray, K: float) -> float:
    """The lowest undamped frequency at which nodes swing against each other, in cycles per unit of time.

    It is NaN if no island has two nodes with inertia.
    """
    if grid.is_lossy or grid.has_inertialess_nodes:
        return float(np.sqrt(_lowest_square(grid, stiffness(grid, phases, K))).real / (2 * np.pi))
    scale = sparse.diags_array(grid.inertia**-0.5)
    matrix = sparse.csc_array(scale @ stiffness(grid, phases, K) @ scale)
    rigid = graphs.islands(grid.edges, grid.n_nodes).max() + 1  # each island can turn as a whole
    if grid.n_nodes <= max(_LARGEST_DENSE, rigid + 1):
        squares = linalg.eigvalsh(matrix.toarray())
    else:
        just_below_zero = -1e-6 * np.median(matrix.diagonal())
        start = np.random.default_rng(0).normal(size=grid.n_nodes)
        squares = np.sort(eigsh(matrix, rigid + 1, sigma=just_below_zero, v0=start, return_eigenvectors=False))
    return float(np.sqrt(squares[rigid]) / (2 * np.pi))


def _lowest_square(grid: Grid, springs: sparse.csc_array) -> complex:
    """For any stiffness. Nodes without inertia stay in balance between the others."""
    islands = graphs.islands(grid.edges, grid.n_nodes)
    inert = np.flatnonzero(grid.inertia)
    rigid = len(np.unique(islands[inert]))
    if len(inert) == rigid:
        return np.nan
    offset = 1e-6 * np.median(np.abs(springs.diagonal()[inert]) / grid.inertia[inert])
    anchors = offset * grid.inertia + ~np.isin(islands, islands[inert])
    solve = splu(sparse.csc_array(springs + sparse.diags_array(anchors))).solve
    masses = sparse.diags_array(grid.inertia, format="csc")[:, inert]
    if len(inert) <= max(_LARGEST_DENSE, rigid + 2):
        inverses = linalg.eigvals(solve(masses.toarray())[inert])
    else:
        operator = LinearOperator((len(inert),) * 2, lambda x: solve(masses @ x)[inert], dtype=float)
        start = np.random.default_rng(0).normal(size=len(inert))
        inverses = eigs(operator, rigid + 1, v0=start, return_eigenvectors=False)
    return 1 / inverses[np.argsort(-np.abs(inverses))[rigid]] - offset


def step_response(grid: Grid, phases: np.ndarray, K: float, node: int, change: float) -> StepResponse:
    """The response of a grid whose time is in seconds to a lasting `change` of power at `node`.

    Short lines make real grids very stiff, so the steps are implicit. They share one factorisation.
    """
    springs = stiffness(grid, phases, K)
    shift = _POLE / TIME_STEP
    matrix = springs + sparse.diags_array(shift * grid.damping + shift**2 * grid.inertia)
    solve = splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", options={"SymmetricMode": True}).solve
    angles, speeds, push = np.zeros((3, grid.n_nodes))
    push[node] = change
    times = np.linspace(0, DURATION, round(DURATION / TIME_STEP) + 1)
    records = np.zeros((len(times), 4))
    recent = deque([angles] * round(METER_WINDOW / TIME_STEP))
    for record in records[1:]:
        angle_part = -solve(push - springs @ angles + shift * grid.inertia * speeds)
        angles = angles + 2 * (_RESIDUE * angle_part).real
        speeds = speeds + 2 * (_RESIDUE * (speeds + shift * angle_part)).real
        recent.append(angles)
        metered = (angles - recent.popleft()) / METER_WINDOW
        mean = np.average(metered, weights=grid.inertia if grid.inertia.any() else grid.damping)
        record[:] = mean, metered[node], np.abs(metered).max(), np.abs(metered - mean).max()
    return StepResponse(times, *(records.T / (2 * np.pi)))
