"""One HTML file that works offline, made of text, tables, maps and figures.

    page = Page("Safety of case118", [
        Section("", [Text("No outage spreads.", lead=True)]),
        Section("Weakest buses", [
            Table(["bus", "stability"], [["69 (Sporn)", "0.82"]], caption="Of 100 kicks each."),
            Map(grid, [Colouring("stability", values, on="nodes", colours=WORST_FIRST)], node_notes=notes,
                highlights=[Highlight((3, 4), "worst outage", label="1")]),
            Figure(ax, "The frequency after the outage."),
        ]),
        Section("What was assumed", [Bullets(["The lines are lossless."])]),
    ])
    page.write("report.html")

Every string is shown as text, never as markup, so names from a user's file need no escaping (except in a matplotlib
figure: see `plot.literal`). The page's content security policy forbids every request and any script but its own.
"""

import base64
import hashlib
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources
from typing import Any

import jinja2
import numpy as np

from ..support.files import PathLike, atomic
from .colouring import WORST_FIRST, WORST_LAST, Colouring
from .map import Highlight, Map

__all__ = ["WORST_FIRST", "WORST_LAST", "Bullets", "Colouring", "Figure", "Highlight", "Map"]
__all__ += ["Page", "Section", "Table", "Text"]

_FIGURE_DPI = 130
_LONG_CELL = 25  # characters; on a phone such a column scrolls sideways before it is squeezed
_STARTS_WITH_NUMBER = re.compile(r"[-+−<>≤≥ ]*\d[\d,.e+-]*( ?\S{0,4})?$|[–-]?$")


@dataclass(frozen=True)
class Text:
    """A paragraph. A `lead` is set large, for the verdict; a `warning` is set apart."""

    text: str
    lead: bool = False
    warning: bool = False


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class Table:
    """Rows of cells that are already formatted. Columns of numbers are aligned right."""

    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    caption: str = ""

    def __post_init__(self) -> None:
        for row in self.rows:
            if len(row) != len(self.header):
                raise ValueError(f"a table with {len(self.header)} headings has the row {list(row)}")

    @property
    def is_numeric(self) -> list[bool]:
        columns = range(len(self.header))
        return [all(_STARTS_WITH_NUMBER.match(str(row[column])) for row in self.rows) for column in columns]

    @property
    def column_classes(self) -> list[str]:
        """Each column's class in page.css."""
        longest = [max((len(str(row[column])) for row in self.rows), default=0) for column in range(len(self.header))]
        return [
            "number" if numeric else "wide" if length > _LONG_CELL else "text"
            for numeric, length in zip(self.is_numeric, longest, strict=True)
        ]


class Figure:
    """A matplotlib figure, axis or array of axes, as an embedded image. The figure is closed."""

    def __init__(self, drawn: Any, caption: str) -> None:
        import matplotlib.pyplot as plt

        figure = np.ravel(drawn)[0].get_figure(root=True)
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=_FIGURE_DPI, metadata={"Software": None})
        plt.close(figure)
        self.caption = caption
        self.width = round(100 * figure.get_figwidth())
        self.png = base64.b64encode(image.getvalue()).decode()


Part = Text | Bullets | Table | Map | Figure


@dataclass(frozen=True)
class Section:
    """Parts under a heading, which may be empty. Neighbouring figures share a row where there is room."""

    heading: str
    parts: Sequence[Part]


@dataclass(frozen=True)
class Page:
    title: str
    sections: Sequence[Section]
    subtitle: str = ""

    def html(self) -> str:
        templates = jinja2.Environment(
            autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
        )
        templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False, "allow_nan": False}
        templates.filters["kind"] = lambda part: type(part).__name__
        style = _asset("page.css")
        script = _asset("map.js")
        policy = (
            f"default-src 'none'; img-src data:; style-src {_digest(style)}; script-src {_digest(script)}; "
            "base-uri 'none'; form-action 'none'"
        )
        return templates.from_string(_asset("page.html")).render(page=self, style=style, script=script, policy=policy)

    def write(self, path: PathLike) -> None:
        """Write the page atomically: on any failure, a file already at `path` stays."""
        content = self.html().encode("utf-8", errors="replace")  # a file name can hold a lone surrogate
        with atomic(path) as scratch:
            scratch.write_bytes(content)


def _asset(name: str) -> str:
    return (resources.files(__package__) / "assets" / name).read_text("utf-8")


def _digest(source: str) -> str:
    """How a content security policy names one inline script or style."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
