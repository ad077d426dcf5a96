"""How weak may the lines be?"""

from concurrent.futures import Executor

import numpy as np

from ..engine.executors import each
from ..grid import Grid
from ..statics.locked import Branch
from .ensemble import Ensemble, Grids


def critical_coupling(grids: Grids, *, executor: Executor | None = None) -> np.ndarray:
    """The least K at which the normal operating state of `steady_state` exists and is stable.

    It is inf where no K locks the grid, as with islands of different frequency. States that wind around a
    loop are not searched; in long rings one of them can outlast the normal state.

    >>> float(kg.critical_coupling(kg.Grid([(0, 1), (1, 2)], [2, -1, -1])).round(6))
    2.0
    """
    ensemble = Ensemble.of(grids)
    return ensemble.gather(list(each(_of_one, zip(ensemble.grids), executor)))


def _of_one(grid: Grid) -> np.ndarray:
    return np.array([Branch(grid).critical_coupling()])
