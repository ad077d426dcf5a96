"""The DC grids of PowerModelsACDC's tables, in MATPOWER or PowerModels files, as fixed powers at their converters."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from scipy.cluster.hierarchy import DisjointSet

from ..network import Note, ReadError, counted
from .parsed import Draw

TABLES = {
    **{"busdc": "buses", "convdc": "converters", "branchdc": "branches"},
    **{"dcbus": "buses", "dcconv": "converters", "dcbranch": "branches"},
}
USUAL_COLUMNS = {
    "buses": ["busdc_i", "grid", "Pdc"],
    "converters": [
        *("busdc_i", "busac_i", "type_dc", "type_ac", "P_g", "Q_g", "islcc", "Vtar", "rtf", "xtf", "transformer"),
        *("tm", "bf", "filter", "rc", "xc", "reactor", "basekVac", "Vmmax", "Vmmin", "Imax", "status", "LossA"),
        *("LossB", "LossCrec", "LossCinv", "droop", "Pdcset", "Vdcset", "dVdcset"),
    ],
    "branches": ["fbusdc", "tbusdc", "r", "l", "c", "rateA", "rateB", "rateC", "status"],
}
_HOLDS_VOLTAGE, _DROOPS = 2, 3  # type_dc; 1 holds the power
_CREDIBLE_LOSSES = 0.06  # of the power that enters a DC grid

Row = Mapping[str, Any]


def converter_draws(path: Path, tables: Mapping[str, Sequence[Row]], scale: float, notes: list[Note]) -> list[Draw]:
    """What each converter in service takes from its AC bus. `scale` turns the tables' powers into MW."""
    rows: defaultdict[str, list[Row]] = defaultdict(list)
    for name, table in tables.items():
        rows[TABLES[name]] += table

    def value(row: Row, column: str, default: float | None = None) -> float:
        number = row.get(column, default)
        if not isinstance(number, int | float) or not math.isfinite(number):
            raise ReadError(f"{path}: the DC tables need a number for {column}, got {number!r:.40}")
        return number

    grids = DisjointSet(value(bus, "busdc_i") for bus in rows["buses"])

    def grid_of(row: Row, column: str) -> float:
        if (bus := value(row, column)) not in grids:
            raise ReadError(f"{path}: {column} names the DC bus {bus:g}, which is not listed")
        return grids[bus]

    for branch in rows["branches"]:
        if value(branch, "status", 1) > 0:
            grids.merge(grid_of(branch, "fbusdc"), grid_of(branch, "tbusdc"))
    converters = defaultdict(list)
    dc_load = defaultdict[float, float](float)
    for bus in rows["buses"]:
        dc_load[grid_of(bus, "busdc_i")] += value(bus, "Pdc", 0) * scale
    for row in rows["converters"]:
        if value(row, "status", 1) > 0:
            if value(row, "busac_i") % 1:
                raise ReadError(f"{path}: busac_i must be a bus number, got {row['busac_i']}")
            draw = Draw(int(row["busac_i"]), -value(row, "P_g") * scale)  # P_g is fed into the AC grid
            converters[grid_of(row, "busdc_i")].append((draw, value(row, "type_dc", 1)))
    draws = [draw for grid, members in converters.items() for draw in _balanced(members, dc_load[grid], notes)]
    if draws:
        notes.append(Note(f"replaced the DC links by fixed powers at their {counted(len(draws), 'converter')}"))
    return draws


def _balanced(converters: list[tuple[Draw, float]], dc_load: float, notes: list[Note]) -> list[Draw]:
    """The set point of a converter that holds the voltage is only a guess, unless it fits those of the others."""
    draws = [draw for draw, _ in converters]
    controls = [control for _, control in converters]
    surplus = sum(draw.megawatts for draw in draws) - dc_load
    if 0 <= surplus <= _CREDIBLE_LOSSES * sum(max(draw.megawatts, 0) for draw in draws):
        return draws
    leading = _HOLDS_VOLTAGE if _HOLDS_VOLTAGE in controls else _DROOPS
    if leading not in controls:
        notes.append(Note(f"a DC grid's set points are {surplus:g} MW out of balance, and none holds the voltage"))
        return draws
    share = surplus / controls.count(leading)
    return [Draw(draw.bus, draw.megawatts - share * (control == leading)) for draw, control in converters]
