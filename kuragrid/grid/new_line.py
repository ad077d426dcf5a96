"""The one rule for a new line's resistance and charging, which a fault study and a written case both follow.

A plan gives the line its reactance and its rating. The rest is in proportion to the lines around it.
"""

from typing import NamedTuple

import numpy as np

from . import graphs

# Round figures for overhead lines: r / x from each voltage in kV upwards, and siemens of charging per ohm of reactance.
_TYPICAL_RESISTANCE_RATIOS = {300: 0.1, 200: 0.2, 60: 0.3, 0: 0.7}
TYPICAL_SIEMENS_PER_OHM = 1e-5


class Lines(NamedTuple):
    """A case's lines in service. Each array has a row a line, per unit, for all of its `parallel` circuits together."""

    ends: np.ndarray
    resistance: np.ndarray
    reactance: np.ndarray
    charging: np.ndarray  # of both ends
    parallel: np.ndarray


class Likeness(NamedTuple):
    """Resistance and charging for each unit of reactance. `nearest` is a row of the lines, or None if none is alike."""

    resistance_ratio: float
    charging_ratio: float
    nearest: int | None


def likeness(pair: np.ndarray, lines: Lines, edges: np.ndarray, kilovolts: np.ndarray, base_mva: float) -> Likeness:
    """The medians over the lines between `pair`, or else over the nearest at its voltage, or else typical values.

    Nearness is counted in hops along `edges`. `kilovolts` is by bus, and all unknown ones count as one level.
    """
    kilovolts = np.nan_to_num(kilovolts)
    level = float(kilovolts[pair[0]])
    is_at_level = np.isclose(kilovolts[lines.ends], level).all(axis=1)
    # A negative resistance or reactance marks an equivalent or a capacitor.
    alike = np.flatnonzero(is_at_level & (lines.resistance >= 0) & (lines.reactance > 0))
    if not alike.size:
        return _typical(level, base_mva)
    near = alike[graphs.nearest(edges, len(kilovolts), lines.ends[alike], pair)]
    resistance_ratios = lines.resistance[near] / lines.reactance[near]
    # One of p parallel circuits has p times their reactance and a p-th of their charging.
    charging_ratios = lines.charging[near] / lines.reactance[near] / lines.parallel[near] ** 2
    return Likeness(float(np.median(resistance_ratios)), float(np.median(charging_ratios)), int(near[0]))


def _typical(kilovolts: float, base_mva: float) -> Likeness:
    resistance_ratio = next(ratio for lowest, ratio in _TYPICAL_RESISTANCE_RATIOS.items() if kilovolts >= lowest)
    base_ohms = kilovolts**2 / base_mva
    return Likeness(resistance_ratio, TYPICAL_SIEMENS_PER_OHM * base_ohms**2, None)
