"""The grids on which faults are run."""

from ..arguments.ensemble import Ensemble
from ..classical import classical, required_case


def machine_ensemble(given: Ensemble) -> Ensemble:
    """The same grids, reduced to their machines."""
    for index, grid in enumerate(given.grids):
        required_case(grid, given.name(index))
    reduced = Ensemble(tuple(map(classical, given.grids)), given.sizes)
    for index, grid in enumerate(reduced.grids):
        if grid.n_nodes < 2 or grid.has_inertialess_nodes:
            raise ValueError(
                f"{given.name(index)} needs at least two machines, each with inertia, to swing after a fault"
            )
    return reduced
