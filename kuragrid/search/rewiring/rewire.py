"""Run the stages of a search under the paper's rule, and confirm what they find by fresh simulations."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from ...analysis.synchrony import Synchrony, synchrony
from ...engine.executors import each
from ...grid import Grid
from ...results.checkpoint import Keeper
from ...support.errors import warn
from ...support.progress import progress_bar
from ..limits.rules import Rules
from ..methods.anneal import Anneal, unsupported_by_annealing
from ..methods.hill_climb import HillClimb
from ..methods.local_search import TINY_NODES, LocalSearch
from ..methods.method import Stage, Walk, search
from ..methods.repair import Repair
from ..posing import log
from ..problem import Problem
from ..results.changes import Changes
from ..results.history import History
from ..results.optimization import Outcome
from ..sensitivities.alignment import alignment_bound, gap

_MOST_NODES_ANNEALED = 1000
_EFFORT_ON_THE_WAY = 0.15  # for the smaller budgets of a plan


def _stages(method: Any, problems: Sequence[Problem]) -> list[Stage]:
    if isinstance(method, HillClimb):
        return [Repair(), method]
    if isinstance(method, Anneal):
        return [Repair(), method, *([Repair()] if problems[0].rules.constraints else [])]
    large = max(problem.rules.n for problem in problems) > _MOST_NODES_ANNEALED
    has_budget = problems[0].rules.max_changes < np.inf
    if large and not has_budget:
        # One more swap among a thousand hardly moves r, so a climb on simulations would not repay its cost.
        return [Repair(), LocalSearch()]
    has_no_J = any(unsupported_by_annealing(problem.rules.start) for problem in problems)
    anneal = [] if has_no_J or has_budget else [Anneal(), Repair()]
    batch = 16 if large or not problems[0].objective.simulated else 64
    return [
        Repair(),
        *anneal,
        LocalSearch(),
        HillClimb(batch, max_steps=1 if large else 200, patience=2, proposals="guided"),
    ]


def rewire(
    problems: list[Problem],
    method: HillClimb | Anneal | None,
    keeper: Keeper,
    executor: Executor | None,
    progress: bool | None,
) -> list[Walk]:
    """The finished walks, or after Ctrl-C the best so far."""
    stages = _stages(method, problems)
    walks = list(keeper.state or [Walk(problem.rules.start, History(problem.rules.start)) for problem in problems])
    try:
        if executor is None:
            search(stages, problems, walks, progress, lambda: keeper.reached(list(walks)))
        else:
            calls = [(stages, problem, walk) for problem, walk in zip(problems, walks, strict=True)]
            for index, walk in enumerate(each(_search_one, calls, executor)):
                walks[index] = walk
                keeper.reached(list(walks))
    except KeyboardInterrupt:
        log.warning("interrupted; returning the best grid so far")
        for index, (problem, walk) in enumerate(zip(problems, walks, strict=True)):
            if not (walk.stop_reason and walk.stage == len(stages) - 1):
                repaired = Repair().step(problem, replace(walk, stop_reason=None))
                walks[index] = replace(repaired, stop_reason="interrupted")
    return walks


def _search_one(stages: list[Stage], problem: Problem, walk: Walk) -> Walk:
    search(stages, [problem], walks := [walk], False)
    return walks[0]


def rewire_by_budget(whole: Problem, keeper: Keeper, progress: bool | None) -> tuple[list[Grid], list[float]]:
    """The best grid and its cost for each number of changes, or after Ctrl-C for those that were finished."""
    rules = whole.rules
    most = int(whole.rules.max_changes)
    grids, costs = keeper.state or ([rules.start], [whole.confirmed_cost(rules.start)])
    try:
        with progress_bar("plan", most, progress, "budget") as bar:
            for k in range(len(grids), most + 1):
                limited = Rules(rules.start, rules.constraints, k, rules.mode, rules.weight)
                effort = 1.0 if k == most or rules.n <= TINY_NODES else _EFFORT_ON_THE_WAY
                problem = replace(whole, rules=limited, seed=(*whole.seed, k))
                walk = _search_one([LocalSearch(effort)], problem, Walk(grids[-1], History(grids[-1])))
                cost = whole.confirmed_cost(walk.grid)
                best = (walk.grid, cost) if cost <= costs[-1] else (grids[-1], costs[-1])
                grids = [*grids, best[0]]
                costs = [*costs, best[1]]
                keeper.reached((grids, costs))
                bar.update(k - bar.n)
    except KeyboardInterrupt:
        pass  # the caller sees that budgets are missing
    return grids, costs


def measure(problem: Problem, grid: Grid) -> tuple[Synchrony, float]:
    """A fresh simulation at each K, and the cost."""
    run = synchrony(grid, problem.K, model=problem.model, **problem.times)  # type: ignore[arg-type]
    if problem.objective.measure == "r" and problem.objective.scenarios is None:
        return run, float(problem.objective.combine(1 - run.r))
    return run, problem.confirmed_cost(grid)


def confirmed(problem: Problem, walk: Walk, name: str) -> Outcome:
    start = problem.rules.start
    reason = str(walk.stop_reason)
    notes = []
    before, initial_cost = measure(problem, start)
    after, cost = measure(problem, walk.grid) if walk.history else (before, initial_cost)
    if not cost <= initial_cost + 1e-12 * abs(initial_cost) and walk.history:
        if problem.rules.feasible(start):
            reason = "a fresh evaluation did not confirm the gain, so the start is returned"
            walk = Walk(start, History(start))
            after = before
            cost = initial_cost
        else:
            notes.append(f"{name} broke the degree limits, and the best grid found within them is worse")
            warn(notes[-1])
    return Outcome(
        grid=walk.grid,
        history=walk.history,
        changes=Changes.between(start, walk.grid),
        before=before,
        after=after,
        initial_cost=initial_cost,
        cost=cost,
        bound=np.nan if problem.model else alignment_bound(start),
        gap=np.nan if problem.model else gap(walk.grid),
        stop_reason=reason,
        notes=notes,
    )
