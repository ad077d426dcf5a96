"""Tell whose case something is."""

import os
import re
from pathlib import Path
from typing import Any, TypeGuard

from ...support.files import PathLike
from .exact_text import decoded

SUFFIXES = {"MATPOWER": ".m", "pandapower": ".json", "PyPSA": ""}
_LIVE_TYPES = {"pandapower.pandapowerNet": "pandapower", "pypsa.Network": "PyPSA"}
_SIGNS = {"pandapower": r'"_class"\s*:\s*"pandapowerNet"', "MATPOWER": r"(?m)^\s*(function\s+mpc\b|mpc\.\w+\s*=)"}
_GLIMPSE_BYTES = 20_000


def is_path(case: object) -> TypeGuard[PathLike]:
    return isinstance(case, str | os.PathLike)


def can_apply(path: PathLike) -> str | None:
    """The suffix for a planned copy of `path`: ".m", ".json", "" for a PyPSA folder, or None if `apply` cannot.

    Args:
        path: a file or folder.

    >>> case = kg.datasets.case_files("case30")[0]
    >>> kg.io.can_apply(case)
    '.m'
    """
    tool = _tool_of_path(Path(path))
    return None if tool is None else SUFFIXES[tool]


def tool_of(case: Any) -> str:
    """A key of `SUFFIXES`, for a path or a live network."""
    if not is_path(case):
        kind = f"{type(case).__module__.split('.')[0]}.{type(case).__name__}"
        if kind not in _LIVE_TYPES:
            raise TypeError(f"a case must be a path, or a pandapower or PyPSA network; got {kind}")
        if _LIVE_TYPES[kind] == "PyPSA" and getattr(case, "has_scenarios", False):
            raise ValueError("changes cannot be written into a network with scenarios; pass network.get_scenario(name)")
        return _LIVE_TYPES[kind]
    if not Path(case).exists():
        raise FileNotFoundError(f"{case} does not exist")
    if (tool := _tool_of_path(Path(case))) is None:
        is_netcdf = Path(case).suffix.lower() in (".nc", ".nc4", ".netcdf")
        hint = "; open a NetCDF file with pypsa.Network, pass that, and export the result" if is_netcdf else ""
        raise ValueError(f"{case} is not a MATPOWER .m file, a pandapower JSON file or a PyPSA CSV folder{hint}")
    return tool


def _tool_of_path(path: Path) -> str | None:
    if (path / "buses.csv").is_file():
        return "PyPSA"
    if not path.is_file():
        return None
    with path.open("rb") as file:
        head = file.read(_GLIMPSE_BYTES)
        file.seek(max(path.stat().st_size - _GLIMPSE_BYTES, 0))
        tail = file.read(_GLIMPSE_BYTES)  # JSON keys come in any order, so the class may follow the tables
    glimpse = decoded(head)[0].lstrip("\ufeff") + "\n" + tail.decode("latin-1")
    tool = next((tool for tool, sign in _SIGNS.items() if re.search(sign, glimpse)), None)
    return tool or ("MATPOWER" if path.suffix.lower() == ".m" else None)
