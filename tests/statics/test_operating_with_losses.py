"""Real cases read with their losses: the operating point, and plans that are written back."""

import csv

import networkx as nx
import numpy as np
import pytest
from click.testing import CliRunner
from scipy.optimize import root

import kuragrid as kg
from kuragrid.cli import main


def drawn(grid, phases):
    first, second = grid.edges.T
    angles, total = phases[first] - phases[second] - grid.shift, np.zeros(grid.n_nodes)
    np.add.at(total, first, grid.weights * (np.sin(grid.lag) + np.sin(angles - grid.lag)))
    np.add.at(total, second, grid.weights * (np.sin(grid.lag) + np.sin(-angles - grid.lag)))
    return total


def solved(grid, K, near):
    """SciPy's phases, or None."""
    found = root(lambda x: grid.power - grid.damping * x[0] - K * drawn(grid, np.r_[0, x[1:]]), near - near[0])
    phases = np.r_[0, found.x[1:]]
    return phases - phases.mean() if np.abs(found.fun).max() < 1e-6 else None


@pytest.fixture
def feeder():
    """A lossy main line and a weak spur, with the powers that balance the phases at K = 1."""
    grid = kg.Grid([(0, 1), (1, 2)], [1, -1, 0], weights=[100, 0.05], lag=[0.4, 1.2], inertia=0.1)
    phases = np.array([0.2, 0.0, -0.1])
    return grid.replace(power=drawn(grid, phases)), phases - phases.mean()


def test_the_branch_resumes_where_losses_use_up_the_surplus(feeder):
    grid, phases = feeder
    with pytest.warns(kg.KuragridWarning, match="surplus"):
        state = kg.steady_state(grid, [1000, 2, 1.005, 1, 0.99, 0.5])
    assert state.stable.tolist() == [True, False, True, True, True, False]
    np.testing.assert_allclose(state.phases[3], phases, atol=1e-9)
    for index in (2, 4):
        np.testing.assert_allclose(state.phases[index], solved(grid, state.K[index], phases), atol=1e-6)
    assert solved(grid, 2, phases) is None


def test_critical_coupling_is_the_end_of_the_operating_range(feeder):
    grid, _ = feeder
    K_c = kg.critical_coupling(grid)
    last = kg.steady_state(grid, K_c * 1.0001).phases
    assert K_c < 1 and solved(grid, K_c * 1.0001, last) is not None and solved(grid, K_c * 0.999, last) is None
    assert kg.critical_coupling(grid.replace(weights=7 * grid.weights)) == pytest.approx(K_c / 7)


def test_ranked_lines_have_the_states_of_their_own_grids(feeder):
    grid, _ = feeder
    ranking = kg.rank_lines(grid, 1, weight=0.01)
    lag = np.r_[grid.lag, np.median(grid.lag)]
    built = kg.Grid([*grid.edges, (0, 2)], grid.power, weights=[*grid.weights, 0.01], lag=lag, inertia=0.1)
    assert ranking.r[0] == pytest.approx(kg.steady_state(built, 1).r, abs=1e-8)


@pytest.mark.slow
def test_a_case_with_low_voltage_feeders_has_its_operating_point(monkeypatch):
    networks = pytest.importorskip("pandapower.networks.create_examples")
    monkeypatch.setattr(networks, "runpp", lambda net, **_: None)  # slow to compile, and its result is not read
    grid = kg.io.inspect(networks.example_multivoltage(), losses=True).grid
    state = kg.steady_state(grid, 1)
    assert state.stable and abs(state.frequency) < 1e-9
    np.testing.assert_allclose(state.phases, solved(grid, 1, np.zeros(grid.n_nodes)), atol=1e-6)
    K_c, phases = kg.critical_coupling(grid), state.phases
    for K in K_c + (1 - K_c) * np.geomspace(1, 1e-4, 400):
        phases = solved(grid, K, phases)
    np.testing.assert_allclose(kg.steady_state(grid, K).phases, phases, atol=1e-5)
    assert K_c < 1 and solved(grid, 0.999 * K_c, phases) is None


@pytest.mark.slow
def test_a_plan_with_losses_has_the_files_ohms_and_reads_back(matpower_cases, tmp_path):
    from pypower.case30 import case30

    case, out = matpower_cases / "case30.m", tmp_path / "plan"
    done = CliRunner().invoke(main, ["optimize", str(case), "--losses", "--max-changes", "2", "--out", str(out)])
    assert done.exit_code == 0, done.output
    routes = nx.Graph()
    routes.add_weighted_edges_from(case30()["branch"][:, [0, 1, 3]])
    rows = list(csv.DictReader((out / "changes.csv").read_text("utf-8").splitlines()))
    assert len(rows) == 2
    for row in rows:
        reactance = nx.shortest_path_length(routes, int(row["source"]), int(row["target"]), "weight")
        assert float(row["x_pu"]) == pytest.approx(reactance)
        assert float(row["x_ohm"]) == pytest.approx(reactance * 135**2 / 100)
    planned, written = kg.io.inspect(out).grid, kg.io.inspect(out / "planned.m", losses=True).grid
    np.testing.assert_array_equal(np.sort(written.edges), np.sort(planned.edges))
    np.testing.assert_allclose(written.weights, planned.weights, rtol=1e-6)
    np.testing.assert_allclose(written.lag, planned.lag, atol=1e-6)
    np.testing.assert_allclose(written.circuits.reactance, planned.circuits.reactance, rtol=1e-6)
