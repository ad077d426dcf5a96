"""Figures. Each function draws on the axis it is given, or on a new one, and returns it."""

from .maps import before_after, grid
from .style import save

__all__ = ["before_after", "grid", "save"]
