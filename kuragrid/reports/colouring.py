"""Values on a map's lines or nodes, sorted into a few classes of one colour each."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, to_hex
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from ..support import checks

# They darken steadily, so that they can be read in grey and by the colour-blind.
WORST_LAST = ("#b4c3cf", "#d9b44a", "#e8801a", "#c4201d")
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
        if self.names is not None:
            names = list(self.names)
        elif steps:
            names = [f"≤ {steps[0]:g}", *(f"{low:g} to {high:g}" for low, high in pairwise(steps)), f"> {steps[-1]:g}"]
        else:
            names = [f"{values[known].max():.3g}" if known.any() else "none"]
        colours = list(self.colours)
        if len(colours) != len(steps) + 1:
            blend = LinearSegmentedColormap.from_list("", colours)
            colours = [to_hex(blend(share)) for share in np.linspace(0, 1, len(steps) + 1)]
        index = np.searchsorted(steps, values)
        classes = [
            ColourClass(name, colour, np.flatnonzero(known & (index == number)))
            for number, (name, colour) in enumerate(zip(names, colours, strict=True))
        ]
        return classes if known.all() else [*classes, ColourClass(self.unknown, _UNKNOWN, np.flatnonzero(~known))]


def _round_steps(values: np.ndarray) -> list[float]:
    if not values.size or np.isclose(values.min(), values.max(), rtol=1e-6, atol=0):
        return []
    ticks = np.asarray(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(values.min(), values.max()))
    return ticks[(values.min() < ticks) & (ticks < values.max())].tolist()
