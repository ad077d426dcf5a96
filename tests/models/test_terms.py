"""Lags, shifts, nodes without inertia and switched lines, in every analysis that simulates."""

import itertools

import diffrax
import networkx as nx
import numpy as np
import pytest
import reference
from scipy.integrate import solve_ivp

import kuragrid as kg

TERMS = ("lag", "shift", "inertia")
COMBINATIONS = [
    pytest.param(some, id="+".join(some), marks=[] if len(some) == 3 else pytest.mark.slow)
    for count in (1, 2, 3)
    for some in itertools.combinations(TERMS, count)
]


def grid_with(terms, seed=0, n=20, m=34):
    grid, rng = reference.mixed_grid(seed, n, m), np.random.default_rng(seed)
    values = {
        "lag": rng.uniform(0, 0.2, m),
        "shift": rng.uniform(-0.2, 0.2, m),
        "inertia": grid.inertia * (grid.power > 0),
    }
    return grid.replace(**{name: values[name] for name in terms})


@pytest.mark.parametrize("terms", COMBINATIONS)
def test_trajectories_with_switched_lines_agree_with_scipy(terms):
    grid, n = grid_with(terms), 20
    switched = grid.weights * np.where(np.arange(34) % 9 == 0, 0, 1.2)
    run = kg.simulate(grid, 2.0, [0.5, 2, 5, 9], weights=kg.Schedule([2.0], [switched]))
    (early, middle), (early_rate, _) = reference.follow(reference.general(grid, 2.0), np.zeros(2 * n), [0.5, 2])
    later, later_rates = reference.follow(reference.general(grid, 2.0, switched), middle, [2, 5, 9], start=2)
    phases = np.r_[[early], later][:, :n]
    np.testing.assert_allclose(run.phases, phases, atol=1e-6, rtol=0)
    np.testing.assert_allclose(run.frequencies, np.r_[[early_rate], later_rates][:, :n], atol=1e-6, rtol=0)
    angles = phases[:, grid.edges[:, 0]] - phases[:, grid.edges[:, 1]] - grid.shift - grid.lag
    flows = 2.0 * np.array([grid.weights, *[switched] * 3]) * (np.sin(grid.lag) + np.sin(angles))
    np.testing.assert_allclose(run.to_xarray().flows, flows, atol=1e-5)


@pytest.mark.parametrize("terms", COMBINATIONS)
def test_averages_agree_with_scipy_and_the_locked_state(terms):
    grid = grid_with(terms)
    r, square = reference.general_averages(reference.general(grid, 3.0), np.zeros(40), 20)
    result = kg.synchrony(grid, 3.0)
    assert result.locked and result.r == pytest.approx(r, abs=1e-6) == kg.steady_state(grid, 3.0).r
    assert result.v2 == pytest.approx(square * (grid.inertia.sum() / grid.damping.sum()) ** 2, abs=1e-6)


@pytest.mark.slow
def test_a_swapped_line_keeps_its_lag_and_shift():
    grid = grid_with(TERMS)
    swaps = reference.random_swaps(grid, 4)
    expected = [
        reference.general_averages(reference.general(grid.swap(*swap), 3), np.zeros(40), 20)[0] for swap in swaps
    ]
    np.testing.assert_allclose(kg.score_swaps(grid, swaps, 3.0).r, expected, atol=1e-6)


@pytest.mark.parametrize("density", [0.5, 1.0], ids=["matrix", "mean field"])
@pytest.mark.parametrize("lag", [pytest.param(0.0, marks=pytest.mark.slow), 0.1])
def test_dense_grids_agree_with_scipy(density, lag):
    rng, edges = np.random.default_rng(0), np.array(nx.gnp_random_graph(30, density, seed=0).edges)
    unequal = {"weights": rng.uniform(1, 2, len(edges)), "shift": rng.normal(0, lag, len(edges))}
    grid = kg.Grid(edges, rng.normal(size=30), lag=lag, **(unequal if density < 1 else {}))
    expected = reference.follow(reference.general(grid, 0.1), np.zeros(60), [3.0])[0]
    np.testing.assert_allclose(kg.simulate(grid, 0.1, [3.0]).phases, expected[:, :30], atol=1e-6)


