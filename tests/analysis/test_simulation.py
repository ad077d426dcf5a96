import itertools
import subprocess
import sys

import diffrax
import jax
import numpy as np
import pytest
import reference

import kuragrid as kg
from kuragrid.dynamics.sine import sine

REGIMES = {
    "mixed": {},
    "weak damping": {"damping": (0.05, 0.2)},
    "strong damping": {"damping": (2, 8)},
    "stiff": {"weights": (0.5, 300), "inertia": (0.1, 2)},
    "unbalanced": {"imbalance": 0.5},
}


@pytest.mark.parametrize("regime", REGIMES)
def test_locked_grids_agree_with_scipy(regime):
    grid = reference.mixed_grid(1, **REGIMES[regime])
    K = 2.5 * kg.critical_coupling(grid)
    r, v2, _ = reference.averages(grid, K)
    result = kg.synchrony(grid, K)
    assert result.r == pytest.approx(r, abs=1e-6)
    assert result.v2 == pytest.approx(v2, abs=1e-6)


@pytest.mark.parametrize(("transient", "window"), [(0, 3), (2.5, 0.4), (7, 31)])
def test_short_windows_agree_with_scipy(transient, window):
    grid = reference.mixed_grid(2)
    result = kg.synchrony(grid, 3.0, transient=transient, window=window)
    np.testing.assert_allclose([result.r, result.v2], reference.averages(grid, 3.0, transient, window)[:2], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("regime", REGIMES)
@pytest.mark.users_compiler
def test_many_locked_grids_agree_with_scipy(regime):
    compared = 0
    for seed, (n, m), margin in itertools.product(range(4), [(3, 2), (20, 22), (20, 34)], [1.2, 2, 6]):
        grid = reference.mixed_grid(seed, n, m, **REGIMES[regime])
        K = margin * kg.critical_coupling(grid)
        r, v2, (phases, _) = reference.averages(grid, K)
        if np.abs(np.diff(phases[grid.edges])).max() < np.pi:  # no line has slipped
            result, compared = kg.synchrony(grid, K), compared + 1
            np.testing.assert_allclose([result.r, result.v2], [r, v2], atol=1e-6, rtol=0)
    assert compared >= 20


@pytest.mark.slow
def test_unlocked_swaps_agree_with_scipy():
    grid = kg.generate.erdos_renyi(100, 200, seed=0)
    swaps = reference.random_swaps(grid, 16)
    result = kg.score_swaps(grid, swaps, 1.0)
    expected = [reference.averages(grid.swap(*swap), 1.0)[0] for swap in swaps]
    assert not result.locked.any()
    assert np.median(np.abs(result.r - expected)) < 1e-5


@pytest.mark.slow
def test_weighted_swaps_equal_the_swapped_grids():
    grid = reference.mixed_grid(4)
    swaps = reference.random_swaps(grid, 12)
    swaps = swaps[[grid.swap(*swap).is_connected for swap in swaps]]
    expected = kg.synchrony([grid.swap(*swap) for swap in swaps], [4.0, 6.0])
    np.testing.assert_allclose(kg.score_swaps(grid, swaps, [4.0, 6.0]).r, expected.r.T, atol=1e-6)


def test_trajectories_of_different_sizes_agree_with_scipy():
    grids, times = ([reference.mixed_grid(0, imbalance=0.2), reference.mixed_grid(1, n=17, m=30)], [0, 0.3, 0.3, 4, 15])
    starts = [tuple(np.random.default_rng(0).uniform(-9, 9, (2, grid.n_nodes)) * [[1], [0.2]]) for grid in grids]
    run = kg.simulate(grids, [0.3, 2.0], times, initial=starts)
    assert run.phases.shape == (2, 2, 5, 20)
    assert np.isnan(run.phases[1, ..., 17:]).all()
    for index, grid in enumerate(grids):
        phases, frequencies = reference.trajectory(grid, 0.3, np.unique(times), starts[index])
        np.testing.assert_allclose(run.phases[index, 0, [0, 1, 3, 4], : grid.n_nodes], phases, atol=1e-5)
        np.testing.assert_allclose(run.frequencies[index, 0, -1, : grid.n_nodes], frequencies[-1], atol=1e-5)


def test_the_splitting_solver_has_order_four():
    grid = reference.mixed_grid(0)
    exact = reference.trajectory(grid, 1.0, [4.0])[0]
    errors = [np.abs(kg.simulate(grid, 1.0, [4.0], dt=dt).phases - exact).max() for dt in (0.2, 0.1, 0.05)]
    np.testing.assert_allclose(-np.diff(np.log2(errors)), 4, atol=0.4)


def test_axes_come_in_the_order_grid_K_initial():
    grids = [reference.mixed_grid(0), reference.mixed_grid(1, n=17, m=30)]
    result = kg.synchrony(grids, [4, 5, 6], initial="random", samples=4, seed=3)
    assert (result.r.shape, result.axes) == ((2, 3, 4), ("grid", "K", "initial"))
    draw = np.random.default_rng(3).random((4, 2, 17))[2]
    assert result.r[1, 1, 2] == pytest.approx(
        reference.averages(grids[1], 5, initial=draw * [[2 * np.pi], [1]])[0], abs=1e-6
    )
    assert "locked" in repr(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"solver": diffrax.Tsit5()},
        {"solver": diffrax.Kvaerno5()},
        {"solver": diffrax.Heun(), "dt": 2e-3},
        {"precision": "high"},
    ],
    ids=["adaptive", "implicit", "fixed", "high"],
)
def test_users_choose_the_solver(options):
    grid = reference.mixed_grid(0)
    expected = reference.averages(grid, 0.4, 3, 5)[0]
    result = kg.synchrony(grid, 0.4, transient=3, window=5, **options)
    assert result.r == pytest.approx(expected, abs=1e-9 if "precision" in options else 1e-6)


