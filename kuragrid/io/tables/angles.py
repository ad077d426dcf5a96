"""The lags and shifts that a list of lines gives."""

import numpy as np

from ..network import Network, ReadError
from .headers import column_key
from .roles import ANGLE_COLUMNS
from .table import Table

_RADIANS = {
    **dict.fromkeys(("rad", "radian", "radians"), 1.0),
    **dict.fromkeys(("deg", "degree", "degrees", "°"), np.pi / 180),
}


def read_angles(network: Network, lines: Table) -> None:
    """The table's rows are the network's edges. A blank cell is 0."""
    keys = list(map(column_key, lines.header or ()))
    if "shift" not in lines.columns and {"ratio", "angle"} <= set(keys):  # MATPOWER's header
        lines.columns["shift"] = keys.index("angle")
        lines.given_units[keys.index("angle")] = lines.unit("shift") or "deg"
    for role in ANGLE_COLUMNS:
        if role in lines.columns and (angles := lines.numbers(role, blank=0)).any():
            setattr(network, role, angles * _radians_per_unit(network, lines, role, angles))


def _radians_per_unit(network: Network, lines: Table, role: str, angles: np.ndarray) -> float:
    name = lines.title(role)
    glued = column_key(name).removeprefix(role)
    unit = lines.unit(role) or ("°" if "°" in name else glued if glued in _RADIANS else "")
    if unit:
        if unit not in _RADIANS:
            raise ReadError(f"{lines.path}: the unit {unit!r} of the {role} is not one of {', '.join(_RADIANS)}")
        return _RADIANS[unit]
    if not network.is_saved_grid:
        advice = f"name the column '{role} (deg)' or '{role} (rad)'"
        for row in np.flatnonzero(np.abs(angles) > np.pi):
            raise lines.error(row, f"the {role} {angles[row]:g} is over half a turn if it is in radians; {advice}")
        # Branch tables exported from power-flow tools have reactances, and their shifts are in degrees.
        is_doubtful = role == "shift" and "reactance" in lines.columns
        network.note(f"took the {role} as radians; to state its unit, {advice}", routine=not is_doubtful)
    return 1.0
