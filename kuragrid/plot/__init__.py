"""Figures. Each function draws on the axis it is given, or on a new one, and returns it."""

from .curves import degree_distribution as degree_distribution
from .curves import giant_component as giant_component
from .curves import peak as peak
from .curves import synchronisation_diagram as synchronisation_diagram
from .curves import topology_history as topology_history
from .machines import mode_shape as mode_shape
from .machines import spectrum as spectrum
from .machines import swing_curves as swing_curves
from .maps import before_after as before_after
from .maps import grid as grid
from .plans import changes as changes
from .plans import trade_off as trade_off
from .safety import basin_slice as basin_slice
from .safety import cascade_timeline as cascade_timeline
from .safety import stability_map as stability_map
from .states import line_loads as line_loads
from .states import phase_circle as phase_circle
from .states import trajectory as trajectory
from .style import literal as literal
from .style import save as save
