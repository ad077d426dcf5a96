"""A path of moves judged on locked states, and the step that makes it one move longer."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...grid import Grid
from ...statics.moves import MovedGrids, Moves
from ..problem import Problem
from ..state import SearchState
from ..tolerances import LEAST_LOCKED_GAIN, SURELY_UNLOCKED, TINY_NODES

_MOVES_WITH_A_GOOD_GUIDE = 12  # that one step judges exactly; J ranks moves almost as r does
_SPARE_FOR_SLOW_CHECKS = 4  # times as many, since those turn moves down only afterwards

_STRIDES_ABOVE_NODES = 1000
_MOVES_LISTED_FOR_A_STRIDE = 2000


class Path(NamedTuple):
    """A grid, and the swaps and costs that led to it."""

    grid: Grid
    swaps: tuple[np.ndarray, ...] = ()
    costs: tuple[float, ...] = ()

    def after(self, moves: Moves, index: int, cost: float) -> "Path":
        return Path(moves.apply(self.grid, index), (*self.swaps, moves.swaps[index]), (*self.costs, float(cost)))

    def forced(self, problem: Problem, moves: Moves, index: int) -> "Path":
        """After one of the moves, whatever it costs."""
        return self.after(moves, index, locked_cost(problem, self.grid, moves.take([index])))

    def adopted_by(self, state: SearchState, stage: str) -> SearchState:
        costs = np.where(np.array(self.costs) < SURELY_UNLOCKED, self.costs, np.inf)
        history = state.history.extended(stage, state.total_steps, np.array(self.swaps), costs)
        return replace(state, grid=self.grid, history=history, cost=self.costs[-1], last_gain=state.step)


def locked_cost(problem: Problem, grid: Grid, move: Moves | None = None) -> float:
    return float(problem.measure.move_costs(MovedGrids(grid), move or Moves.staying())[0])


def to_beat(cost: float) -> float:
    return cost - LEAST_LOCKED_GAIN * abs(cost) if np.isfinite(cost) else np.inf


def _moves_to_judge(problem: Problem) -> int:
    count = problem.measure.moves_judged
    if problem.measure.has_good_guide and problem.rules.n > TINY_NODES:
        count = _MOVES_WITH_A_GOOD_GUIDE
    return count * _SPARE_FOR_SLOW_CHECKS if problem.rules.slow_checks else count


def improved(problem: Problem, path: Path, cost: float, rng: np.random.Generator) -> Path | None:
    """After the best guided move that lowers `cost`, or that brings an infeasible grid closer to the rules."""
    grid = path.grid
    rules = problem.rules
    solver = MovedGrids(path.grid)
    moves = problem.swaps.guided(solver, _moves_to_judge(problem), rng)
    excess = rules.excess(grid.degrees).sum()
    if excess:
        moves = moves.take(rules.excess_after(grid, moves) < excess)
    needed = to_beat(cost) if rules.feasible(grid) else np.inf
    for index, after in problem.measure.best_first(solver, moves, below=needed):
        longer = path.after(moves, index, after)
        if rules.passes(longer.grid):
            return longer
    return None


def can_stride(problem: Problem, grid: Grid) -> bool:
    """Whether the grid is so large, and the search so free, that moves far apart hardly affect each other."""
    rules = problem.rules
    is_free = rules.mode == "swap" and not rules.has_budget and not rules.slow_checks
    return is_free and rules.n > _STRIDES_ABOVE_NODES and problem.measure.has_good_guide and rules.feasible(grid)


def stride(problem: Problem, path: Path, cost: float, rng: np.random.Generator, longest: int) -> Path:
    """After each of one guide's best moves that lowers the cost, among those that share no line and no new end.

    In a large grid the guide and its factorisation are most of the work, and this uses them many times.
    The path grows to at most `longest` moves.
    """
    solver = MovedGrids(path.grid)
    moves = problem.swaps.guided(solver, _MOVES_LISTED_FOR_A_STRIDE, rng)
    moved_lines: set[int] = set()
    joined_nodes: set[int] = set()
    for index, (line, *pair) in enumerate(moves.swaps.tolist()):
        if line in moved_lines or not joined_nodes.isdisjoint(pair):
            continue
        moved_lines.add(line)
        joined_nodes.update(pair)
        # The ends of a moved line may have lost other lines by now, or the line may have become a bridge.
        move = moves.take([index])
        if problem.rules.excess_after(path.grid, move)[0]:
            continue
        moved = solver.after(move)
        if moved is None:
            continue
        after = problem.measure.move_costs(solver, move)[0]
        if after < to_beat(cost):
            solver = moved
            cost = float(after)
            path = Path(solver.grid, (*path.swaps, move.swaps[0]), (*path.costs, cost))
        if len(path.swaps) == longest:
            break
    return path
