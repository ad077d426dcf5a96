"""Parse a RAW file of revision 29 to 35, by rewriting its AC network in revision 33 for powerio."""

from collections.abc import Container, Hashable
from pathlib import Path
from typing import NamedTuple

from ...network import Note, ReadError
from ..parsed import GENERATION, LOAD, ParsedCase, Unit, run_powerio
from . import devices
from .records import Record, joined
from .sections import RawFile, read_sections
from .transformers import read_transformers

_IRRELEVANT = ("system-wide", "area", "zone", "owner", "inter-area transfer", "multi-section line")
_UNREAD = ("GNE", "substation", "trailing")
_DEFAULT_HZ = 60.0
_NO_LIMIT = 9999.0
_ZERO_IMPEDANCE = 1e-4  # PSS/E's own threshold, up to which a switch joins its buses
_CONVERTER_MODES = (1, 2, 3)  # WMOD


class _Line(NamedTuple):
    source: int
    target: int
    circuit: str
    impedance: complex
    in_service: bool
    kind: str = "other"
    charging: float = 0.0
    rating: float = 0.0

    def text(self) -> str:
        values = self.impedance.real, self.impedance.imag, self.charging, self.rating
        return joined(self.source, self.target, "'1'", *values, *[0] * 6, int(self.in_service))


def parse_raw(path: Path, text: str) -> ParsedCase:
    try:
        return _parse(path, text, follow_comments=False)
    except ReadError as error:
        # Some programs leave sections out, and only their comments tell.
        try:
            case = _parse(path, text, follow_comments=True)
        except ReadError:
            raise error from None
    case.notes.append(Note("the sections are not in their revision's order, so their comments were followed", True))
    return case


def _parse(path: Path, text: str, follow_comments: bool) -> ParsedCase:
    notes: list[Note] = []
    raw = read_sections(path, text, notes, follow_comments)
    present = [name for name, entries in raw.sections.items() if entries]
    kilovolts = _voltages(raw)
    lines = _lines(raw, kilovolts)
    transformers = read_transformers(raw, kilovolts)
    switched = [_switched_shunt(record, raw.revision, kilovolts) for record in raw.records("switched shunt")]
    sections = {
        "BUS": [_bus(record, raw.revision) for record in raw.records("bus")],
        "LOAD": [_load(record, kilovolts) for record in raw.records("load")],
        "FIXED SHUNT": _shunts(raw, kilovolts) + switched,
        "GENERATOR": [_generator(record, raw, kilovolts) for record in raw.records("generator")],
        "BRANCH": [line.text() for line in lines],
        "TRANSFORMER": [line for transformer in transformers for line in transformer.lines(raw.base_mva)],
    }
    plain = [joined(0, raw.base_mva, 33, 0, 1, raw.frequency or _DEFAULT_HZ), "case", ""]
    for (name, rows), following in zip(sections.items(), [*list(sections)[1:], "AREA"], strict=True):
        plain += [*rows, f"0 / END OF {name} DATA, BEGIN {following} DATA"]
    network = run_powerio(path, "\n".join([*plain, "Q\n"]), notes, "psse").value

    case = ParsedCase(network, "psse", notes=notes, states_frequency=raw.frequency is not None)
    case.names = {record.integer(0): record.text(1) for record in raw.records("bus")}
    identities: list[tuple[Hashable, str]] = [(f"{x.source}-{x.target}-{x.circuit}", x.kind) for x in lines]
    case.identities = identities + [(each.id, "transformer") for each in transformers if len(each.windings) == 2]
    case.three_winding_ids = [each.id for each in transformers if len(each.windings) == 3]
    case.units = [_unit(record, raw.revision) for record in raw.records("generator")]
    case.links = devices.links(raw, kilovolts)
    case.draws = devices.draws(raw, kilovolts, notes)
    used = [name for name in present if name not in _IRRELEVANT + _UNREAD]
    case.log.account("section", present, used=used, irrelevant=_IRRELEVANT)
    case.compare(_stated(raw) | {"branches": len(lines) + len(transformers)})
    return case


def _stated(raw: RawFile) -> dict[str, float]:
    loads = raw.records("load")
    generators = raw.records("generator")
    status = _generator_positions(raw.revision)["STAT"]
    return {
        "buses": len(raw.sections["bus"]),
        "generators": len(generators),
        "loads": len(loads),
        LOAD: sum(each.number(part, 0.0) for each in loads if each.is_on(2) for part in (5, 7, 9)),
        GENERATION: sum(each.number(2, 0.0) for each in generators if each.is_on(status)),
    }


def _voltages(raw: RawFile) -> dict[int, float]:
    kilovolts = {}
    for record in raw.records("bus"):
        if (bus := record.integer(0)) in kilovolts or bus <= 0:
            raise record.error(f"bus {bus} is listed twice" if bus > 0 else f"a bus number must be positive, got {bus}")
        kilovolts[bus] = record.number(2, 0.0)
    return kilovolts


