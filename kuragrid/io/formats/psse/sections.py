"""Divide a RAW file into its sections. A 0 ends each one, and the revision gives their order."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ...network import Note, ReadError
from .records import Record, split

_REVISIONS = range(29, 36)
_TITLE_LINES = 2
_VALUES_ON_A_GNE_LINE = 10
_FIRST = ["bus", "load", "fixed shunt", "generator", "branch"]
_MIDDLE = ["transformer", "area", "two-terminal DC", "VSC DC"]
_LATER = ["impedance correction", "multi-terminal DC", "multi-section line", "zone", "inter-area transfer", "owner"]
_LAST = ["FACTS", "switched shunt", "GNE", "induction machine", "substation"]
# Longer records than these belong to another section, so the order is not the expected one.
_MOST_FIELDS = {"load": 18, "fixed shunt": 6, "area": 5, "zone": 2, "owner": 2, "inter-area transfer": 4}
_SPELLINGS = {"voltage source": "VSC DC", "vsc": "VSC DC", "transformer impedance": "impedance correction"}

Entry = list[Record]  # the lines of one element


@dataclass
class RawFile:
    revision: int
    base_mva: float
    frequency: float | None
    sections: defaultdict[str, list[Entry]] = field(default_factory=lambda: defaultdict(list))

    def records(self, section: str) -> list[Record]:
        """Of a section whose elements take one line each."""
        return [entry[0] for entry in self.sections[section]]


def read_sections(path: Path, text: str, notes: list[Note], *, follow_comments: bool) -> RawFile:
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if not line.lstrip().startswith("@!")]
    start = next((index for index, (_, line) in enumerate(lines) if line.strip()), None)
    if start is None:
        raise ReadError(f"{path} is empty")
    header = split(path, *lines[start])
    records = []
    for number, line in lines[start + 1 + _TITLE_LINES :]:
        records.append(split(path, number, line))
        if records[-1].fields in (["Q"], ["q"]):
            break
    if header.code(0, "IC, the first field of a RAW file,", range(2), 0):
        notes.append(Note("the file is marked as changes to another case (IC = 1), and was read as a whole case"))
    revision = _revision(header, records, notes)
    base_mva = header.number(1, 100.0)
    frequency = header.number(5, 0.0)
    if base_mva <= 0 or frequency < 0:
        raise header.error("the MVA base and the frequency must be positive")
    return _divide(RawFile(revision, base_mva, frequency or None), header, records, follow_comments=follow_comments)


def _revision(header: Record, records: list[Record], notes: list[Note]) -> int:
    in_comment = re.search(r"PSS\S{0,6}E[- ](\d\d)\b", header.comment or "")
    revision = header.integer(2, int(in_comment[1]) if in_comment else 0)
    if not revision:
        has_shunts_in_buses = bool(records) and len(records[0].fields) in (10, 11)
        revision = 30 if has_shunts_in_buses else 33
        notes.append(Note(f"the file states no revision, and its bus records look like revision {revision}"))
    if revision not in _REVISIONS:
        raise header.error(f"revision {revision} is not supported, only {_REVISIONS[0]} to {_REVISIONS[-1]}")
    return revision


def _order(revision: int) -> list[str]:
    if revision <= 30:
        return ["bus", "load", "generator", "branch", *_MIDDLE, "switched shunt", *_LATER, "FACTS"]
    switches = ["system switching device"] if revision >= 34 else []
    return [*_FIRST, *switches, *_MIDDLE, *_LATER, *_LAST]


def _divide(raw: RawFile, header: Record, records: list[Record], *, follow_comments: bool) -> RawFile:
    order = _order(raw.revision)
    remaining = iter(records)
    opening = next((record.text(0) for record in records if record.fields), "")
    has_settings = raw.revision >= 34 and (opening == "0" or opening[:1].isalpha())
    section = "system-wide" if has_settings else "bus"
    following = dict(zip(["system-wide", *order], order, strict=False))
    last = header
    is_open = True
    for record in remaining:
        if not any(record.fields):
            continue
        last = record
        if record.fields in (["Q"], ["q"]):
            return raw
        if record.fields[0] == "0":
            is_open = False
            if section != "substation":  # whose own parts also end in 0
                named = _announced(record) if follow_comments else None
                section = named or following.get(section, "trailing")
            continue
        if len(record.fields) > _MOST_FIELDS.get(section, math.inf) and any(record.fields[_MOST_FIELDS[section] :]):
            raise record.error(f"this is too long for {section} data, which revision {raw.revision} has here")
        raw.sections[section].append(_entry(section, record, remaining, raw.revision))
        is_open = True
    if is_open or section in _FIRST:
        raise last.error(f"the file ends within the {section} data, with no closing 0 or Q; is it cut short?")
    return raw


def _announced(end: Record) -> str | None:
    """The section that a comment such as "END OF BUS DATA, BEGIN LOAD DATA" opens."""
    words = (end.comment or "").lower().partition("begin ")[2].strip()
    names = {name.lower(): name for name in _order(_REVISIONS[-1])} | _SPELLINGS
    return names.get(max((start for start in names if words.startswith(start)), key=len, default=""))


def _entry(section: str, first: Record, remaining: Iterator[Record], revision: int) -> Entry:
    """The further lines of an element are counted, since they may well start with a 0."""
    entry = [first]

    def take(count: int) -> None:
        for _ in range(count):
            record = next(remaining, None)
            if record is None:
                raise first.error(f"the file ends within this {section} record; is it cut short?")
            entry.append(record)

    if section == "transformer":
        take(4 if first.integer(2, 0) else 3)
    elif section in ("two-terminal DC", "VSC DC"):
        take(2)
    elif section == "multi-terminal DC":
        take(sum(first.integer(position) for position in (1, 2, 3)))
    elif section == "GNE":
        counts = [first.integer(3 + first.code(2, "NTERM", range(1, 100), 1) + kind, 0) for kind in range(3)]
        take(1 + sum(math.ceil(count / _VALUES_ON_A_GNE_LINE) for count in counts))
    elif section == "impedance correction" and revision >= 34:
        while any(entry[-1].number(position, 0.0) for position in range(len(entry[-1].fields))[-3:]):
            take(1)  # a point of three zeros ends the table
    return entry
