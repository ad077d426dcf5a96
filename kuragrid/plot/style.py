"""Colours that colour-blind readers can tell apart (Okabe and Ito), and shared figure plumbing."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..files import PathLike, atomic

VERMILION, BLUE, GREEN, ORANGE, PINK, SKY, GREY = (
    "#D55E00",
    "#0072B2",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
    "#999999",
)
SERIES = (BLUE, VERMILION, GREEN, PINK, ORANGE, SKY, "black")
DASHES = ("-", "--", "-.", ":")
TIME, COUPLING = "time (1/α)", "coupling K (α²)"


def axis(ax: Axes | None, size: tuple[float, float] = (5.5, 4)) -> Axes:
    return axes(None, 1, size)[0] if ax is None else ax


def axes(given: Any, count: int, size: tuple[float, float]) -> list[Axes]:
    """The `count` axes that were given, or a new row of them."""
    if given is None:
        import matplotlib.pyplot as plt

        given = plt.subplots(1, count, figsize=size, layout="constrained")[1]
    listed = list(np.ravel(given))
    if len(listed) != count:
        raise ValueError(f"ax must hold {count} axes, got {len(listed)}")
    return listed


def series(count: int, labels: Sequence[str] | None) -> list[dict[str, Any]]:
    """The colour, dashes and label of each of `count` curves."""
    if labels is not None and len(labels) != count:
        raise ValueError(f"labels must name each of the {count} curves, got {len(labels)}")
    names = [f"curve {index + 1}" for index in range(count)] if labels is None else list(map(literal, labels))
    return [{"color": SERIES[i % len(SERIES)], "ls": DASHES[i % len(DASHES)], "label": names[i]} for i in range(count)]


def roles(power: np.ndarray) -> list[tuple[np.ndarray, str, str, str]]:
    """The mask, marker, colour and name of each kind of node that is present."""
    kinds = ((1, "o", VERMILION, "generator"), (-1, "s", BLUE, "consumer"), (0, "D", GREY, "idle"))
    return [
        (np.sign(power) == sign, marker, colour, name) for sign, marker, colour, name in kinds if sign in np.sign(power)
    ]


def one_run(result: Any, index: Any) -> tuple[Any, tuple[int, ...]]:
    """The grid of the run that `index` picks from a batched result, and that index as a tuple."""
    index = tuple(np.atleast_1d(index).astype(int).tolist())
    if len(index) != len(result.axes):
        raise ValueError(f"index must pick one run along the axes {result.axes}, got {index}")
    return result.grids[index[0] if "grid" in result.axes else 0], index


def literal(text: Any) -> str:
    """Users' text, safe from being typeset as mathematics."""
    return str(text).replace("$", r"\$")


def save(drawn: Any, path: PathLike, dpi: int = 130) -> None:
    """Save and close the figure that holds `drawn`: a figure, an axis or several axes."""
    import matplotlib.pyplot as plt

    figure = np.ravel(drawn)[0].get_figure(root=True)
    with atomic(path) as scratch:
        figure.savefig(scratch, dpi=dpi)
    plt.close(figure)
