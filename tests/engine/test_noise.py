import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

import kuragrid as kg
from kuragrid.engine.device.draws import Streams, quantile
from kuragrid.engine.device.noise import LEAPS
from kuragrid.engine.members import Members
from kuragrid.engine.numerics import Numerics
from kuragrid.engine.step_size import NoiseSteps

K = 4.0
NODES = 10
SPARSE = kg.generate.erdos_renyi(NODES, 14, seed=3)
UNEVEN = np.random.default_rng(1).uniform(0.3, 2, (2, NODES))
GRIDS = {
    "sparse": SPARSE,
    "dense": kg.generate.erdos_renyi(NODES, 42, seed=3).replace(damping=0.3),
    "lightly damped": SPARSE.replace(damping=0.03),
    "heavily damped": SPARSE.replace(damping=12),
    "uneven": SPARSE.replace(inertia=UNEVEN[0], damping=UNEVEN[1]),
    "lossy": SPARSE.replace(lag=0.2, damping=0.5),
}
SPEEDS = slice(NODES - 1, 2 * NODES - 1)
NOISES = slice(2 * NODES - 1, None)


def linearised(grid, sigma, memory):
    """The drift, the kick, the rates of fading and the intensities, for phases against node 0, speeds and noise."""
    phases = kg.steady_state(grid, K).phases
    stiffness = np.zeros((NODES, NODES))
    for near, far in (grid.edges.T, grid.edges.T[::-1]):
        stiffness[near, far] = -K * grid.weights * np.cos(phases[near] - phases[far] - grid.lag)
    stiffness -= np.diag(stiffness.sum(axis=1))
    drift, kick = np.zeros((2, 3 * NODES - 1, 3 * NODES - 1))
    drift[: NODES - 1, SPEEDS] = np.eye(NODES)[1:] - np.eye(NODES)[0]
    kick[SPEEDS, : NODES - 1] = -stiffness[:, 1:] / grid.inertia[:, None]
    kick[SPEEDS, NOISES] = np.diag(1 / grid.inertia)
    fading, intensity = np.zeros((2, 3 * NODES - 1))
    fading[SPEEDS] = grid.damping / grid.inertia
    fading[NOISES] = 1 / (memory or 1)
    if memory:
        intensity[NOISES] = 2 * sigma**2 / memory
    else:
        intensity[SPEEDS] = (sigma / grid.inertia) ** 2
    return drift, kick, fading, intensity


def exact_variance(grid, sigma, memory):
    drift, kick, fading, intensity = linearised(grid, sigma, memory)
    return np.diag(solve_continuous_lyapunov(drift + kick - np.diag(fading), -np.diag(intensity)))[SPEEDS]


def variance_of_leaps(grid, sigma, memory, leap):
    drift, kick, fading, intensity = linearised(grid, sigma, memory)
    one = np.eye(len(drift))
    relax = np.diag(np.exp(-fading * leap / 2))
    added = np.diag(intensity * -np.expm1(-fading * leap) / np.maximum(2 * fading, 1e-99))
    rest = relax @ (one + leap / 2 * drift) @ (one + leap * kick) @ (one + leap / 2 * drift)
    return np.diag(solve_discrete_lyapunov(rest @ relax, rest @ added @ rest.T + added, "bilinear"))[SPEEDS]


@pytest.mark.parametrize("memory", [0, 0.05, 0.5, 5])
@pytest.mark.parametrize("name", GRIDS)
def test_the_default_leap_changes_no_variance_by_one_percent(name, memory):
    grid = GRIDS[name]
    for sigma in (np.full(NODES, 0.01), 0.01 * np.sqrt(grid.damping), 0.01 * np.eye(NODES)[2]):
        rule = NoiseSteps(Numerics(), None, 100.0, None, kg.Noise(sigma, memory))
        leap = rule.largest_steps(Members.on(grid, np.array([K])))[0] / LEAPS
        expected = exact_variance(grid, sigma, memory)
        np.testing.assert_allclose(variance_of_leaps(grid, sigma, memory, leap), expected, rtol=0.01)


