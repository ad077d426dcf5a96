"""How a result prints, saves and resumes.
Nothing here knows how any result is computed."""

from .result import Result, array_field, axis_field

__all__ = ["Result", "array_field", "axis_field"]
