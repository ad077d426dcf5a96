"""MATPOWER cases in MATLAB's binary format."""

from pathlib import Path

from ..network import Network
from .powerio_case import read_case


def read_mat(path: Path) -> Network:
    return read_case(path, None, None, is_matpower=True)
