"""Searching for basin stability and survivability: the costs, the shortcuts that screen, and whole searches."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from kuragrid.errors import KuragridWarning

import kuragrid as kg
from kuragrid.analysis.basins.differences import Difference
from kuragrid.analysis.basins.screening import Screening
from kuragrid.analysis.basins.study import Study
from kuragrid.results.checkpoint import Keeper
from kuragrid.search.objectives.measure import Conditions
from kuragrid.statics.moves import Moves

GRID = kg.generate.spatial(20, 27, seed=1).replace(damping=0.1)
K = 9.0
DEAD_ENDS = np.flatnonzero(GRID.degrees == 1)
JOINING = Moves.adding(DEAD_ENDS[None, 2:4], 1.0)
WEAK = GRID.replace(weights=0.05)  # it has no locked state


class Stiffer(kg.Model):
    factor: float

    def mismatch(self, t, state, grid, K):
        return super().mismatch(t, state, grid, self.factor * K)


def measure(name, grid=GRID, model=None, **options):
    conditions = Conditions(grid, np.array([K]), None, "mean", False, None, False, {}, (0,), model, options=options)
    return kg.Objective(name).kind(conditions)


def screening(question="basin_stability", grid=GRID, samples=60, **options):
    study = Study.of(max_frequency=15, **options)
    nodes = np.arange(grid.n_nodes)
    return Screening(grid=grid, K=K, study=study, question=question, nodes=nodes, samples=samples, seed=0)


def search(samples=60, **arguments):
    objective = kg.Objective("basin_stability", samples=samples, max_frequency=15)
    return kg.optimize(GRID, K, objective=objective, **{"max_changes": 1} | arguments)


def test_costs_are_the_verbs_own_and_a_grid_that_cannot_lock_loses_in_silence():
    options = {"max_frequency": 14, "max_phase": 2, "band": 13, "nodes": [6, 8, 2]}
    basins = kg.basin_stability(GRID, K, samples=40, seed=3, **options)
    lost, unlocked = measure("basin_stability", **options).costs([GRID, WEAK], K, 40, 3)
    np.testing.assert_allclose(lost, (basins.verdict == kg.Verdict.LOST).mean(axis=0))
    assert 0 < lost.mean() < 1
    assert np.isposinf(unlocked).all()
    strayed = pickle.loads(pickle.dumps(measure("survivability", **options))).costs([GRID], K, 40, 3)
    assert 0 < strayed.mean() == pytest.approx(1 - basins.survivability.mean())


def test_an_undecided_kick_has_not_locked_but_may_have_survived():
    options = {"max_frequency": 15, "t_end": 15, "nodes": [6, 8, 2]}
    with pytest.warns(KuragridWarning, match="undecided"):
        basins = kg.basin_stability(GRID, K, samples=40, **options)
    with pytest.warns(KuragridWarning, match="undecided, and count as lost"):
        lost = measure("basin_stability", **options).costs([GRID], K, 40, 0)
    assert lost.mean() == pytest.approx((basins.verdict != kg.Verdict.LOCKED).mean())
    assert measure("survivability", **options, band=100).costs([GRID], K, 40, 0).mean() == 0


@pytest.mark.parametrize(
    ("grid", "options", "message"),
    [
        (GRID.replace(damping=0), {}, "damping is zero"),
        (GRID, {"max_frequency": -1}, "max_frequency"),
        (GRID, {"nodes": [20]}, "nodes"),
        (GRID, {"precision": "rough"}, "precision"),
    ],
)
def test_bad_input_is_refused_before_the_search(grid, options, message):
    with pytest.raises(ValueError, match=message):
        kg.optimize(grid, K, max_changes=1, objective=kg.Objective("basin_stability", **options))


def test_a_difference_of_one_line_is_a_move_that_rebuilds_the_grid():
    moves = [
        JOINING,
        Moves.adding(GRID.edges[3:4], 0.5),
        Moves.removing(GRID, np.array([5])),
        Moves.swapping(GRID, np.array([[5, *DEAD_ENDS[:2]]])),
    ]
    grids = [move.apply(GRID, 0) for move in moves]
    for grid, difference in zip(grids, Difference.each(GRID, grids), strict=True):
        assert difference.move.apply(GRID, 0) == grid
    twice = Moves.adding(DEAD_ENDS[None, :2], 1.0).apply(grids[0], 0)
    several, powered = Difference.each(GRID, [twice, grids[0].replace(power=-GRID.power)])
    assert several.move is None and powered.move is None
    assert sorted(several.nodes) == DEAD_ENDS[:4].tolist()


@pytest.mark.slow
def test_screening_follows_the_verb_from_node_to_node():
    lost = 1 - kg.basin_stability(GRID, K, samples=60, max_frequency=15).stability
    guessed = replace(screening(), thorough=True).node_losses
    assert np.abs(guessed - lost).mean() < 0.02 < np.abs(lost - lost.mean()).mean()


@pytest.mark.slow
def test_screening_sees_which_change_gains_and_which_leaves_no_locked_state():
    cut_off = GRID.replace(weights=np.where((GRID.edges == DEAD_ENDS[0]).any(axis=1), 0.05, 1))
    grids = [GRID, JOINING.apply(GRID, 0), cut_off, WEAK]
    same, joined, *unlocked = screening().losses(grids)
    assert joined < same - 0.005
    assert np.isposinf(unlocked).all()
    # An executor cuts a round into blocks, which must not change its ranking.
    assert screening().losses(grids[1:2]) == pytest.approx([joined])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("question", "grid"),
    [
        ("basin_stability", GRID.replace(power=GRID.power + 0.3)),
        ("basin_stability", GRID.replace(lag=0.1)),
        ("survivability", GRID.replace(power=GRID.power + 0.3)),
        ("survivability", GRID.replace(damping=0.05)),
    ],
    ids=["turning", "lossy", "first swings", "slips leave the band"],
)
def test_screened_gains_are_the_verbs(question, grid):
    moves = Moves.swapping(grid, np.array([[5, *DEAD_ENDS[:2]], [9, *DEAD_ENDS[2:4]]]))
    grids = [grid, moves.apply(grid, 0), moves.apply(grid, 1)]
    true = measure(question, grid, max_frequency=15).costs(grids, K, 60, 0).mean(axis=1)
    guessed = replace(screening(question, grid), thorough=True).losses(grids)
    np.testing.assert_allclose(guessed - guessed[0], true - true[0], atol=0.012)


@pytest.mark.slow
@pytest.mark.users_compiler
def test_three_swaps_lift_the_basin_stability_by_an_independent_integration():
    pytest.importorskip("numba")
    from experiments.benchmarks.basin_reference import follow

    result = search(samples=None, max_changes=3)
    basins = kg.basin_stability([result.grid], K, samples=150, max_frequency=15, seed=11)
    stability = 1 - follow(basins, 0, t_end=500, dt=0.02).lost.mean()
    assert stability >= 0.91
    assert 1 - result.cost == pytest.approx(stability, abs=0.015)


@pytest.mark.slow
def test_a_resumed_search_is_the_unbroken_one(monkeypatch, tmp_path):
    unbroken = search(max_changes=2)
    reached = Keeper.reached

    def interrupt(keeper, state):
        reached(keeper, state)
        if np.isfinite(state[0].cost):
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Keeper, "reached", interrupt)
        cut = search(max_changes=2, checkpoint=tmp_path / "run.npz")
    assert (len(cut.changes), len(unbroken.changes)) == (1, 2)
    assert search(max_changes=2, checkpoint=tmp_path / "run.npz") == unbroken


@pytest.mark.slow
def test_a_real_line_raises_the_basin_stability():
    table = [(int(first), int(second), 1.0) for first in DEAD_ENDS for second in DEAD_ENDS if first < second]
    result = search(samples=100, new_lines=table, safeguards=False, mode="add")
    before, after = measure("basin_stability", max_frequency=15).costs([GRID, result.grid], K, 100, 5).mean(axis=1)
    assert after < before - 0.005


@pytest.mark.slow
def test_a_model_is_screened_and_judged_by_its_own_equations():
    """It makes weak lines as strong as usual ones. They could not lock without it."""
    path = kg.Grid([(0, 1), (1, 2), (2, 3)], [1, 1, -1, -1], damping=0.1)
    usual = [path, path.replace(edges=[(0, 2), (1, 2), (1, 3)])]
    weak = [grid.replace(weights=0.1) for grid in usual]
    plain = measure("basin_stability", path, max_frequency=15).costs(usual, K, 100, 0).mean(axis=1)
    own = measure("basin_stability", weak[0], Stiffer(10.0), max_frequency=15)
    np.testing.assert_allclose(own.costs(weak, K, 100, 0).mean(axis=1), plain, atol=0.02)
    screened = own.screening_costs(weak[0], weak, K, 100, 0, last=False)
    assert screened[0] - screened[1] == pytest.approx(plain[0] - plain[1], abs=0.02)
