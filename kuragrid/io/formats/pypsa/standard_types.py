"""PyPSA's standard types of lines and transformers."""

import math
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path

# Those of transmission lines, per km in ohms and nF, for networks that are used where PyPSA is not installed.
LINE_TYPES = {
    "Al/St 240/40 2-bundle 220.0": {"r_per_length": 0.06, "x_per_length": 0.301, "c_per_length": 12.5},
    "Al/St 240/40 3-bundle 300.0": {"r_per_length": 0.04, "x_per_length": 0.265, "c_per_length": 13.2},
    "Al/St 240/40 4-bundle 380.0": {"r_per_length": 0.03, "x_per_length": 0.246, "c_per_length": 13.8},
}
_FARADS_PER_NANOFARAD = 1e-9
_DEFAULT_HERTZ = 50


def installed_types(kind: str) -> Path | None:
    """The file in which PyPSA keeps its types of "line" or "transformer". It is found without importing PyPSA."""
    package = find_spec("pypsa")
    if package is None or package.origin is None:
        return None
    path = Path(package.origin).parent / "data" / "standard_types" / f"{kind}_types.csv"
    return path if path.is_file() else None


def charging_siemens(line_type: Mapping[str, float | str], length: float, parallel: float) -> float:
    """The susceptance to ground of all of a line's circuits."""
    farads = float(line_type.get("c_per_length", 0)) * _FARADS_PER_NANOFARAD * length * parallel
    return 2 * math.pi * float(line_type.get("f_nom", _DEFAULT_HERTZ)) * farads
