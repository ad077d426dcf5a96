"""How a result prints, saves and resumes.
Nothing here knows how any result is computed."""

from .result import Result as Result
from .result import array_field as array_field
from .result import axis_field as axis_field
