"""Read a file as a power-flow case, whichever format it is in."""

from pathlib import Path

from ..network import Network
from ..options import Snapshot
from ..request import Request
from ..tables.table import TableOptions
from .opening import read_with
from .registry import Source, best_format, registered

__all__ = ["read_case"]


def read_case(
    path: Path, text: str | None, snapshot: Snapshot | None, is_matpower: bool = False, seeks_dyr: bool = True
) -> Network:
    """`text` is None for binary files and folders. `seeks_dyr` takes the machines from a .dyr file beside `path`."""
    is_matpower = is_matpower or (text is None and path.suffix.lower() == ".mat")
    option = "matpower" if is_matpower else "case"
    if text is None:
        source = Source("folder" if path.is_dir() else "binary", path, asked=option)
    else:
        source = Source("text", path, text=text, asked=option)
    format = best_format(source, registered())
    assert format is not None
    return read_with(format, source, Request(None, option, snapshot, None, TableOptions(), has_machines=not seeks_dyr))
