"""The way back from a grid that is reduced to its machines to the grid of all its buses."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from ..support.files import label_from_json, label_to_json
from .grid import Grid


def as_text(grid: Grid) -> str:
    """What a `Case` keeps as its `bus_grid`."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: plain(item) for name, item in value.items()}
        return value.tolist() if isinstance(value, np.ndarray) else value

    return label_to_json(plain(grid.arguments() | {"case": None}))


def unreduced(grid: Grid) -> Grid:
    """The grid of all buses, which still knows its machines. Any other grid is returned as it is."""
    case = grid.case
    if case is None or case.bus_grid is None:
        if grid.is_reduced:
            raise ValueError(f"the grid's {CHANGED}")
        return grid
    arguments = json.loads(case.bus_grid)
    arguments["labels"] = label_from_json(json.dumps(arguments["labels"]))
    if arguments["circuits"]:
        arguments["circuits"]["id"] = label_from_json(json.dumps(arguments["circuits"]["id"]))
    return Grid(**arguments | {"case": replace(case, bus_grid=None)})


def refuse_reduced(grid: Grid, verb: str) -> None:
    if grid.is_reduced:
        raise ValueError(
            f"{verb} cannot change the lines of a grid that is reduced to its machines, since they are not real lines; "
            "kg.plan(grid) plans real ones on the case behind it"
        )


CHANGED = "lines, powers or labels were changed after reading, so its power-flow case no longer describes it"
