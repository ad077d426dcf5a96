"""If one line fails, which others follow?"""

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .. import checks, graphs
from ..engine.batching import run
from ..engine.cascades import Cascades
from ..engine.executors import spread
from ..engine.locked import rotating_power
from ..engine.members import Members, Rows
from ..engine.numerics import MAX_STEPS, Numerics, warn_of_failures
from ..grid import Grid
from ..results import Result, array_field, axis_field
from .ensemble import Ensemble, Grids, couplings
from .steady_state import required_states


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Cascade(Result):
    """The state at `t_end`. Lines and trips that a smaller grid of a list lacks have NaN, or -1 for counts.

    Attributes:
        trip: the index of each line that was cut.
        trip_times: (..., line); 0 for the cut line and inf where a line holds.
        n_tripped: the number of lines that followed the cut one.
        islands: (..., node), the number of each node's island; `n_islands` counts them.
        demand_lost: the demand that exceeds the generation of its own island, summed over islands.
    """

    K: np.ndarray = axis_field("K")
    trip: np.ndarray = axis_field("trip")
    trip_times: np.ndarray = array_field("line")
    n_tripped: np.ndarray = array_field()
    islands: np.ndarray = array_field("node")
    n_islands: np.ndarray = array_field()
    demand_lost: np.ndarray = array_field()
    status: np.ndarray = array_field()

    @property
    def ranking(self) -> np.ndarray:
        """Positions along the trip axis, worst first: by demand lost, then by lines tripped."""
        keys = np.array([-self.n_tripped, -np.round(self.demand_lost, 9)])
        return np.lexsort(keys if "trip" in self.axes else keys[..., None])

    def worst(self, count: int = 5) -> list[tuple[str, int, float]]:
        """The cut line by name, the lines tripped and the demand lost, for the worst outages of one grid and K."""
        if self.axes != ("trip",):
            raise ValueError(
                f"worst needs one grid, one K and several trips, but the axes are {self.axes}; use ranking"
            )
        grid = self.grids[0]
        return [
            (
                " – ".join(map(grid.display_name, grid.edges[self.trip[index]])),
                int(self.n_tripped[index]),
                float(self.demand_lost[index]),
            )
            for index in self.ranking[:count]
        ]

    def summary(self) -> list[tuple[str, str]]:
        worst = self.worst() if self.axes == ("trip",) else []
        rows = [
            (f"worst {rank}", f"{line}: {tripped} more lines trip, demand lost {lost:.4g}")
            for rank, (line, tripped, lost) in enumerate(worst, 1)
        ]
        return rows + super().summary()


def cascade(
    grid: Grids,
    K: Any,
    trip: Any,
    limit: Any,
    t_end: float,
    *,
    precision: str = "standard",
    max_steps: int = MAX_STEPS,
    executor: Executor | None = None,
) -> Cascade:
    """From the locked state, cut a line at t = 0, then trip each line when |K·weight·sin(angle)| reaches its limit.

    Args:
        grid: one grid or a list.
        trip: the index of the line to cut, an array of them, or "all". Each is its own outage.
        limit: one number, one per line, or a list with either for each grid of a list. inf never trips.

    The result has shape (grid, K, trip), without the axes that were not batched. `ranking` orders the outages.

    >>> ring = kg.Grid([(0, 1), (1, 2), (2, 0)], [2, -1, -1])
    >>> outages = kg.cascade(ring, K=4, trip="all", limit=1.5, t_end=20)
    >>> outages.demand_lost.round(6).tolist(), outages.ranking.tolist()
    ([2.0, 0.0, 2.0], [0, 2, 1])
    """
    ensemble, K, t_end = Ensemble.of(grid), couplings(K), checks.positive("t_end", t_end)
    trip, limits = _trips(trip, ensemble), _limits(limit, ensemble)
    ensemble = ensemble.along("K", K).along("trip", trip)
    which_K, cut, batches = ensemble.index("K"), np.atleast_1d(trip)[ensemble.index("trip")], []
    for index, (each, limit) in enumerate(zip(ensemble.grids, limits, strict=True)):
        states = required_states(each, np.atleast_1d(K), ensemble.name(index))
        flows = np.abs(states["flows"]).max(axis=0)
        if (overloaded := flows >= limit).any():
            line = np.argmax(flows / limit)
            raise ValueError(
                f"limit: {overloaded.sum()} lines of {ensemble.name(index)} are over their limit before any outage; "
                f"{each.describe_line(line)} needs a limit above {flows[line]:.6g}"
            )
        batches.append(
            Members.on(
                each,
                np.atleast_1d(K)[which_K],
                phases=Rows(states["phases"], which_K),
                frequencies=np.full(each.n_nodes, states["frequency"][0]),
                swaps=np.c_[cut % each.n_lines, 0 * cut, 0 * cut],
                new_weights=np.zeros(len(cut)),
                extra=Rows.of(limit, len(cut)),
            )
        )
    outputs = spread(partial(run, Cascades(Numerics(precision, max_steps=max_steps), t_end)), batches, executor)
    for each, output in zip(ensemble.grids, outputs, strict=True):
        output["trip_times"][cut >= each.n_lines] = np.nan
        output |= _aftermath(each, output["trip_times"])
    arrays = ensemble.collect(outputs, "trip_times", "n_tripped", "n_islands", "demand_lost", "status")
    warn_of_failures(arrays["status"])
    islands = ensemble.gather([output["islands"] for output in outputs], padding=-1)
    return Cascade(
        K=K[()],
        trip=trip[()],
        islands=islands,
        **arrays,
        **ensemble.header(limit=limits, t_end=t_end, precision=precision),
    )


def _trips(trip: Any, ensemble: Ensemble) -> np.ndarray:
    counts = [grid.n_lines for grid in ensemble.grids]
    if trip is None or isinstance(trip, str):
        checks.choice("trip", trip or "all", ["all"])
        return np.arange(max(counts))
    lines = checks.index_array("trip", checks.number_or_vector("trip", checks.index_array("trip", trip)))
    checks.in_range("trip", lines, min(counts), "line")
    return lines


def _limits(limit: Any, ensemble: Ensemble) -> list[np.ndarray]:
    count = len(ensemble.grids)
    per_grid = "grid" in ensemble.axes and isinstance(limit, list) and len(limit) == count
    limits = []
    for grid, given in zip(ensemble.grids, limit if per_grid else [limit] * count, strict=True):
        values = checks.real_array("limit", given)
        if values.shape not in ((), (grid.n_lines,)) or not (values > 0).all():
            raise ValueError(f"limit must be one positive number or one per line ({grid.n_lines}), got {given!r:.60}")
        limits.append(values + np.zeros(grid.n_lines))
    return limits


def _aftermath(grid: Grid, trip_times: np.ndarray) -> dict[str, np.ndarray]:
    known, power = ~np.isnan(trip_times).any(axis=1), rotating_power(grid)
    islands, lost = np.full((len(known), grid.n_nodes), -1, np.int32), np.full(len(known), np.nan)
    for member in np.flatnonzero(known):
        islands[member] = graphs.islands(grid.edges[np.isinf(trip_times[member])], grid.n_nodes)
        shortfalls = -np.bincount(islands[member], power)
        lost[member] = shortfalls[shortfalls > 1e-12 * np.abs(power).sum()].sum()
    counts = {
        "n_tripped": np.isfinite(trip_times).sum(axis=1) - 1,
        "n_islands": np.where(known, islands.max(axis=1) + 1, -1),
    }
    return {"islands": islands, "demand_lost": lost, **counts}
