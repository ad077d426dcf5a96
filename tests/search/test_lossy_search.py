"""The search, tuning and reports on grids with lags, shifts and nodes without inertia."""

from itertools import combinations, permutations

import numpy as np
import pytest
from scipy import linalg

import kuragrid as kg
from kuragrid.analysis.assessing.conditions import shared_conditions
from kuragrid.analysis.circuits.operating_point import OperatingPoint
from kuragrid.grid.circuit_changes import CircuitChange, after_works
from kuragrid.search.limits.rules import Rules
from kuragrid.search.problem import Problem
from kuragrid.search.results.changes import Changes
from kuragrid.search.tuning.costs import disorder
from kuragrid.search.tuning.gradient import locked_gradient
from kuragrid.statics import swings
from kuragrid.statics.locked import locked_states, rotating_power
from kuragrid.statics.moves import MovedGrids, Moves
from tests.statics.test_lossy_statics import circulating, end_flows, mismatch, varied


def state_of(grid, K):
    return {name: values[0] for name, values in locked_states(grid, np.array([K])).items()}


def heavier_flows(grid, K):
    return np.abs(end_flows(grid, state_of(grid, K)["phases"], K)).max(axis=0)


def open_pairs(grid, pairs=combinations):
    joined = set(map(frozenset, grid.edges.tolist()))
    return [pair for pair in pairs(range(grid.n_nodes), 2) if frozenset(pair) not in joined]


def swapped_grids(grid):
    grids = (grid.swap(line, *pair) for line in range(grid.n_lines) for pair in open_pairs(grid, permutations))
    return [each for each in grids if each.is_connected]


@pytest.mark.parametrize(("terms", "damping"), [("shift", 1), ("lag", 0.02), ("lag shift inertia", 1)])
def test_moved_states_are_those_of_the_moved_grids(terms, damping):
    grid, pairs = varied(terms, seed=32, damping=damping), np.array(open_pairs(varied("", seed=32)))
    K = 1.05 * kg.critical_coupling(grid)
    swaps = Moves.swapping(grid, np.c_[np.arange(13), pairs[:13]])
    moves = Moves.joined(swaps, Moves.adding(pairs[:4], 0.7), Moves.removing(grid, np.arange(5)))
    moves = moves.take([index for index in range(moves.size) if moves.apply(grid, index).is_connected])
    states = MovedGrids(grid).states(moves, rotating_power(grid) / K, K)
    assert 0 < states.locked.sum() < moves.size
    for index in range(moves.size):
        moved = moves.apply(grid, index)
        expected = state_of(moved, K)
        assert states.locked[index] == expected["stable"]
        if expected["stable"]:
            assert states.phases[:, index] == pytest.approx(expected["phases"], abs=1e-8)
            assert states.loads[:, index].max() == pytest.approx(max(heavier_flows(moved, K) / moved.weights) / K)


def test_ranking_passes_over_moves_whose_swings_would_grow():
    grid, K = circulating(6, damping=0.5), 100.0
    pairs = np.array(open_pairs(grid))
    moves = Moves.joined(Moves.staying(), Moves.adding(pairs, 0.01), Moves.removing(grid, np.arange(6)))
    problem = Problem(Rules(grid), np.array([K]), kg.Objective("r"), {}, (0,))
    states = [state_of(moves.apply(grid, index), K) for index in range(moves.size)]
    stable = {index: 1 - state["r"] for index, state in enumerate(states) if state["stable"]}
    assert np.argmin(problem.measure.move_costs(MovedGrids(grid), moves, hopeful=True)) not in stable
    ranked = dict(problem.measure.best_first(MovedGrids(grid), moves, below=1.0))
    assert stable and ranked == pytest.approx(stable) and list(ranked.values()) == sorted(ranked.values())


def test_a_moved_line_keeps_its_angles_and_an_added_one_takes_the_median_lag():
    grid = varied("lag shift").replace(weights=1)
    pair = open_pairs(grid)[0]
    assert Moves.swapping(grid, np.array([[3, *pair]])).apply(grid, 0) == grid.swap(3, *pair)
    added = Moves.adding(np.array([pair]), 2.0).apply(grid, 0)
    assert (added.lag[-1], added.shift[-1]) == (np.median(grid.lag), 0)
    assert len(Changes.between(grid, grid.swap(3, *pair).swap(4, *grid.edges[3]))) == 2


@pytest.mark.slow
@pytest.mark.parametrize("terms", [pytest.param("lag", marks=pytest.mark.slow), "lag shift"])
def test_one_swap_is_the_best_of_all(terms):
    grid, K = varied(terms, 6, 8, seed=1), 4.0
    best = np.nanmin([max(heavier_flows(each, K) / each.weights) / K for each in swapped_grids(grid)])
    plan = kg.plan(grid, K, max_changes=1, objective="line_load")
    assert plan.cost[1] == pytest.approx(best)
    assert np.isnan(plan.gap).all()


def test_annealing_on_J_refuses_and_no_bound_is_shown():
    grid = varied("lag").replace(weights=1)
    with pytest.raises(ValueError, match=r"Anneal cannot be used.*lags"):
        kg.optimize(grid, 3, method=kg.Anneal())
    result = kg.optimize(grid, 3, max_changes=0)
    assert np.isnan([result.gap, result.bound, result.alignment]).all()
    assert not result.shows_bound
    assert "leaves out the grid's lags" in repr(result)


