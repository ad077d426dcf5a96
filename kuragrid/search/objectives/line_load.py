"""The objective "line_load"."""

import numpy as np

from .locked import LockedMeasure, LockedStates


class LineLoad(LockedMeasure):
    """The largest |flow| / rating, or |flow| / capacity without ratings."""

    label = "heaviest line load"
    follows_heaviest_line = True

    def state_costs(self, states: LockedStates) -> np.ndarray:
        return states.loads.max(axis=1)
