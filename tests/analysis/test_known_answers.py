"""Closed forms and published values."""

import networkx as nx
import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st

import kuragrid as kg


@pytest.mark.parametrize("imbalance", [0.0, 0.3])
def test_mean_phase_follows_the_closed_form(imbalance):
    alpha, times = 0.6, np.linspace(0, 12, 7)
    grid = kg.generate.erdos_renyi(20, 34, seed=0)
    grid = grid.replace(damping=alpha, power=grid.power + imbalance)
    phases, frequencies = np.random.default_rng(0).uniform(0, 3, (2, 20))
    run = kg.simulate(grid, 0.7, times, initial=(phases, frequencies))
    shift = imbalance / alpha
    expected = phases.mean() + shift * times + (frequencies.mean() - shift) / alpha * (1 - np.exp(-alpha * times))
    np.testing.assert_allclose(run.phases.mean(axis=-1), expected, atol=1e-7)


@given(st.integers(2, 25), st.integers(0, 1000))
def test_tree_flows_are_fixed_by_the_powers(n, seed):
    tree = reference.mixed_grid(seed, n=n, m=n - 1)
    flows = []
    for source, target in tree.edges:
        graph = tree.to_networkx()
        graph.remove_edge(source, target)
        flows.append(tree.power[list(nx.node_connected_component(graph, source))].sum())
    critical = np.max(np.abs(flows) / tree.weights)
    assert kg.critical_coupling(tree) == pytest.approx(critical, rel=1e-8)
    np.testing.assert_allclose(kg.steady_state(tree, 1.001 * critical).flows, flows, atol=1e-9)


@pytest.mark.parametrize(("half", "degree"), [(10, 2), (10, 3), (80, 4)])
def test_regular_bipartite_grid(half, degree):
    grid, K = reference.regular_bipartite(half, degree), np.array([1.0, 3.0])
    expected = np.cos(np.arcsin(1 / (degree * K)) / 2)
    assert kg.critical_coupling(grid) == pytest.approx(1 / degree, rel=1e-8)
    np.testing.assert_allclose(kg.steady_state(grid, K).r, expected, atol=1e-12)
    np.testing.assert_allclose(kg.synchrony(grid, K).r, expected, atol=1e-6)


def test_unbalanced_grid_locks_at_total_power_over_total_damping():
    grid = reference.mixed_grid(3, imbalance=0.4)
    shift = grid.power.sum() / grid.damping.sum()
    result = kg.synchrony(grid, 4.0, transient=100)
    assert result.locked
    assert result.v2 == pytest.approx((shift * grid.inertia.sum() / grid.damping.sum()) ** 2, abs=1e-6)
    assert kg.steady_state(grid, 4.0).r == pytest.approx(result.r, abs=1e-6)
    assert kg.steady_state(grid, 4.0).frequency == pytest.approx(shift)


def test_spain_check_values(data):
    spain = kg.read(data / "spain192")
    assert (spain.n_nodes, spain.n_lines, (spain.degrees == 1).sum()) == (192, 287, 33)
    assert kg.critical_coupling(spain) == pytest.approx(4.390, abs=5e-4)
    assert kg.synchrony(spain, 8).r == pytest.approx(0.895151, abs=1e-6)
