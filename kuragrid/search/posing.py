"""Check the arguments that searches share, and pose one problem per grid."""

import logging
from typing import Any

import numpy as np

from ..analysis.arguments.ensemble import Ensemble
from ..models import Model
from ..support import checks
from .coupling import locking_coupling, positive_couplings
from .limits.conflicts import require_possible
from .limits.rules import Rules, as_constraints, require_connected
from .objectives.objective import Objective
from .problem import Problem

log = logging.getLogger("kuragrid")


def pose(
    ensemble: Ensemble,
    K: Any,
    objective: Any,
    constraints: Any,
    times: dict[str, float],
    seed: int,
    model: Model | None = None,
    **limits: Any,
) -> tuple[list[Problem], list[str]]:
    """The problems, and notes on what was chosen for the user."""
    objective = Objective.of(objective)
    constraints = as_constraints(constraints)
    seed = checks.whole("seed", seed)
    if objective.measure == "clearing_time":
        raise ValueError("the objective 'clearing_time' needs real lines, on a case that was read with machine data")
    all_rules = []
    problems = []
    notes = []
    for index, grid in enumerate(ensemble.grids):
        require_connected(grid, ensemble.name(index))
        all_rules.append(Rules(grid, constraints, **limits))
        require_possible(all_rules[-1], ensemble.name(index))
    for index, (grid, rules) in enumerate(zip(ensemble.grids, all_rules, strict=True)):
        chosen = K
        if K is None:
            chosen, note = max(
                locking_coupling(grid.replace(power=power), **times, model=model) for power in objective.powers(grid)
            )
            notes.append(f"grids[{index}]: {note}" if ensemble.axes else note)
            log.warning(notes[-1])
        problems.append(
            Problem(rules, np.atleast_1d(positive_couplings(chosen)), objective, times, (seed, index), model)
        )
    return problems, notes
