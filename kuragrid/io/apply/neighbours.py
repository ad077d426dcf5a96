"""Put the lines of a case that is being edited to the rule for a new line."""

from collections.abc import Hashable

import numpy as np

from ...grid import Grid
from ...grid.new_line import TYPICAL_SIEMENS_PER_OHM, Likeness, Lines, likeness
from ...support.errors import warn
from ..editing.edits import ListedLine


def voltages(grid: Grid) -> np.ndarray:
    """kV, with 0 where unknown."""
    return np.zeros(grid.n_nodes) if grid.voltage is None else np.nan_to_num(grid.voltage)


def like_its_neighbours(
    grid: Grid, listed: dict[Hashable, ListedLine], pair: np.ndarray
) -> tuple[Likeness, Hashable | None]:
    """The ratios of a new line between `pair`, per unit on 1 MVA, and the id of the nearest line that is like it."""
    assert grid.base_power is not None
    circuits = grid.circuits_or_lines
    rows = np.flatnonzero(circuits.is_line)
    ids = [circuits.id[row] for row in rows]
    lines = Lines(
        ends=circuits.ends[rows],
        resistance=np.array([listed[id].resistance for id in ids], float),
        reactance=1 / (circuits.weight[rows] * grid.base_power),
        charging=np.array([listed[id].charging for id in ids], float),
        parallel=circuits.parallel[rows],
    )
    kilovolts = voltages(grid)
    like = likeness(pair, lines, grid.edges, kilovolts, base_mva=1.0)
    if like.nearest is not None:
        return like, ids[like.nearest]
    warn(
        f"the case has no line at {kilovolts[pair[0]]:g} kV, so a new one gets the typical r / x = "
        f"{like.resistance_ratio:g} and {TYPICAL_SIEMENS_PER_OHM * 1e6:g} µS of charging per ohm of reactance"
    )
    return like, None
