"""An objective is one small class and one registration, and then works in every verb with both kinds of line."""

import itertools

import networkx as nx
import numpy as np
import pytest

import kuragrid as kg
from kuragrid.search.objectives import registry
from kuragrid.search.objectives.batch import BatchMeasure


class Distance(BatchMeasure):
    """How far power must travel: the hops between the nodes, weighted by both their powers."""

    label = "distance"

    def costs(self, grids, K, samples, seed):
        return [distance(grid.edges.tolist(), grid.power) for grid in grids]


def distance(edges, power):
    graph = nx.Graph(map(tuple, edges))
    if len(graph) < len(power) or not nx.is_connected(graph):
        return np.inf
    return np.abs(power) @ nx.floyd_warshall_numpy(graph, range(len(power))) @ np.abs(power)


@pytest.fixture(autouse=True)
def registered():
    registry.register("distance", Distance)
    yield
    del registry.KINDS["distance"], registry.MEASURES["distance"]


EDGES = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (0, 2)]
GRID = kg.Grid(EDGES, [1.3, -0.2, -0.9, 0.5, -0.45, 0.85, -1.1])
OPEN = [pair for pair in itertools.combinations(range(7), 2) if pair not in EDGES]
TABLE = [(source, target, 0.5) for source, target in OPEN]
either_kind = pytest.mark.parametrize("new_lines", ["same_weight", TABLE], ids=["swaps", "real lines"])


def best_swap():
    swapped = ([*(edge for edge in EDGES if edge != old), new] for old in EDGES for new in OPEN)
    return min(distance(edges, GRID.power) for edges in swapped)


@either_kind
def test_optimize_finds_the_best_swap(new_lines):
    result = kg.optimize(GRID, 9, objective="distance", max_changes=1, new_lines=new_lines, safeguards=False)
    assert result.cost == pytest.approx(best_swap())
    assert result.cost == pytest.approx(distance(result.grid.edges.tolist(), GRID.power))
    assert result.settings["objective"] == "distance"


@either_kind
def test_a_plan_adds_the_best_line_at_each_step(new_lines):
    plan = kg.plan(GRID, 9, objective="distance", max_changes=2, mode="add", new_lines=new_lines, safeguards=False)
    assert len(plan.cost) == 3
    for before, cost in zip(plan.grid[:-1], plan.cost[1:], strict=True):
        assert cost == pytest.approx(min(distance([*before.edges.tolist(), new], GRID.power) for new in OPEN))


@either_kind
def test_lines_are_ranked_by_it(new_lines):
    ranking = kg.rank_lines(GRID, 9, objective="distance", new_lines=new_lines)
    assert sorted(ranking.lines) == OPEN
    expected = [distance([*EDGES, line], GRID.power) for line in ranking.lines]
    assert ranking.objective_cost == pytest.approx(expected)
    assert expected == sorted(expected)
    assert ranking.initial_objective_cost == pytest.approx(distance(EDGES, GRID.power))
