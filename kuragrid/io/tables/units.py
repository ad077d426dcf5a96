"""The units that a column's header states, as in "x (ohm)", "Length [mi]" or "rating_mva"."""

import re
from collections.abc import Mapping

from .table import Table, column_key

# What one of each unit is worth in the model's unit. A header without a unit means the model's.
KILOMETRES = {"km": 1.0, "m": 1e-3, "mi": 1.609344, "mile": 1.609344, "miles": 1.609344}
KILOVOLTS = {"kv": 1.0, "v": 1e-3}
MEGAVOLTAMPERES = {"mva": 1.0, "mw": 1.0, "kva": 1e-3, "kw": 1e-3, "gva": 1e3, "gw": 1e3}
OHMS = ("ohm", "ohms", "ω")


def stated_unit(table: Table, role: str) -> str:
    """The text in brackets, or else the header's last word if it has several, in lower case."""
    name = table.header[table.columns[role]] if table.header else ""
    if bracketed := re.search(r"[(\[](.*?)[)\]]", name):
        return column_key(bracketed[1])
    for unit in ("miles", "ohms", "ohm", "ω", "kva", "mva", "km", "kv", "kw", "mw", "pu"):
        if column_key(name).endswith(unit):
            return unit
    return ending[1].lower() if (ending := re.search(r"[\s_](m|mi)$", name, re.IGNORECASE)) else ""


def unit_factor(table: Table, role: str, units: Mapping[str, float]) -> float | None:
    """What turns the column into the model's unit, or None if its header states a unit that is not in `units`."""
    unit = stated_unit(table, role)
    return units.get(unit) if unit else 1.0
