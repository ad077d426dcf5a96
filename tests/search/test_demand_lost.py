"""The objective "demand_lost", against `kg.cascade` and brute force."""

from concurrent.futures import ThreadPoolExecutor
from itertools import combinations

import numpy as np
import pytest

import kuragrid as kg
from kuragrid.search.objectives.cascading import race

K = 6.0
T_END = 10
# A ring of five with a tail of two. Cutting the tail loses its demand, and cutting the ring can start a cascade.
GRID = kg.Grid([(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (2, 5), (5, 6)], [3, -1, 2, -2, -1, -0.4, -0.6], damping=0.3)
LIMIT = 2.6


def goal(limit=LIMIT, **options):
    return kg.Objective("demand_lost", limit=limit, t_end=T_END, **options)


def summed_loss(grid, limit=LIMIT, trip="all", K=K):
    try:
        return kg.cascade(grid, K, trip, limit, T_END).demand_lost.sum()
    except ValueError:  # no locked state, or overloaded before any outage
        return np.inf


def free_pairs(grid):
    taken = set(map(frozenset, grid.edges.tolist()))
    return [pair for pair in combinations(range(grid.n_nodes), 2) if frozenset(pair) not in taken]


def rated(ratings):
    return GRID.replace(circuits={"line": range(7), "weight": 1.0, "rating": ratings})


@pytest.mark.parametrize("limit", [LIMIT, np.array([2.6, 2.0, 2.6, 1.5, 2.9, 1.2, 3.0])])
@pytest.mark.slow
def test_one_swap_is_the_best_of_all_and_a_moved_line_keeps_its_limit(limit, monkeypatch):
    monkeypatch.setattr(race, "_FIRST_DEPTH", 2)  # so that even this grid is screened
    swapped = [GRID.swap(line, *pair) for line in range(7) for pair in free_pairs(GRID)]
    best = min(summed_loss(grid, limit) for grid in swapped if grid.is_connected)
    result = kg.optimize(GRID, K, max_changes=1, objective=goal(limit))
    assert kg.cascade(GRID, K, "all", limit, T_END).n_tripped.any()
    assert result.initial_cost == pytest.approx(summed_loss(GRID, limit) / 7)
    assert result.cost == pytest.approx(summed_loss(result.grid, limit) / 7)
    assert result.cost == pytest.approx(best / 7) and result.cost < result.initial_cost


@pytest.mark.slow
def test_a_longer_or_shorter_list_of_lines_does_not_dilute_the_mean():
    added = kg.rank_lines(GRID, K, objective=goal())
    grids = [GRID.replace(edges=np.r_[GRID.edges, [pair]], weights=1.0) for pair in added.pairs]
    assert added.objective_cost == pytest.approx([summed_loss(grid) / 7 for grid in grids])

    removed = kg.rank_lines(GRID, K, mode="remove", objective=goal())
    kept = [[edge for edge in GRID.edges.tolist() if set(edge) != set(pair)] for pair in removed.pairs]
    expected = [summed_loss(GRID.replace(edges=edges, weights=1.0)) / 7 for edges in kept]
    assert removed.objective_cost == pytest.approx(expected)
    assert np.isinf(expected).any() and np.isfinite(expected).any()


def test_real_lines_have_their_own_ratings_and_old_ones_the_limits_of_the_start():
    start = rated([1.0, 2.6, 2.6, 2.6, 2.6, 2.6, 2.6])
    allowed = 1.2 * abs(kg.steady_state(start, K).flows[0])
    assert allowed > 1.2  # the first line is over its rating
    table = {"source": [0, 0, 3, 1], "target": [3, 6, 6, 4], "x": [1.0] * 4, "rating": [0.9, 5.0, 5.0, 0.01]}
    with pytest.warns(UserWarning, match="over their rating"):
        ranking = kg.rank_lines(start, K, new_lines=table, objective=goal("ratings"))
    expected = []
    for pair, rating in zip(ranking.pairs, ranking.rating, strict=True):
        grid = GRID.replace(edges=np.r_[GRID.edges, [pair]], weights=1.0)
        expected.append(summed_loss(grid, np.r_[allowed, [2.6] * 6, rating]) / 7)
    assert ranking.objective_cost == pytest.approx(expected)
    assert np.isinf(expected[-1]) and expected[0] < ranking.initial_objective_cost


@pytest.mark.slow
def test_idealised_swaps_carry_ratings_along():
    ratings = np.array([2.6, 2.0, 2.6, 1.5, 2.9, 1.2, 3.0])
    result = kg.optimize(rated(ratings), K, max_changes=1, new_lines="same_weight", objective=goal("ratings"))
    assert result.changes and result.cost == pytest.approx(summed_loss(result.grid, ratings) / 7)


@pytest.mark.slow
def test_the_worst_scenario_counts_and_an_executor_changes_nothing():
    scenarios = [GRID.power, 0.5 * GRID.power[::-1]]
    objective = goal(scenarios=scenarios, over="worst")
    result = kg.optimize(GRID, K, max_changes=1, objective=objective)
    worst = max(summed_loss(result.grid.replace(power=power)) for power in scenarios)
    assert result.changes and result.cost == pytest.approx(worst / 7)
    with ThreadPoolExecutor(2) as pool:
        assert kg.optimize(GRID, K, max_changes=1, objective=objective, executor=pool).grid == result.grid


def test_a_grid_that_loses_nothing_is_left_alone():
    ring = GRID.replace(edges=[(node, (node + 1) % 7) for node in range(7)])
    result = kg.optimize(ring, K, max_changes=2, objective=goal(np.inf))
    assert not result.changes and result.cost == 0
    assert result.stop_reason == "no change: no single outage loses any demand"


@pytest.mark.parametrize(
    ("objective", "coupling", "words"),
    [
        ("demand_lost", K, "no ratings.*limit"),
        (goal(0.5), K, "over their limit before any outage"),
        (goal([3, 3]), K, "one per line"),
        (goal(trip="circuits"), K, "needs a grid with circuits"),
        (goal(), 0.5, "no locked state"),
    ],
)
def test_what_is_missing_is_named(objective, coupling, words):
    with pytest.raises(ValueError, match=words):
        kg.optimize(GRID, coupling, max_changes=1, objective=objective)


@pytest.mark.slow
@pytest.mark.users_compiler
def test_a_plan_for_a_rated_case_agrees_with_its_cascades():
    grid = kg.read(kg.datasets.case_files("case30")[0])
    plan = kg.plan(grid, max_changes=2, mode="add", objective=kg.Objective("demand_lost", t_end=T_END))
    expected = [summed_loss(each, "ratings", "circuits", K=1) / len(grid.circuits) for each in plan.grid]
    assert plan.cost == pytest.approx(expected) and plan.cost[-1] < plan.cost[0]
    assert "mean demand lost (MW)" in repr(plan)
