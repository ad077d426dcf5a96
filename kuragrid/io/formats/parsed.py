"""A case as powerio holds it, together with what powerio leaves out."""

import io
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ..import_log import ImportLog
from ..network import Note, ReadError

LOAD = "load in MW"
GENERATION = "generation in MW"
_ABOUT_ELEMENTS = re.compile("UNSUPPORTED|UNMODEL|DROPPED|IGNORED|SKIPPED")
_TOTAL_TOLERANCE = 1e-6  # relative


class Unit(NamedTuple):
    """What a RAW file says of a generator besides its power. The impedance ZR + jZX is on the unit's own base."""

    id: str
    source_impedance: complex
    is_converter: bool


class Link(NamedTuple):
    """A DC link or series device in service, which takes `sent` MW from one bus and gives `received` to the other."""

    source: int
    target: int
    sent: float
    received: float


class Draw(NamedTuple):
    """The MW that a converter or another device in service takes from a bus."""

    bus: int
    megawatts: float


@dataclass
class ParsedCase:
    """
    Attributes:
        network: a `powerio.BalancedNetwork`.
        impedance_scale: what its branches' r and x must be multiplied by, to be per unit.
        load_scale: what its loads must be multiplied by, to be MW.
        identities: the id and kind of each of its branches.
        three_winding_ids: the id of each of its three-winding transformers.
        units: one for each of its generators in a RAW file, and otherwise none.
        links, draws: fixed powers that are not in `network`.
        solved_flows: the MW into both ends of each branch, where the file has them and `network` does not.
        powermodels: the whole document of a PowerModels file.
    """

    network: Any
    format: str
    impedance_scale: float = 1.0
    load_scale: float = 1.0
    names: Mapping[int, Any] = field(default_factory=dict)
    positions: Mapping[int, Any] = field(default_factory=dict)
    is_drawing: bool = False  # the file says that its coordinates are not geographic
    states_frequency: bool = False
    identities: list[tuple[Hashable, str]] = field(default_factory=list)
    three_winding_ids: list[Hashable] = field(default_factory=list)
    units: list[Unit] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)
    draws: list[Draw] = field(default_factory=list)
    solved_flows: list[tuple[float, float]] = field(default_factory=list)
    powermodels: dict[str, Any] | None = None
    notes: list[Note] = field(default_factory=list)
    log: ImportLog = field(default_factory=ImportLog)

    def compare(self, stated: Mapping[str, float]) -> None:
        """Check powerio against counts and totals in service that were taken from the file without it."""
        case = self.network
        read = {
            "buses": case.n_buses,
            "generators": case.n_generators,
            "loads": case.n_loads,
            "branches": case.n_branches + case.n_transformers_3w,
            LOAD: sum(load["p"] for load in case.loads if load["in_service"]),
            GENERATION: sum(unit["pg"] for unit in case.generators if unit["in_service"]),
        }
        for what, value in stated.items():
            tolerance = _TOTAL_TOLERANCE * max(abs(value), 1) if what in (LOAD, GENERATION) else 0
            scale = self.load_scale if what == LOAD else 1
            self.log.compare(what, value * scale, read[what] * scale, tolerance=tolerance)


def run_powerio(path: Path, text: str | None, notes: list[Note], format: str | None = None) -> Any:
    """powerio's module for `text`, or for the binary file or folder at `path`."""
    import powerio

    source: Any = str(path) if text is None else io.StringIO(text)
    named: dict[str, Any] = {} if text is None else {"name": path.name.lower()}
    try:
        module = powerio.parse(source, format=format, **named)
    except Exception as error:
        raise ReadError(f"{path}: {error}") from error
    notes += [Note(f"powerio: {each.message}") for each in module.diagnostics if _ABOUT_ELEMENTS.search(each.code)]
    return module


def branch_kind(branch: Mapping[str, Any]) -> str:
    return "transformer" if branch["tap"] or branch["shift"] else "line"
