"""Search on locked states: descend by guided moves, then undo or disturb a few changes and descend again."""

from dataclasses import dataclass, replace

import numpy as np

from ...grid import Grid
from ...statics.moves import MovedGrids, Moves
from ..problem import Problem
from ..sensitivities.alignment import gap
from .descent import LEAST_GAIN, TINY_NODES, Path, can_stride, improved, locked_cost, stride
from .method import Stage, Walk

_MOVES_A_STEP = 12  # a longer descent is cut here, so that a checkpoint can be saved
_STRIDE_OVERRUN = 3  # moves past that cut, since a stride has already paid for its ranking
_MOST_KICKS = 4
_NEARLY_GOOD_MOVES = 16

# Restarts in a row without a gain before the search ends.
_MOST_RESTARTS = 80
_RESTARTS_A_CHANGE = 16
_RESTARTS_WITHOUT_BUDGET = 20
_NODES_AT_FULL_EFFORT = 300  # larger grids get fewer restarts, in proportion


@dataclass(frozen=True)
class LocalSearch(Stage):
    """`effort` scales the number of restarts."""

    effort: float = 1.0
    name = "local search"

    def patience(self, problem: Problem) -> int:
        rules = problem.rules
        if rules.n <= TINY_NODES:
            return 1 + int(self.effort * _MOST_RESTARTS)
        if rules.max_changes < np.inf:
            restarts = min(_RESTARTS_A_CHANGE * rules.max_changes, _MOST_RESTARTS)
        else:
            restarts = _RESTARTS_WITHOUT_BUDGET
        restarts *= min(1, _NODES_AT_FULL_EFFORT / rules.n)
        is_slow = problem.objective.measure == "critical_coupling" or problem.objective.outages or rules.slow_checks
        return 1 + int(self.effort * restarts / (3 if is_slow else 1))

    def length(self, problem: Problem) -> int:
        return 4 * self.patience(problem) + min(problem.rules.start.n_lines // 4, 50)

    def step(self, problem: Problem, walk: Walk) -> Walk:
        rng = problem.rng(walk.stage, walk.step)
        if walk.step == 0:
            walk = replace(walk, cost=locked_cost(problem, walk.grid))
            if _is_proven_best(problem, walk.grid):
                return replace(walk, stop_reason="J reached its lower bound")

        was_cut_short = np.sum(walk.history.steps == walk.earlier_steps + walk.step) >= _MOVES_A_STEP
        path = Path(walk.grid) if walk.step == 0 or was_cut_short else _disturbed(problem, walk.grid, rng)
        path = _descended(problem, path, walk.cost, rng)

        walk = replace(walk, step=walk.step + 1)
        is_better = path.costs and path.costs[-1] < walk.cost - LEAST_GAIN * abs(walk.cost)
        if is_better and problem.rules.feasible(path.grid):
            walk = path.adopted_by(walk, self.name)
        if walk.step - walk.last_gain >= self.patience(problem) or walk.step >= self.length(problem):
            return replace(walk, stop_reason="the local search ended")
        return walk


def _descended(problem: Problem, path: Path, start_cost: float, rng: np.random.Generator) -> Path:
    long_enough = len(path.swaps) + _MOVES_A_STEP
    while len(path.swaps) < long_enough:
        cost = path.costs[-1] if path.costs else start_cost
        if can_stride(problem, path.grid):
            longer: Path | None = stride(problem, path, cost, rng, long_enough + _STRIDE_OVERRUN)
        else:
            longer = improved(problem, path, cost, rng)
        if longer is None or longer is path:
            break
        path = longer
    return path


def _is_proven_best(problem: Problem, grid: Grid) -> bool:
    """In a tiny grid the angles are too wide for the best J to mean the best r."""
    follows_J = problem.objective.simulated and problem.objective.scenarios is None
    return follows_J and grid.n_nodes > TINY_NODES and gap(grid) < LEAST_GAIN


def _disturbed(problem: Problem, grid: Grid, rng: np.random.Generator) -> Path:
    """Take back a few changes and perhaps make random ones. Degree limits and slow checks may break meanwhile."""
    has_budget = min(problem.rules.max_changes, problem.rules.total_length) < np.inf
    undone = rng.integers(1, _MOST_KICKS + 1) if has_budget else 0
    if grid.n_nodes <= TINY_NODES:
        random_moves = int(rng.integers(0 if has_budget else 2, _MOST_KICKS + 1))
    else:
        random_moves = 0 if has_budget else int(rng.integers(1, 3))
    path = Path(grid)
    for kick in range(undone + random_moves):
        moves = problem.around(path.grid).undoing(rng) if kick < undone else _random_moves(problem, path.grid, rng)
        if moves.size:
            path = path.forced(problem, moves, 0)
    return path


def _random_moves(problem: Problem, grid: Grid, rng: np.random.Generator) -> Moves:
    around = problem.around(grid)
    if grid.n_nodes <= TINY_NODES or problem.rules.limits_degrees:
        return around.random(1, rng, degrees=False)
    # In a large grid a blind move is simply undone again, while a nearly good one may lead somewhere.
    moves = problem.guided(around, MovedGrids(grid), _NEARLY_GOOD_MOVES, rng)
    return moves.take(rng.permutation(moves.size))
