"""Grids from and to files."""

from .network import Note, ReadError, Reading
from .read import inspect, read
from .write import write, write_changes, write_table

__all__ = ["Note", "ReadError", "Reading", "inspect", "read", "write", "write_changes", "write_table"]
