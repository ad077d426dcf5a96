"""Values within limits and with a fixed total, as a smooth function of free parameters."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit


@dataclass(frozen=True)
class Budget:
    """values = low + (high − low)·sigmoid(free + shift), with the one shift that gives the total."""

    low: np.ndarray
    high: np.ndarray
    total: float

    @property
    def has_room(self) -> bool:
        return min(self.total - self.low.sum(), self.high.sum() - self.total) > 1e-9 * abs(self.total)

    def free(self, values: np.ndarray) -> np.ndarray:
        """Parameters for `values`, nudged off the limits, where the gradient would vanish."""
        span = self.high - self.low
        share = (values - self.low) / np.where(span > 0, span, 1)
        return logit(np.clip(share, 0.01 * (self.total - self.low.sum()) / span.sum(), 0.99))

    def values(self, free: np.ndarray) -> np.ndarray:
        span = self.high - self.low
        reach = np.abs(free).max() + 50
        shift = brentq(
            lambda shift: (self.low + span * expit(free + shift)).sum() - self.total, -reach, reach, xtol=1e-15
        )
        return np.clip(self.low + span * expit(free + shift), self.low, self.high)

    def pull_back(self, values: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The gradient in the free parameters, from that in the values."""
        span = self.high - self.low
        slope = (values - self.low) * (self.high - values) / np.where(span > 0, span, 1)
        return slope * (gradient - slope @ gradient / (slope.sum() or 1))
