"""The way back from a grid that is reduced to its machines to the grid of all its buses."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from ..support.files import label_from_json, label_to_json
from .grid import Grid

CHANGED = "lines, powers or labels were changed after reading, so its power-flow case no longer describes it"


def as_text(grid: Grid) -> str:
    """What a `Case` keeps as its `bus_grid`."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: plain(item) for name, item in value.items()}
        return value.tolist() if isinstance(value, np.ndarray) else value

    # The case is left out, since this text becomes a part of it.
    arguments = grid.arguments() | {"case": None}
    return label_to_json(plain(arguments))


def unreduced(grid: Grid) -> Grid:
    """The grid of all buses, which still knows its machines. Any other grid is returned as it is."""
    case = grid.case
    if case is None or case.bus_grid is None:
        if grid.is_reduced:
            raise ValueError(f"the grid's {CHANGED}")
        return grid
    arguments = json.loads(case.bus_grid)
    # JSON has turned the tuples among the labels and ids into lists.
    arguments["labels"] = label_from_json(json.dumps(arguments["labels"]))
    if arguments["circuits"]:
        arguments["circuits"]["id"] = label_from_json(json.dumps(arguments["circuits"]["id"]))
    arguments["case"] = replace(case, bus_grid=None)
    return Grid(**arguments)


def refuse_reduced(grid: Grid, verb: str) -> None:
    if grid.is_reduced:
        raise ValueError(
            f"{verb} cannot change the lines of a grid that is reduced to its machines, since they are not real lines; "
            "kg.plan(grid) plans real ones on the case behind it"
        )
