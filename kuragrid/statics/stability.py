"""Is a locked state of a grid with losses linearly stable?

The stiffness of its `SmallMotion` is not symmetric, so a swing can feed itself and grow (a Hopf bifurcation). Two
proofs of stability are tried before any eigenvalue.
"""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs, splu

from ..grid import Grid
from .jacobian import Jacobian, stiffness
from .laplacian import MINIMUM_DEGREE, factorise_definite, first_nodes
from .lines import at_ends, end_slopes
from .motion import SmallMotion
from .slack import Slack

_ALWAYS_DENSE = 40  # nodes; up to here the eigenvalues cost less than the second proof
_LARGEST_DENSE = 3000  # rows of a matrix whose eigenvalues are all found
_ROUNDING = 1e-10  # of the largest eigenvalue; a swing that no damping reaches counts as stable, as without losses

# The sparse search for a growing mode.
_STEPS_AT_ONCE = 40  # in one product of Arnoldi's method, so that a slow growth stands out
_RESTARTS = 4
_RATE_RATIO = 4.0  # from one rung of the ladder of rates to the next
_TOLERANCE = 1e-4
_CLEAR_GROWTH = 1 + 10 * _TOLERANCE


def is_stable(grid: Grid, angles: np.ndarray, K: float, islands: np.ndarray) -> bool:
    """For the `net_angles` of a locked state. Each island may turn as a whole."""
    if _is_overdamped(grid, angles, K):
        return True
    if grid.n_nodes > _ALWAYS_DENSE and _damping_outweighs_circulation(grid, angles, K, islands):
        return True
    motion = SmallMotion.about(grid, angles, K)
    held = first_nodes(islands)[islands]
    if grid.n_nodes <= _LARGEST_DENSE and _is_damped_uniformly(grid):
        return _none_grows(_uniform_eigenvalues(motion, grid.damping_rate, held))
    if grid.n_nodes + np.count_nonzero(grid.inertia) <= _LARGEST_DENSE:
        return _none_grows(linalg.eigvals(_relative(motion.first_order_matrix(), held)))
    return not _finds_growth(motion, held)


def _is_overdamped(grid: Grid, angles: np.ndarray, K: float) -> bool:
    """Then inertia·λ² + damping·λ + K·stiffness is diagonally dominant wherever λ would mean growth."""
    at_first, at_second = end_slopes(grid, angles)
    pulls_back = (at_first > 0).all() and (at_second > 0).all()
    if not pulls_back:
        return False
    own_stiffness = at_ends(grid, at_first, at_second)
    return bool((grid.damping**2 >= 2 * K * grid.inertia * own_stiffness).all())


def _damping_outweighs_circulation(grid: Grid, angles: np.ndarray, K: float, islands: np.ndarray) -> bool:
    """Scale the rows by the stiffness's left null vector, and split it into a symmetric S and a skew N.

    A mode x has m·λ² + d·λ + K·(s + i·n) = 0, with the forms of x in the scaled inertia, damping, S and N. It decays if
    K·m·n² < d²·s, which holds for every x if S − K·max(inertia / damping)·Nᵀ·damping⁻¹·N is positive definite.
    """
    if not grid.damping.all():
        return False
    slack = Slack.of_swing(grid, islands)
    jacobian = Jacobian(grid, angles, slack)
    if not jacobian.is_upright:
        return False
    null_vector = jacobian.adjoint(np.zeros(grid.n_nodes), by_surplus=1.0)
    if not (null_vector > 0).all():
        return False
    scaled = sparse.diags_array(null_vector) @ stiffness(grid, angles)
    symmetric = (scaled + scaled.T) / 2
    skew = (scaled - scaled.T) / 2
    slowness = K * np.max(grid.inertia / grid.damping) / (null_vector * grid.damping)
    margin = sparse.csc_array(symmetric - skew.T @ sparse.diags_array(slowness) @ skew)
    free = np.delete(np.arange(grid.n_nodes), slack.held)
    return factorise_definite(sparse.csc_array(margin[free][:, free]), MINIMUM_DEGREE) is not None


def _none_grows(eigenvalues: np.ndarray) -> bool:
    return bool(eigenvalues.real.max(initial=0) <= _ROUNDING * np.abs(eigenvalues).max(initial=0))


def _relative(matrix: np.ndarray, held: np.ndarray) -> np.ndarray:
    """For variables that start with the phases: the same motion, with each phase measured from its `held` node."""
    matrix[: len(held)] -= matrix[held]
    kept = np.delete(np.arange(len(matrix)), held)
    return matrix[np.ix_(kept, kept)]


def _is_damped_uniformly(grid: Grid) -> bool:
    return bool(grid.inertia.all() and np.allclose(grid.damping, grid.damping_rate * grid.inertia, rtol=1e-12, atol=0))


def _uniform_eigenvalues(motion: SmallMotion, damping_rate: float, held: np.ndarray) -> np.ndarray:
    """With one ratio of damping to inertia, a matrix of half the size gives the less stable root of each pair."""
    per_inertia = motion.stiffness.toarray() / motion.inertia[:, None]
    squares = linalg.eigvals(_relative(per_inertia, held))
    return np.sqrt(damping_rate**2 / 4 - squares) - damping_rate / 2


def _finds_growth(motion: SmallMotion, held: np.ndarray) -> bool:
    """Arnoldi's method on trapezoidal steps, which enlarge exactly the modes that grow.

    A step of 2 / rate brings out the modes near that rate, so a ladder of rates is tried. It can miss a very slow
    growth.
    """
    # By Gershgorin's theorem, no mode is stiffer than twice a node's own stiffness.
    fastest = motion.node_rates(2 * np.abs(motion.stiffness.diagonal())).max()
    # The slowest swing of a chain of n nodes is about n times slower, and the ladder goes ten times below that.
    rungs = np.arange(np.log(10 * len(held)) / np.log(_RATE_RATIO))
    return any(_grows_near(motion, held, rate) for rate in fastest / _RATE_RATIO**rungs)


def _grows_near(motion: SmallMotion, held: np.ndarray, rate: float) -> bool:
    n = len(held)
    is_inert = motion.inertia > 0
    momentum = rate**2 * motion.inertia
    drag = rate * motion.damping + momentum
    solve = splu(motion.pencil(rate), MINIMUM_DEGREE).solve

    def advance(state: np.ndarray) -> np.ndarray:
        phases, speeds = state.reshape(2, n)  # the speeds are in units of the rate
        for _ in range(_STEPS_AT_ONCE):
            midway = solve(drag * phases + momentum * speeds)
            speeds = (2 * (midway - phases) - speeds) * is_inert
            phases = 2 * midway - phases
        return np.concatenate([phases - phases[held], speeds])

    steps = LinearOperator((2 * n, 2 * n), advance, dtype=float)
    start = np.random.default_rng(0).normal(size=2 * n)
    try:
        factors = eigs(steps, 2, v0=start, maxiter=_RESTARTS, tol=_TOLERANCE, return_eigenvectors=False)
    except ArpackNoConvergence as stopped:  # decaying modes crowd together, while a growing one stands out
        factors = stopped.eigenvalues
    return bool((np.abs(factors) > _CLEAR_GROWTH).any())
