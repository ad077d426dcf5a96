"""One line of unit capacity, seen from the end that leads by `angle`, which is net of any shift.

These work element by element on NumPy arrays, and on JAX arrays when given a JAX sine or cosine.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

Wave = Callable[[Any], Any]


def sent(angle: Any, lag: Any, sin: Wave = np.sin) -> Any:
    """The power that enters the line at this end."""
    return sin(lag) + sin(angle - lag)


def slope(angle: Any, lag: Any, cos: Wave = np.cos) -> Any:
    """The derivative of `sent` by the angle."""
    return cos(angle - lag)


def curvature(angle: Any, lag: Any, sin: Wave = np.sin) -> Any:
    """The derivative of `slope` by the angle."""
    return -sin(angle - lag)


def carried(angle: Any, lag: Any, sin: Wave = np.sin) -> Any:
    """The flow at the more heavily loaded end, positive if it runs away from this one."""
    here = sent(angle, lag, sin)
    there = -sent(-angle, lag, sin)
    return here * (abs(here) >= abs(there)) + there * (abs(here) < abs(there))
