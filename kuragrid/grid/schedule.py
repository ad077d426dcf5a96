"""Power that changes in time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..support import checks


@dataclass(frozen=True, init=False, eq=False)
class Schedule:
    """From `times[k]` on, the nodes have `power[k]`; before the first jump they have the grid's own.

    >>> grid = kg.Grid([(0, 1)], [1, -1])
    >>> peak = kg.Schedule(times=[10, 40], power=[[1, -2], [1, -1]])
    >>> kg.simulate(grid, 4, [39, 80], power=peak).frequencies.round(3) + 0
    array([[-0.5, -0.5],
           [ 0. ,  0. ]])
    """

    times: np.ndarray
    power: np.ndarray

    def __init__(self, times: Any, power: Any) -> None:
        times = np.atleast_1d(checks.number_or_vector("times", times, least=0.0))
        power = np.atleast_2d(checks.finite_array("power", power))
        if (np.diff(times) <= 0).any():
            raise ValueError(f"times of a schedule must increase, got {times.tolist()}")
        if power.ndim != 2 or len(power) != len(times):
            raise ValueError(f"power must have one row for each of the {len(times)} times, got shape {power.shape}")
        vars(self).update(times=times, power=power)
