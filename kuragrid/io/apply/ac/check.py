"""Run the AC power flow of a case before and after a plan."""

import io
import logging
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from importlib.util import find_spec
from typing import Any

import numpy as np

from ....grid import Grid
from ....support.files import PathLike
from ...editing.outcome import CannotSolveError, FlowRequest, PowerFlowCheck
from ...options import LiveNetwork, Snapshot
from ...read import inspect
from ..tools import tool_of

__all__ = ["power_flow_check"]

_UNDISPATCHED = "no generation is dispatched"  # how the reader's note on such a case starts


def power_flow_check(
    before: "PathLike | LiveNetwork",
    after: "PathLike | LiveNetwork",
    *,
    grid: Grid | None = None,
    snapshot: Snapshot | None = None,
    encoding: str | None = None,
) -> PowerFlowCheck:
    """Convergence, losses, voltages and overloads in an AC power flow of two cases.

    Args:
        before, after: paths or live networks, as for `apply`. They are not changed.
        grid: the grid that was planned on. If the case has no dispatch, it gets this grid's powers, or by default
            those that `read` gives it.
        snapshot, encoding: as for `read`.

    Raises:
        ValueError: if a case is of none of the three tools.

    >>> case = kg.datasets.case_files("case30")[0]
    >>> print(kg.io.power_flow_check(case, case).rows()[0])
    ('converges', 'yes', 'yes')
    """
    tools = [tool_of(before), tool_of(after)]
    for package in (tool.solver_package for tool in tools):
        if find_spec(package) is None:
            return PowerFlowCheck(None, None, (f"it needs {package}, which `pip install {package}` installs",))
    notes: list[str] = []
    request = FlowRequest(_missing_dispatch(before, grid, snapshot, encoding, notes), snapshot, encoding, notes)
    try:
        with _silence():
            flows = [tool.solve(case, request) for tool, case in zip(tools, (before, after), strict=True)]
    except CannotSolveError as error:
        return PowerFlowCheck(None, None, (str(error),))
    return PowerFlowCheck(flows[0], flows[1], tuple(dict.fromkeys(notes)))


def _missing_dispatch(
    case: Any, grid: Grid | None, snapshot: Snapshot | None, encoding: str | None, notes: list[str]
) -> dict[Hashable, float]:
    """The MW that each bus must generate to have the grid's powers, or nothing if the case has its own dispatch."""
    reading = inspect(case, snapshot=snapshot, encoding=encoding)
    if not any(note.text.startswith(_UNDISPATCHED) for note in reading.notes):
        return {}
    how = "the generators share the load by available capacity" if grid is None else "it has the planned grid's powers"
    notes.append(f"the case has no dispatch, so {how}")
    grid = reading.grid if grid is None else grid
    own = inspect(case, snapshot=snapshot, encoding=encoding, balance="none", islands="keep").grid
    if grid.base_power is None or not set(grid.labels) <= set(own.labels):
        raise ValueError("grid must be read from the case itself, with model='physical', to lend it its dispatch")
    assert own.base_power is not None
    present = own.power[[own.node_index[label] for label in grid.labels]] * own.base_power
    missing = np.round(grid.power * grid.base_power - present, 9)
    return {label: megawatts for label, megawatts in zip(grid.labels, missing.tolist(), strict=True) if megawatts}


@contextmanager
def _silence() -> Iterator[None]:
    """The solvers print, log and warn, and PyPSA also sets up the root logger if nobody has."""
    root = logging.getLogger()
    placeholder = logging.NullHandler()
    disabled = logging.root.manager.disable
    root.addHandler(placeholder)
    logging.disable(logging.CRITICAL)
    try:
        with (
            redirect_stdout(io.StringIO()),
            redirect_stderr(io.StringIO()),
            np.errstate(all="ignore"),
            warnings.catch_warnings(action="ignore"),
        ):
            yield
    finally:
        logging.disable(disabled)
        root.removeHandler(placeholder)
