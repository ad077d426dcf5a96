"""The best few changes, for every budget up to a limit."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..analysis.arguments.ensemble import Couplings, Ensemble, one_grid
from ..analysis.critical_coupling import critical_coupling
from ..analysis.synchrony import Synchrony, averaging_times, synchrony
from ..grid import Grid
from ..grid.bus_grid import unreduced
from ..results.checkpoint import Checkpoint, keeping
from ..support import checks
from ..support.errors import warn
from ..support.files import PathLike
from .circuits.own_lines import NewLines
from .constraints import Constraints
from .limits.rules import MODES, as_constraints
from .objectives.loading import has_ratings
from .objectives.objective import Goal, Objective
from .planning.brief import Brief, new_line_rule
from .planning.planner import Planner, run_planners
from .posing import log, pose
from .problem import Problem
from .results.changes import Changes
from .results.plan import Plan as Plan
from .rewiring.rewire import rewire_by_budget
from .sensitivities.alignment import gap


def plan(
    grid: Grid,
    K: Couplings | None = None,
    *,
    max_changes: int = 10,
    mode: str = "swap",
    new_lines: NewLines = None,
    safeguards: bool | Iterable[str] = True,
    weight: float | None = None,
    constraints: Constraints = (),
    objective: Goal = "r",
    seed: int = 0,
    checkpoint: Checkpoint | PathLike | None = None,
    transient: float = 50,
    window: float = 50,
    progress: bool | None = None,
) -> Plan:
    """The trade-off of r and K_c against the number of changed lines, with the changes for each number.

    Args:
        grid: a `Grid`. For one that is reduced to its machines, the plan is made on the buses of its case.
        K: as for `optimize`.
        max_changes: the largest budget.
        mode: "swap" (each change builds one line and removes one), "add" or "remove".
        new_lines: "physical" designs each new line from the grid's own at that voltage. A table lists candidates by
            `source` and `target`, with `x` per unit (or `ohms`), `rating` in MVA, `cost` and `length` in km where
            known. "same_weight" is the paper's rule, by which a moved line keeps its weight. None is "physical" where
            the grid has circuits.
        safeguards: real lines must not add "overloads" or "bridges", or raise the "critical_coupling". Name those
            that are to hold, or pass False for none.
        weight: under the paper's rule, that of the lines that mode "add" builds; by default the median.
        constraints: objects of `kg.constraints`, or functions from a grid to a bool.
        objective: a `kg.Objective`, or just its measure.
        seed: fixes the random draws.
        checkpoint: a path or `kg.Checkpoint`; a rerun of the same call continues where the last one stopped.
        transient: the time to simulate before averaging starts.
        window: the time to average over.
        progress: whether to show a bar; by default only in terminals and notebooks.

    The start must meet the constraints, since it is the plan for k = 0. Ctrl-C returns the budgets finished so far.

    Raises:
        ValueError: for a disconnected grid, or a start that breaks a constraint.

    >>> path = kg.Grid([(0, 1), (1, 2), (2, 3)], [3, -1, -1, -1], labels="abcd")
    >>> kg.plan(path, K=5, max_changes=1, mode="add").changes[1].added
    [('a', 'd')]
    """
    start = unreduced(one_grid(grid))
    times = averaging_times(transient, window)
    seed = checks.whole("seed", seed)
    mode = checks.choice("mode", mode, MODES)
    most = checks.whole("max_changes", max_changes)
    if weight is not None and mode != "add":
        raise ValueError("weight is that of new lines in mode='add'; a moved line keeps its own")
    objective = Objective.of(objective)
    constraints = as_constraints(constraints)
    asked: dict[str, Any] = {"constraints": constraints, "objective": objective}
    rule = new_line_rule(start, new_lines, weight)
    has_K_axis = np.asarray(K).ndim > 0

    if rule == "same_weight":
        limits: dict[str, Any] = {"max_changes": most, "mode": mode, "weight": weight}
        (problem,), notes = pose(Ensemble.of(start), K, objective, constraints, times, seed, **limits)
        _require_allowed_degrees(problem)
        with keeping(checkpoint, "plan", {"grid": start, "K": K, **limits, **asked, "seed": seed, **times}) as keeper:
            grids, costs = rewire_by_budget(problem, keeper, progress)
        runs = synchrony(grids, problem.K if has_K_axis else problem.K[0], **times)
        changes = [Changes.between(start, each) for each in grids]
        particulars: dict[str, Any] = {"gap": np.array(list(map(gap, grids)))}
    else:
        brief = Brief.pose(start, K, mode=mode, new_lines=new_lines, safeguards=safeguards, **asked)
        run_planners([planner := Planner(brief, most)], checkpoint, "plan", {"max_changes": most}, None, progress)
        schemes = {selection: planner.scheme(selection) for selection in set(planner.state.best)}
        grids, changes, _, costs = map(list, zip(*map(schemes.get, planner.state.best), strict=True))
        runs = Synchrony.of_locked_states(grids, brief.measure.K if has_K_axis else brief.measure.K[0])
        notes = planner.notes(schemes[planner.best])
        particulars = {"gap": np.full(len(grids), np.nan), "stop_reason": planner.stop_reason()}
        if has_ratings(start):
            particulars["line_load"] = np.array([brief.safeguards.rated_loads(each).max() for each in grids])
        if costs[-1] == np.inf:
            warn("no grid was found that has a locked state in every case, so the cost is inf; raise K")

    if len(grids) <= most:
        notes.append(f"interrupted after {len(grids) - 1} changes")
        log.warning(notes[-1])
    return Plan(
        K=runs.K,
        k=np.arange(len(grids)),
        r=runs.r,
        v2=runs.v2,
        locked=runs.locked,
        critical_coupling=critical_coupling(grids),
        cost=np.array(costs),
        grid=grids,
        changes=changes,
        notes=tuple(notes),
        **particulars,
        grids=(start,),
        axes=("k", *runs.axes[1:]),
        settings={
            "mode": mode,
            "new_lines": rule,
            "objective": repr(objective),
            "constraints": ", ".join(map(repr, constraints)) or None,
            "seed": seed,
            **times,
        },
    )


def _require_allowed_degrees(problem: Problem) -> None:
    start = problem.rules.start
    if (excess := problem.rules.excess(start.degrees)).any():
        raise ValueError(
            f"constraints: {start.describe_node(excess.argmax())} is outside the degree limits before any change; "
            "kg.optimize repairs such a start"
        )