@pytest.mark.slow
def test_the_longer_steps_of_a_dense_grid_keep_the_accuracy():
    rng, edges = np.random.default_rng(0), np.array(nx.gnp_random_graph(300, 0.35, seed=0).edges)
    grid, K = kg.Grid(edges, rng.normal(size=300), weights=1 / 105), np.linspace(1, 6, 8)
    run, exact = kg.synchrony(grid, K), kg.synchrony(grid, K, solver=diffrax.Dopri8())
    errors = np.abs(run.r - exact.r)
    assert np.median(errors[~exact.locked]) < 1e-5 and errors[exact.locked].max() < 1e-6


def test_a_node_that_its_losses_run_away_with_agrees_with_scipy():
    grid = kg.Grid([(0, 1)], [0.1, -0.1], lag=0.6, inertia=[0.1, 10], damping=[0.01, 1])
    run = kg.simulate(grid, 3, [15.0, 30.0], initial=([0, 0], [-12, 0]))
    expected = reference.follow(reference.general(grid, 3), np.array([0, 0, -12.0, 0]), [15.0, 30.0])[0]
    assert run.frequencies[-1, 0] < -100
    np.testing.assert_allclose(run.phases, expected[:, :2], atol=1e-6, rtol=0)


@pytest.mark.slow
def test_hubs_agree_with_scipy():
    grid = kg.generate.barabasi_albert(300, 2, seed=0)
    assert grid.degrees.max() > 32
    np.testing.assert_allclose(kg.simulate(grid, 1, [2.0]).phases, reference.trajectory(grid, 1, [2.0])[0], atol=1e-6)


@pytest.mark.slow
def test_kuramotos_own_model():
    n, half_width, K = 500, 0.5, np.array([1.5, 2, 4])
    power = half_width * np.tan(np.pi * ((np.arange(n) + 0.5) / n - 0.5))
    grid = kg.Grid(np.transpose(np.triu_indices(n, 1)), power, weights=1 / n, inertia=0)
    np.testing.assert_allclose(kg.synchrony(grid, K).r, np.sqrt(1 - 2 * half_width / K), atol=5e-3)


def test_the_lossy_pair():
    P, lag, damping, K = 1.0, 0.3, 0.8, 2.0
    angle = np.arcsin(P / (K * np.cos(lag)))
    run = kg.simulate(kg.Grid([(0, 1)], [P, -P], lag=lag, damping=damping), K, [60])
    assert run.phases[0, 0] - run.phases[0, 1] == pytest.approx(angle, abs=1e-6)
    np.testing.assert_allclose(run.frequencies, -K * np.sin(lag) * (1 - np.cos(angle)) / damping, atol=1e-6)


def regular_bipartite():
    """A random one, since a ring-like one locks later."""
    rng = np.random.default_rng(0)
    while len(edges := {(i, 50 + j) for _ in range(4) for i, j in enumerate(rng.permutation(50))}) < 200:
        pass
    return kg.Grid(sorted(edges), [1] * 50 + [-1] * 50)


def test_hysteresis_of_the_best_grid():
    K = np.arange(0, 1.001, 0.02)
    loop = kg.continuation(regular_bipartite(), K)
    assert loop.forward.onset == pytest.approx(0.72, abs=0.05)
    assert np.trapezoid((loop.backward.r - loop.forward.r)[20:], K[20:]) == pytest.approx(0.34, abs=0.06)
    assert kg.continuation(regular_bipartite(), K, disturbance=0).forward.onset < 0.72


def test_only_a_symmetric_grid_is_disturbed_at_rest():
    assert kg.synchrony(regular_bipartite(), 1.0).settings["disturbance"] == 1e-6
    assert "disturbance" not in kg.synchrony(kg.generate.erdos_renyi(100, 200), 1.0).settings


