import pickle

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st

import kuragrid as kg
from kuragrid.grid import graphs

GOOD = {"edges": [(0, 1), (1, 2)], "power": [2, -1, -1], "labels": "abc"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"power": [1, np.nan, 0]}, r"power must be finite.*node 1 \('b'\)"),
        ({"power": [[1, 2, 3]]}, "power must have one value per node"),
        ({"power": ["1", "2", "3"]}, "power must hold real numbers"),
        ({"weights": [1, 2, 3]}, r"weights.*one per line \(2\)"),
        ({"weights": [1, -2]}, r"weights must be positive.*line 1 \('b' to 'c'\)"),
        ({"inertia": [1, 1, -1]}, "inertia must be non-negative.*node 2"),
        ({"damping": -1}, "damping must be non-negative"),
        ({"edges": [(0, 1), (1, 3)]}, r"edges\[1\] refers to node 3"),
        ({"edges": [(0, -1)]}, r"edges\[0\] refers to node -1"),
        ({"edges": [(0, 1.5)]}, "edges must hold integer indices"),
        ({"edges": [(0, 1), (2, 2)]}, r"edges\[1\] is a self-loop at node 2"),
        ({"edges": [(0, 1), (1, 2), (1, 0)]}, r"edges\[2\] repeats edges\[0\]"),
        ({"labels": "aab"}, "'a' names 2 nodes"),
        ({"labels": "ab"}, "labels must name each of the 3"),
        ({"positions": np.zeros((2, 2))}, r"positions must have shape \(3, 2\)"),
        ({"positions": [[0, 0], [0, 95], [0, 0]], "geographic": True}, "longitude, latitude.*node 1"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        kg.Grid(**GOOD | change)


def test_grid_is_immutable_and_keeps_its_own_copy():
    power = np.array([2.0, -1, -1])
    grid = kg.Grid(jnp.array(GOOD["edges"]), power)
    power[0] = 9
    assert grid.power[0] == 2
    with pytest.raises(ValueError, match="read-only"):
        grid.power[0] = 1
    with pytest.raises(AttributeError, match="replace"):
        grid.power = power
    assert pickle.loads(pickle.dumps(grid)) == grid != grid.replace(power=power)


def test_networkx_round_trip_keeps_labels_and_line_order():
    grid = reference.mixed_grid(0, n=4, m=5)
    grid = grid.replace(edges=grid.edges[::-1, ::-1], labels=[("x", 1), "b", 7, frozenset("z")], positions=np.eye(4, 2))
    assert kg.Grid.from_networkx(grid.to_networkx(), weight="weight") == grid
    assert (kg.Grid.from_networkx(grid.to_networkx()).weights == 1).all()


def test_networkx_problems_are_named():
    graph = nx.path_graph("abc")
    with pytest.raises(ValueError, match="power: node 'a' has no attribute 'power'"):
        kg.Grid.from_networkx(graph)
    with pytest.raises(ValueError, match="directed"):
        kg.Grid.from_networkx(graph.to_directed(), power=[1, 0, -1])
    with pytest.raises(ValueError, match="weight: the line from 'a' to 'b'"):
        kg.Grid.from_networkx(graph, power=[1, 0, -1], weight="x")
    with pytest.raises(ValueError, match="repeats"):
        kg.Grid.from_networkx(nx.MultiGraph([(0, 1), (0, 1)]), power=[1, -1])
    assert kg.Grid.from_networkx(graph, power={"c": 1, "a": -1, "b": 0}).power.tolist() == [-1, 0, 1]


@given(st.integers(2, 40), st.floats(0, 1), st.integers(0, 1000))
def test_erdos_renyi_is_connected_with_exactly_m_lines(n, density, seed):
    m = n - 1 + int(density**4 * (n - 1) * (n - 2) / 2)
    grid = kg.generate.erdos_renyi(n, m, seed=seed)
    assert nx.is_connected(grid.to_networkx())
    assert grid.n_lines == m
    assert abs(grid.power.sum()) < 1e-12
    assert grid == kg.generate.erdos_renyi(n, m, seed=seed)


def test_large_sparse_erdos_renyi_has_poisson_like_degrees():
    grid = kg.generate.erdos_renyi(2000, 4000, seed=0)
    assert grid.is_connected
    assert grid.degrees.var() == pytest.approx(3.7, abs=0.35)  # Poisson of mean 4, without its zeros


def test_power_schemes():
    grid = kg.generate.barabasi_albert(99, 2, power="centralised", seed=1)
    assert sorted(grid.power) == [-1] * 66 + [2] * 33
    assert grid.is_connected
    assert sorted(kg.generate.erdos_renyi(10, 20).power) == [-1] * 5 + [1] * 5
    with pytest.raises(ValueError, match="m must be between 9"):
        kg.generate.erdos_renyi(10, 5)


@given(st.integers(0, 1000))
def test_bridges_match_networkx(seed):
    grid = kg.generate.erdos_renyi(12, 14, seed=seed)
    found = graphs.bridges(grid.edges, 12)
    assert set(map(frozenset, grid.edges[found.is_bridge])) == set(map(frozenset, nx.bridges(grid.to_networkx())))
    swaps = reference.random_swaps(grid, 20, seed)
    assert found.stays_connected(swaps).tolist() == [nx.is_connected(grid.swap(*s).to_networkx()) for s in swaps]


def test_dynamics_match_the_reference_under_jit_and_vmap():
    grids = [reference.mixed_grid(seed) for seed in range(3)]
    state = np.random.default_rng(0).normal(size=(2, 20))
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *grids)
    rates = jax.jit(jax.vmap(lambda grid: kg.dynamics.vector_field(0, tuple(state), (grid, 1.5))[1]))(stacked)
    np.testing.assert_allclose(rates, [reference.swing(g, 1.5)(0, state.ravel())[20:] for g in grids], atol=2e-5)


def test_force_is_the_gradient_of_the_energy_and_weights_are_differentiable():
    grid, phases = reference.mixed_grid(1), np.linspace(0, 3, 20)
    slope = jax.grad(kg.dynamics.energy, argnums=1)(grid, phases, np.zeros(20), 2.0)
    np.testing.assert_allclose(-slope, kg.dynamics.power_mismatch(grid, phases, 2.0), atol=1e-5)
    by_weight = jax.grad(lambda w: kg.dynamics.line_flows(grid.replace(weights=w), phases, 2.0).sum())(grid.weights)
    np.testing.assert_allclose(by_weight, 2 * np.sin(graphs.across(grid.edges, phases)), atol=1e-5)
