import numpy as np
import pytest
import reference
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_lyapunov
from scipy.stats import binomtest

import kuragrid as kg

PENDULUM = kg.Grid([(0, 1)], [0.25, -0.25], damping=0.1)
FIVE = kg.Grid(
    np.array([(1, 2), (1, 3), (1, 5), (2, 3), (2, 4), (3, 4), (4, 5)]) - 1, [-1, 1.5, -1, -1, 1.5], damping=0.1
)


@pytest.mark.parametrize("precision", ["standard", "fast"])
def test_pendulum_has_the_published_basin_stability(precision):
    result = kg.basin_stability(PENDULUM, 0.5, samples=5000, precision=precision)
    assert result.stability.mean() == pytest.approx(0.1505, abs=0.0057 + 2 * np.sqrt(0.15 * 0.85 / 10_000))
    expected = binomtest(int((result.verdict[0] == 1).sum()), 5000).proportion_ci(method="wilson")
    np.testing.assert_allclose(result.interval[0], expected)


def test_verdicts_and_survival_agree_with_scipy():
    grid = reference.mixed_grid(0, 8, 11, damping=(0.15, 0.3), imbalance=0.2)
    K, shift = 1.5 * kg.critical_coupling(grid), grid.power.sum() / grid.damping.sum()
    node = np.abs(grid.power).argmax()
    result = kg.basin_stability(grid, K, nodes=[node], samples=30, max_frequency=12, band=7)
    locked, survived = [], []
    for phase, frequency in zip(result.phase_kicks[0], result.frequency_kicks[0], strict=True):
        start = kg.steady_state(grid, K).phases + phase * np.eye(8)[node], shift + frequency * np.eye(8)[node]
        run = solve_ivp(
            reference.swing(grid, K),
            (0, 150),
            np.concatenate(start),
            "DOP853",
            np.arange(0, 150, 0.02),
            rtol=1e-7,
            atol=1e-7,
        )
        locked.append(np.abs(run.y[8:, -200:] - shift).max() < 0.05)
        survived.append(np.abs(run.y[8:] - shift).max() <= 7)
    assert 0 < sum(locked) < 30 and 0 < sum(survived) < 30
    assert (result.verdict[0] == 1).tolist() == locked
    assert result.survivability[0] == pytest.approx(np.mean(survived))
    fast = kg.basin_stability(grid, K, nodes=[node], samples=30, max_frequency=12, band=7, precision="fast")
    assert ((fast.verdict[0] == 1) != locked).sum() <= 1
    assert fast.survivability[0] == pytest.approx(np.mean(survived), abs=0.04)


def test_undecided_kicks_are_reported_and_widen_the_interval():
    full = kg.basin_stability(PENDULUM, 0.5, samples=200)
    with pytest.warns(kg.KuragridWarning, match="kicks are undecided"):
        short = kg.basin_stability(PENDULUM, 0.5, samples=200, t_end=25)
    assert (short.undecided > 100).all()
    assert (short.interval[:, 0] <= full.interval[:, 0]).all() and (short.interval[:, 1] > 0.8).all()


def test_basins_of_a_list_equal_those_of_its_members():
    together = kg.basin_stability([PENDULUM, FIVE], [2.0, 3.0], samples=20)
    assert together.stability.shape == (2, 2, 5) and np.isnan(together.stability[0, :, 2:]).all()
    alone = kg.basin_stability(FIVE, 3.0, nodes=[4, 1], samples=20)
    np.testing.assert_array_equal(together.verdict[1, 1, [4, 1]], alone.verdict)


def test_five_node_cascade_has_the_published_times():
    result = kg.cascade(FIVE, 1.63, trip=4, limit=1, t_end=10)
    np.testing.assert_allclose(result.trip_times, [2.19476, 2.40427, 2.33805, 1.50252, 0, np.inf, 1.24768], atol=1e-4)
    assert (result.n_tripped, result.n_islands, result.demand_lost) == (5, 4, 3)
    assert kg.cascade(FIVE, 1.63, 4, 1, t_end=1.5).n_tripped == 1


def scipy_cascade(grid, K, trip, limit, t_end):
    times, t = np.where(np.arange(grid.n_lines) == trip, 0.0, np.inf), 0.0
    y = np.r_[kg.steady_state(grid, K).phases, np.full(grid.n_nodes, grid.power.sum() / grid.damping.sum())]

    def loads(y):
        return np.isinf(times) * np.abs(K * grid.weights * np.sin(np.diff(y[grid.edges]).ravel())) / limit

    def overload(t, y):
        return loads(y).max() - 1

    overload.terminal = True
    while True:
        rest = grid.replace(edges=grid.edges[np.isinf(times)], weights=grid.weights[np.isinf(times)])
        run = solve_ivp(reference.swing(rest, K), (t, t_end), y, events=overload, max_step=0.02, **reference.TIGHT)
        if not run.t_events[0].size:
            return times
        t, y = run.t[-1], run.y[:, -1]
        times[loads(y).argmax()] = t


