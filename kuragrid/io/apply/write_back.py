"""Write changes into a case."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from ...support.files import PathLike
from ..options import LiveNetwork
from ..read import inspect
from ..values import is_path
from .destination import check_destination
from .fitting import edits_for
from .tools import tool_of

if TYPE_CHECKING:
    from ...search.results.changes import Changes


__all__ = ["apply"]


def apply(
    changes: Changes,
    case: PathLike | LiveNetwork,
    to: PathLike | None = None,
    *,
    force: bool = False,
    encoding: str | None = None,
) -> Path | LiveNetwork:
    """A copy of a case with a plan's lines built and removed, and all else kept.

    Args:
        changes: such as `plan.changes[5]`.
        case: a MATPOWER file, a pandapower JSON file or network, or a PyPSA CSV folder or network. It is not changed.
        to: where the copy goes, in the case's own format. A live network needs none.
        force: whether an existing `to` may be replaced.
        encoding: as for `read`.

    Returns:
        The path `to` if the case is a path, or else the changed network.

    Raises:
        ValueError: if the changes do not fit the case. Nothing is written then.
        FileExistsError: if `to` exists and `force` is not set.

    >>> case = kg.datasets.case_files("case30")[0]
    >>> plan = kg.plan(kg.read(case), max_changes=1, mode="add")
    >>> kg.io.apply(plan.changes[1], case, to="planned.m", force=True).name
    'planned.m'
    """
    if not hasattr(changes, "works"):
        raise TypeError(
            f"changes must be one step of a plan, such as plan.changes[5], got {type(changes).__name__}; "
            "the order is apply(changes, case, to)"
        )
    if changes and not changes.works:
        raise ValueError(
            "these changes keep each line's weight whatever its length and voltage, so they cannot be built; "
            'plan with new_lines="physical"'
        )
    tool = tool_of(case)
    source = Path(case) if is_path(case) else None
    target = None if to is None else Path(to)
    if target is not None:
        check_destination(target, source, tool, force=force)
    elif source is not None:
        raise ValueError(f"to must name the planned copy, since {source} is never changed in place")
    grid = inspect(case, balance="none", islands="keep", encoding=encoding).grid
    editable = tool.open(source or case, encoding)
    try:
        edits = edits_for(changes, grid, editable.lines)
    except ValueError as error:
        raise ValueError(f"the changes do not fit {source or f'the {tool.name} network'}: {error}") from None
    return editable.apply(edits, target)
