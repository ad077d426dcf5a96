"""The fields of `mpc` in a MATLAB data file."""

import io
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ...network import ReadError
from ...text import check_size
from .code import Conversion
from .fields import Matrix

_HEADER_BYTES = 128
_TAG_BYTES = 8
_COMPRESSED = 15  # the type of a packed element
_CHUNK_BYTES = 1 << 14  # which unpacks to 17 MB at most
_NEEDED = {"baseMVA", "bus", "branch"}


class MatFields:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.conversion = Conversion()
        variables = _load(path)
        cases = {name: value for name, value in variables.items() if _is_case(value)}
        if "mpc" in cases or len(cases) == 1:
            case = (cases["mpc"] if "mpc" in cases else cases.popitem()[1]).ravel()[0]
            self._values = {name: case[name] for name in case.dtype.names}
        elif variables.keys() >= _NEEDED:  # the first version of the format has no struct
            self._values = variables
        else:
            found = f"the cases {', '.join(cases)}; name one mpc" if cases else "no struct with baseMVA, bus and branch"
            raise ReadError(f"{path} is a MATLAB data file with {found}")

    def filled(self) -> list[str]:
        return [name for name, value in self._values.items() if np.size(value)]

    def texts(self, name: str) -> list[str]:
        return ["".join(map(str, np.ravel(cell))) for cell in np.ravel(self._values.get(name, []))]

    def matrix(self, name: str) -> Matrix:
        value = self._values.get(name, np.empty((0, 0)))
        if not (isinstance(value, np.ndarray) and value.ndim == 2 and value.dtype.kind in "biuf"):
            raise ReadError(f"{self.path}: mpc.{name} is not a full table of real numbers")
        return Matrix(value.astype(float))


def _is_case(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.size == 1 and set(value.dtype.names or ()) >= _NEEDED


def _load(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    check_size(path)
    data = path.read_bytes()
    if data.startswith(b"MATLAB 7.3"):
        raise ReadError(f"{path} is in MATLAB's format 7.3; save it again with save(..., '-v7'), or as a .m file")
    try:
        _check_unpacked_size(path, data)
        with warnings.catch_warnings(action="error"):  # scipy only warns of a variable that it cannot read
            variables = loadmat(io.BytesIO(data))
    except ReadError:
        raise
    except Exception as error:  # a damaged file raises errors of many kinds
        raise ReadError(f"{path} is not a whole MATLAB data file: {error}") from None
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _check_unpacked_size(path: Path, data: bytes) -> None:
    """The file does not state it, so each packed variable is unpacked piece by piece and thrown away."""
    byte_order = "<" if data[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">"
    position = _HEADER_BYTES
    total = 0
    while position + _TAG_BYTES <= len(data):
        kind, length = struct.unpack_from(f"{byte_order}II", data, position)
        start = position + _TAG_BYTES
        position = min(position + _TAG_BYTES + length, len(data))
        if kind == _COMPRESSED:
            unpacker = zlib.decompressobj()
            for chunk in range(start, position, _CHUNK_BYTES):
                total += len(unpacker.decompress(data[chunk : min(chunk + _CHUNK_BYTES, position)]))
                check_size(path, total)
