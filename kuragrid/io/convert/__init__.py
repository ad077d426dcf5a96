"""The one conversion from a case to the model. Every change that it makes leaves a note.

`from_case` takes a `Case` to its nodes and circuits, which is also what tables and graphs are read as. `to_grid` takes
those to a `Grid`. `ac_case` finishes the same `Case` for the AC power flow, if the grid is to carry its machines.
"""

from .nodes import regroup
from .steps import to_grid

__all__ = ["regroup", "to_grid"]
