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
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import resources

import jinja2
from matplotlib.axes import Axes

from ..plot.style import Panels, figure_of
from ..support.files import PathLike, atomic
from .colouring import WORST_FIRST, WORST_LAST, Colouring
from .map import Highlight, Map

__all__ = [
    "WORST_FIRST",
    "WORST_LAST",
    "Bullets",
    "Colouring",
    "Figure",
    "Highlight",
    "Map",
    "Page",
    "Part",
    "Section",
    "Table",
    "Text",
]

_FIGURE_DPI = 130
_PIXELS_PER_INCH = 100  # at which a figure is shown
_LONG_CELL = 25  # characters; on a phone such a column scrolls sideways before it is squeezed
# A number with perhaps a sign before it and a short unit after it, or else a dash or nothing.
_NUMBER_CELL = re.compile(r"[-+−<>≤≥ ]*\d[\d,.e+-]*( ?\S{0,4})?$|[–-]?$")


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
    rows: Sequence[Sequence[object]]
    caption: str = ""

    def __post_init__(self) -> None:
        for row in self.rows:
            if len(row) != len(self.header):
                raise ValueError(f"a table with {len(self.header)} headings has the row {list(row)}")

    @classmethod
    def of_columns(cls, columns: Mapping[str, Sequence[object]], caption: str = "") -> "Table":
        """From the cells under each heading."""
        return cls(list(columns), list(zip(*columns.values(), strict=True)), caption)

    @property
    def column_classes(self) -> list[str]:
        """Each column's class in page.css."""
        classes = []
        for column in range(len(self.header)):
            cells = [str(row[column]) for row in self.rows]
            if all(_NUMBER_CELL.match(cell) for cell in cells):
                classes.append("number")
            elif any(len(cell) > _LONG_CELL for cell in cells):
                classes.append("wide")
            else:
                classes.append("text")
        return classes


class Figure:
    """The matplotlib figure that holds an axis or several, as an embedded image. The figure is closed."""

    def __init__(self, drawn: Axes | Panels, caption: str) -> None:
        import matplotlib.pyplot as plt

        figure = figure_of(drawn)
        image = io.BytesIO()
        # Matplotlib would otherwise write its version and its address into the image.
        figure.savefig(image, format="png", dpi=_FIGURE_DPI, metadata={"Software": None})
        plt.close(figure)
        self.caption = caption
        self.width = round(_PIXELS_PER_INCH * figure.get_figwidth())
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
    digest = hashlib.sha256(source.encode()).digest()
    return f"'sha256-{base64.b64encode(digest).decode()}'"
