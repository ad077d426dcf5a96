import itertools

import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st

import kuragrid as kg
from kuragrid.analysis.arguments.ensemble import Ensemble
from kuragrid.search import constraints as limits
from kuragrid.search.methods.descent import Path, locked_cost, stride
from kuragrid.search.posing import pose
from kuragrid.search.sensitivities.alignment import alignment_bound
from kuragrid.statics.locked import Branch
from kuragrid.statics.moves import MovedGrids, Moves


def pseudo_inverse_J(grid):
    matrix = reference.adjacency(grid)
    return np.mean((np.linalg.pinv(np.diag(matrix.sum(axis=1)) - matrix) @ grid.power) ** 2)


def line_set(grid):
    return {(*sorted(pair), weight) for pair, weight in zip(grid.edges.tolist(), grid.weights, strict=True)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "degree"),
    [(20, 4), (20, 2), pytest.param(100, 4, marks=pytest.mark.slow), pytest.param(60, 5, marks=pytest.mark.slow)],
)
@pytest.mark.users_compiler
def test_the_default_reaches_the_regular_bipartite_optimum(n, degree):
    result = kg.optimize([kg.generate.erdos_renyi(n, n * degree // 2, seed=seed) for seed in range(4)], 12 / degree)
    np.testing.assert_allclose(kg.critical_coupling(result.grid), 1 / degree, rtol=1e-6)
    np.testing.assert_allclose(result.gap, 0, atol=1e-9)
    assert "small-angle" in repr(result)


def test_annealing_tracks_J_exactly_on_a_weighted_grid():
    result = kg.optimize(reference.mixed_grid(0), 4.0, method=kg.Anneal())
    history = result.history
    for count in np.linspace(1, len(history), 9).astype(int):
        assert history.cost[count - 1] == pytest.approx(pseudo_inverse_J(history.grid_after(count)) / 32, rel=1e-7)
    assert history.end == result.grid
    assert result.alignment == pytest.approx(pseudo_inverse_J(result.grid))
    assert result.bound < result.alignment < pseudo_inverse_J(result.initial_grid) / 5


@given(st.integers(0, 1000))
def test_the_bound_equals_its_definition_and_holds(seed):
    grid = reference.mixed_grid(seed, 9, 8 + seed % 25)
    gaps = sorted(((a - b) ** 2 for a, b in itertools.combinations(grid.power, 2)), reverse=True)
    largest = np.dot(gaps[: grid.n_lines], sorted(grid.weights, reverse=True))
    assert alignment_bound(grid) == pytest.approx((grid.power @ grid.power) ** 3 / (9 * largest**2))
    assert alignment_bound(grid) <= pseudo_inverse_J(grid)


def test_locked_states_of_moves_match_those_of_the_moved_grids():
    grid = reference.mixed_grid(2)
    swaps = reference.random_swaps(grid, 20)
    moves = Moves.joined(
        Moves.swapping(grid, swaps), Moves.adding(swaps[:5, 1:], 0.7), Moves.removing(grid, swaps[:9, 0])
    )
    moves = moves.take([moves.apply(grid, index).is_connected for index in range(moves.size)])
    K = 0.97 * kg.critical_coupling(grid)
    states = MovedGrids(grid).states(moves, grid.power / K)
    points = [Branch(moves.apply(grid, index)).at(K) for index in range(moves.size)]
    assert states.locked.tolist() == [point is not None for point in points]
    assert 0 < states.locked.sum() < moves.size
    np.testing.assert_allclose(
        states.phases.T[states.locked], [p.phases - p.phases.mean() for p in points if p], atol=1e-7
    )


def test_guided_proposals_beat_random_ones():
    grid = reference.mixed_grid(0)
    blind, guided = (
        kg.optimize(grid, 4.0, method=kg.HillClimb(16, max_steps=4, proposals=kind)) for kind in ("random", "guided")
    )
    assert guided.cost < blind.cost < blind.initial_cost


def satisfies(start, grid, constraints, max_changes=None):
    """An independent check, with networkx."""
    old, new = start.to_networkx(), grid.to_networkx()
    built = line_set(grid) - line_set(start)
    lengths = [np.linalg.norm(start.positions[a] - start.positions[b]) for a, b, _ in built]
    degrees = [degree for _, degree in new.degree]
    tests = {
        limits.MaxDegree: lambda c: max(degrees) <= c.limit,
        limits.MinDegree: lambda c: min(degrees) >= c.limit,
        limits.MaxLength: lambda c: max(lengths, default=0) <= c.limit,
        limits.MaxTotalLength: lambda c: sum(lengths) <= c.limit,
        limits.KeepLines: lambda c: all(
            new.get_edge_data(*line, {}).get("weight") == old.edges[line]["weight"] for line in c.lines
        ),
        limits.Corridors: lambda c: {line[:2] for line in built} <= set(c.lines),
        limits.NoNewBridges: lambda c: set(map(frozenset, nx.bridges(new))) <= set(map(frozenset, nx.bridges(old))),
        limits.KeepRobustness: lambda c: (
            kg.giant_component(grid, c.rule).robustness >= kg.giant_component(start, c.rule).robustness
        ),
        limits.Predicate: lambda c: c.test(grid),
    }
    within_budget = max_changes is None or len(built) <= max_changes
    return nx.is_connected(new) and within_budget and all(tests[type(c)](c) for c in constraints)


def small_grid(seed, n=6, m=7):
    rng = np.random.default_rng(seed)
    return reference.mixed_grid(seed, n, m).replace(weights=1, inertia=1, damping=1, positions=rng.random((n, 2)))


def ranked_graphs(power, n_lines, K):
    """1 - r and the edges of every graph that locks, best first, by Newton's method on all of them at once."""
    nodes = np.eye(len(power))
    edges = np.array(list(itertools.combinations(itertools.combinations(range(len(power)), 2), n_lines)))
    incidence = nodes[edges[..., 0]] - nodes[edges[..., 1]]
    is_connected = np.linalg.matrix_rank(incidence) == len(power) - 1
    edges = edges[is_connected]
    incidence = incidence[is_connected, :, 1:]  # node 0 keeps the phase 0
    phases = np.zeros((len(edges), len(power) - 1, 1))
    for _ in range(40):
        angles = incidence @ phases
        mismatch = power[1:, None] - K * incidence.mT @ np.sin(angles)
        jacobian = K * incidence.mT @ (np.cos(angles) * incidence)
        phases += np.linalg.solve(jacobian, mismatch).clip(-1, 1)
    locks = (np.abs(mismatch).max(axis=(1, 2)) < 1e-10) & (np.linalg.eigvalsh(jacobian)[:, 0] > 0)
    with_node_0 = np.pad(phases[locks, :, 0], ((0, 0), (1, 0)))
    costs = 1 - np.abs(np.exp(1j * with_node_0).mean(axis=1))
    order = np.argsort(costs)
    return costs[order], edges[locks][order]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.users_compiler
def test_the_true_optimum_of_enumerable_grids(seed):
    start = small_grid(seed, 6, 7 - seed % 3)
    K = 1.6 * kg.critical_coupling(start)
    costs, graphs = ranked_graphs(start.power, start.n_lines, K)
    for constraints, max_changes in [
        ([], None),
        ([], 2),
        ([limits.MaxDegree(3)], None),
        ([limits.MaxLength(0.55)], None),
        ([limits.MaxTotalLength(1.0), limits.KeepLines(start.edges[:1])], 3),
        ([limits.NoNewBridges()], None),
    ]:
        ranked = zip(costs, (start.replace(edges=edges) for edges in graphs), strict=True)
        best = next(cost for cost, grid in ranked if satisfies(start, grid, constraints, max_changes))
        result = kg.optimize(start, K, constraints=constraints, max_changes=max_changes)
        assert result.cost == pytest.approx(best, abs=2e-7), (constraints, max_changes)


METHODS = [None, kg.Anneal(steps=300), kg.HillClimb(16, max_steps=8), kg.HillClimb(16, max_steps=8, proposals="guided")]


@pytest.mark.slow
@settings(max_examples=24)
@given(
    st.integers(0, 1000),
    st.sets(st.integers(0, 8), max_size=4),
    st.sampled_from([None, 1, 4]),
    st.sampled_from(METHODS),
)
def test_every_result_is_connected_simple_and_within_its_constraints(seed, chosen, max_changes, method):
    rng = np.random.default_rng(seed)
    start = kg.generate.spatial(20, 34, seed=seed).replace(weights=rng.choice([1.0, 2.0], 34) if seed % 2 else 1)
    offered = [
        limits.MaxDegree(start.degrees.max()),
        limits.MinDegree(start.degrees.min()),
        limits.MaxLength(0.4),
        limits.MaxTotalLength(1.0),
        limits.KeepLines(start.edges[::3]),
        limits.Corridors(pair for pair in itertools.combinations(range(20), 2) if rng.random() < 0.2),
        limits.NoNewBridges(),
        limits.KeepRobustness(),
        limits.Predicate(lambda grid: grid.degrees[0] == start.degrees[0]),
    ]
    constraints = [offered[index] for index in chosen]
    result = kg.optimize(start, 6.0, method=method, constraints=constraints, max_changes=max_changes, seed=seed)
    assert satisfies(start, result.grid, constraints, max_changes)
    assert result.grid.to_networkx().size() == 34 and sorted(result.grid.weights) == sorted(start.weights)
    assert result.r >= result.initial_r and result.history.end == result.grid


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS[:3], ids=["default", "anneal", "climb"])
def test_a_start_outside_the_degree_limits_is_repaired(method):
    start = reference.mixed_grid(1, 20, 30).replace(weights=1)
    assert (kg.optimize(start, 6.0, method=method, constraints=[limits.MaxDegree(3)]).grid.degrees == 3).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraints": [limits.MinDegree(3), limits.MaxDegree(2)]}, r"MinDegree\(3\) is above MaxDegree\(2\)"),
        ({"constraints": limits.MaxDegree(1)}, r"MaxDegree\(1\) leaves room for 2 lines, but the grid has 4"),
        ({"constraints": limits.MinDegree(2)}, r"MinDegree\(2\) needs 5 lines"),
        (
            {"constraints": [limits.MaxDegree(2), limits.KeepLines([0, 1, ("a", "d")])]},
            r"KeepLines holds 3 lines at node 0 \('a'\)",
        ),
        ({"constraints": limits.MaxDegree(2), "max_changes": 0}, "needs at least 1 changes, but max_changes is 0"),
        (
            {"constraints": [limits.MaxDegree(2), limits.Corridors([("b", "c")])]},
            r"found no connected grid that meets MaxDegree.*Corridors",
        ),
        ({"constraints": limits.MaxLength(5)}, "MaxLength needs node positions"),
        ({"constraints": limits.KeepLines([("b", "c")])}, "no line joins 'b' and 'c'"),
        ({"constraints": limits.Corridors([("b", "z")])}, "names the node 'z'"),
        ({"constraints": lambda grid: False}, "false of the start"),
        ({"constraints": [limits.NoNewBridges]}, "constraints must be objects"),
        ({"objective": "speed"}, "objective must be one of"),
        ({"objective": kg.Objective(scenarios=[[1, -1]])}, r"scenarios must have shape \(scenario, 5\)"),
    ],
)
def test_impossible_requests_name_the_conflict(options, message):
    star = kg.Grid([(0, 1), (0, 2), (0, 3), (0, 4)], [4, -1, -1, -1, -1], labels="abcde")
    with pytest.raises((ValueError, TypeError), match=message):
        kg.optimize(star, 5.0, **options)


