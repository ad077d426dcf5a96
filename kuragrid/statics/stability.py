"""Is a locked state of a grid with losses linearly stable?

Small changes θ of the phases obey  inertia·θ'' + damping·θ' + K·stiffness·θ = 0. The stiffness is not symmetric, so
a swing can feed itself and grow (a Hopf bifurcation). Two proofs of stability are tried before any eigenvalue.
"""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs, splu

from ..dynamics import line
from ..grid import Grid
from .jacobian import Jacobian, stiffness
from .laplacian import factorise_definite
from .lines import at_ends
from .modes import first_order_matrix
from .slack import Slack

_ALWAYS_DENSE = 40  # nodes; up to here the eigenvalues cost less than the second proof
_LARGEST_DENSE = 3000  # rows of a matrix whose eigenvalues are all found
_ROUNDING = 1e-10  # of the largest eigenvalue; a swing that no damping reaches counts as stable, as without losses
_STEPS_AT_ONCE, _RESTARTS, _PACE_RATIO = 40, 4, 4.0  # of the sparse search


def is_stable(grid: Grid, angles: np.ndarray, K: float, islands: np.ndarray) -> bool:
    """For the `net_angles` of a locked state. Each island may turn as a whole."""
    if _is_overdamped(grid, angles, K):
        return True
    if grid.n_nodes > _ALWAYS_DENSE and _damping_outweighs_circulation(grid, angles, K, islands):
        return True
    springs = K * stiffness(grid, angles)
    held = np.unique(islands, return_index=True)[1][islands]
    if grid.n_nodes <= _LARGEST_DENSE and (rates := _rates_if_uniform(grid, springs, held)) is not None:
        return _none_grows(rates)
    if grid.n_nodes + np.count_nonzero(grid.inertia) <= _LARGEST_DENSE:
        return _none_grows(_rates(grid, springs.toarray(), held))
    return not _finds_growth(grid, springs, held)


def _is_overdamped(grid: Grid, angles: np.ndarray, K: float) -> bool:
    """Then inertia·λ² + damping·λ + K·stiffness is diagonally dominant wherever λ would mean growth."""
    ahead, behind = (grid.weights * line.slope(side, grid.lag) for side in (angles, -angles))
    pulls_back = (ahead > 0).all() and (behind > 0).all()
    return bool(pulls_back and (grid.damping**2 >= 2 * K * grid.inertia * at_ends(grid, ahead, behind)).all())


def _damping_outweighs_circulation(grid: Grid, angles: np.ndarray, K: float, islands: np.ndarray) -> bool:
    """Scale the rows by the stiffness's left null vector, and split it into a symmetric S and a skew N.

    A mode x has m·λ² + d·λ + K·(s + i·n) = 0, with the forms of x in the scaled inertia, damping, S and N. It decays if
    K·m·n² < d²·s, which holds for every x if S − K·max(inertia / damping)·Nᵀ·damping⁻¹·N is positive definite.
    """
    if not grid.damping.all() or not (jacobian := Jacobian(grid, angles, Slack.of_swing(grid, islands))).is_upright:
        return False
    scale = jacobian.adjoint(np.zeros(grid.n_nodes), 1.0)
    if not (scale > 0).all():
        return False
    scaled = sparse.diags_array(scale) @ stiffness(grid, angles)
    symmetric = (scaled + scaled.T) / 2
    skew = (scaled - scaled.T) / 2
    slowness = K * np.max(grid.inertia / grid.damping) / (scale * grid.damping)
    margin = sparse.csc_array(symmetric - skew.T @ sparse.diags_array(slowness) @ skew)
    free = np.delete(np.arange(grid.n_nodes), np.unique(islands, return_index=True)[1])
    return factorise_definite(sparse.csc_array(margin[free][:, free]), "MMD_AT_PLUS_A") is not None


def _none_grows(rates: np.ndarray) -> bool:
    return bool(rates.real.max(initial=0) <= _ROUNDING * np.abs(rates).max(initial=0))


def _relative(matrix: np.ndarray, held: np.ndarray) -> np.ndarray:
    """For variables that start with the phases: the same motion, with each phase measured from its `held` node."""
    matrix[: len(held)] -= matrix[held]
    kept = np.delete(np.arange(len(matrix)), held)
    return matrix[np.ix_(kept, kept)]


def _rates_if_uniform(grid: Grid, springs: sparse.csc_array, held: np.ndarray) -> np.ndarray | None:
    """With one ratio of damping to inertia, a matrix of half the size gives the rates."""
    if not (grid.inertia.all() and np.allclose(grid.damping, grid.damping_rate * grid.inertia, rtol=1e-12, atol=0)):
        return None
    squares = linalg.eigvals(_relative(springs.toarray() / grid.inertia[:, None], held))
    return np.sqrt(grid.damping_rate**2 / 4 - squares) - grid.damping_rate / 2


def _rates(grid: Grid, springs: np.ndarray, held: np.ndarray) -> np.ndarray:
    return linalg.eigvals(_relative(first_order_matrix(grid, springs), held))


def _finds_growth(grid: Grid, springs: sparse.csc_array, held: np.ndarray) -> bool:
    """Arnoldi's method on trapezoidal steps, which enlarge exactly the modes that grow.

    A step brings out the modes near its own pace, so a ladder of paces is tried. It can miss a very slow growth.
    """
    own = np.abs(springs.diagonal())
    fastest = np.max(4 * own / (grid.damping + np.sqrt(grid.damping**2 + 8 * grid.inertia * own) + 1e-300))
    paces = fastest / _PACE_RATIO ** np.arange(np.log(grid.n_nodes * 10) / np.log(_PACE_RATIO))
    return any(_grows_at_pace(grid, springs, held, pace) for pace in paces)


def _grows_at_pace(grid: Grid, springs: sparse.csc_array, held: np.ndarray, pace: float) -> bool:
    n = grid.n_nodes
    inert = grid.inertia > 0
    drag = pace * grid.damping + pace**2 * grid.inertia
    solve = splu(sparse.csc_array(springs + sparse.diags_array(drag)), "MMD_AT_PLUS_A").solve

    def advance(state: np.ndarray) -> np.ndarray:
        phases, speeds = state.reshape(2, n)  # the speeds are in units of the pace
        for _ in range(_STEPS_AT_ONCE):
            midway = solve(drag * phases + pace**2 * grid.inertia * speeds)
            phases, speeds = 2 * midway - phases, (2 * (midway - phases) - speeds) * inert
        return np.concatenate([phases - phases[held], speeds])

    steps = LinearOperator((2 * n, 2 * n), advance, dtype=float)
    start = np.random.default_rng(0).normal(size=2 * n)
    try:
        factors = eigs(steps, 2, v0=start, maxiter=_RESTARTS, tol=1e-4, return_eigenvectors=False)
    except ArpackNoConvergence as stopped:  # decaying modes crowd together, while a growing one stands out
        factors = stopped.eigenvalues
    return bool((np.abs(factors) > 1.001).any())
