"""Power or line weights that change in time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..support import checks

__all__ = ["Schedule"]


@dataclass(frozen=True, init=False, eq=False)
class Schedule:
    """From `times[k]` on, the nodes have the powers `values[k]`, or the lines those weights.

    Before the first jump they have the grid's own. `power` is another name for `values`.

    Args:
        times: (k,), the increasing times of the jumps.
        power: the same as `values`.
        values: (k, n) powers, or (k, m) weights.

    Raises:
        ValueError: if the times do not increase, or there is not one row for each.

    >>> grid = kg.Grid([(0, 1)], [1, -1])
    >>> peak = kg.Schedule(times=[10, 40], power=[[1, -2], [1, -1]])
    >>> kg.simulate(grid, 4, [39, 80], power=peak).frequencies.round(3) + 0
    array([[-0.5, -0.5],
           [ 0. ,  0. ]])
    """

    times: np.ndarray
    power: np.ndarray

    def __init__(self, times: ArrayLike, power: ArrayLike | None = None, *, values: ArrayLike | None = None) -> None:
        if (power is None) == (values is None):
            raise TypeError("a Schedule takes the times of its jumps, and one row of values for each")
        times = np.atleast_1d(checks.number_or_vector("times", times, least=0.0))
        power = np.atleast_2d(checks.finite_array("values", power if values is None else values))
        if (np.diff(times) <= 0).any():
            raise ValueError(f"times of a schedule must increase, got {times.tolist()}")
        if power.ndim != 2 or len(power) != len(times):
            raise ValueError(f"values must have one row for each of the {len(times)} times, got shape {power.shape}")
        object.__setattr__(self, "times", times)
        object.__setattr__(self, "power", power)

    @property
    def values(self) -> np.ndarray:
        return self.power