def test_lengths_follow_the_great_circle():
    # Madrid, Barcelona and Zaragoza. The first two are about 505 km apart.
    grid = kg.Grid(
        [(0, 2), (2, 1)], [2, -2, 0], positions=[(-3.70, 40.42), (2.17, 41.39), (-0.89, 41.65)], geographic=True
    )
    assert [len(kg.rank_lines(grid, 5, constraints=limits.MaxLength(km)).r) for km in (500, 510)] == [0, 1]


def spread(grid, phases, K):
    return jnp.ptp(phases)


def heaviest(grid, K):
    return np.abs(kg.steady_state(grid, K).flows / grid.weights / K).max()


@pytest.mark.parametrize(
    ("objective", "K", "judge"),
    [
        ("critical_coupling", 4.0, kg.critical_coupling),
        ("line_load", 4.0, lambda grid: heaviest(grid, 4.0)),
        (spread, 4.0, lambda grid: np.ptp(kg.steady_state(grid, 4.0).phases)),
        ("v2", 0.5, lambda grid: kg.synchrony(grid, 0.5).v2),
        ("r", [4.0, 6.0], lambda grid: 1 - kg.steady_state(grid, [4, 6]).r.mean()),
        (
            kg.Objective(over="worst", scenarios=np.eye(20)[:2] * 2 - 0.1),
            4.0,
            lambda grid: 1 - kg.steady_state([grid.replace(power=p) for p in np.eye(20)[:2] * 2 - 0.1], 4.0).r.min(),
        ),
    ],
    ids=["K_c", "load", "own", "v2", "several K", "worst scenario"],
)
@pytest.mark.slow
def test_objectives_fall_and_are_what_they_say(objective, K, judge):
    start = reference.mixed_grid(0).replace(inertia=1, damping=1)
    result = kg.optimize(start, K, objective=objective, max_changes=2)
    assert (result.initial_cost, result.cost) == pytest.approx((judge(start), judge(result.grid)), abs=1e-6)
    assert result.cost < 0.9 * result.initial_cost


