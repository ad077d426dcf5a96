"""How weak may the lines be?"""

import numpy as np

from ..engine.locked import Branch
from .ensemble import Ensemble, Grids


def critical_coupling(grids: Grids) -> np.ndarray:
    """The least K at which the normal operating state of `steady_state` exists and is stable.

    It is inf where no K locks the grid, as with islands of different frequency. States that wind around a
    loop are not searched; in long rings one of them can outlast the normal state.

    >>> float(kg.critical_coupling(kg.Grid([(0, 1), (1, 2)], [2, -1, -1])).round(6))
    2.0
    """
    ensemble = Ensemble.of(grids)
    return ensemble.gather([np.array([Branch(grid).critical_coupling()]) for grid in ensemble.grids])
