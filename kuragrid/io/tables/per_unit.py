"""Bring a table's powers, weights and impedances to one footing, and say what that takes for granted."""

import numpy as np

from ..network import Network, ReadError
from ..values import REFERENCE_MVA
from .headers import column_key
from .table import Table
from .units import MEGAVOLTAMPERES, OHMS, OHMS_PER_KILOMETRE, PER_UNIT, SIEMENS, unknown_unit

_POWER_ROLES = ("power", "generation", "load")


def _has_megawatts(nodes: Table | None) -> bool:
    return nodes is not None and any(nodes.unit(role) in MEGAVOLTAMPERES for role in _POWER_ROLES)


def states_units(lines: Table, role: str | None, nodes: Table | None) -> bool:
    return bool(lines.unit(role or "")) or _has_megawatts(nodes)


def is_in_ohms(lines: Table, role: str) -> bool:
    return lines.unit(role) in (*OHMS, *OHMS_PER_KILOMETRE, *SIEMENS)


def settle_base(network: Network, lines: Table, role: str | None, nodes: Table | None) -> None:
    """Assume a base if the lines, whose strength is in the column `role`, and the powers cannot do without one."""
    unit = lines.unit(role or "")
    lines_are_in_ohms = is_in_ohms(lines, role or "")
    is_susceptance = role == "weight" and column_key(lines.title(role)) == "susceptance"
    lines_are_physical = unit in MEGAVOLTAMPERES or lines_are_in_ohms
    lines_are_per_unit = not lines_are_physical and (role == "reactance" or is_susceptance or unit in PER_UNIT)
    powers_are_per_unit = nodes is not None and any(nodes.unit(power) in PER_UNIT for power in _POWER_ROLES)
    network.weights_have_unit = lines_are_physical or lines_are_per_unit
    if network.base_power is not None:
        return
    if lines_are_in_ohms or (lines_are_physical and powers_are_per_unit):
        # Between ohms and megawatts the base cancels.
        assume_base(network, routine=_has_megawatts(nodes))
    elif lines_are_per_unit and _has_megawatts(nodes):
        assume_base(network)


def assume_base(network: Network, *, routine: bool = False) -> None:
    network.base_power = REFERENCE_MVA
    advice = "a column base_mva or base_power= sets it"
    network.note(f"assumed that per-unit values are on a base of {REFERENCE_MVA:g} MVA; {advice}", routine=routine)


def power_factor(network: Network, table: Table, role: str) -> float:
    """What turns a column of powers into the model's unit: per unit, or MW if there is no base."""
    unit = table.unit(role)
    if unit not in MEGAVOLTAMPERES:
        if unit and unit not in PER_UNIT:
            raise unknown_unit(table, role, "W, kW, MW, GW, pu")
        return PER_UNIT.get(unit, 1.0)
    if network.base_power is None and network.circuits is not None:
        assume_base(network)
    if network.base_power is not None:
        network.note(f"converted the {role} to per unit on {network.base_power:g} MVA", routine=True)
    elif role in _POWER_ROLES and not network.weights_have_unit:
        network.note("took the lines' weights as MW, like the powers; if they are per unit, pass base_power=")
        network.weights_have_unit = True
    return MEGAVOLTAMPERES[unit] / (network.base_power or 1.0)


def impedance_factor(
    network: Network, lines: Table, role: str, voltage: np.ndarray, length: np.ndarray, nodes: Table | None
) -> np.ndarray | float:
    """What turns a column of impedances into per unit, given each line's kV and km. NaN for an unknown resistance."""
    unit = lines.unit(role)
    is_needed = role != "resistance"
    if not is_in_ohms(lines, role):
        if unit and unit not in PER_UNIT and is_needed:
            raise unknown_unit(lines, role, "pu, %, ohm, ohm/km")
        return PER_UNIT.get(unit, np.nan) if unit else 1.0
    ohms = length * OHMS_PER_KILOMETRE[unit] if unit in OHMS_PER_KILOMETRE else np.ones(len(voltage))
    lacks_length = np.isnan(ohms)
    if is_needed and lacks_length.any():
        raise lines.error(lacks_length.argmax(), f"the {role} is per length, but the line has no length")
    if not np.isnan(voltage).any() and network.base_power is not None:
        network.note(f"converted the {role} from ohms to per unit", routine=True)
        return ohms * network.base_power / voltage**2
    needs = "converting it needs every line's voltage: add a column 'voltage (kV)', or pass voltage="
    if is_needed and (_has_megawatts(nodes) or not np.isnan(voltage).all()):
        raise ReadError(f"{lines.path}: the {role} is in ohms, and {needs}")
    network.note(f"the {role} is in ohms, but was {'taken as per unit' if is_needed else 'left unknown'}; {needs}")
    return ohms if is_needed else np.nan
