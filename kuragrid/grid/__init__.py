"""The immutable `Grid`, its circuits and its makers.
Nothing here simulates, searches or reads files."""

from .grid import Grid as Grid