@pytest.mark.parametrize("seed", [0, 1])
def test_all_outages_agree_with_event_driven_scipy(seed):
    grid = reference.mixed_grid(seed, 12, 18, damping=(0.1, 0.4), imbalance=0.05 * seed)
    K = 2 * kg.critical_coupling(grid)
    limit = 1.4 * np.abs(kg.steady_state(grid, K).flows) + 0.3
    result = kg.cascade(grid, K, "all", limit, 5)
    np.testing.assert_allclose(
        result.trip_times, [scipy_cascade(grid, K, line, limit, 5) for line in range(18)], atol=1e-4
    )
    assert result.n_tripped.min() == 0 and result.n_tripped.max() >= 5
    assert (np.diff(result.demand_lost[result.ranking]) <= 1e-9).all() and "worst 1" in repr(result)


def test_cascades_of_a_list_are_padded():
    ring = kg.Grid([(0, 1), (1, 2), (2, 3), (3, 4), (4, 0)], FIVE.power)
    result = kg.cascade([FIVE, ring], 1.63, "all", [1, 1.2], 10)
    np.testing.assert_allclose(
        result.trip_times[1, :5, :5], kg.cascade(ring, 1.63, "all", 1.2, 10).trip_times, atol=1e-4
    )
    assert np.isnan(result.demand_lost[1, 5:]).all() and set(result.ranking[1, -2:]) == {5, 6}


def test_white_noise_gives_the_closed_form_variance():
    grid = kg.generate.erdos_renyi(8, 12).replace(inertia=np.linspace(0.5, 2, 8), damping=0.8)
    result = kg.fluctuate(grid, 3.0, 0.02, samples=128)
    np.testing.assert_allclose(result.frequency_variance.mean(axis=0), 0.02**2 / (2 * 0.8 * grid.inertia), rtol=0.05)
    assert (result.frequency_variance * grid.inertia).mean() == pytest.approx(0.02**2 / 1.6, rel=0.02)
    assert np.isinf(result.time_to_loss).all()


def test_coloured_noise_gives_the_linear_theorys_variance():
    grid, sigma, memory = reference.mixed_grid(0, 8, 12), np.linspace(0, 0.05, 8), 1.5
    phases = kg.steady_state(grid, 3.0).phases
    coupling = 3.0 * reference.adjacency(grid) * np.cos(np.subtract.outer(phases, phases))
    one, zero, mobility = np.eye(8), np.zeros((8, 8)), np.diag(1 / grid.inertia)
    stiffness = np.diag(coupling.sum(axis=1)) - coupling + 1e-7 * one  # pins the free common phase
    drift = np.block(
        [[zero, one, zero], [-mobility @ stiffness, -mobility * grid.damping, mobility], [zero, zero, -one / memory]]
    )
    expected = np.diag(solve_continuous_lyapunov(drift, -np.diag(np.r_[np.zeros(16), 2 * sigma**2 / memory])))[8:16]
    result = kg.fluctuate(grid, 3.0, sigma, correlation_time=memory, samples=128)
    np.testing.assert_allclose(result.frequency_variance.mean(axis=0), expected, rtol=0.06)


def test_stronger_noise_loses_the_lock_sooner_and_seeds_fix_it():
    weak, strong, again, other = (
        kg.fluctuate(FIVE, 1.63, sigma, window=40, seed=seed) for sigma, seed in ((0.4, 0), (1, 0), (1, 0), (1, 1))
    )
    assert np.median(strong.time_to_loss) < np.median(weak.time_to_loss)
    assert strong == again and not np.array_equal(strong.time_to_loss, other.time_to_loss)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kg.basin_stability(PENDULUM, 0.2), "no locked state.*needs K above 0.25"),
        (lambda: kg.cascade([FIVE, PENDULUM], 0.3, 0, 1, 5), r"no locked state.*grids\[0\] needs K above"),
        (lambda: kg.fluctuate(PENDULUM, 0.2, 0.1), "needs K above 0.25"),
        (lambda: kg.cascade(PENDULUM, 1, 0, 0.2, 5), "line 0 .* needs a limit above 0.25"),
        (lambda: kg.cascade(FIVE, 2, 7, 1, 5), "trip refers to line 7"),
        (lambda: kg.cascade(FIVE, 2, 0, [1, np.nan], 5), "limit must be one positive number or one per line"),
        (lambda: kg.basin_stability(FIVE, 2, nodes=[5]), r"nodes\[0\] refers to node 5"),
        (lambda: kg.fluctuate(FIVE, 2, [1, 2]), "sigma must be one number or one per node"),
    ],
)
def test_bad_requests_say_what_is_needed(call, message):
    with pytest.raises(ValueError, match=message):
        call()
