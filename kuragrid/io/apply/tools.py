"""Tell whose case something is."""

from pathlib import Path

from ...support.files import PathLike
from ..editing.exact_text import decoded
from ..formats.registry import Source, Tool, best_format, registered
from ..values import is_path, type_name

__all__ = ["can_apply", "tool_of"]

_GLIMPSE_BYTES = 20_000


def can_apply(path: PathLike) -> str | None:
    """The suffix for a planned copy of `path`: ".m", ".json", "" for a PyPSA folder, or None if `apply` cannot.

    Args:
        path: a file or folder.

    >>> case = kg.datasets.case_files("case30")[0]
    >>> kg.io.can_apply(case)
    '.m'
    """
    tool = _tool_of_path(Path(path))
    return None if tool is None else tool.suffix


def tool_of(case: object) -> Tool:
    """For a path or a live network."""
    if not is_path(case):
        tool = _tool_of_source(Source("object", value=case))
        if tool is None:
            raise TypeError(f"a case must be a path, or a pandapower or PyPSA network; got {type_name(case)}")
        if getattr(case, "has_scenarios", False):
            raise ValueError("changes cannot be written into a network with scenarios; pass network.get_scenario(name)")
        return tool
    path = Path(case)
    if not path.exists():
        raise FileNotFoundError(f"{case} does not exist")
    tool = _tool_of_path(path)
    if tool is None:
        is_netcdf = path.suffix.lower() in (".nc", ".nc4", ".netcdf")
        hint = "; open a NetCDF file with pypsa.Network, pass that, and export the result" if is_netcdf else ""
        raise ValueError(f"{case} is not a MATPOWER .m file, a pandapower JSON file or a PyPSA CSV folder{hint}")
    return tool


def _tool_of_path(path: Path) -> Tool | None:
    """Only folders and text can be edited, so a file is judged as text, from a glimpse of its two ends."""
    if path.is_dir():
        return _tool_of_source(Source("folder", path))
    if not path.is_file():
        return None
    with path.open("rb") as file:
        head = file.read(_GLIMPSE_BYTES)
        file.seek(max(path.stat().st_size - _GLIMPSE_BYTES, 0))
        tail = file.read(_GLIMPSE_BYTES)  # JSON keys come in any order, so the class may follow the tables
    glimpse = decoded(head)[0].lstrip("\ufeff") + "\n" + tail.decode("latin-1")
    return _tool_of_source(Source("text", path, text=glimpse))


def _tool_of_source(source: Source) -> Tool | None:
    editable = [format for format in registered() if format.tool is not None]
    format = best_format(source, editable)
    return None if format is None else format.tool
