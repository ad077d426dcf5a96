"""Rewire grids so that they synchronise better."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from ..analysis.ensemble import Ensemble, Grids
from ..analysis.synchrony import Synchrony, averaging_times, synchrony
from ..checkpoint import Checkpoint, Keeper, keeping
from ..engine.executors import each
from ..errors import warn
from ..files import PathLike
from ..grid import Grid
from .outcome.changes import Changes
from .outcome.history import History
from .outcome.optimization import Optimization
from .question.alignment import alignment, alignment_bound, gap
from .rewiring.anneal import Anneal
from .rewiring.hill_climb import HillClimb
from .rewiring.local_search import LocalSearch, Repair
from .rewiring.posing import log, pose
from .rewiring.problem import Problem
from .rewiring.stages import Stage, Walk, search

_MOST_NODES_ANNEALED = 1000


def _stages(method: Any, problems: Sequence[Problem]) -> list[Stage]:
    if isinstance(method, HillClimb):
        return [Repair(), method]
    if isinstance(method, Anneal):
        return [Repair(), method, *([Repair()] if problems[0].rules.constraints else [])]
    if method is not None:
        raise TypeError(f"method must be None, kg.HillClimb() or kg.Anneal(), got {method!r}")
    large = max(problem.rules.n for problem in problems) > _MOST_NODES_ANNEALED
    anneal = [] if large or problems[0].rules.max_changes < np.inf else [Anneal(), Repair()]
    batch = 16 if large or not problems[0].objective.simulated else 64
    return [
        Repair(),
        *anneal,
        LocalSearch(),
        HillClimb(batch, max_steps=1 if large else 200, patience=2, proposals="guided"),
    ]


def optimize(
    grids: Grids,
    K: Any = None,
    *,
    method: HillClimb | Anneal | None = None,
    max_changes: int | None = None,
    constraints: Any = (),
    objective: Any = "r",
    seed: int = 0,
    checkpoint: Checkpoint | PathLike | None = None,
    executor: Executor | None = None,
    transient: float = 50,
    window: float = 50,
    progress: bool | None = None,
) -> Optimization:
    """Move lines to raise r, keeping each grid connected and simple. A moved line keeps its weight.

    Args:
        grids: one grid, or a list to optimise together.
        K: a coupling, or several for the objective to cover. None picks one at which the grid locks.
        method: `HillClimb()`, `Anneal()`, or None: search on the small-angle objective and on locked states, then
            finish with a guided hill climb on the real dynamics.
        max_changes: at most this many lines differ from the start. `kg.plan` gives every budget up to it.
        constraints: objects of `kg.constraints`, or functions from a grid to a bool.
        objective: a `kg.Objective`, or just its measure.
        seed: fixes the result.
        checkpoint: a path or `kg.Checkpoint`; a rerun of the same call continues where the last one stopped.
        executor: searches each grid of a list as one task, and a checkpoint then holds the finished grids.
        transient, window: as for `synchrony`.
        progress: whether to show a bar; by default only in terminals and notebooks.

    The result is confirmed afresh, and is never worse than a start that meets the constraints. Ctrl-C ends the
    search and returns the best grids so far.

    >>> result = kg.optimize(kg.generate.erdos_renyi(20, 40, seed=0), K=3)
    >>> float(kg.critical_coupling(result.grid).round(6)), bool(result.gap < 1e-9)
    (0.25, True)
    """
    ensemble, times = Ensemble.of(grids), averaging_times(transient, window)
    problems, notes = pose(ensemble, K, objective, constraints, times, seed, max_changes=max_changes)
    stages, walks = _stages(method, problems), [Walk(grid, History(grid)) for grid in ensemble.grids]
    inputs = {
        "grids": ensemble.grids,
        "K": K,
        "method": method,
        "max_changes": max_changes,
        "constraints": problems[0].rules.constraints,
        "objective": problems[0].objective,
        "seed": seed,
        **times,
    }
    try:
        with keeping(checkpoint, "optimize", inputs, (Walk, History)) as keeper:
            walks[:] = keeper.state or walks
            if executor is None:
                search(stages, problems, walks, progress, lambda: keeper.reached(list(walks)))
            else:
                _search_remotely(stages, problems, walks, executor, keeper)
    except KeyboardInterrupt:
        log.warning("interrupted; returning the best grid so far")
        for index, (problem, walk) in enumerate(zip(problems, walks, strict=True)):
            if not (walk.stop_reason and walk.stage == len(stages) - 1):
                walks[index] = replace(
                    Repair().step(problem, replace(walk, stop_reason=None)), stop_reason="interrupted"
                )
    settings = {
        "method": "default" if method is None else repr(method),
        "objective": repr(problems[0].objective),
        "constraints": ", ".join(map(repr, problems[0].rules.constraints)) or None,
        "max_changes": None if max_changes is None else int(max_changes),
        "seed": int(seed),
        **times,
    }
    return _confirmed(ensemble, np.asarray(0 if K is None else K), problems, walks, notes, settings)


def _search_one(stages: list[Stage], problem: Problem, walk: Walk) -> Walk:
    search(stages, [problem], walks := [walk], False)
    return walks[0]


def _search_remotely(
    stages: list[Stage], problems: list[Problem], walks: list[Walk], executor: Executor, keeper: Keeper
) -> None:
    calls = [(stages, problem, walk) for problem, walk in zip(problems, walks, strict=True)]
    for index, walk in enumerate(each(_search_one, calls, executor)):
        walks[index] = walk
        keeper.reached(list(walks))


def measure(problem: Problem, grid: Grid) -> tuple[Synchrony, float]:
    """A fresh simulation at each K, and the cost."""
    run = synchrony(grid, problem.K, **problem.times)  # type: ignore[arg-type]
    if problem.objective.measure == "r" and problem.objective.scenarios is None:
        return run, float(problem.objective.combine(1 - run.r))
    return run, problem.confirmed_cost(grid)


def _confirmed(
    ensemble: Ensemble,
    K: np.ndarray,
    problems: list[Problem],
    walks: list[Walk],
    notes: list[str],
    settings: dict[str, Any],
) -> Optimization:
    rows, objects = [], []
    for index, (problem, walk) in enumerate(zip(problems, walks, strict=True)):
        start, reason = problem.rules.start, walk.stop_reason
        before, initial_cost = measure(problem, start)
        after, cost = measure(problem, walk.grid) if walk.history else (before, initial_cost)
        if not cost <= initial_cost + 1e-12 * abs(initial_cost) and walk.history:
            if problem.rules.feasible(start):
                reason = "a fresh evaluation did not confirm the gain, so the start is returned"
                walk, after, cost = Walk(start, History(start)), before, initial_cost
            else:
                notes.append(
                    f"{ensemble.name(index)} broke the degree limits, and the best grid found within them is worse"
                )
                warn(notes[-1])
        if cost == np.inf:
            warn(f"no grid with a locked state was found for {ensemble.name(index)}, so its cost is inf; raise K")
        rows.append(
            {"K": problem.K}
            | {
                prefix + name: getattr(run, name)
                for prefix, run in (("initial_", before), ("", after))
                for name in ("r", "v2", "locked")
            }
        )
        objects.append(
            {
                "cost": cost,
                "initial_cost": initial_cost,
                "alignment": alignment(walk.grid),
                "bound": alignment_bound(start),
                "gap": gap(walk.grid),
                "grid": walk.grid,
                "history": walk.history,
                "changes": Changes.between(start, walk.grid),
                "stop_reason": reason,
            }
        )
    per_grid: dict[str, Any] = {}
    for name, first in objects[0].items():
        values = [one[name] for one in objects]
        per_grid[name] = (
            ensemble.gather(list(np.c_[values])) if isinstance(first, float) else values if ensemble.axes else first
        )
    ensemble = ensemble.along("K", K)
    return Optimization(
        **ensemble.collect(rows, *rows[0]), **per_grid, notes=tuple(notes), **ensemble.header(**settings)
    )