@pytest.mark.slow
@pytest.mark.parametrize(("mode", "growth"), [("swap", 0), ("add", 1), ("remove", -1)])
def test_plans_give_every_budget(mode, growth):
    start = reference.mixed_grid(0).replace(labels=[f"<bus {i}>" for i in range(20)])
    plan = kg.plan(start, 4.0, max_changes=3, mode=mode)
    assert plan.grid[0] == start and (np.diff(plan.r) >= 0).all() and plan.r[-1] > plan.r[0]
    assert [grid.n_lines - 34 for grid in plan.grid] == [growth * len(changes) for changes in plan.changes]
    assert all(len(changes) <= k for k, changes in enumerate(plan.changes))
    np.testing.assert_allclose(plan.r, kg.steady_state(plan.grid, 4.0).r, atol=1e-6)
    if mode != "swap":
        assert plan.r[1] == pytest.approx(kg.rank_lines(start, 4.0, mode=mode).r[0], abs=1e-6)
    assert "&lt;bus" in plan._repr_html_()
    assert kg.plot.trade_off(plan)[0].get_xlabel() and kg.plot.changes(plan).get_legend()


def test_ranking_flags_braess_lines():
    grid = kg.generate.erdos_renyi(10, 13, seed=1)
    ranking = kg.rank_lines(grid, 3.0)
    expected = kg.steady_state([grid.replace(edges=[*grid.edges, pair], weights=1) for pair in ranking.pairs], 3.0).r
    np.testing.assert_allclose(ranking.r, expected, atol=1e-9)
    assert len(expected) == 45 - 13 and (np.diff(ranking.r) <= 0).all()
    assert ranking.hurts.tolist() == (expected < kg.steady_state(grid, 3.0).r - 1e-9).tolist()
    assert 0 < ranking.hurts.sum() < 32


@pytest.mark.slow
@pytest.mark.parametrize(("max_changes", "target"), [(None, 3.95e-4), (5, 2.42e-2), (10, 1.51e-2), (20, 7.55e-3)])
@pytest.mark.users_compiler
def test_spain_targets(data, max_changes, target):
    assert 1 - kg.optimize(kg.read(data / "spain192"), 8.0, max_changes=max_changes).r <= target


def test_each_move_of_a_stride_has_the_cost_of_a_fresh_locked_state():
    grid = kg.generate.barabasi_albert(350, 2, seed=1)
    (problem,), _ = pose(Ensemble.of(grid), 6, "r", (), {"transient": 50, "window": 50}, 0)
    path = stride(problem, Path(grid), locked_cost(problem, grid), np.random.default_rng(0), 12)
    assert len(path.swaps) > 4 and (np.diff(path.costs) < 0).all()
    for swap, cost in zip(path.swaps, path.costs, strict=True):
        grid = grid.swap(*swap)
        assert 1 - kg.steady_state(grid, 6).r == pytest.approx(cost, rel=1e-7)
    assert grid == path.grid and nx.is_connected(grid.to_networkx())
