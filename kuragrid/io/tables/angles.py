"""The lags and shifts that a list of lines gives."""

import numpy as np

from ..network import Network, ReadError
from .headers import column_key
from .table import Table

_RADIANS = {
    **dict.fromkeys(("rad", "radian", "radians"), 1.0),
    **dict.fromkeys(("deg", "degree", "degrees", "°"), np.pi / 180),
}


def read_angles(network: Network, lines: Table) -> None:
    """The table's rows are the network's edges. A blank cell is 0."""
    keys = list(map(column_key, lines.header or ()))
    if "shift" not in lines.columns and {"ratio", "angle"} <= set(keys):  # MATPOWER's header
        column = keys.index("angle")
        lines.columns["shift"] = column
        lines.given_units[column] = lines.unit("shift") or "deg"
    network.lag = _radians(network, lines, "lag")
    network.shift = _radians(network, lines, "shift")


def _radians(network: Network, lines: Table, role: str) -> np.ndarray | None:
    """None if the column is absent or all zero."""
    if role not in lines.columns:
        return None
    angles = lines.numbers(role, blank=0)
    if not angles.any():
        return None
    return angles * _radians_per_unit(network, lines, role, angles)


def _stated_unit(lines: Table, role: str) -> str:
    if lines.unit(role):
        return lines.unit(role)
    title = lines.title(role)
    if "°" in title:
        return "°"
    glued = column_key(title).removeprefix(role)  # as in "lagdeg"
    return glued if glued in _RADIANS else ""


def _radians_per_unit(network: Network, lines: Table, role: str, angles: np.ndarray) -> float:
    unit = _stated_unit(lines, role)
    if unit:
        if unit not in _RADIANS:
            raise ReadError(f"{lines.path}: the unit {unit!r} of the {role} is not one of {', '.join(_RADIANS)}")
        return _RADIANS[unit]
    if not network.is_saved_grid:
        advice = f"name the column '{role} (deg)' or '{role} (rad)'"
        is_too_large = np.abs(angles) > np.pi
        if is_too_large.any():
            row = is_too_large.argmax()
            raise lines.error(row, f"the {role} {angles[row]:g} is over half a turn if it is in radians; {advice}")
        # Branch tables exported from power-flow tools have reactances, and their shifts are in degrees.
        is_doubtful = role == "shift" and "reactance" in lines.columns
        network.note(f"took the {role} as radians; to state its unit, {advice}", routine=not is_doubtful)
    return 1.0
