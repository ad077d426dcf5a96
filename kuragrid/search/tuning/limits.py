"""The range within which `tune` may move each value."""

import numpy as np
from numpy.typing import ArrayLike

from ...grid import Grid
from ...support import checks
from .budget import Budget

Limits = tuple[ArrayLike | None, ArrayLike | None]

# The default floors, as shares of the mean. A line may all but vanish, while a node that is left with almost no
# damping or inertia makes the simulation slow.
_LOWEST_SHARE = {"weights": 1e-3, "damping": 0.1, "inertia": 0.1}
_GENERATOR_HEADROOM = 1.5  # times its present power


def budget_within(grid: Grid, parameter: str, limits: Limits | None) -> Budget:
    """The parameter's total, with the user's limits or the default ones."""
    if limits is None:
        limits = (None, None)
    if not hasattr(limits, "__len__") or len(limits) != 2:
        raise ValueError(f"limits must be (lowest, highest), got {limits!r:.60}")
    values = getattr(grid, parameter)
    given_low, given_high = limits
    default_low, default_high = _default_limits(parameter, values)
    low = _limit_for_each(parameter, values, default_low if given_low is None else given_low)
    high = _limit_for_each(parameter, values, default_high if given_high is None else given_high)
    _require_valid_floor(parameter, values, low)
    _require_start_within(grid, parameter, low, high)

    # A value is at its largest when all the others are at their floors, which makes an infinite limit finite.
    reachable = low + values.sum() - low.sum()
    return Budget(low, np.minimum(high, reachable), values.sum())


def _default_limits(parameter: str, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if parameter == "power":
        return np.minimum(values, 0), np.where(values > 0, _GENERATOR_HEADROOM * values, values)
    floor = values.mean() * _LOWEST_SHARE[parameter]
    return np.minimum(values, floor), values.sum()


def _limit_for_each(parameter: str, values: np.ndarray, given: ArrayLike) -> np.ndarray:
    limit = checks.real_array("limits", given)
    if limit.shape not in ((), values.shape) or np.isnan(limit).any():
        raise ValueError(f"limits must each be a number or {len(values)} numbers, without NaN; got shape {limit.shape}")
    if parameter in ("power", "inertia"):  # consumers, and nodes without inertia, stay as they are
        return np.where(values > 0, limit, values)
    return limit + np.zeros_like(values)


def _require_valid_floor(parameter: str, values: np.ndarray, low: np.ndarray) -> None:
    if parameter == "power":
        needed = "finite"
        is_valid = low > -np.inf
    elif parameter == "damping":
        needed = "non-negative"
        is_valid = low >= 0
    else:
        needed = "positive"
        is_valid = (low > 0) | (values == 0)
    if not is_valid.all():
        raise ValueError(f"limits: the lowest {parameter} must be {needed}, got {low.min():g}")


def _require_start_within(grid: Grid, parameter: str, low: np.ndarray, high: np.ndarray) -> None:
    values = getattr(grid, parameter)
    outside = np.flatnonzero((values < low) | (values > high))
    if outside.size:
        index = outside[0]
        place = grid.describe_line(index) if parameter == "weights" else grid.describe_node(index)
        raise ValueError(
            f"limits must hold the start, but {place} has {values[index]:g}, outside {low[index]:g} to {high[index]:g}"
        )
