"""Sort the ends of runs on one grid into attractors."""

from collections import defaultdict
from collections.abc import Hashable

import numpy as np

from ...engine.plan import Outputs
from ...grid import Grid, graphs
from ...statics.lines import net_angles
from ...statics.stability import is_stable
from ...statics.winding import Cycles
from ..observers.settling import Verdict

UNSETTLED = -1


def census(grid: Grid, K: float, end: Outputs, *, is_built_in: bool) -> Outputs:
    """Each run's "label", and arrays by attractor, with the commonest first."""
    cycles = Cycles(grid)
    runs_of: dict[Hashable, list[int]] = defaultdict(list)
    locked = np.flatnonzero(end["verdict"] == Verdict.LOCKED)
    for run, winding in zip(locked.tolist(), cycles.each_winding(end["phases"][locked]), strict=True):
        if not (is_built_in and _is_saddle(grid, K, end["phases"][run])):
            runs_of["locked", *np.flatnonzero(winding), *winding[winding != 0]].append(run)
    for run in np.flatnonzero(end["verdict"] == Verdict.LOST).tolist():
        runs_of["apart", _apart(end, run).tobytes()].append(run)

    groups = sorted(runs_of.values(), key=lambda runs: (-len(runs), runs[0]))
    label = np.full(len(end["verdict"]), UNSETTLED)
    for number, runs in enumerate(groups):
        label[runs] = number
    typical = np.array([_most_typical(end["mean_frequencies"], runs) for runs in groups], int)
    is_locked = end["verdict"][typical] == Verdict.LOCKED
    apart = np.array([_apart(end, run) for run in typical], np.int8).reshape(-1, grid.n_nodes)
    return {
        "label": label,
        "count": np.array(list(map(len, groups)), int),
        "locked": is_locked,
        "winding": np.where(is_locked[:, None], cycles.winding(end["phases"][typical]), np.nan),
        "apart": apart,
        **{name: end[name][typical] for name in ("mean_frequencies", "phases", "frequencies")},
    }


def _is_saddle(grid: Grid, K: float, phases: np.ndarray) -> bool:
    """A run that starts on an unstable state, or on a line of symmetry that leads to one, comes to rest there."""
    angles = net_angles(grid, phases)
    if (np.cos(angles) > np.abs(np.sin(grid.lag))).all():  # every line pulls back from both ends
        return False
    return not is_stable(grid, angles, K, graphs.islands(grid.edges, grid.n_nodes))


def _apart(end: Outputs, run: int) -> np.ndarray:
    """1 for a node that runs ahead of the largest cluster, -1 for one that falls behind, and 0 within it."""
    frequencies = end["mean_frequencies"][run]
    # Nodes of one cluster swing against each other, but part by less than half a turn in a block.
    width = np.pi / end["last_block"][run]
    rising = np.sort(frequencies)
    companions = np.searchsorted(rising, frequencies + width) - np.searchsorted(rising, frequencies - width)
    lead = frequencies - frequencies[companions.argmax()]
    return (np.sign(lead) * (np.abs(lead) > width)).astype(np.int8)


def _most_typical(mean_frequencies: np.ndarray, runs: list[int]) -> int:
    """A real run stands for an attractor, since an average of several need not be a solution."""
    own = mean_frequencies[runs]
    return runs[np.abs(own - np.median(own, axis=0)).sum(axis=1).argmin()]
