"""What one of each unit that a header may state is worth in the model's unit."""

from collections.abc import Mapping

from ..network import ReadError
from .table import Table

KILOMETRES = {"km": 1.0, "m": 1e-3, "mi": 1.609344, "mile": 1.609344, "miles": 1.609344}
KILOVOLTS = {"kv": 1.0, "v": 1e-3}
MEGAVOLTAMPERES = {"mva": 1.0, "mw": 1.0, "kva": 1e-3, "kw": 1e-3, "gva": 1e3, "gw": 1e3, "va": 1e-6, "w": 1e-6}
PER_UNIT = {"pu": 1.0, "%": 0.01, "percent": 0.01}
OHMS = ("ohm", "ohms", "ω")
OHMS_PER_KILOMETRE = {ohm + length: 1 / size for ohm in OHMS for length, size in KILOMETRES.items()}
SIEMENS = ("s", "siemens")


def unit_factor(table: Table, role: str, units: Mapping[str, float]) -> float | None:
    """What turns the column into the model's unit, or None if its header states a unit that is not in `units`."""
    unit = table.unit(role)
    return units.get(unit) if unit else 1.0


def unknown_unit(table: Table, role: str, units: str) -> ReadError:
    return ReadError(
        f"{table.path}: the unit {table.unit(role)!r} of the {role} is not one of {units}; "
        f"rename the column, or state its unit as in columns={{'{role} (pu)': {table.title(role)!r}}}"
    )
