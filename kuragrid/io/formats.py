"""Tell what a source is, by its content where that says and by its name otherwise, and hand it to its reader."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import numpy as np
from scipy import sparse

from . import archives
from .cases.powerio_case import read_case
from .graphs import matrices
from .network import Network, Note, ReadError
from .options import Format
from .request import Request
from .table_files import node_table, parse_sheets, parse_text_table
from .tables import excel
from .tables.nodes import attach_nodes
from .text import check_size, read_text

FORMATS = get_args(Format)
_CASE_SUFFIXES = (".raw", ".rawx", ".json", ".aux", ".epc", ".uct", ".xiidm", ".jiidm", ".cdf", ".dss", ".xml")
_DEEPEST_PACKING = 2
_SIGNS = {
    "graphml": r"<graphml\b",
    "pandapower": r'"_class"\s*:\s*"pandapowerNet"',
    "mtx": r"\A\s*%%MatrixMarket",
    "konect": r"\A\s*%\s*(sym|asym|bip)\b",
    "matpower": r"(?m)^\s*(function\s+mpc\b|mpc\.\w+\s*=)",
    "gml": r"(?m)^\s*graph\s*\[",
    "case": r'\A\s*\{\s*"|BUS DATA FOLLOWS|END OF BUS DATA',
}
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "is an old Office file; save it as .xlsx or .csv",
    **{
        bytes([0x80, protocol]): "is a pickle, and opening one can run any code; export it as JSON, GraphML or CSV"
        for protocol in range(2, 6)
    },
}


def parse(source: Any, request: Request) -> Network:
    if request.nodes is not None and archives.plain_name(request.nodes) != request.nodes.name:
        check_size(request.nodes)
        with _scratch_folder(shown_as=request.nodes) as folder:
            return parse(source, replace(request, nodes=archives.decompress(request.nodes, folder)))
    kind = f"{type(source).__module__.split('.')[0]}.{type(source).__name__}"
    if isinstance(source, str) or hasattr(source, "__fspath__"):
        network = _parse_path(Path(source), request)
    elif kind == "pandapower.pandapowerNet":
        from .cases import pandapower_case

        network = pandapower_case.from_object(source)
    elif kind == "pypsa.Network":
        from .cases import pypsa_case

        network = pypsa_case.from_object(source, request.snapshot)
    elif sparse.issparse(source) or hasattr(source, "__array__") or isinstance(source, list):
        labels = list(source.columns) if hasattr(source, "columns") else None
        if labels is not None and labels != list(source.index):
            raise ReadError("a data frame must be an adjacency matrix, with the same labels on its rows and columns")
        network = matrices.from_matrix(
            "adjacency matrix", "the matrix", source if sparse.issparse(source) else np.asarray(source), labels
        )
    else:
        raise TypeError(f"path must be a path, a pandapower or PyPSA network, or an adjacency matrix; got {kind}")
    if request.snapshot is not None and not network.is_case:
        raise ValueError(f"snapshot goes with PyPSA networks, not with {network.format}")
    if request.nodes is not None and network.format != "line list":
        if network.is_case:
            raise ValueError(
                f"nodes goes with a line list or a graph, but this is a {network.format} case with its own buses"
            )
        attach_nodes(network, node_table(request.nodes, request.table), request.table)
    if network.is_case and (request.table.voltage or request.table.base_power):
        raise ValueError(f"voltage and base_power go with tables and graphs; a {network.format} case states its own")
    request.table.columns.check_all_found(source if isinstance(source, str | Path) else kind)
    return network


def _parse_path(path: Path, request: Request, depth: int = 0) -> Network:
    check_size(path)
    if path.is_dir():
        return _parse_folder(path, request)
    head = b""
    suffix = path.suffix.lower()
    if path.is_file():
        with path.open("rb") as file:
            head = file.read(512)
    for magic, reason in _REFUSED.items():
        if head.startswith(magic) or (magic == b"\x80\x02" and suffix in (".p", ".pkl", ".pickle", ".gpickle")):
            raise ReadError(f"{path} {reason}")
    if head.startswith(b"\x93NUMPY") or suffix == ".npz":
        return matrices.read_numpy(path)
    if suffix == ".pwb":
        return read_case(path, None, request.snapshot)
    if head.startswith(b"MATLAB"):
        from .cases.matpower_mat import read_mat

        return read_mat(path)
    if head.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02")):
        from .cases import pypsa_case

        return pypsa_case.from_netcdf(path, request.snapshot)
    if archives.is_packed(path, head):
        return _parse_packed(path, request, depth)
    if head.startswith(b"PK\x03\x04"):
        from .cases import andes_workbook

        sheets = excel.read_sheets(path)
        if andes_workbook.is_workbook(sheets):
            return andes_workbook.from_sheets(path, sheets)
        return parse_sheets(path, sheets, request)
    notes: list[Note] = []
    text = read_text(path, request.table.encoding, notes)
    network = _parse_text(path, text, request)
    network.notes[:0] = notes
    return network


def _parse_packed(path: Path, request: Request, depth: int) -> Network:
    if depth == _DEEPEST_PACKING:
        raise ReadError(f"{path} is packed more than {_DEEPEST_PACKING} times over, which is the limit")
    with _scratch_folder(shown_as=path) as folder:
        inside = archives.unpack(path, folder)
        for companion in archives.companions(path):
            if not (folder / archives.plain_name(companion)).exists():
                archives.decompress(companion, folder)
        return _parse_path(inside, request, depth + 1)


@contextmanager
def _scratch_folder(shown_as: Path) -> Iterator[Path]:
    """Errors name the user's file in place of this folder."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            yield Path(folder)
        except ReadError as error:
            raise type(error)(str(error).replace(folder, str(shown_as))) from None


def _parse_folder(folder: Path, request: Request) -> Network:
    if (folder / "buses.csv").is_file():
        from .cases import pypsa_case

        return pypsa_case.from_folder(folder, request.snapshot, request.table.encoding)
    lists = [path for path in sorted(folder.iterdir()) if re.fullmatch(r"(\w+_)?edges\.(csv|tsv|txt)", path.name)]
    if len(lists) == 1:
        return _parse_path(lists[0], request)
    if any(folder.glob("*.xml")):
        return read_case(folder, None, request.snapshot)
    raise ReadError(f"{folder} is a folder with neither one edges.csv nor PyPSA's buses.csv; pass one of its files")


def _parse_text(path: Path, text: str, request: Request) -> Network:
    suffix = path.suffix.lower()
    format = request.format or next((name for name, sign in _SIGNS.items() if re.search(sign, text[:20_000])), None)
    if format == "case" and request.format is None and re.search(_SIGNS["pandapower"], text):
        format = "pandapower"  # JSON keys come in any order, so the sign can be anywhere
    format = format or {".m": "matpower", ".mtx": "mtx", ".gml": "gml", ".graphml": "graphml"}.get(suffix)
    if format in ("matpower", "case") or (format is None and suffix in _CASE_SUFFIXES):
        return read_case(path, text, request.snapshot, format == "matpower", not request.has_machines)
    if format == "pandapower":
        from .cases import pandapower_case

        return pandapower_case.from_json(text)
    if format in ("graphml", "gml"):
        from .graphs import graph_files

        read_graph = graph_files.read_gml if format == "gml" else graph_files.read_graphml
        return read_graph(path, text, request.repeated, request.table)
    if format in ("mtx", "konect"):
        return (matrices.read_konect if format == "konect" else matrices.read_matrix_market)(
            path, text, request.repeated
        )
    return parse_text_table(path, text, request)
