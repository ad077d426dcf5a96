"""Shares of sampled runs, and their confidence intervals."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from ...support import checks


def wilson(successes: ArrayLike, trials: ArrayLike, confidence: float = 0.95) -> np.ndarray:
    """The Wilson score interval of a share, along a new last axis."""
    successes = np.asarray(successes)
    trials = np.asarray(trials)
    z = ndtri((1 + confidence) / 2)
    centre = successes + z**2 / 2
    margin = z * np.sqrt(successes * (trials - successes) / trials + z**2 / 4)
    ends = np.stack([centre - margin, centre + margin], axis=-1)
    return np.clip(ends / (trials[..., None] + z**2), 0, 1)


def widened_wilson(successes: np.ndarray, undecided: ArrayLike, trials: int, confidence: float) -> np.ndarray:
    """An interval that covers the undecided runs going either way."""
    low = wilson(successes, trials, confidence)[..., 0]
    high = wilson(successes + undecided, trials, confidence)[..., 1]
    return np.stack([low, high], axis=-1)


def confidence_level(confidence: float) -> float:
    if not 0 < checks.number("confidence", confidence) < 1:
        raise ValueError(f"confidence must be between 0 and 1, got {confidence}")
    return float(confidence)
