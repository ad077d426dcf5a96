"""The power-flow case of a saved grid, as JSON that also says which lines and powers it belongs to."""

import json

from ..grid import Grid
from ..grid.case import Case
from .network import Network, ReadError


def _stamp(grid: Grid) -> str:
    """Inertia, damping and coordinates may be edited without touching the case."""
    return Grid(grid.edges, grid.power, weights=grid.weights, lag=grid.lag, shift=grid.shift).fingerprint


def case_as_text(grid: Grid) -> str:
    assert grid.case is not None
    return json.dumps({"network": _stamp(grid), "case": json.loads(grid.case.text)})


def with_saved_case(grid: Grid, network: Network) -> Grid:
    if network.saved_case is None:
        return grid
    try:
        saved = json.loads(network.saved_case)
        stamp = saved["network"]
        case = Case.from_text(json.dumps(saved["case"]))
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        raise ReadError(f"the saved power-flow case is damaged ({error!r:.80}); remove it to read the rest") from None
    if stamp != _stamp(grid):
        network.note(
            "the lines or powers differ from those saved, so the power-flow case and its machines are left out"
        )
        return grid
    return grid.replace(case=case)
