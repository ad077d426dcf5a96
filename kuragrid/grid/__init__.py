"""The immutable `Grid`, its circuits and its makers.
Nothing here simulates, searches or reads files."""

from . import generate as generate
from .grid import Grid as Grid