def rated(terms, seed=0):
    grid = varied(terms, seed=seed)
    shift = grid.shift * (np.arange(13) < 3)
    circuits = {"line": np.arange(13), "weight": 4 * grid.weights, "rating": np.linspace(100, 200, 13)}
    return grid.replace(weights=4 * grid.weights, shift=shift, circuits=circuits, voltage=220, base_power=100)


def candidates(grid):
    return [(*pair, 0.3, 150) for pair in open_pairs(grid)]


def with_built(grid, pairs):
    lag, count = np.median(grid.lag), len(pairs)
    more = {"weights": np.cos(lag) / 0.3, "lag": lag, "shift": 0.0}
    lines = {name: np.r_[getattr(grid, name), [value] * count] for name, value in more.items()}
    return grid.replace(edges=np.r_[grid.edges, pairs], **lines)


def heaviest_loading(grid):
    return max(100 * heavier_flows(grid, 1) / np.r_[np.linspace(100, 200, 13), [150] * (grid.n_lines - 13)])


@pytest.mark.parametrize("terms", ["shift", "lag shift inertia"])
def test_two_real_lines_are_the_best_of_all(terms):
    grid = rated(terms)
    best = min(heaviest_loading(with_built(grid, pairs)) for pairs in combinations(open_pairs(grid), 2))
    asked = {"new_lines": candidates(grid), "objective": "line_load", "safeguards": False}
    assert kg.plan(grid, max_changes=2, mode="add", **asked).cost[2] == pytest.approx(best)


def test_ranked_real_lines_have_their_true_loads():
    grid = rated("lag shift")
    ranking = kg.rank_lines(grid, new_lines=candidates(grid))
    built = [with_built(grid, [pair]) for pair in ranking.pairs]
    assert ranking.line_load == pytest.approx(list(map(heaviest_loading, built)))
    assert ranking.r == pytest.approx(kg.steady_state(built, 1).r)
    with pytest.raises(ValueError, match="phase shifter"):
        kg.rank_lines(grid, new_lines=[(*grid.edges[0], 0.3)])


def test_works_keep_each_line_s_angles():
    grid = rated("lag shift")
    after = after_works(
        grid, [CircuitChange("remove", *grid.edges[1], 1, 1.0), CircuitChange("build", *grid.edges[5], "twin", 2.0)]
    )
    assert after.lag.tolist() == np.delete(grid.lag, 1).tolist()
    assert after.shift.tolist() == np.delete(grid.shift, 1).tolist()
    twin = after.circuits.iloc[-1]
    admittance = grid.weights[5] * np.exp(1j * grid.lag[5]) + 1j / (twin.resistance + 1j * twin.reactance)
    assert (twin.reactance, after.weights[4] * np.exp(1j * after.lag[4])) == pytest.approx((0.5, admittance))


@pytest.mark.parametrize("name", ["weights", "power"])
def test_the_tuning_gradient(name):
    grid = varied("lag shift inertia")
    step = 1e-5 * np.random.default_rng(0).normal(size=getattr(grid, name).shape)
    up, down = (1 - state_of(grid.replace(**{name: getattr(grid, name) + each}), 3)["r"] for each in (step, -step))
    assert locked_gradient(disorder, grid, 3.0)[1][name] @ step == pytest.approx((up - down) / 2, rel=1e-6)


def test_tuning_lowers_the_load_of_the_heavier_end():
    grid = varied("lag shift")
    result = kg.tune(grid, 3, objective="line_load", steps=10)
    assert result.cost == pytest.approx(max(heavier_flows(result.grid, 3) / result.grid.weights) / 3)
    assert result.cost < result.initial_cost


@pytest.mark.parametrize("largest_dense", [200, 0])
def test_the_slowest_mode(monkeypatch, largest_dense):
    monkeypatch.setattr("kuragrid.statics.modes._ALWAYS_DENSE", largest_dense)
    grid = varied("lag shift inertia", 12, 20)
    phases = state_of(grid, 3)["phases"]
    springs = np.array([mismatch(grid, phases - e, 3) - mismatch(grid, phases + e, 3) for e in 1e-5 * np.eye(12)]).T
    square = sorted(linalg.eigvals(springs / 2e-5, np.diag(grid.inertia)), key=abs)[1]
    assert 2 * np.pi * swings.slowest_mode(grid, phases, 3) == pytest.approx(np.sqrt(square).real)
    assert np.isnan(swings.slowest_mode(grid.replace(inertia=0), phases, 3))


def test_assessments_and_reports_show_the_heavier_end(tmp_path):
    grid = rated("lag shift inertia").replace(nominal_frequency=50)
    (conditions,) = shared_conditions([grid], [None], None, None, None)
    assert np.abs(conditions.flows) == pytest.approx(heavier_flows(grid, 1))
    assert np.abs(OperatingPoint(grid, 1).flows) == pytest.approx(100 * heavier_flows(grid, 1))
    plan = kg.plan(grid, max_changes=1, mode="add", new_lines=candidates(grid))
    kg.report(plan, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "lines with losses" in page
    assert f"carries {100 * heavier_flows(plan.grid[1], 1)[-1]:.3g} MW" in page
