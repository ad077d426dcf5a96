"""Locked states with lags, shifts and nodes without inertia, against SciPy and closed forms."""

import numpy as np
import pytest
from scipy import integrate, linalg, optimize

import kuragrid as kg
from kuragrid.statics import stability
from kuragrid.statics.lines import net_angles
from kuragrid.statics.locked import Branch

TERMS = ["lag", "shift", "inertia", "lag shift", "lag inertia", "lag shift inertia"]


def varied(terms, n=8, m=13, seed=0, damping=1.0):
    rng, grid = np.random.default_rng(seed), kg.generate.erdos_renyi(n, m, seed=seed)
    values = {
        "lag": rng.uniform(0.05, 0.4, m),
        "shift": rng.uniform(-0.3, 0.3, m),
        "inertia": rng.uniform(0.5, 2, n) * (np.arange(n) % 2),
    }
    return grid.replace(
        power=grid.power + rng.normal(0, 0.2, n),
        weights=rng.uniform(0.7, 1.5, m),
        damping=damping * rng.uniform(0.7, 1.5, n),
        **{term: values[term] for term in terms.split()},
    )


def end_flows(grid, phases, K):
    angles = phases[grid.edges[:, 0]] - phases[grid.edges[:, 1]] - grid.shift
    return [K * grid.weights * (np.sin(grid.lag) + np.sin(side - grid.lag)) for side in (angles, -angles)]


def mismatch(grid, phases, K):
    return grid.power - np.bincount(grid.edges.T.ravel(), np.concatenate(end_flows(grid, phases, K)), grid.n_nodes)


def growth(grid, phases, K):
    """The largest real part of an eigenvalue, but for that of turning as a whole."""
    n = grid.n_nodes
    slopes = (
        np.array([mismatch(grid, phases + e, K) - mismatch(grid, phases - e, K) for e in 1e-5 * np.eye(n)]).T / 2e-5
    )
    motion = np.block([[np.zeros((n, n)), np.eye(n)], [slopes, -np.diag(grid.damping)]])
    rates = linalg.eigvals(motion, np.diag(np.r_[np.ones(n), grid.inertia]))
    rates = rates[np.abs(rates) < 1e8]
    return np.delete(rates, np.abs(rates).argmin()).real.max()


@pytest.mark.parametrize("terms", TERMS)
def test_the_locked_state_is_where_a_long_run_ends(terms):
    grid, K = varied(terms), 3.0
    inert = grid.inertia > 0

    def rates(t, y):
        left, speeds = mismatch(grid, y[:8], K), y[8:]
        accelerations = inert * (left - grid.damping * speeds) / np.where(inert, grid.inertia, 1)
        return np.r_[np.where(inert, speeds, left / grid.damping), accelerations]

    end = integrate.solve_ivp(rates, (0, 80), np.zeros(16), "LSODA", rtol=1e-10, atol=1e-11).y[:, -1]
    state = kg.steady_state(grid, K)
    assert state.phases == pytest.approx(end[:8] - end[:8].mean(), abs=1e-6)
    assert rates(0, end)[:8] == pytest.approx(state.frequency, abs=1e-6)
    assert state.flows == pytest.approx(end_flows(grid, end[:8], K)[0], abs=1e-6)
    assert state.residual < 1e-10


@pytest.mark.parametrize(("terms", "n"), [*((terms, 8) for terms in TERMS), ("lag shift inertia", 130)])
def test_the_critical_coupling_is_where_the_branch_turns_back(terms, n):
    grid = varied(terms, n, 2 * n, damping=3)
    critical = kg.critical_coupling(grid)
    near, nearer = (kg.steady_state(grid, critical * factor) for factor in (1.001, 1.0001))
    direction = (nearer.phases - near.phases) / np.linalg.norm(nearer.phases - near.phases)

    def coupling(distance):
        def equations(z):
            left = mismatch(grid, z[:n], z[n]) - grid.damping * z[n + 1]
            return np.r_[left, z[:n].sum(), direction @ (z[:n] - nearer.phases) - distance]

        return optimize.root(equations, np.r_[nearer.phases, critical, nearer.frequency], tol=1e-12).x[n]

    least = optimize.minimize_scalar(coupling, bounds=(0, 0.15), options={"xatol": 1e-5})
    assert critical == pytest.approx(least.fun, rel=1e-6)


