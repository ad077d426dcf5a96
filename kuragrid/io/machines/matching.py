"""Give a case's generators their machine data, by bus and id."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...grid.case import Case, Unit
from ..network import Note, ReadError, counted, some

INFINITE_H = 1e6  # seconds; PSS/E's H = 0 marks a bus that never moves


class MachineRow(NamedTuple):
    """On the machine's own base. NaN is not given, and an id of None stands for all the generators of the bus."""

    bus: str
    id: str | None
    H: float
    D: float = 0.0
    transient_reactance: float = np.nan
    rating: float = np.nan  # MVA
    is_converter: bool = False
    place: str = ""  # in a table, where a row that matches no generator is an error


def with_machine_data(case: Case, rows: Sequence[MachineRow], notes: list[Note]) -> Case:
    units = list(case.units)
    at_bus = defaultdict(list)
    for index, unit in enumerate(units):
        at_bus[str(unit.bus)].append(index)
    matched: set[int] = set()
    strangers = []
    for row in rows:
        own = [index for index in at_bus[row.bus] if row.id in (None, units[index].id.upper())]
        if not own and row.place:
            ids = [repr(units[index].id) for index in at_bus[row.bus]]
            problem = f"no generator {row.id!r}, only {', '.join(ids)}" if ids else "no generator"
            raise ReadError(f"{row.place}: bus {row.bus} of the case has {problem}")
        if not matched.isdisjoint(own):
            raise ReadError(f"{row.place}: bus {row.bus} has a row already; tell its machines apart with a column id")
        matched.update(own)
        if not own:
            strangers.append(f"{row.id!r} at bus {row.bus}")
        running = [index for index in own if units[index].in_service]
        for index in running:
            # A rating for a whole bus is shared, which makes its generators one machine of that size.
            units[index] = _with_machine(units[index], row, row.rating / case.base_power / len(running))
    if strangers:
        text = f"the case lacks {counted(len(strangers), 'machine')} of the dynamics file ({some(strangers)})"
        notes.append(Note(text, routine=len(strangers) < len(rows)))
    return replace(case, units=tuple(units))


def _with_machine(unit: Unit, row: MachineRow, rating: float) -> Unit:
    if row.is_converter:
        return unit._replace(turns=False)
    unit = unit._replace(H=row.H or INFINITE_H, D=row.D, turns=True)
    if not np.isnan(row.transient_reactance):
        unit = unit._replace(transient_reactance=row.transient_reactance)
    if not np.isnan(rating):
        unit = unit._replace(rating=rating)
    return unit
