"""The immutable `Grid`, its circuits and its makers.
Nothing here simulates, searches or reads files."""

from . import generate
from .grid import Grid

__all__ = ["Grid", "generate"]
