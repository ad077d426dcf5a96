"""PyPSA networks: live, as a CSV folder or as a NetCDF file."""

from pathlib import Path

from ...editing.edits import EditableCase
from ...imported_case import ImportedCase
from ...request import Request
from ...values import is_path, type_name
from ..registry import Format, Match, Source, Tool, register
from .flow import solve
from .live import Live

_NETCDF_SIGNS = (b"\x89HDF", b"CDF\x01", b"CDF\x02")


def _detect(source: Source) -> Match:
    if source.kind == "object":
        is_pypsa = type_name(source.value) == "pypsa.Network"
    elif source.kind == "folder":
        is_pypsa = (source.path / "buses.csv").is_file()
    else:
        is_pypsa = source.head.startswith(_NETCDF_SIGNS)
    return Match.CONTENT if is_pypsa else Match.NO


def _read(source: Source, request: Request) -> ImportedCase:
    from .case import read_folder, read_netcdf, read_network  # pandas is slow to import

    if source.kind == "object":
        return read_network(source.value, request.snapshot)
    if source.kind == "folder":
        return read_folder(source.path, request.snapshot, request.table.encoding)
    return read_netcdf(source.path, request.snapshot)


def _open(case: Path | Live, encoding: str | None) -> EditableCase:
    from .apply import PypsaFolder, PypsaNetwork

    return PypsaFolder(Path(case), encoding) if is_path(case) else PypsaNetwork(case)


_TOOL = Tool("PyPSA", "", open=_open, solve=solve, solver_package="pypsa")
register(Format("pypsa", _detect, _read, tool=_TOOL))
