"""Colours that colour-blind readers can tell apart (Okabe and Ito), and shared figure plumbing."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy

from ..grid import Grid
from ..grid.units import Units, in_alpha_units
from ..results.result import Result
from ..support.files import PathLike, atomic

__all__ = ["literal", "save"]

Panels = Sequence[Axes] | np.ndarray  # as `plt.subplots` gives them
RunIndex = int | np.integer | Sequence[int]  # a position along each batch axis

VERMILION = "#D55E00"
BLUE = "#0072B2"
GREEN = "#009E73"
ORANGE = "#E69F00"
PINK = "#CC79A7"
SKY = "#56B4E9"
GREY = "#999999"
SERIES = (BLUE, VERMILION, GREEN, PINK, ORANGE, SKY, "black")
# They darken steadily, so that they can be read in grey and by the colour-blind.
WORST_LAST = ("#b4c3cf", "#d9b44a", "#e8801a", "#c4201d")
LOADING_STEPS = (50, 80, 100)  # percent; the boundaries between those four colours on a map of loadings
ACTION_COLOURS = {"build": "#111111", "remove": "#B5179E"}  # unlike any colour of a node or a loading
DASHES = ("-", "--", "-.", ":")
TIME = "time (1/α)"
COUPLING = "coupling K (α²)"  # a released name
_LABEL_HEIGHT = 32  # points that the ticks and the label take under an axis


def is_real(grid: Grid) -> bool:
    """Whether the weights come from reactances, so that K = 1 is the grid as built."""
    return grid.base_power is not None


def is_in_alpha_units(result: Result) -> bool:
    """α is a unit only if it is so for every grid, and `vary` leaves it alone."""
    changes_units = result.vary.keys() & {"damping", "inertia", "base_power", "nominal_frequency"}
    return not changes_units and all(map(in_alpha_units, result.grids))


def with_coupling_unit(name: str, result: Result) -> str:
    if all(map(is_real, result.grids)):
        return f"{name} (1 is the grid as built)"
    return f"{name} (α²)" if is_in_alpha_units(result) else name


def time_label(grid: Grid) -> str:
    if grid.nominal_frequency is not None:
        return "time (s)"
    return TIME if in_alpha_units(grid) else "time"


def frequency_unit(grid: Grid, *, in_alpha: bool) -> tuple[str, float]:
    """The unit in which frequencies are drawn, and the factor that takes φ' to it."""
    units = Units.of(grid)
    return "α" if in_alpha else units.frequency_unit, units.frequency_scale


def power_unit(grid: Grid, *, in_alpha: bool) -> tuple[str, float]:
    """The unit in which powers are drawn, and the factor that takes the grid's own to it."""
    if grid.base_power is not None:
        return "MW", grid.base_power
    return "α²" if in_alpha else "model units", 1.0


def legend_below(ax: Axes, columns: int = 3) -> None:
    """A legend under the axis and its label, where it covers nothing."""
    drop = _LABEL_HEIGHT if ax.axison else 0
    under = offset_copy(ax.transAxes, ax.get_figure(root=True), y=-drop, units="points")
    legend = ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=under,
        ncols=columns,
        fontsize="small",
        frameon=False,
    )
    for handle in legend.legend_handles:  # one size for all, whatever those on the map
        if hasattr(handle, "set_sizes"):
            handle.set_sizes([25])  # type: ignore[union-attr]


def legend_in_a_row(ax: Axes, handles: list[Line2D] | None = None) -> None:
    """A legend of up to five entries in one row under the axis, with markers at their own size."""
    ax.legend(
        handles=handles, loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=5, frameon=False, fontsize="small"
    )


def axis(ax: Axes | None, size: tuple[float, float] = (5.5, 4)) -> Axes:
    """The axis that was given, or a new one of `size` inches."""
    return axes(None, 1, size)[0] if ax is None else ax


def axes(given: Panels | None, count: int, size: tuple[float, float]) -> list[Axes]:
    """The `count` axes that were given, or a new row of them."""
    if given is None:
        import matplotlib.pyplot as plt

        _, given = plt.subplots(1, count, figsize=size, layout="constrained")
    listed = list(np.ravel(np.asarray(given, object)))
    if len(listed) != count:
        raise ValueError(f"ax must hold {count} axes, got {len(listed)}")
    return listed


def series(count: int, labels: Sequence[str] | None) -> list[dict[str, Any]]:
    """The colour, dashes and label of each of `count` curves."""
    if labels is not None and len(labels) != count:
        raise ValueError(f"labels must name each of the {count} curves, got {len(labels)}")
    names = [f"curve {index + 1}" for index in range(count)] if labels is None else [literal(name) for name in labels]
    looks = []
    for index, label in enumerate(names):
        looks.append({"color": SERIES[index % len(SERIES)], "ls": DASHES[index % len(DASHES)], "label": label})
    return looks


def roles(power: np.ndarray) -> list[tuple[np.ndarray, str, str, str]]:
    """The mask, marker, colour and name of each kind of node that is present."""
    kinds = [
        (power > 0, "o", VERMILION, "generator"),
        (power < 0, "s", BLUE, "consumer"),
        (power == 0, "D", GREY, "idle"),
    ]
    return [(mask, marker, colour, name) for mask, marker, colour, name in kinds if mask.any()]


def one_run(result: Result, index: RunIndex) -> tuple[Grid, tuple[int, ...]]:
    """The grid of the run that `index` picks from a batched result, and that index as a tuple."""
    index = tuple(np.atleast_1d(index).astype(int).tolist())
    if len(index) != len(result.axes):
        raise ValueError(f"index must pick one run along the axes {result.axes}, got {index}")
    return result.grid_at(index[: len(result.variant_axes)]), index


def literal(text: object) -> str:
    r"""Users' text, safe from being typeset as mathematics.

    Args:
        text: anything that has a `str`.

    >>> print(kg.plot.literal("$5"))
    \$5
    """
    return str(text).replace("$", r"\$")


def shortened(text: str, most: int) -> str:
    """`literal` text of at most so many characters."""
    return literal(text if len(text) <= most else text[: most - 1] + "…")


def wrapped(text: str, width: int = 70) -> str:
    """`literal` text in lines of at most `width` characters."""
    return literal(textwrap.fill(text, width))


def figure_of(drawn: Figure | Axes | Panels) -> Figure:
    """The whole figure that holds `drawn`."""
    first = np.ravel(np.asarray(drawn, object))[0]
    return first.get_figure(root=True)


def save(drawn: Figure | Axes | Panels, path: PathLike, dpi: int = 130) -> None:
    """Save and close the figure that holds `drawn`: a figure, an axis or several axes.

    Args:
        drawn: what a function of `kg.plot` returned, or a figure.
        path: the file, whose suffix gives its format.
        dpi: dots per inch.

    >>> path = kg.Grid([(0, 1), (1, 2), (2, 3)], [3, -1, -1, -1], labels="abcd")
    >>> kg.plot.save(kg.plot.grid(path), "grid.png")
    """
    import matplotlib.pyplot as plt

    figure = figure_of(drawn)
    with atomic(path) as scratch:
        figure.savefig(scratch, dpi=dpi)
    plt.close(figure)
