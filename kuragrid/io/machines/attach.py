"""Decide whether a reading gets a power-flow case with machines, and build it."""

from typing import Any

import numpy as np

from ...grid.case import Case
from ..listed_case import ListedCase
from ..network import Network, ReadError
from ..tables.table import TableOptions
from .finish import finished_case
from .matching import INFINITE_H, match
from .table import machine_rows, rows_of_records


def machine_case(
    network: Network,
    *,
    is_required: bool,
    machines: Any,
    H: float | None,
    frequency: float | None,
    may_scale: bool,
    options: TableOptions,
) -> Case | None:
    """A reading that does not ask for one gets it where machine data come at no cost, and otherwise None."""
    if network.list_case is None:
        if is_required or machines is not None:
            raise ReadError(
                f"machines need a power-flow case, with its loads and voltages, but this is a {network.format}"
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
    network.notes += listed.notes if is_required else [note._replace(routine=True) for note in listed.notes]
    return case


def _set_stored_energy(network: Network, listed: ListedCase) -> None:
    """The grid of all buses has the same machines."""
    index = {label: node for node, label in enumerate(network.labels)}
    energy, lacks_H = np.zeros(len(index)), np.zeros(len(index), bool)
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
