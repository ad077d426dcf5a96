"""Transformers of a RAW file, with their impedances and ratios brought to the system's and the buses' bases."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ....grid.case import Branch, ThreeWinding, Winding
from ..elements import star_legs
from .records import Record
from .sections import Entry, RawFile

_OPEN_WINDING = {2: 1, 3: 2, 4: 0}  # by the status of a three-winding transformer
_PHASE_CONTROLS = (3, 5)
_TABLE_RATIOS = (0.5, 1.5)  # a correction table that reaches beyond these lists angles
_WATTS_IN_MW = 1e6

Corrections = Mapping[int, list[tuple[float, complex]]]


class _Winding(NamedTuple):
    bus: int
    ratio: float
    angle: float = 0.0
    rating: float = 0.0
    correction: complex = 1.0  # the factor on its impedance


def read_transformers(raw: RawFile, kilovolts: Mapping[int, float]) -> tuple[list[Branch], list[ThreeWinding]]:
    """Those with two windings, which includes those whose third is open, and those with three."""
    tables = {entry[0].integer(0): _points(entry, raw.revision) for entry in raw.sections["impedance correction"]}
    found = [_transformer(entry, raw, kilovolts, tables) for entry in raw.sections["transformer"]]
    two_windings = [each for each in found if isinstance(each, Branch)]
    three_windings = [each for each in found if isinstance(each, ThreeWinding)]
    return two_windings, three_windings


def _points(entry: Entry, revision: int) -> list[tuple[float, complex]]:
    numbers = [record.number(position, 0.0) for record in entry for position in range(len(record.fields))][1:]
    width = 3 if revision >= 34 else 2  # the factors became complex
    starts = range(0, len(numbers) - width + 1, width)
    points = [(numbers[start], complex(*numbers[start + 1 : start + width])) for start in starts]
    return sorted((point for point in points if point[1]), key=lambda point: point[0])


def _transformer(
    entry: Entry, raw: RawFile, kilovolts: Mapping[int, float], tables: Corrections
) -> Branch | ThreeWinding:
    head, pairs, *rows = entry
    buses = [head.bus(position, kilovolts) for position in range(len(rows))]
    id = "-".join(map(str, [*buses, head.text(3, "1")]))
    ratio_code = head.code(4, "CW", range(1, 4), 1)
    impedance_code = head.code(5, "CZ", range(1, 4), 1)
    status = head.code(11, "STAT", range(5), 1)
    windings = [
        _winding(row, bus, kilovolts[bus], ratio_code, raw.revision, tables)
        for row, bus in zip(rows, buses, strict=True)
    ]
    impedances = [_impedance(pairs, pair, impedance_code, raw.base_mva) for pair in range(3 if len(rows) == 3 else 1)]
    magnetising = _magnetising(head, pairs.number(2, 0.0) or raw.base_mva, raw.base_mva)
    if len(windings) == 2:
        return _two_winding(id, windings, impedances[0] * windings[0].correction, magnetising, in_service=status > 0)
    legs = [leg * winding.correction for leg, winding in zip(star_legs(impedances), windings, strict=True)]
    if status in _OPEN_WINDING:
        del windings[_OPEN_WINDING[status]]
        del legs[_OPEN_WINDING[status]]
        return _two_winding(id, windings, sum(legs), magnetising, in_service=True)
    star = [
        Winding(winding.bus, leg.real, leg.imag, winding.ratio, math.radians(winding.angle), winding.rating)
        for winding, leg in zip(windings, legs, strict=True)
    ]
    return ThreeWinding(id, tuple(star), magnetising.real, magnetising.imag, in_service=status > 0)


def _two_winding(id: str, windings: list[_Winding], impedance: complex, shunt: complex, *, in_service: bool) -> Branch:
    """PSS/E has the impedance between two ideal transformers. The second one is moved to the first."""
    first, second = windings
    moved = impedance * second.ratio * second.ratio
    return Branch(
        first.bus,
        second.bus,
        id,
        "transformer",
        moved.real,
        moved.imag,
        tap=first.ratio / second.ratio,
        shift=math.radians(first.angle - second.angle),
        source_conductance=shunt.real,
        source_susceptance=shunt.imag,
        in_service=in_service,
        rating=min((winding.rating for winding in windings if winding.rating), default=0.0),
    )


def _winding(row: Record, bus: int, bus_kv: float, code: int, revision: int, tables: Corrections) -> _Winding:
    """By CW, the voltage is per unit of the bus's (1), in kV (2), or per unit of the winding's own (3)."""
    nominal_kv = row.number(1, 0.0)
    angle = row.number(2, 0.0)
    setting = row.number(0, bus_kv if code == 2 else 1.0)
    ratio = setting
    if code == 2 or (code == 3 and nominal_kv):
        if bus_kv <= 0:
            raise row.error(f"CW = {code} needs the base voltage of bus {bus}, which has none")
        ratio *= (1 if code == 2 else nominal_kv) / bus_kv
    if ratio <= 0:
        raise row.error(f"a winding's voltage must be positive, got {setting:g}")
    control_field = 6 if revision < 34 else 15
    table_field = {34: 22, 35: 23}.get(revision, 13)
    correction: complex = 1.0
    number = row.integer(table_field, 0)
    if number:
        if not tables.get(number):
            raise row.error(f"impedance correction table {number} is not in the file")
        steps, factors = zip(*tables[number], strict=True)
        lists_angles = steps[0] < _TABLE_RATIOS[0] or steps[-1] > _TABLE_RATIOS[1]
        if lists_angles or abs(row.integer(control_field, 0)) in _PHASE_CONTROLS:
            step = angle
        else:
            step = setting if code == 3 else ratio
        correction = complex(np.interp(step, steps, factors))
    return _Winding(bus, ratio, angle, row.number(3, 0.0), correction)


def _impedance(row: Record, pair: int, code: int, base_mva: float) -> complex:
    """By CZ: r and x on the system's base (1) or on the pair's own (2), or the load loss in watts and |z| (3)."""
    r = row.number(3 * pair, 0.0)
    x = row.number(3 * pair + 1)
    own_base = row.number(3 * pair + 2, base_mva)
    if code == 1:
        return complex(r, x)
    if own_base <= 0:
        raise row.error(f"CZ = {code} needs a positive MVA base, got {own_base:g}")
    if code == 3:
        r /= _WATTS_IN_MW * own_base
        if abs(r) > abs(x):
            raise row.error("with CZ = 3, the load loss gives a resistance larger than the impedance")
        x = math.copysign(math.sqrt(x * x - r * r), x)
    return complex(r, x) * base_mva / own_base


def _magnetising(head: Record, own_base: float, base_mva: float) -> complex:
    """By CM: g and b on the system's base (1), or the no-load loss in watts and the exciting current (2)."""
    first = head.number(7, 0.0)
    second = head.number(8, 0.0)
    if head.code(6, "CM", range(1, 3), 1) == 1:
        return complex(first, second)
    conductance = first / _WATTS_IN_MW / base_mva
    admittance = second * own_base / base_mva
    return complex(conductance, -math.sqrt(max(admittance * admittance - conductance * conductance, 0)))
