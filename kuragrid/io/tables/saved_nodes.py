"""The columns of a saved grid's nodes, in a table or in a graph file."""

import re
import unicodedata
from collections.abc import Hashable, Sequence
from typing import Any

from ...grid import Grid
from ...support.display import printable
from ...support.files import label_to_json
from .node_names import as_labels

Cells = dict[str, list[Any]]  # by column

# A formula, a comment, or a number that the reader would take for a whole one.
_MISLEADING = re.compile(r"[-=+@#%/].*|\d+[.,]0+")


def readable_ids(labels: Sequence[Hashable]) -> list[int | str]:
    """Distinct ids that survive spreadsheets and a tolerant reader, equal to the labels where possible."""
    ids: dict[str, int | str] = {}
    for label in labels:
        if type(label) is int and str(label) not in ids:
            ids[str(label)] = label
            continue
        text = str(label) if type(label) is int else _tame(str(label))
        while not text or text in ids:
            text += "'"
        ids[text] = text
    return list(ids.values())


def node_columns(grid: Grid, *, always_exact: bool) -> Cells:
    """The labels and names are also given as JSON if `always_exact`, or if they would not come back without it."""
    nodes: Cells = {"id": readable_ids(grid.labels)}
    if grid.names is not None:
        nodes["name"] = [_tame(name) for name in grid.names]
    nodes["power"] = grid.power.tolist()
    nodes["inertia"] = grid.inertia.tolist()
    nodes["damping"] = grid.damping.tolist()
    if grid.positions is not None:
        axes = ("longitude", "latitude") if grid.geographic else ("x", "y")
        nodes.update(zip(axes, grid.positions.T.tolist(), strict=True))

    exact = _as_json(grid.labels, grid.names)
    labels_read_back = as_labels([str(id) for id in nodes["id"]])
    if always_exact or _as_json(labels_read_back, nodes.get("name")) != exact:
        nodes["label_json"] = exact
    return nodes


def _as_json(labels: Sequence[Hashable], names: Sequence[str] | None) -> list[str]:
    """A list for each node, since in brackets no cell reads as a formula."""
    if not names:
        return [label_to_json((label,)) for label in labels]
    return [label_to_json(entry) for entry in zip(labels, names, strict=True)]


def _tame(text: str) -> str:
    """`text` on one line, marked where a spreadsheet or the reader would take it for something else."""
    text = unicodedata.normalize("NFC", printable(text)).strip()
    return f"'{text}" if _MISLEADING.fullmatch(text) else text