def test_the_lossy_pair():
    power, lag, damping, K = 0.8, 0.4, 0.6, np.array([0.9, 2, 50])
    pair = kg.Grid([(0, 1)], [power, -power], lag=lag, damping=damping)
    state, angle = kg.steady_state(pair, K), np.arcsin(power / (K * np.cos(lag)))
    assert -np.diff(state.phases)[:, 0] == pytest.approx(angle, abs=1e-9)
    assert state.frequency == pytest.approx(-K * np.sin(lag) * (1 - np.cos(angle)) / damping, abs=1e-9)
    assert kg.critical_coupling(pair) == pytest.approx(power / np.cos(lag), rel=1e-9)


@pytest.mark.parametrize(("shift", "left_over"), [([0.9, 0, 0], 0.9), ([2, 2, 2], 6 - 2 * np.pi), ([2.6, -2.6, 0], 0)])
def test_shifts_drive_a_flow_round_a_ring(shift, left_over):
    ring = kg.Grid([(0, 1), (1, 2), (2, 0)], [0, 0, 0], shift=shift)
    assert kg.steady_state(ring, 2).flows == pytest.approx(-2 * np.sin(left_over / 3), abs=1e-9)


def circulating(n, **changes):
    return kg.Grid(np.c_[np.arange(n), np.roll(np.arange(n), -1)], np.zeros(n), lag=0.4, shift=0.3, **changes)


def test_a_lossy_ring_starts_to_swing_at_strong_coupling():
    waves = 2 * np.pi * np.arange(1, 6) / 6
    real, imaginary = 2 * np.cos(0.3) * np.cos(0.4) * (1 - np.cos(waves)), 2 * np.sin(0.3) * np.sin(0.4) * np.sin(waves)
    onset = np.min(0.5**2 * real / imaginary**2)
    with pytest.warns(UserWarning, match="swings can grow"):
        state = kg.steady_state(circulating(6, damping=0.5), onset * np.array([0.1, 1 - 1e-6, 1 + 1e-6, 10]))
    assert state.stable.tolist() == [True, True, False, False]


def test_the_critical_coupling_can_be_where_swings_stop_growing():
    grid = varied("lag", seed=32, damping=0.02)
    branch, critical = Branch(grid), kg.critical_coupling(grid)
    assert 1.01 / branch.follow().load < critical < np.inf
    below, above = (growth(grid, branch.reach(K).phases, K) for K in critical * np.array([1 - 1e-6, 1 + 1e-6]))
    assert below > 0 > above


@pytest.mark.parametrize(
    ("proofs_from", "dense_up_to"), [(40, 3000), (0, 3000), pytest.param(40, 0, marks=pytest.mark.slow)]
)
def test_stability_agrees_with_dense_eigenvalues(monkeypatch, proofs_from, dense_up_to):
    monkeypatch.setattr(stability, "_ALWAYS_DENSE", proofs_from)
    monkeypatch.setattr(stability, "_LARGEST_DENSE", dense_up_to)
    verdicts = []
    for seed in range(24):
        grid = varied(TERMS[3 + seed % 3], 14, 24, seed, damping=[0.02, 0.1, 0.5, 8][seed % 4])
        branch = Branch(grid)
        for K in np.array([1.02, 30]) / branch.follow().load:
            phases = branch.reach(K).phases
            verdicts.append(stability.is_stable(grid, net_angles(grid, phases), K, np.zeros(14, int)))
            assert verdicts[-1] == (growth(grid, phases, K) < 0)
    assert 0 < sum(verdicts) < len(verdicts)


def test_lossy_islands_lock_only_at_one_frequency():
    twins = kg.Grid([(0, 1), (2, 3)], [1, -1, 1, -1], lag=0.3)
    assert kg.critical_coupling(twins) == pytest.approx(1 / np.cos(0.3))
    with pytest.warns(UserWarning, match="different frequencies"):
        assert not kg.steady_state(twins.replace(lag=[0.3, 0.1]), 3).stable
    with pytest.warns(UserWarning, match="lags or shifts too large"):
        assert not kg.steady_state(kg.Grid([(0, 1)], [1, -1], lag=2), 3).stable


def test_the_sparse_search_finds_the_swing_of_a_long_ring(monkeypatch):
    monkeypatch.setattr(stability, "_LARGEST_DENSE", 0)
    wave = 2 * np.pi / 200
    onset = (
        0.5**2
        * 2
        * np.cos(0.3)
        * np.cos(0.4)
        * (1 - np.cos(wave))
        / (2 * np.sin(0.3) * np.sin(0.4) * np.sin(wave)) ** 2
    )
    branch = Branch(circulating(200, damping=0.5))
    assert branch.at(0.9 * onset) is not None
    assert branch.at(1.1 * onset) is None
