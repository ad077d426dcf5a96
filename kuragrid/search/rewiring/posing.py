"""Check the arguments that searches share, and pose one problem per grid."""

import logging
from typing import Any

import numpy as np

from ... import checks, graphs
from ...analysis.ensemble import Ensemble
from ...grid import Grid
from ..question.conflicts import require_possible
from ..question.coupling import locking_coupling
from ..question.objective import Objective
from ..question.rules import Rules, as_constraints
from .problem import Problem

log = logging.getLogger("kuragrid")


def require_connected(grid: Grid, name: str) -> None:
    islands = graphs.islands(grid.edges, grid.n_nodes)
    if islands.any():
        stray = np.argmax(islands != np.bincount(islands).argmax())
        raise ValueError(
            f"{name} must be connected, but has {islands.max() + 1} islands: {grid.describe_node(stray)} is "
            "disconnected from the largest"
        )
    if grid.n_nodes < 2:
        raise ValueError(f"{name} has a single node, so it has no lines to change")
    if not grid.damping.any():
        raise ValueError(f"damping is zero at every node of {name}, so it never locks")


def positive_couplings(K: Any) -> np.ndarray:
    K = checks.number_or_vector("K", K)
    checks.positive("K", K.min())
    return K


def pose(
    ensemble: Ensemble, K: Any, objective: Any, constraints: Any, times: dict[str, float], seed: int, **limits: Any
) -> tuple[list[Problem], list[str]]:
    """The problems, and notes on what was chosen for the user."""
    objective, constraints, seed = Objective.of(objective), as_constraints(constraints), checks.whole("seed", seed)
    all_rules, problems, notes = [], [], []
    for index, grid in enumerate(ensemble.grids):
        require_connected(grid, ensemble.name(index))
        all_rules.append(Rules(grid, constraints, **limits))
        require_possible(all_rules[-1], ensemble.name(index))
    for index, (grid, rules) in enumerate(zip(ensemble.grids, all_rules, strict=True)):
        chosen = K
        if K is None:
            chosen, note = max(locking_coupling(grid.replace(power=power), **times) for power in objective.powers(grid))
            notes.append(f"grids[{index}]: {note}" if ensemble.axes else note)
            log.warning(notes[-1])
        problems.append(Problem(rules, np.atleast_1d(positive_couplings(chosen)), objective, times, (seed, index)))
    return problems, notes
