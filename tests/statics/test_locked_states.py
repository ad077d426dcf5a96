import networkx as nx
import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import fsolve

import kuragrid as kg
from kuragrid.statics import laplacian


def jacobian(grid, phases):
    coupling = reference.adjacency(grid) * np.cos(np.subtract.outer(phases, phases))
    return np.diag(coupling.sum(axis=1)) - coupling


@given(st.integers(0, 1000), st.sampled_from([(8, 14), (20, 34), (130, 260)]))
def test_critical_coupling_is_where_the_state_loses_stability(seed, size):
    grid = reference.mixed_grid(seed, *size)
    critical = kg.critical_coupling(grid)
    state = kg.steady_state(grid, critical * np.array([1 + 1e-8, 1.5]))
    assert state.stable.all() and state.residual.max() < 1e-9
    near, far = (np.linalg.eigvalsh(jacobian(grid, phases))[1] for phases in state.phases)
    assert 0 < near < 0.02 * far


def test_steady_state_matches_a_scipy_root():
    grid = reference.mixed_grid(5)
    field = reference.swing(grid, 3.0)
    root = np.r_[0, fsolve(lambda x: field(0, np.r_[0, x, np.zeros(20)])[21:], np.zeros(19), xtol=1e-12)]
    np.testing.assert_allclose(kg.steady_state(grid, 3.0).phases, root - root.mean(), atol=1e-9)


def test_no_locked_state_is_reported_with_the_coupling_needed():
    with pytest.warns(kg.KuragridWarning, match="2 of 3 cases.*needs K above 2"):
        state = kg.steady_state(kg.Grid([(0, 1), (1, 2)], [2, -1, -1]), [0, 3, 1.9])
    assert state.stable.tolist() == [False, True, False]
    assert np.isnan(state.r[2]) and np.isinf(state.residual[2])


def test_islands_lock_only_if_their_frequencies_agree():
    grids = [kg.Grid([(0, 1), (2, 3)], power) for power in ([1, -1, 2, -2], [1, 1, -1, -1], [1, 1, 1, 1])]
    np.testing.assert_allclose(kg.critical_coupling(grids), [2, np.inf, 0])
    with pytest.warns(kg.KuragridWarning, match="islands"):
        assert kg.steady_state(grids, 3).stable.tolist() == [True, False, True]


def test_iteration_finds_what_factorising_finds(monkeypatch):
    grid = kg.generate.barabasi_albert(1500, 3, seed=0)
    assert laplacian.would_fill_in(grid.edges, 1500)
    assert not laplacian.would_fill_in(
        np.array(nx.convert_node_labels_to_integers(nx.grid_2d_graph(40, 40)).edges), 1600
    )
    small = kg.generate.barabasi_albert(200, 3, seed=0)
    critical, phases = kg.critical_coupling(small), kg.steady_state(small, 1).phases
    monkeypatch.setattr(laplacian, "would_fill_in", lambda edges, n: True)
    assert kg.critical_coupling(small) == pytest.approx(critical, rel=1e-8)
    np.testing.assert_allclose(kg.steady_state(small, 1).phases, phases, atol=1e-9)
