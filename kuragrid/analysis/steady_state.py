"""Where does a grid lock?"""

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine.executors import each
from ..grid import Grid, graphs
from ..results.result import Result, array_field, axis_field
from ..statics.locked import Branch, disorder, rotating_power
from ..support.errors import warn
from .ensemble import Ensemble, Grids, couplings


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class SteadyState(Result):
    """Locked states. Where none was found, `stable` is False, `residual` is inf and the rest is NaN.

    Attributes:
        phases: (..., node), with zero mean.
        flows: (..., line), K·weight·sin(φ_first − φ_second).
        r: |mean exp(iφ)|.
        frequency: the common frequency, Σpower / Σdamping.
        stable: whether a linearly stable locked state was found.
        residual: the largest power mismatch at any node.
    """

    K: np.ndarray = axis_field("K")
    phases: np.ndarray = array_field("node")
    flows: np.ndarray = array_field("line")
    r: np.ndarray = array_field()
    frequency: np.ndarray = array_field()
    stable: np.ndarray = array_field()
    residual: np.ndarray = array_field()


def steady_state(grids: Grids, K: Any, *, executor: Executor | None = None) -> SteadyState:
    """Solve power_i − damping_i·Ω + K Σ_j weight_ij sin(φ_j − φ_i) = 0 for the normal operating state.

    That is the state which tends to equal phases as K grows. It exists above `critical_coupling`; for a lower K
    the result says so and a warning is given. A simulation need not reach it: use `synchrony` for that.

    >>> state = kg.steady_state(kg.Grid([(0, 1), (1, 2)], [2, -1, -1]), K=4)
    >>> state.flows.round(9).tolist(), bool(state.stable)
    ([2.0, 1.0], True)
    """
    ensemble, K = Ensemble.of(grids), couplings(K)
    ensemble = ensemble.along("K", K)
    outputs = list(each(locked_states, [(grid, np.atleast_1d(K)) for grid in ensemble.grids], executor))
    arrays = ensemble.collect(outputs, *outputs[0])
    if missing := np.count_nonzero(~arrays["stable"]):
        index = next(index for index, output in enumerate(outputs) if not output["stable"].all())
        warn(
            f"no stable locked state in {missing} of {arrays['stable'].size} cases, whose phases, flows and r "
            f"are NaN: {why_unlocked(ensemble.grids[index], ensemble.name(index))}"
        )
    return SteadyState(K=K[()], **arrays, **ensemble.header())


def why_unlocked(grid: Grid, name: str = "the grid") -> str:
    needed = Branch(grid).critical_coupling()
    if np.isfinite(needed):
        return f"{name} needs K above {needed:.6g}"
    cause = "has islands that settle at different frequencies" if grid.damping.any() else "is undamped and unbalanced"
    return f"{name} {cause}, so no K locks it"


def required_states(grid: Grid, K: np.ndarray, name: str = "the grid") -> dict[str, np.ndarray]:
    """`locked_states`, for analyses that start from them and cannot do without."""
    if not grid.damping.any() or not grid.n_lines:
        raise ValueError(f"{name} needs lines and some damping to return to a locked state")
    states = locked_states(grid, K)
    if not states["stable"].all():
        raise ValueError(
            f"there is no locked state to start from at K = {K[~states['stable']].max():g}: {why_unlocked(grid, name)}"
        )
    return states


def locked_states(grid: Grid, K: np.ndarray) -> dict[str, np.ndarray]:
    """The arrays of `SteadyState` for one grid and a 1-D `K`, with no warning."""
    branch, point = Branch(grid), None
    phases, residual = np.full((len(K), grid.n_nodes), np.nan), np.full(len(K), np.inf)
    for index in np.argsort(-K):
        if (point := branch.at(K[index], point)) is None:
            break
        phases[index] = branch.laplacian.centre(point.phases)
    flows = K[:, None] * grid.weights * np.sin(graphs.across(grid.edges, phases))
    stable = np.isfinite(phases[:, 0])
    for index in np.flatnonzero(stable):
        residual[index] = np.abs(rotating_power(grid) - graphs.outflow(grid.edges, flows[index], grid.n_nodes)).max()
    r = np.full(len(K), np.nan)
    r[stable] = 1 - disorder(phases[stable])
    frequency = np.where(stable, grid.power.sum() / (grid.damping.sum() or np.inf), np.nan)
    return {"phases": phases, "flows": flows, "r": r, "frequency": frequency, "stable": stable, "residual": residual}