def _bus(record: Record, revision: int) -> str:
    magnitude = 8 if revision <= 30 else 7
    voltage = record.number(magnitude, 1.0), record.number(magnitude + 1, 0.0)
    kind = abs(record.code(3, "the bus type IDE", range(-2, 5), 1)) or 1  # −2 is a generator at its reactive limit
    return joined(record.integer(0), "' '", record.number(2, 0.0), kind, 1, 1, 1, *voltage)


def _load(record: Record, buses: Container[int]) -> str:
    """The constant-power, constant-current and constant-admittance parts, all in MW and Mvar at nominal voltage."""
    parts = [record.number(position, 0.0) for position in range(5, 11)]
    return joined(record.bus(0, buses), "'1'", int(record.is_on(2)), 1, 1, *parts, 1, 1)


def _shunts(raw: RawFile, buses: Container[int]) -> list[str]:
    """Those in service, whether they are listed by themselves, with a bus or at the end of a line."""
    found = [
        (record.bus(0, buses), record.number(3, 0.0), record.number(4, 0.0))
        for record in raw.records("fixed shunt")
        if record.is_on(2)
    ]
    if raw.revision <= 30:
        found += [(each.integer(0), each.number(4, 0.0), each.number(5, 0.0)) for each in raw.records("bus")]
    first = 19 if raw.revision >= 34 else 9
    for record in raw.records("branch"):
        for end in (0, 1) if record.is_on(first + 4) else ():
            g, b = (record.number(first + 2 * end + part, 0.0) * raw.base_mva for part in (0, 1))
            found.append((record.bus(end, buses), g, b))
    return [joined(bus, "'1'", 1, g, b) for bus, g, b in found if g or b]


def _switched_shunt(record: Record, revision: int, buses: Container[int]) -> str:
    """As a fixed shunt, at its present step."""
    if revision <= 31:
        is_on = True
        present_step = 6 if revision == 29 else 7
    else:
        is_on, present_step = (record.is_on(4), 11) if revision >= 35 else (record.is_on(3), 9)
    return joined(record.bus(0, buses), "'1'", int(is_on), 0, record.number(present_step, 0.0))


def _generator_positions(revision: int) -> dict[str, int]:
    if revision >= 35:
        return {"MBASE": 9, "ZR": 10, "ZX": 11, "STAT": 15, "PT": 17, "PB": 18, "WMOD": 28}
    return {"MBASE": 8, "ZR": 9, "ZX": 10, "STAT": 14, "PT": 16, "PB": 17, "WMOD": 26}


def _generator(record: Record, raw: RawFile, buses: Container[int]) -> str:
    at = _generator_positions(raw.revision)
    defaults = {2: 0.0, 3: 0.0, 4: _NO_LIMIT, 5: -_NO_LIMIT, 6: 1.0}  # PG, QG, QT, QB and VS
    settings = [record.number(position, default) for position, default in defaults.items()]
    regulated = record.integer(7, 0)
    rating = record.number(at["MBASE"], 0.0) or raw.base_mva
    limits = record.number(at["PT"], _NO_LIMIT), record.number(at["PB"], -_NO_LIMIT)
    head = record.bus(0, buses), "'1'", *settings, regulated if regulated in buses else 0, rating
    return joined(*head, 0, 1, 0, 0, 1, int(record.is_on(at["STAT"])), 100, *limits)


def _unit(record: Record, revision: int) -> Unit:
    at = _generator_positions(revision)
    impedance = complex(record.number(at["ZR"], 0.0), record.number(at["ZX"], 1.0))
    return Unit(record.machine_id(1), impedance, record.integer(at["WMOD"], 0) in _CONVERTER_MODES)


def _lines(raw: RawFile, buses: Container[int]) -> list[_Line]:
    """Lines, switches, and the FACTS devices that act as an impedance."""
    rating, status = (7, 23) if raw.revision >= 34 else (6, 13)
    lines = []
    for each in raw.records("branch"):
        ends = each.bus(0, buses), each.bus(1, buses), each.text(2, "1")
        impedance = complex(each.number(3, 0.0), each.number(4))
        lines.append(_Line(*ends, impedance, each.is_on(status), "line", each.number(5, 0.0), each.number(rating, 0.0)))
    for each in raw.records("system switching device"):
        ends = (each.bus(0, buses), each.bus(1, buses), each.text(2, "1"))
        reactance = each.number(3, 0.0)
        impedance = complex(0, reactance if abs(reactance) > _ZERO_IMPEDANCE else 0)
        lines.append(_Line(*ends, impedance, each.is_on(16), rating=each.number(4, 0.0)))
    for each, mode in devices.series_devices(raw):
        if mode in (devices.FACTS_BYPASSED, devices.FACTS_IMPEDANCE):
            impedance = complex(each.number(16, 0.0), each.number(17, 0.0)) if mode == devices.FACTS_IMPEDANCE else 0j
            lines.append(_Line(each.bus(1, buses), each.bus(2, buses), each.text(0), impedance, True))
    return lines
