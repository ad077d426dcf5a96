"""The best few changes, for every budget up to a limit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import checks
from ..analysis.critical_coupling import critical_coupling
from ..analysis.ensemble import Ensemble, one_grid
from ..analysis.synchrony import averaging_times, synchrony
from ..checkpoint import Checkpoint, keeping
from ..display import html_table, text_table
from ..files import PathLike
from ..grid import Grid
from ..progress import progress_bar
from ..results import Result, array_field, axis_field
from .outcome.changes import Changes
from .outcome.history import History
from .question.alignment import BOUND_COVERS, gap
from .question.rules import Rules
from .rewiring.local_search import LocalSearch
from .rewiring.posing import log, pose
from .rewiring.stages import Walk, search


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Plan(Result):
    """One entry for each budget k = 0, 1, …; a larger budget need not contain the changes of a smaller one.

    Attributes:
        r, v2, locked: from a fresh simulation of each grid, from rest.
        critical_coupling: K_c of each grid.
        cost: the objective.
        gap: how far the small-angle objective is above its bound, as in `Optimization`.
        grid: the grid for each budget.
        changes: the lines to remove and to build for each budget, by node labels.
    """

    K: np.ndarray = axis_field("K")
    k: np.ndarray = axis_field("k")
    r: np.ndarray = array_field()
    v2: np.ndarray = array_field()
    locked: np.ndarray = array_field()
    critical_coupling: np.ndarray = array_field("k", batched=False)
    cost: np.ndarray = array_field("k", batched=False)
    gap: np.ndarray = array_field("k", batched=False)
    grid: list[Grid]
    changes: list[Changes]
    notes: tuple[str, ...]

    bound_covers = BOUND_COVERS

    def table(self) -> list[tuple[Any, ...]]:
        """The trade-off, with a header row; with several K, r is their mean."""
        r, locked = self.r.reshape(len(self.k), -1).mean(axis=1), self.locked.reshape(len(self.k), -1).all(axis=1)
        columns = (column.tolist() for column in (self.k, r, 1 - r, self.critical_coupling, locked))
        return [("changes", "r", "1 - r", "K_c", "locked"), *zip(*columns, strict=True)]

    def _rows(self) -> list[list[Any]]:
        return [[f"{cell:.6g}" if isinstance(cell, float) else cell for cell in row] for row in self.table()]

    def __repr__(self) -> str:
        return f"Plan at K = {self.K}\n{text_table(self._rows())}\n\n{self.changes[-1]}"

    def _repr_html_(self) -> str:
        return html_table(f"Plan at K = {self.K}", self._rows()) + self.changes[-1]._repr_html_()


def plan(
    grid: Grid,
    K: Any = None,
    *,
    max_changes: int = 10,
    mode: str = "swap",
    weight: float | None = None,
    constraints: Any = (),
    objective: Any = "r",
    seed: int = 0,
    checkpoint: Checkpoint | PathLike | None = None,
    transient: float = 50,
    window: float = 50,
    progress: bool | None = None,
) -> Plan:
    """The trade-off of r and K_c against the number of changed lines, with the changes for each number.

    `mode` is "swap" (move lines), "add" (only build lines, of `weight`, by default the median) or "remove". The
    other arguments are those of `optimize`. The start must meet the constraints, since it is the plan for k = 0.
    Ctrl-C returns the budgets finished so far.

    >>> path = kg.Grid([(0, 1), (1, 2), (2, 3)], [3, -1, -1, -1], labels="abcd")
    >>> kg.plan(path, K=5, max_changes=1, mode="add").changes[1].added
    [('a', 'd')]
    """
    ensemble, times = Ensemble.of(one_grid(grid)), averaging_times(transient, window)
    mode, most = checks.choice("mode", mode, ("swap", "add", "remove")), checks.whole("max_changes", max_changes)
    if weight is not None and mode != "add":
        raise ValueError("weight is that of new lines in mode='add'; a moved line keeps its own")
    (whole,), notes = pose(ensemble, K, objective, constraints, times, seed, max_changes=most, mode=mode, weight=weight)
    start = whole.rules.start
    if (excess := whole.rules.excess(start.degrees)).any():
        raise ValueError(
            f"constraints: {start.describe_node(excess.argmax())} is outside the degree limits before any change; "
            "kg.optimize repairs such a start"
        )
    grids, costs = [start], [whole.confirmed_cost(start)]
    inputs = {
        "grid": start,
        "K": K,
        "max_changes": most,
        "mode": mode,
        "weight": weight,
        "constraints": whole.rules.constraints,
        "objective": whole.objective,
        "seed": seed,
        **times,
    }
    try:
        with keeping(checkpoint, "plan", inputs) as keeper, progress_bar("plan", most, progress, "budget") as bar:
            grids, costs = keeper.state or (grids, costs)
            for k in range(len(grids), most + 1):
                problem = replace(
                    whole, rules=Rules(start, whole.rules.constraints, k, mode, weight), seed=(*whole.seed, k)
                )
                walks = [Walk(grids[-1], History(grids[-1]))]
                search([LocalSearch(1.0 if k == most or start.n_nodes <= 12 else 0.15)], [problem], walks, False)
                cost = whole.confirmed_cost(walks[0].grid)
                best = (walks[0].grid, cost) if cost <= costs[-1] else (grids[-1], costs[-1])
                grids, costs = [*grids, best[0]], [*costs, best[1]]
                keeper.reached((grids, costs))
                bar.update(k - bar.n)
    except KeyboardInterrupt:
        notes.append(f"interrupted after {len(grids) - 1} changes")
        log.warning(notes[-1])
    chosen = whole.K if np.ndim(K) else whole.K[0]
    runs = synchrony(grids, chosen, **times)
    return Plan(
        K=runs.K,
        k=np.arange(len(grids)),
        r=runs.r,
        v2=runs.v2,
        locked=runs.locked,
        critical_coupling=critical_coupling(grids),
        cost=np.array(costs),
        gap=np.array(list(map(gap, grids))),
        grid=grids,
        changes=[Changes.between(start, each) for each in grids],
        notes=tuple(notes),
        grids=(start,),
        axes=("k", *runs.axes[1:]),
        settings={
            "mode": mode,
            "objective": repr(whole.objective),
            "constraints": ", ".join(map(repr, whole.rules.constraints)) or None,
            "seed": int(seed),
            **times,
        },
    )