def test_a_hopeless_member_leaves_the_others_unharmed():
    grid = reference.mixed_grid(0)
    with pytest.warns(kg.KuragridWarning, match=r"1 of 3 simulations \(first at index \[1\]\).*max_steps"):
        result = kg.synchrony(grid, [3.0, 1e30, 4.0])
    assert result.status.tolist() == [kg.Status.OK, kg.Status.TOO_MANY_STEPS, kg.Status.OK]
    assert np.isnan(result.r[1]) and not result.locked[1]
    np.testing.assert_allclose(result.r[::2], kg.steady_state(grid, [3, 4]).r, atol=1e-6)


@pytest.mark.slow
def test_a_diverging_member_leaves_the_others_unharmed():
    grid = reference.mixed_grid(0)
    grids = [grid, grid.replace(damping=1e4), grid, grid]
    with pytest.warns(kg.KuragridWarning, match="1 of 4 simulations.*diverged"):
        result = kg.synchrony(grids, 3.0, dt=0.2)
    assert result.status.tolist() == [0, kg.Status.DIVERGED, 0, 0]
    np.testing.assert_allclose(result.r[[0, 2, 3]], kg.steady_state(grid, 3).r, atol=1e-6)


@pytest.mark.slow
def test_a_member_that_exhausts_shared_adaptive_steps_is_singled_out():
    grid = reference.mixed_grid(0)
    with pytest.warns(kg.KuragridWarning, match="1 of 4 simulations"):
        result = kg.synchrony(grid, [1, 1, 1, 200], transient=0, window=4, solver=diffrax.Tsit5(), max_steps=600)
    assert result.status.tolist() == [0, 0, 0, kg.Status.TOO_MANY_STEPS]
    assert result.r[0] == pytest.approx(reference.averages(grid, 1, 1e-12, 4)[0], abs=1e-7)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda g: kg.synchrony(g, [1, np.nan]), r"K\[1\] is nan"),
        (lambda g: kg.synchrony(g, -1), "K must be finite and at least 0"),
        (lambda g: kg.synchrony([], 1), "empty list"),
        (lambda g: kg.synchrony([g, g.to_networkx()], 1), r"grids\[1\].*from_networkx"),
        (lambda g: kg.synchrony(g, 1, window=0), "window must be positive"),
        (lambda g: kg.synchrony(g, 1, initial=([0, 0], [0, 0, 0])), r"initial phases must have shape \(3,\)"),
        (lambda g: kg.synchrony(g, 1, precision="low"), "precision must be one of"),
        (lambda g: kg.synchrony(g, 1, solver=diffrax.Euler()), "pass dt"),
        (lambda g: kg.synchrony(g.replace(damping=0), 1), "damping is zero"),
        (lambda g: kg.simulate(g, 1, [0, 2, 1]), r"times\[2\] = 1 follows 2"),
        (lambda g: kg.score_swaps(g, [[2, 0, 2]], 1), r"swaps\[0\] refers to line 2"),
        (lambda g: kg.score_swaps(g, [[0, 0, 2], [0, 0, 3]], 1), r"swaps\[1\] refers to node 3"),
        (lambda g: kg.score_swaps(g, [[0, 2, 2]], 1), "self-loop at node 2"),
        (lambda g: kg.score_swaps(g, [[0, 2, 1]], 1), "would repeat line 1"),
        (
            lambda g: kg.synchrony(jax.tree.map(lambda x: x * -1 if x.ndim == 1 else x, g), 1),
            "weights must be positive",
        ),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(kg.Grid([(0, 1), (1, 2)], [2, -1, -1]))


def test_no_swaps_give_an_empty_result():
    assert kg.score_swaps(reference.mixed_grid(0), np.empty((0, 3), int), 1.0).r.shape == (0,)


def test_a_new_graph_of_the_same_size_compiles_nothing(compilations):
    kg.synchrony(kg.generate.erdos_renyi(20, 34, seed=0), 4.0)
    with compilations() as seen:
        kg.synchrony(kg.generate.erdos_renyi(20, 34, seed=1), 5.0, transient=60)
    assert not seen


@pytest.mark.parametrize(("dtype", "error"), [(np.float32, 2e-6), (np.float64, 1e-14)])
def test_sine(dtype, error):
    angles = np.linspace(-12, 12, 10_001).astype(dtype)
    with jax.enable_x64(True):
        np.testing.assert_allclose(sine(jax.numpy.asarray(angles)), np.sin(angles.astype(float)), atol=error, rtol=0)


@pytest.mark.slow
def test_the_package_leaves_jax_settings_and_the_environment_alone():
    script = """
import os, jax, diffrax
before = dict(os.environ), dict(jax.config.values)
import kuragrid as kg
[getattr(kg, name) for name in kg.__all__]
assert before[0] == dict(os.environ) and all(jax.config.values[k] == v for k, v in before[1].items())
kg.simulate(kg.Grid([(0, 1)], [1, -1]), 2.0, [1.0])
assert jax.numpy.ones(1).dtype == "float32"
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
