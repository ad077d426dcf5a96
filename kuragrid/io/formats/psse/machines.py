"""Give the generators of a RAW file the machines of the dynamics file beside it."""

from pathlib import Path

from ...imported_case import ImportedCase
from ...machines.matching import with_machine_data
from ...network import Note, counted, some
from . import dyr


def add_machines(imported: ImportedCase, path: Path) -> None:
    """Each unit in service takes the record with its bus and id."""
    records = dyr.read_machines(path, imported.notes, imported.log)
    case = with_machine_data(imported.case, dyr.machine_rows(records), imported.machine_notes)
    imported.case = case
    live_buses = {bus.label for bus in case.buses if bus.in_service}
    turning = [(unit.bus, unit.id) for unit in case.units if unit.in_service and unit.turns and unit.bus in live_buses]
    listed = {(unit.bus, unit.id) for unit in case.units}

    def remark(keys: list[dyr.Key], text: str, *, routine: bool = False) -> None:
        if keys:
            names = some([f"{id!r} at bus {bus}" for bus, id in keys])
            units = f"{counted(len(keys), 'unit')} ({names})"
            imported.inertia_notes.append(Note(f"{path.name} {text.format(units)}", routine))

    unrecorded = [key for key in turning if key not in records]
    weightless = [key for key in turning if key in records and records[key].H == 0]
    strangers = [key for key in records if key not in listed]
    remark(unrecorded, "has no machine record for {}, which get no inertia unless H= is given")
    remark(weightless, "gives H = 0 to {}, which get no inertia; for PSS/E's infinite bus, write a large H instead")
    remark(strangers, "has records for {} that the case lacks", routine=True)
