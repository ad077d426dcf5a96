"""Give a case's generators their machine data, by bus and id."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..listed_case import ListedCase, ListedUnit
from ..network import Note, ReadError, counted, some
from .table import MachineRow

INFINITE_H = 1e6  # seconds; PSS/E's H = 0 marks a bus that never moves


def match(case: ListedCase, rows: Sequence[MachineRow]) -> None:
    at_bus = defaultdict(list)
    for index, listed in enumerate(case.units):
        at_bus[str(listed.unit.bus)].append(index)
    matched: set[int] = set()
    strangers = []
    for row in rows:
        own = [index for index in at_bus[row.bus] if row.id in (None, case.units[index].unit.id.upper())]
        if not own and row.place:
            ids = [repr(case.units[index].unit.id) for index in at_bus[row.bus]]
            problem = f"no generator {row.id!r}, only {', '.join(ids)}" if ids else "no generator"
            raise ReadError(f"{row.place}: bus {row.bus} of the case has {problem}")
        if not matched.isdisjoint(own):
            raise ReadError(f"{row.place}: bus {row.bus} has a row already; tell its machines apart with a column id")
        matched.update(own)
        if not own:
            strangers.append(f"{row.id!r} at bus {row.bus}")
        running = [index for index in own if case.units[index].in_service]
        for index in running:
            # A rating for a whole bus is shared, which makes its generators one machine of that size.
            case.units[index] = _with_machine(case.units[index], row, row.rating / case.base_power / len(running))
    if strangers:
        text = f"the case lacks {counted(len(strangers), 'machine')} of the dynamics file ({some(strangers)})"
        case.notes.append(Note(text, routine=len(strangers) < len(rows)))


def _with_machine(listed: ListedUnit, row: MachineRow, rating: float) -> ListedUnit:
    unit = listed.unit
    if row.is_converter:
        return listed._replace(turns=False)
    reactance = unit.transient_reactance if np.isnan(row.transient_reactance) else row.transient_reactance
    unit = unit._replace(H=row.H or INFINITE_H, D=row.D, transient_reactance=reactance)
    return listed._replace(unit=unit if np.isnan(rating) else unit._replace(rating=rating), turns=True)
