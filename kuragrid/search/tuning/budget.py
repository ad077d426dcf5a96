"""Values within limits and with a fixed total, as a smooth function of free parameters."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

_NUDGE = 0.01  # how far inside its limits a value starts
_SATURATED = 50  # beyond this argument, the sigmoid is 0 or 1 to rounding


@dataclass(frozen=True)
class Budget:
    """values = low + (high − low)·sigmoid(free + shift), with the one shift that gives the total."""

    low: np.ndarray
    high: np.ndarray
    total: float

    @property
    def has_room(self) -> bool:
        """Whether any value can move, which it cannot if the total needs all of them at one limit."""
        above_floors = self.total - self.low.sum()
        below_ceilings = self.high.sum() - self.total
        return min(above_floors, below_ceilings) > 1e-9 * abs(self.total)

    def free(self, values: np.ndarray) -> np.ndarray:
        """Parameters for `values`, nudged off the limits, where the gradient would vanish."""
        span = self.high - self.low
        share = (values - self.low) / np.where(span > 0, span, 1)
        # Most values lie far below their ceilings, so the lower nudge is relative to the mean share.
        lowest_share = _NUDGE * (self.total - self.low.sum()) / span.sum()
        return logit(np.clip(share, lowest_share, 1 - _NUDGE))

    def values(self, free: np.ndarray) -> np.ndarray:
        span = self.high - self.low

        def shifted(shift: float) -> np.ndarray:
            return self.low + span * expit(free + shift)

        def excess(shift: float) -> float:
            return shifted(shift).sum() - self.total

        reach = np.abs(free).max() + _SATURATED
        shift = brentq(excess, -reach, reach, xtol=1e-15)
        return np.clip(shifted(shift), self.low, self.high)  # rounding can overstep a limit

    def pull_back(self, values: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The gradient in the free parameters, from that in the values."""
        span = self.high - self.low
        slope = (values - self.low) * (self.high - values) / np.where(span > 0, span, 1)
        # The shift takes back from all values, in proportion to their slopes, whatever one of them gains.
        mean_gradient = slope @ gradient / (slope.sum() or 1)
        return slope * (gradient - mean_gradient)
