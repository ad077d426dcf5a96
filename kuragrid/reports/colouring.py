"""Values on a map's lines or nodes, sorted into a few classes of one colour each."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, to_hex
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from ..plot.style import WORST_LAST
from ..support import checks

WORST_FIRST = WORST_LAST[::-1]
_UNKNOWN = "#d5d5d5"


class ColourClass(NamedTuple):
    name: str
    colour: str
    members: np.ndarray


@dataclass(frozen=True)
class Colouring:
    """One way to colour a map. A map with several has a button for each.

    Attributes:
        label: the quantity and its unit.
        values: one for each line of the grid, or each node. NaN is drawn pale and called `unknown`.
        on: "lines" or "nodes".
        steps: the rising boundaries between classes; by default, round numbers that span the values.
        colours: from the lowest class to the highest, blended if there are more classes or fewer.
        names: a name for each class, in place of its range.
    """

    label: str
    values: ArrayLike
    on: str = "lines"
    steps: Sequence[float] | None = None
    colours: Sequence[str] = WORST_LAST
    names: Sequence[str] | None = None
    unknown: str = "unknown"

    def __post_init__(self) -> None:
        checks.choice("on", self.on, ("lines", "nodes"))

    def classes(self) -> list[ColourClass]:
        """In the order of the key, with unknown values last. A value on a boundary is in the class below it."""
        values = np.asarray(self.values, float)
        known = ~np.isnan(values)
        steps = _round_steps(values[np.isfinite(values)]) if self.steps is None else list(self.steps)
        names = self._names(steps, values[known])
        colours = self._colours(len(steps) + 1)
        class_of = np.searchsorted(steps, values)
        classes = [
            ColourClass(name, colour, np.flatnonzero(known & (class_of == number)))
            for number, (name, colour) in enumerate(zip(names, colours, strict=True))
        ]
        if not known.all():
            classes.append(ColourClass(self.unknown, _UNKNOWN, np.flatnonzero(~known)))
        return classes

    def _names(self, steps: list[float], known_values: np.ndarray) -> Sequence[str]:
        if self.names is not None:
            return self.names
        if not steps:  # one class, since all values are equal
            return [f"{known_values.max():.3g}" if known_values.size else "none"]
        ranges = [f"{low:g} to {high:g}" for low, high in pairwise(steps)]
        return [f"≤ {steps[0]:g}", *ranges, f"> {steps[-1]:g}"]

    def _colours(self, count: int) -> Sequence[str]:
        if len(self.colours) == count:
            return self.colours
        blend = LinearSegmentedColormap.from_list("", list(self.colours))
        return [to_hex(blend(share)) for share in np.linspace(0, 1, count)]


def _round_steps(values: np.ndarray) -> list[float]:
    """A few round numbers strictly between the least value and the greatest."""
    if not values.size or np.isclose(values.min(), values.max(), rtol=1e-6, atol=0):
        return []
    ticks = np.asarray(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(values.min(), values.max()))
    return ticks[(values.min() < ticks) & (ticks < values.max())].tolist()