def assert_variance(grid, sigma, memory, samples, **options):
    """Within 1%, and four standard errors."""
    found = kg.fluctuate(grid, K, sigma, correlation_time=memory, samples=samples, **options).frequency_variance
    ratios = found / exact_variance(grid, sigma, memory)
    assert (np.abs(ratios.mean(axis=0) - 1) < 0.01 + 4 * stats.sem(ratios)).all()
    assert abs(ratios.mean() - 1) < 0.01 + 4 * stats.sem(ratios.mean(axis=1))


@pytest.mark.slow
@pytest.mark.parametrize("memory", [0, 0.7])
@pytest.mark.parametrize("name", GRIDS)
@pytest.mark.users_compiler
def test_variances_solve_the_lyapunov_equation(name, memory):
    assert_variance(GRIDS[name], 0.01 * np.linspace(1, 2, NODES), memory, samples=256)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"solver": diffrax.ShARK()}, {"solver": diffrax.Heun(), "dt": 0.01}, {"dt": 0.2}])
def test_a_chosen_solver_or_step_gives_the_same_variances(options):
    assert_variance(GRIDS["uneven"], np.full(NODES, 0.01), 0, samples=64, **options)


@pytest.mark.slow
def test_noise_below_the_rounding_of_32_bits_keeps_its_variance():
    assert_variance(SPARSE, np.full(NODES, 1e-8), 0, samples=64)


@pytest.mark.slow
def test_a_realisation_does_not_depend_on_the_rest_of_the_batch():
    options = {"sigma": 0.2, "window": 7, "seed": 5}
    alone = kg.fluctuate(SPARSE, 6, samples=16, **options)
    among = kg.fluctuate([SPARSE.replace(damping=0.3), SPARSE], [4, 6, 30], samples=20, **options)
    np.testing.assert_allclose(among.frequency_variance[1, 1, :16], alone.frequency_variance, rtol=1e-4)


@pytest.mark.slow
def test_the_mean_time_to_a_loss_is_that_of_fine_euler_steps():
    """A pair's angle obeys  θ'' = 2·power − damping·θ' − 2K·sin θ + √2·sigma·ξ."""
    power, damping, sigma, samples, dt, end = 0.6, 0.4, 0.35, 4096, 0.005, 60
    rng = np.random.default_rng(0)
    angle = np.full(samples, np.arcsin(power))
    speed = np.zeros(samples)
    expected = np.full(samples, float(end))
    for t in np.arange(dt, end, dt):
        speed += dt * (2 * power - damping * speed - 2 * np.sin(angle))
        speed += sigma * np.sqrt(2 * dt) * rng.normal(size=samples)
        angle += dt * speed
        expected[(np.abs(angle) > np.pi) & (expected == end)] = t
    pair = kg.Grid([(0, 1)], [power, -power], damping=damping)
    found = kg.fluctuate(pair, 1, sigma, transient=0, window=end, samples=samples).time_to_loss
    assert 0.2 < np.isfinite(found).mean() < 0.95
    assert stats.ks_2samp(np.minimum(found, end), expected).pvalue > 0.01


def test_quantiles_are_normal_far_into_the_tails():
    sizes = np.unique(np.geomspace(1, 2e9, 5000).astype(np.int32) | 1)
    expected = stats.norm.isf(sizes / 2**32)
    np.testing.assert_allclose(jax.jit(quantile)(np.r_[sizes, -sizes]), np.r_[expected, -expected], rtol=3e-4)


def test_draws_are_normal_and_independent_along_and_between_streams():
    keys = np.array([[[0, 0], [0, 1], [1, 0], [7, 7]]], np.uint32)
    places = jnp.arange(20_000)
    draws = np.asarray(jax.jit(lambda: jax.vmap(Streams.of(keys, 16).normal)(places))(), float).reshape(len(places), -1)
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.001
    for values in (draws, draws**2):
        lagged = np.hstack([values[lag : len(values) - 8 + lag] for lag in range(8)])
        correlations = np.corrcoef(lagged.T)[np.triu_indices(lagged.shape[1], 1)] * np.sqrt(len(lagged))
        assert np.abs(correlations).max() < 5.5
        assert correlations.std() == pytest.approx(1, abs=0.03)
