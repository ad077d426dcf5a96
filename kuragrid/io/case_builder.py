"""Fill a `Case` one element at a time, in MW and degrees. Readers list its rows themselves; this is for scripts."""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Literal, NamedTuple

from ..grid import case as rows
from .convert.from_case import network_of
from .import_log import ImportLog
from .imported_case import ImportedCase
from .network import Circuit, Network, Note
from .values import choose_snapshot, given

__all__ = ["CaseBuilder", "Winding", "choose_snapshot", "given"]


class Winding(NamedTuple):
    """A leg of a three-winding transformer."""

    bus: Hashable
    reactance: float
    rating: float
    resistance: float = math.nan
    shift: float = 0.0  # degrees, from the bus to the star point


def _number(value: float | None) -> float:
    return float(value) if value is not None and given(value) else math.nan


class CaseBuilder:
    """The elements are checked, and those out of service dropped, when `network` is called."""

    def __init__(self, format: str, base_mva: float, frequency: float) -> None:
        self.format = format
        self.base_mva = base_mva
        self.frequency = frequency
        self.states_frequency = False
        self.slack_is_undispatched = False
        self.degrees_are: Literal["stated", "usual", "possible"] = "usual"
        self.notes: list[Note] = []
        self.log = ImportLog()
        self._buses: list[rows.Bus] = []
        self._branches: list[rows.Branch] = []
        self._units: list[rows.Unit] = []
        self._loads: list[rows.Load] = []
        self._links: list[rows.Link] = []
        self._stars: list[rows.ThreeWinding] = []
        self._slack_angles: dict[Hashable, float] = {}
        self._solved_angles: dict[Hashable, float] = {}
        self._solved_outflows: dict[Hashable, float] = defaultdict(float)

    def bus(
        self,
        key: Hashable,
        name: object,
        position: Sequence[float | None],
        kilovolts: float | None,
        in_service: bool = True,
    ) -> None:
        place = (_number(position[0]), _number(position[1]))
        text = str(name) if given(name) else ""
        self._buses.append(rows.Bus(key, text, _number(kilovolts), in_service=in_service, position=place))

    def slack(self, key: Hashable, degrees: float = 0.0) -> None:
        self._slack_angles[key] = math.radians(degrees)

    def solved_angle(self, key: Hashable, degrees: float | None) -> None:
        self._solved_angles[key] = math.radians(_number(degrees))

    def solved_outflow(self, key: Hashable, megawatts: float) -> None:
        self._solved_outflows[key] += megawatts / self.base_mva

    def generator(self, key: Hashable, output: float, capacity: float | None, in_service: bool = True) -> None:
        unit = rows.Unit(key, str(len(self._units) + 1), output / self.base_mva, in_service=in_service, turns=False)
        self._units.append(unit._replace(capacity=_number(capacity) / self.base_mva))

    def machine(
        self, key: Hashable, H: float | None, rating: float | None, capacity: float | None, output: float
    ) -> None:
        """A generator that turns. It gives no power beyond that of `generator`, so `output` only sizes it."""
        self.generator(key, output, capacity)
        size = _number(rating) / self.base_mva
        self._units[-1] = self._units[-1]._replace(H=_number(H), rating=size, turns=True, availability=0.0)
        self.generator(key, -output, None)

    def load(self, key: Hashable, demand: float, in_service: bool = True) -> None:
        self._loads.append(rows.Load(key, demand / self.base_mva, in_service=in_service))

    def dc_link(
        self, source: Hashable, target: Hashable, sent: float, received: float, in_service: bool = True
    ) -> None:
        base = self.base_mva
        self._links.append(rows.Link(source, target, sent / base, received / base, in_service=in_service))

    def branch(
        self,
        source: Hashable,
        target: Hashable,
        reactance: float,
        circuit: Circuit,
        in_service: bool = True,
        shift: float = 0,
    ) -> None:
        """`reactance` includes the tap ratio, and is zero for a closed switch."""
        branch = rows.Branch(
            source,
            target,
            circuit.id,
            circuit.kind,
            circuit.resistance,
            reactance,
            shift=math.radians(shift),
            in_service=in_service,
            rating=circuit.rating,
            length=circuit.length,
            parallel=circuit.parallel,
        )
        self._branches.append(branch)

    def star(self, id: Hashable, legs: Sequence[Winding], in_service: bool) -> None:
        windings = tuple(
            rows.Winding(leg.bus, leg.resistance, leg.reactance, shift=math.radians(leg.shift), rating=leg.rating)
            for leg in legs
        )
        self._stars.append(rows.ThreeWinding(id, windings, in_service=in_service))

    def network(self) -> Network:
        held = self._slack_angles
        case = rows.Case(
            self.base_mva,
            self.frequency,
            buses=tuple(
                bus._replace(is_slack=bus.label in held, angle=held.get(bus.label, 0.0)) for bus in self._buses
            ),
            listed_branches=tuple(self._branches),
            units=tuple(self._units),
            loads=tuple(self._loads),
            links=tuple(self._links),
            three_windings=tuple(self._stars),
        )
        imported = ImportedCase(
            self.format,
            case,
            self.log,
            self.notes,
            states_frequency=self.states_frequency,
            degrees_are=self.degrees_are,
            has_external_grid=self.slack_is_undispatched,
            solved_angles=self._solved_angles,
            solved_outflows=self._solved_outflows,
            attaches_unasked=False,
        )
        return network_of(imported)
