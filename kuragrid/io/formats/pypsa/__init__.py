"""PyPSA networks: live, as a CSV folder or as a NetCDF file."""

from pathlib import Path
from typing import Any

from ...editing.edits import EditableCase
from ...network import Network
from ...request import Request
from ...values import is_path, type_name
from ..registry import Format, Match, Source, Tool, register
from .flow import solve

_NETCDF_SIGNS = (b"\x89HDF", b"CDF\x01", b"CDF\x02")


def _detect(source: Source) -> Match:
    if source.kind == "object":
        is_pypsa = type_name(source.value) == "pypsa.Network"
    elif source.kind == "folder":
        is_pypsa = (source.path / "buses.csv").is_file()
    else:
        is_pypsa = source.head.startswith(_NETCDF_SIGNS)
    return Match.CONTENT if is_pypsa else Match.NO


def _read(source: Source, request: Request) -> Network:
    from .case import from_folder, from_netcdf, from_object

    if source.kind == "object":
        return from_object(source.value, request.snapshot)
    if source.kind == "folder":
        return from_folder(source.path, request.snapshot, request.table.encoding)
    return from_netcdf(source.path, request.snapshot)


def _open(case: Any, encoding: str | None) -> EditableCase:
    from .apply import PypsaFolder, PypsaNetwork

    return PypsaFolder(Path(case), encoding) if is_path(case) else PypsaNetwork(case)


_TOOL = Tool("PyPSA", "", open=_open, solve=solve, solver_package="pypsa")
register(Format("pypsa", _detect, _read, tool=_TOOL))
