"""Grids from and to files."""

from . import datasets
from .apply import apply, can_apply, power_flow_check
from .import_log import Check, Part
from .network import MissingPowerError, Note, ReadError, Reading
from .read import inspect, read
from .tables.candidates import read_candidates
from .write import write, write_changes, write_table

__all__ = [
    "Check",
    "MissingPowerError",
    "Note",
    "Part",
    "ReadError",
    "Reading",
    "apply",
    "can_apply",
    "datasets",
    "inspect",
    "power_flow_check",
    "read",
    "read_candidates",
    "write",
    "write_changes",
    "write_table",
]
