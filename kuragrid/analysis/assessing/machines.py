"""The inertia and damping that a real grid is assessed with. Each change comes with a sentence that states it."""

import numpy as np

from ...grid import Grid

TYPICAL_H = 5.0  # seconds
TYPICAL_FREQUENCY = 50.0  # Hz
_LEAST_SHARE = 0.1  # of the machines' mean inertia, as `read` gives a bus with no machine
_DEFAULT_INERTIA_MVA = 100.0  # inertia times base power, where a file gives no inertia
# A phasor model says nothing true of motion this fast, but its steps would have to follow it.
_FASTEST_MODE_HZ = 300.0


def with_machines(grid: Grid) -> tuple[Grid, list[str]]:
    """With typical machines, if the grid has a base but only the default inertia and damping."""
    if grid.nominal_frequency is not None:
        return grid, [f"Inertia and damping are those that the grid was read with, at {grid.nominal_frequency:g} Hz."]
    generates = grid.power > 0
    default = _DEFAULT_INERTIA_MVA / (grid.base_power or np.nan)
    has_defaults = np.allclose([grid.inertia, grid.damping], default, rtol=1e-9, atol=0)
    if not (generates.any() and has_defaults):
        return grid, ["Inertia does not come from machine data, so times and frequencies are in the model's units."]
    machines = 2 * TYPICAL_H * np.maximum(grid.power, 0) / (2 * np.pi * TYPICAL_FREQUENCY)
    inertia = np.maximum(machines, _LEAST_SHARE * machines[generates].mean())
    note = (
        f"The grid has no machine data. Each of the {generates.sum()} buses that export power has a typical machine: "
        f"H = {TYPICAL_H:g} s on its net output, at {TYPICAL_FREQUENCY:g} Hz. No bus has less than a tenth of their "
        "mean inertia, and damping is inertia × 1/s. Read the file with H and frequency to set others."
    )
    return grid.replace(inertia=inertia, damping=inertia, nominal_frequency=TYPICAL_FREQUENCY), [note]


def without_fast_modes(grid: Grid, K: float) -> tuple[Grid, list[str]]:
    """With more inertia at the buses that would ring, or run away, faster than `_FASTEST_MODE_HZ`."""
    fastest = 2 * np.pi * _FASTEST_MODE_HZ
    # No mode's squared frequency exceeds twice a bus's own stiffness over its inertia.
    against_ringing = 2 * K * line_capacity(grid) / fastest**2
    # Cut loose, a bus speeds up to power / damping, which is power / inertia at the usual damping of 1/s.
    against_running = 4 * np.abs(grid.power) / fastest
    inertia = np.max([grid.inertia, against_ringing, against_running], axis=0)
    inertia[grid.inertia == 0] = 0  # such a bus neither rings nor runs away
    raised = np.count_nonzero(inertia > grid.inertia)
    if not raised:
        return grid, []
    note = (
        f"Inertia and damping were raised at {raised} light buses, so that nothing moves faster than "
        f"{_FASTEST_MODE_HZ:g} Hz. That adds {inertia.sum() / grid.inertia.sum() - 1:.1%} to the grid's inertia."
    )
    damping = np.divide(grid.damping * inertia, grid.inertia, out=grid.damping.copy(), where=inertia > 0)
    return grid.replace(inertia=inertia, damping=damping), [note]


def line_capacity(grid: Grid) -> np.ndarray:
    """The summed weights of each node's lines."""
    return np.bincount(grid.edges.ravel(), grid.weights.repeat(2), grid.n_nodes)
