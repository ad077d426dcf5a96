"""Newton's method for the phases at which the lines draw a given power, with losses or without."""

from typing import NamedTuple

import numpy as np

from ..grid import graphs
from .balance import Balance
from .laplacian import Solve


class StepControl(NamedTuple):
    """A step's size is the most that it changes the angle across any line, in radians."""

    most_steps: int
    tolerance: float  # a step this small is the last
    longest: float  # a longer one could land on another solution
    # If given, each step must be within this share of the one before, and one that is too long ends the search.
    # If not, a step that is too long is shortened.
    contraction: float | None = None


# From a good guess, where it is better to fail and guess again than to stray. The error squares with each step, so
# after one of 1e-8 only rounding is left.
CORRECTING = StepControl(most_steps=30, tolerance=1e-8, longest=0.7, contraction=0.9)
# From equal phases, which may be far from the solution.
DAMPED = StepControl(most_steps=50, tolerance=1e-10, longest=0.5)


class Solution(NamedTuple):
    phases: np.ndarray
    solve: Solve  # with the Jacobian of the last step


def newton(
    balance: Balance, power: np.ndarray, phases: np.ndarray, shift: np.ndarray, control: StepControl
) -> Solution | None:
    """Starts from `phases`, and leaves those of the held nodes as they are. None if it does not converge."""
    edges = balance.grid.edges
    allowed = control.longest
    for _ in range(control.most_steps):
        angles = graphs.across(edges, phases) - shift
        solve = balance.factorise(angles)
        if solve is None:
            return None
        step = solve(power - balance.drawn(angles))
        size = np.abs(graphs.across(edges, step)).max(initial=0)
        if not size <= allowed:
            if control.contraction is not None or not np.isfinite(size):
                return None
            step = step * (allowed / size)
        phases = phases + step
        if size < control.tolerance:
            return Solution(phases, solve)
        if control.contraction is not None:
            allowed = control.contraction * size
    return None