@pytest.mark.slow
@pytest.mark.parametrize("terms", COMBINATIONS)
def test_basin_verdicts_agree_with_scipy(terms):
    grid = grid_with(terms, n=6, m=7)
    grid = grid.replace(damping=np.where(grid.inertia > 0, 0.15, 1.0))
    K, node = 2 * kg.critical_coupling(grid), grid.power.argmax()
    result, state = kg.basin_stability(grid, K, nodes=[node], samples=16), kg.steady_state(grid, K)
    expected = []
    for kicks in zip(result.phase_kicks[0], result.frequency_kicks[0], strict=True):
        start = np.r_[state.phases, np.full(6, state.frequency)] + np.kron(kicks, np.eye(6)[node])
        run = solve_ivp(reference.general(grid, K), (0, 100), start, t_eval=[80, 100], rtol=1e-6, atol=1e-6)
        expected.append(np.ptp(np.diff(run.y[:6])) < np.pi)
    assert 0 < sum(expected) < 16 and result.verdict[0].tolist() == expected


@pytest.mark.slow
@pytest.mark.parametrize("terms", COMBINATIONS)
def test_the_first_trip_agrees_with_scipy(terms):
    grid, K = grid_with(terms), 3.0
    state = kg.steady_state(grid, K)

    def loads(phases):
        angles = phases[grid.edges[:, 0]] - phases[grid.edges[:, 1]] - grid.shift
        return K * grid.weights * np.abs(np.sin(grid.lag) + np.sin([angles - grid.lag, -angles - grid.lag])).max(axis=0)

    cut = int(np.argmax(loads(state.phases) * ~kg.grid.graphs.bridges(grid.edges, 20).is_bridge))
    limits, is_in = loads(state.phases) + 0.3, np.arange(34) != cut

    def margin(t, y):
        return (limits - loads(y[:20]))[is_in].min()

    margin.terminal = True
    start = np.r_[state.phases, np.full(20, state.frequency)]
    run = solve_ivp(reference.general(grid, K, grid.weights * is_in), (0, 5), start, events=margin, **reference.TIGHT)
    assert kg.cascade(grid, K, cut, limits, 5).trip_times[is_in].min() == pytest.approx(run.t_events[0][0], abs=1e-4)


def test_noise_without_inertia_matches_the_linear_theory():
    grid, K, sigma, memory = kg.Grid([(0, 1)], [0, 0], inertia=0), 1.0, 0.05, 0.5
    # The mean frequency follows the noise, and the difference is that noise through a high-pass filter.
    expected = sigma**2 / 2 * (1 + 1 / (1 + 2 * K * memory))
    found = kg.fluctuate(grid, K, sigma, correlation_time=memory).frequency_variance.mean()
    assert found == pytest.approx(expected, rel=0.05)
    with pytest.raises(ValueError, match="node 0 has no inertia, so white noise"):
        kg.fluctuate(grid, K, sigma)


def test_a_peak_shifts_a_lossy_grid_to_its_new_locked_frequency():
    grid = grid_with(TERMS)
    peak = kg.consumption_peak(grid, 3.0, 0.3, duration=60)
    expected = kg.steady_state(grid.replace(power=grid.power - 0.3 * (grid.power < 0)), 3.0).frequency
    assert peak.locked and peak.frequency_shift == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
def test_the_default_search_assess_and_tune_take_every_term():
    grid = grid_with(TERMS, n=12, m=20)
    result = kg.optimize(grid, 3.0)
    assert result.r > result.initial_r and result.r == pytest.approx(kg.steady_state(result.grid, 3.0).r, abs=1e-6)
    assert not result.shows_bound
    tuned = kg.tune(grid, 3.0, parameter="damping", steps=5)
    assert tuned.cost < tuned.initial_cost
    assert "nan" not in repr(kg.assess(grid, 3.0, samples=4, t_end=2)).lower()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda g: g.replace(inertia=[1, 0, 1], damping=[1, 0, 1]), "node 1 has neither inertia nor damping"),
        (
            lambda g: kg.simulate(g, 1, [1], weights=kg.Schedule([0], [[1, -1]])),
            "weights must be finite and at least 0",
        ),
        (lambda g: kg.simulate(g, 1, [1], weights=kg.Schedule([0], [[1, 1, 1]])), "weights covers 3 lines"),
        (lambda g: kg.dynamics.energy(g.replace(lag=0.1), np.zeros(3), np.zeros(3), 1), "no energy function"),
        (lambda g: kg.synchrony(g, 1, precisoin="fast"), r"synchrony\(\) got an unexpected keyword argument"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(kg.Grid([(0, 1), (1, 2)], [2, -1, -1]))
