"""What the search does for any objective that judges whole grids: samples, checkpoints, executors and bad costs."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import kuragrid as kg
from kuragrid.results.checkpoint import Keeper
from kuragrid.search.objectives import registry
from kuragrid.search.objectives.batch import BatchMeasure

GRID = kg.generate.erdos_renyi(9, 12, seed=0)
TABLE = [(source, target, 0.5) for source in range(9) for target in range(source + 1, 9)]
either_kind = pytest.mark.parametrize("new_lines", ["same_weight", TABLE], ids=["swaps", "real lines"])


@pytest.fixture
def objective(monkeypatch):
    """Makes "toy" the objective with these costs."""

    def use(score, **attributes):
        attributes |= {"label": "toy", "costs": staticmethod(score), "batch": 24}
        monkeypatch.setitem(registry.KINDS, "toy", type("Toy", (BatchMeasure,), attributes))
        monkeypatch.setitem(registry.MEASURES, "toy", "toy")

    return use


def noisy_degrees(grids, K, samples, seed):
    weights = 1 + 0.3 * np.random.default_rng(seed).random((9, samples))
    return np.array([grid.degrees**2 @ weights for grid in grids])


def search(new_lines, **options):
    options = {"max_changes": 2} | options
    return kg.optimize(GRID, 9, objective="toy", new_lines=new_lines, safeguards=False, **options)


@either_kind
def test_the_reported_cost_comes_from_samples_that_chose_nothing(objective, new_lines):
    seeds = []

    def watched(grids, K, samples, seed):
        seeds.append(seed)
        return noisy_degrees(grids, K, samples, seed)

    objective(watched, samples=8)
    result = search(new_lines)
    reporting = seeds[-1]
    assert set(seeds[seeds.index(reporting) :]) == {reporting} != set(seeds)
    assert result.cost == pytest.approx(noisy_degrees([result.grid], 9, 8, reporting).mean())
    assert result.cost < result.initial_cost


@either_kind
@pytest.mark.parametrize("method", [None, kg.HillClimb(8, max_steps=2)])
def test_a_gain_that_fresh_samples_do_not_show_is_dropped(objective, new_lines, method):
    seeds = []

    def lucky_once(grids, K, samples, seed):
        seeds.append(seed)
        changed = np.array([grid != GRID for grid in grids], float)
        return 5 - changed if seed == seeds[0] else 5 + changed

    objective(lucky_once, samples=1)
    result = search(new_lines, method=method)
    assert result.grid == GRID
    assert "did not confirm" not in result.stop_reason  # it never got as far as the final check


@either_kind
def test_a_resumed_search_and_one_in_an_executor_draw_the_same_samples(objective, new_lines, monkeypatch, tmp_path):
    objective(noisy_degrees, samples=4)
    unbroken = search(new_lines)
    reached = Keeper.reached

    def interrupt(keeper, state):
        reached(keeper, state)
        if np.isfinite(state[0]["cost"] if isinstance(state[0], dict) else state[0].cost):
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Keeper, "reached", interrupt)
        cut = search(new_lines, checkpoint=tmp_path / "run.npz")
    assert (cut.stop_reason, len(cut.changes), len(unbroken.changes)) == ("interrupted", 1, 2)
    assert search(new_lines, checkpoint=tmp_path / "run.npz") == unbroken
    with ThreadPoolExecutor(1) as executor:
        assert search(new_lines, executor=executor) == unbroken


@either_kind
def test_a_plan_that_finds_no_gain_has_every_budget(objective, new_lines):
    objective(lambda grids, *_: np.ones(len(grids)))
    plan = kg.plan(GRID, 9, objective="toy", max_changes=3, new_lines=new_lines)
    assert plan.grid == [GRID] * 4


@pytest.mark.parametrize(
    ("score", "message"),
    [(lambda grids, *_: 1.0, "a cost for each of the"), (lambda grids, *_: np.full(len(grids), np.nan), "not NaN")],
)
def test_bad_costs_are_named(objective, score, message):
    objective(score)
    with pytest.raises(ValueError, match=message):
        search("same_weight")


def test_a_name_is_registered_once():
    with pytest.raises(ValueError, match="named 'r' already"):
        registry.register("r", BatchMeasure)


def test_the_cost_of_r_with_outages_is_the_same_in_optimize_and_plan():
    goal = kg.Objective("r", outages="all")
    result = kg.optimize(GRID, 9, objective=goal, max_changes=0)
    assert result.cost == pytest.approx(kg.plan(GRID, 9, objective=goal, max_changes=0).cost[0])
    assert result.cost > 1.01 * (1 - result.r)
