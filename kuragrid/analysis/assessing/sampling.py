"""How many outages and kicks a real grid gets, and which. Counts follow from the grid alone, never from a clock."""

import numpy as np

from ...engine.members import Members
from ...engine.step_size import safe_step
from ...engine.time_scales import fading_time
from ...grid import Grid
from ...statics.laplacian import Laplacian
from .screening import Screening

MOST = 300  # nodes, and outages
SAMPLES = 100
# Work is nodes plus lines, times the longest stable steps that fit in the simulated time.
_OUTAGE_WORK = 3e8
_KICK_WORK = 1.2e9  # for one size of kick
_KICK_LENGTH = 6.0  # about how long a kick takes to reach its verdict, in units of inertia / damping
_FEWEST_OUTAGES = 8
_FEWEST_NODES = 4
_FEWEST_SAMPLES = 20
_SHARE_FOR_SPLITS = 0.25  # of the outages, for those that cut off the most power
_DIGITS = 8  # values that agree to so many count as equal


def _work(grid: Grid, K: float, duration: float) -> float:
    step = safe_step(Members.on(grid, np.array([K])), duration)[0]
    return float((grid.n_nodes + grid.n_lines) * duration / step)


def outage_count(grid: Grid, K: float, t_end: float) -> int:
    return int(np.clip(_OUTAGE_WORK / _work(grid, K, t_end), _FEWEST_OUTAGES, MOST))


def kick_counts(grid: Grid, K: float, candidates: int) -> tuple[int, int]:
    """The number of nodes, and of kicks at each. More nodes come before more kicks."""
    kicks = _KICK_WORK / _work(grid, K, _KICK_LENGTH * fading_time(grid))
    nodes = min(candidates, int(np.clip(kicks / _FEWEST_SAMPLES, _FEWEST_NODES, MOST)))
    samples = int(np.clip(kicks / nodes, _FEWEST_SAMPLES, SAMPLES))
    return nodes, samples


def largest_first(values: np.ndarray) -> np.ndarray:
    """Indices, with values that differ only by rounding left in their order, as they are on any MVA base."""
    scale = np.abs(values).max(initial=0) or 1
    return np.argsort(-np.round(values / scale, _DIGITS), kind="stable")


def gravest_outages(screening: Screening, limits: np.ndarray, count: int) -> np.ndarray:
    """Those that cut off the most power, and then those that leave a circuit most loaded."""
    splits = largest_first(screening.cut_off)[: int(_SHARE_FOR_SPLITS * count)]
    splits = splits[screening.cut_off[splits] > 0]
    by_loading = largest_first(screening.most_loaded_flow / limits[screening.most_loaded])
    others = by_loading[~np.isin(by_loading, splits)]
    return np.sort(np.r_[splits, others][:count])


def loosest_machines(grid: Grid, count: int) -> np.ndarray:
    """The exporting buses with the most inertia times reactance to the rest, which the least kick tears loose."""
    laplacian = Laplacian(grid.edges, grid.n_nodes)
    solve = laplacian.factorise_positive(grid.weights)
    island = laplacian.islands
    machines = np.flatnonzero(grid.power > 0)
    looseness = []
    for node in machines:
        # One unit of power from the machine to its island, which takes it up by inertia.
        uptake = grid.inertia * (island == island[node])
        transfer = (np.arange(grid.n_nodes) == node) - uptake / uptake.sum()
        looseness.append(grid.inertia[node] * transfer @ solve(transfer))
    loosest = largest_first(np.array(looseness))[:count]
    return np.sort(machines[loosest])
