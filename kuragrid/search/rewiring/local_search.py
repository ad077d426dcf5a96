"""Search on locked states: descend by guided moves, then undo or disturb a few changes and descend again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...engine.moves import MovedGrids, Moves
from ...grid import Grid
from ..outcome.history import History
from ..question.alignment import gap
from .problem import UNLOCKED, Problem
from .stages import Stage, Walk

_TINY = 12  # nodes; such grids can afford to judge many moves and many restarts


class _Path(NamedTuple):
    """A grid, and the swaps and costs that led to it."""

    grid: Grid
    swaps: tuple[np.ndarray, ...] = ()
    costs: tuple[float, ...] = ()

    def after(self, moves: Moves, index: int, cost: float) -> "_Path":
        return _Path(moves.apply(self.grid, index), (*self.swaps, moves.swaps[index]), (*self.costs, float(cost)))


def _cost(problem: Problem, grid: Grid, moves: Moves | None = None) -> float:
    return float(problem.locked_costs(MovedGrids(grid), moves or Moves.staying())[0])


def _improve(problem: Problem, path: _Path, cost: float, rng: np.random.Generator) -> _Path | None:
    """The best guided move that lowers `cost`, or that brings an infeasible grid closer to the rules."""
    grid, rules, measure = path.grid, problem.rules, problem.objective.measure
    count = (
        8 if measure == "critical_coupling" else 64 if grid.n_nodes <= _TINY or not problem.objective.simulated else 12
    )
    solver, excess = MovedGrids(grid), rules.excess(grid.degrees).sum()
    moves = problem.guided(problem.around(grid), solver, count * (4 if rules.slow_checks else 1), rng)
    if excess:
        moves = moves.take(rules.excess_after(grid, moves) < excess)
    costs = problem.locked_costs(solver, moves)
    needed = cost - 1e-8 * abs(cost) if rules.feasible(grid) else np.inf
    for index in np.argsort(costs, kind="stable")[: np.sum(costs < needed)]:
        if rules.passes((longer := path.after(moves, index, costs[index])).grid):
            return longer
    return None


def _descend(problem: Problem, path: _Path, cost: float, rng: np.random.Generator, most: int) -> _Path:
    for _ in range(most):
        if (longer := _improve(problem, path, path.costs[-1] if path.costs else cost, rng)) is None:
            break
        path = longer
    return path


def _disturb(problem: Problem, grid: Grid, rng: np.random.Generator) -> _Path:
    """Take back a few changes and perhaps make random ones. Degree limits and slow checks may break meanwhile."""
    path, budgeted = _Path(grid), min(problem.rules.max_changes, problem.rules.total_length) < np.inf
    undone = rng.integers(1, 5) if budgeted else 0
    others = rng.integers(0 if budgeted else 2, 5) if grid.n_nodes <= _TINY else 0 if budgeted else rng.integers(1, 3)
    for kick in range(undone + others):
        around = problem.around(path.grid)
        if kick < undone:
            moves = around.undoing(rng)
        elif grid.n_nodes <= _TINY or problem.rules.limits_degrees:
            moves = around.random(1, rng, degrees=False)
        else:  # in a large grid a blind move is simply undone again, while a nearly good one may lead somewhere
            moves = problem.guided(around, MovedGrids(path.grid), 16, rng)
            moves = moves.take(rng.permutation(moves.size))
        if moves.size:
            path = path.after(moves, 0, _cost(problem, path.grid, moves.take([0])))
    return path


def _adopt(walk: Walk, path: _Path, stage: str) -> Walk:
    costs = np.where(np.array(path.costs) < 1e-9 * UNLOCKED, path.costs, np.inf)
    history = walk.history.extended(stage, walk.earlier_steps + walk.step, np.array(path.swaps), costs)
    return replace(walk, grid=path.grid, history=history, cost=path.costs[-1], last_gain=walk.step)


@dataclass(frozen=True)
class LocalSearch(Stage):
    """`effort` scales the number of restarts."""

    effort: float = 1.0
    name = "local search"

    def patience(self, problem: Problem) -> int:
        rules = problem.rules
        if rules.n <= _TINY:
            restarts = 80.0
        elif rules.max_changes < np.inf:
            restarts = min(16 * rules.max_changes, 80) * min(1, 300 / rules.n)
        else:
            restarts = 20 * min(1, 300 / rules.n)
        slow = problem.objective.measure == "critical_coupling" or rules.slow_checks
        return 1 + int(self.effort * restarts / (3 if slow and rules.n > _TINY else 1))

    def length(self, problem: Problem) -> int:
        return 4 * self.patience(problem) + min(problem.rules.start.n_lines // 4, 50)

    def step(self, problem: Problem, walk: Walk) -> Walk:
        rng, most = problem.rng(walk.stage, walk.step), 12
        if walk.step == 0:
            walk = replace(walk, cost=_cost(problem, walk.grid))
            if (
                problem.objective.simulated
                and gap(walk.grid) < 1e-8
                and walk.grid.n_nodes > _TINY
                and problem.objective.scenarios is None
            ):
                return replace(walk, stop_reason="J reached its lower bound")
        # A descent that was cut short goes on undisturbed.
        descending = walk.step == 0 or np.sum(walk.history.steps == walk.earlier_steps + walk.step) >= most
        path = _descend(
            problem, _Path(walk.grid) if descending else _disturb(problem, walk.grid, rng), walk.cost, rng, most
        )
        walk = replace(walk, step=walk.step + 1)
        if path.costs and path.costs[-1] < walk.cost - 1e-8 * abs(walk.cost) and problem.rules.feasible(path.grid):
            walk = _adopt(walk, path, self.name)
        if walk.step - walk.last_gain >= self.patience(problem) or walk.step >= self.length(problem):
            return replace(walk, stop_reason="the local search ended")
        return walk


class Repair(Stage):
    """Bring every degree within its limits, by the moves that serve the objective best."""

    name = "repair"

    def length(self, problem: Problem) -> int:
        return 1

    def advance(self, problems: Sequence[Problem], walks: Sequence[Walk]) -> list[Walk]:
        return list(map(self.step, problems, walks))

    def step(self, problem: Problem, walk: Walk) -> Walk:
        rules, rng = problem.rules, problem.rng(walk.stage)
        if walk.stop_reason:
            return walk
        walk = replace(walk, stop_reason="the degrees are within their limits")
        if not rules.excess(walk.grid.degrees).any():
            return walk
        # An annealed grid that cannot be repaired gives way to the start.
        for origin in (walk, replace(walk, grid=rules.start, history=History(rules.start))):
            path, failures = _Path(origin.grid), 0
            while (excess := rules.excess(path.grid.degrees)).any() and failures < 200:
                longer = _improve(problem, path, np.inf, rng)
                failures += longer is None
                path = longer or self._sidestep(problem, path, rng, failures)
            if not excess.any():
                return _adopt(origin, path, self.name) if path.swaps else origin
        limits = [
            *map(repr, rules.constraints),
            *([f"max_changes={rules.max_changes}"] if rules.max_changes < np.inf else []),
        ]
        raise ValueError(
            f"constraints: found no connected grid that meets {', '.join(limits):.300} together; "
            f"{path.grid.describe_node(excess.argmax())} is left with degree {path.grid.degrees[excess.argmax()]}"
        )

    @staticmethod
    def _sidestep(problem: Problem, path: _Path, rng: np.random.Generator, failures: int) -> _Path:
        """A move that leads somewhere else, if possible without adding to the excess."""
        around, rules = problem.around(path.grid), problem.rules
        moves = around.undoing(rng) if failures % 3 == 0 else around.random(64, rng, degrees=False)
        for index in np.argsort(rules.excess_after(path.grid, moves), kind="stable")[:8]:
            if rules.passes(moves.apply(path.grid, index)):
                return path.after(moves, index, _cost(problem, path.grid, moves.take([index])))
        return path
