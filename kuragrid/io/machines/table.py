"""Machine data from a table or a .dyr file, as rows that are still to be matched to a case's generators."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..cases.psse import dyr
from ..network import Network, ReadError
from ..tables import excel
from ..tables.dialect import Row
from ..tables.node_names import node_key
from ..tables.table import Table, TableOptions, positive_numbers, read_table, table_from_rows
from ..tables.units import MEGAVOLTAMPERES, unit_factor, unknown_unit

_COLUMNS = {
    "bus": "bus busid busnumber busnum node",
    "id": "id unit unitid genid machine machineid",
    "H": "h inertiaconstant",
    "xd": "xd xd1 xdp xdprime xpd xdt transientreactance",
    "D": "d damping",
    "rating": "rating mbase sn snmva mva",
}
_NEEDED = ("bus", "H")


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


def machine_rows(source: Any, network: Network, options: TableOptions) -> list[MachineRow]:
    is_path = isinstance(source, str) or hasattr(source, "__fspath__")
    if is_path and Path(source).suffix.lower() == ".dyr":
        return rows_of_records(dyr.read_machines(Path(source), network.notes, network.ledger))
    options = TableOptions(options.encoding, options.decimal)
    table = _from_file(Path(source), options) if is_path else _from_memory(source)
    if table.header is None:
        raise ReadError(f"{table.path} needs a header with the columns bus, H and xd, and perhaps id, D and rating")
    network.notes += table.notes
    table.account(network.ledger)
    return _rows(table)


def rows_of_records(records: Mapping[Any, dyr.MachineRecord]) -> list[MachineRow]:
    return [
        MachineRow(str(bus), id, each.H, each.D, each.transient_reactance or np.nan, is_converter=each.is_converter)
        for (bus, id), each in records.items()
    ]


def _from_file(path: Path, options: TableOptions) -> Table:
    if path.suffix.lower() not in (".xlsx", ".xlsm"):
        return read_table(path, _COLUMNS, _NEEDED, options)
    rows = excel.pick(path, excel.read_sheets(path), ("machines", "generators"))
    return table_from_rows(path, rows, _COLUMNS, _NEEDED, options)


def _from_memory(source: Any) -> Table:
    import pandas as pd

    try:
        frame = pd.DataFrame(source)
    except (TypeError, ValueError) as error:
        raise TypeError(f"machines must be a path, or a table with the columns bus, H and xd: {error}") from None
    frame = frame.reset_index() if frame.index.name else frame
    cells = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    rows = [Row(number, list(map(str, row))) for number, row in enumerate([frame.columns, *cells])]
    return table_from_rows(Path("machines"), rows, _COLUMNS, _NEEDED, TableOptions(decimal="."))


def _rows(table: Table) -> list[MachineRow]:
    def optional(role: str, blank: float) -> np.ndarray:
        values = table.numbers(role, blank=blank) if role in table.columns else np.full(len(table.rows), blank)
        for row in np.flatnonzero(values < 0 if role == "D" else values <= 0):
            raise table.error(row, f"the {role} must be positive, got {values[row]:g}")
        return values

    factors = {}
    for role, units in (("rating", MEGAVOLTAMPERES), ("xd", {"pu": 1, "%": 0.01}), ("D", {"pu": 1}), ("H", {"s": 1})):
        if (factor := unit_factor(table, role, units)) is None:
            raise unknown_unit(table, role, ", ".join(units))
        factors[role] = factor
    ids = table.cells("id", required=False) if "id" in table.columns else [""] * len(table.rows)
    columns = (
        map(node_key, table.cells("bus")),
        [node_key(id).upper() or None for id in ids],
        positive_numbers(table, "H").tolist(),
        optional("D", 0.0).tolist(),
        (optional("xd", np.nan) * factors["xd"]).tolist(),
        (optional("rating", np.nan) * factors["rating"]).tolist(),
    )
    places = (f"{table.path}, row {row.line}" for row in table.rows)
    return [MachineRow(*values)._replace(place=place) for *values, place in zip(*columns, places, strict=True)]
