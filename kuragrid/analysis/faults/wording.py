"""Clearing times in words and table cells."""

from typing import Any

import numpy as np

from ...grid import Grid
from .fault import Fault

HEADINGS = (
    "bus",
    "bus_name",
    "opened_from",
    "opened_to",
    "circuit",
    "clearing_time_s",
    "outcome",
    "separating_machines",
)
MODEL_LIMITS = (
    "Modes and clearing times come from the classical model at the case's own AC operating point: machines are "
    "constant voltages behind their transient reactances, and loads are constant impedances. Exciters, stabilisers and "
    "governors are left out, so real damping differs, and nothing after the first swings is judged."
)
_MACHINES_NAMED = 3


def milliseconds(time: float, longest: float) -> str:
    if np.isnan(time):
        return "splits the grid"
    return f"> {1e3 * longest:g} ms" if np.isinf(time) else f"{1e3 * time:g} ms"


def outcome(time: float, longest: float) -> str:
    if np.isnan(time):
        return "the opening splits the grid"
    if np.isinf(time):
        return f"never unstable up to {longest:g} s"
    return "critical" if time else "unstable at once"


def machines(grid: Grid, chosen: np.ndarray) -> str:
    nodes = np.flatnonzero(chosen)
    heaviest = nodes[np.argsort(-grid.inertia[nodes], kind="stable")[:_MACHINES_NAMED]]
    more = f" and {len(nodes) - len(heaviest)} more" if len(nodes) > len(heaviest) else ""
    return ", ".join(map(grid.display_name, heaviest)) + more


def verdict(grid: Grid, time: float, separating: np.ndarray, longest: float) -> str:
    if not np.isfinite(time):
        return outcome(time, longest)
    return f"{milliseconds(time, longest) if time else outcome(time, longest)}, losing {machines(grid, separating)}"


def census(times: np.ndarray, longest: float) -> str:
    counts = {
        "with a clearing time": np.count_nonzero(np.isfinite(times) & (times > 0)),
        "unstable at once": np.count_nonzero(times == 0),
        f"never unstable up to {longest:g} s": np.isinf(times).sum(),
        "whose opening splits the grid": np.isnan(times).sum(),
    }
    return f"{len(times)}: " + ", ".join(f"{count} {what}" for what, count in counts.items() if count)


def cells(grid: Grid, fault: Fault, time: float, separating: np.ndarray, longest: float) -> tuple[Any, ...]:
    """Under `HEADINGS`."""
    assert grid.case is not None
    name = grid.case.buses[grid.case.bus_index[fault.bus]].name
    opened = (*(fault.trip or ()), None, None, None)[:3]
    lost = " ".join(str(grid.labels[node]) for node in np.flatnonzero(separating))
    return fault.bus, name, *opened, float(time) if np.isfinite(time) else None, outcome(time, longest), lost
