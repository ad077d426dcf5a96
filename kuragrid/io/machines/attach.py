"""Give a grid the power-flow case and the machines behind it, and reduce it to them if that is asked for."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...analysis.classical import classical, reduction_of
from ...grid import Grid
from ...grid.case import Case, column
from ..listed_case import ListedCase
from ..network import Network, ReadError, counted
from ..saved_case import with_saved_case
from ..tables.table import TableOptions
from .finish import finished_case
from .matching import INFINITE_H, match
from .table import machine_rows, rows_of_records

_USUAL_VOLTAGES = (0.8, 1.2)  # per unit


class MachineWishes(NamedTuple):
    machines: Any
    H: float | None
    frequency: float | None
    may_scale: bool
    table_options: TableOptions


def with_machines(network: Network, convert: Callable[[str], Grid], model: str, wishes: MachineWishes) -> Grid:
    """`convert(model)` makes the grid of the network's buses."""
    is_classical = model == "classical"
    case = _machine_case(network, is_classical and network.saved_case is None, wishes)
    earlier = len(network.notes)
    grid = convert("physical" if is_classical else model)
    if case is not None and set(grid.labels) <= case.bus_index.keys():
        grid = grid.replace(case=case)
    grid = with_saved_case(grid, network)
    if not is_classical or grid.is_reduced:
        return grid
    reduced = classical(grid)
    # Most of what it took to make the grid of buses has no bearing on the AC case.
    network.notes[earlier:] = [note for note in network.notes[earlier:] if "islands" in note.text]
    _describe(network, grid.case)
    return reduced


def _describe(network: Network, case: Case | None) -> None:
    assert case is not None
    magnitudes = np.abs(reduction_of(case).voltages)
    network.note(
        f"the AC power flow has {case.base_power * column(case.buses, 'load').sum():,.0f} MW of load and voltages from "
        f"{magnitudes.min():.3f} to {magnitudes.max():.3f} per unit",
        routine=bool(_USUAL_VOLTAGES[0] < magnitudes.min() and magnitudes.max() < _USUAL_VOLTAGES[1]),
    )
    assumed = "" if network.states_frequency or network.is_saved_grid else " (frequency= sets it)"
    buses = counted(len(case.buses), "bus")
    machines = counted(len(case.machines), "machine")
    network.note(f"reduced {buses} to {machines} at {case.frequency:g} Hz{assumed}", routine=True)


def _machine_case(network: Network, is_required: bool, wishes: MachineWishes) -> Case | None:
    """A reading that does not ask for one gets it where machine data come at no cost, and otherwise None."""
    machines, H, frequency, may_scale, options = wishes
    if network.list_case is None:
        if is_required or machines is not None:
            raise ReadError(
                f"machines need a power-flow case, with its loads and voltages, but this is read as {network.format}"
            )
        return None
    has_data = H is not None or (network.stored_energy is not None and network.stored_energy.any())
    if not is_required and machines is None and not (has_data and network.is_listed_quickly):
        return None
    listed = network.list_case()
    if machines is not None:
        match(listed, machine_rows(machines, network, options))
        _set_stored_energy(network, listed)
    else:
        match(listed, rows_of_records(network.machine_records))
    stated = network.frequency if network.states_frequency or frequency is None else frequency
    try:
        case = finished_case(listed, stated, H, may_scale)
    except ValueError as error:
        if is_required:
            raise
        network.note(f"swing modes and faults cannot be studied, since {error}", routine=True)
        return None
    # Otherwise the notes on the buses' inertia say the same.
    network.notes += listed.notes if is_required or machines is not None else []
    return case


def _set_stored_energy(network: Network, listed: ListedCase) -> None:
    """The grid of all buses has the same machines."""
    index = {label: node for node, label in enumerate(network.labels)}
    energy = np.zeros(len(index))
    lacks_H = np.zeros(len(index), bool)
    for each in listed.units:
        if each.in_service and each.turns and (node := index.get(each.unit.bus)) is not None:
            if np.isnan(each.unit.H):
                lacks_H[node] = True
            elif each.unit.H != INFINITE_H:
                energy[node] += each.unit.H * np.nan_to_num(each.unit.rating, nan=listed.reference_rating)
    network.stored_energy = energy
    if network.ratings_without_H is not None:
        network.ratings_without_H = network.ratings_without_H * lacks_H
        network.ratings_sized_by = {"the file": int(np.count_nonzero(network.ratings_without_H))}
