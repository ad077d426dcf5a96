"""Collect the elements of a power-flow case, in MW and per-unit reactance, whatever their format."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from itertools import combinations
from typing import Any, Literal, NamedTuple

import numpy as np

from .import_log import ImportLog
from .machines.sizes import REFERENCE_MVA, machine_size
from .network import Circuit, Network, Note, ReadError, counted, known_limit
from .values import choose_snapshot as choose_snapshot
from .values import given as given

_REMARKS = {
    "bus": ("dropped {} marked isolated or out of service", False),
    "element": ("dropped {} out of service or switched off", True),
    "DC link": ("replaced {} by fixed powers at the ends", False),
    "three-winding transformer": ("replaced {} by lines between the windings' buses", True),
    "unrated machine": (f"took {REFERENCE_MVA:g} MVA as the rating of {{}} with an inertia constant", True),
}


class Winding(NamedTuple):
    """A leg of a three-winding transformer."""

    bus: Hashable
    reactance: float
    rating: float
    resistance: float = np.nan
    shift: float = 0.0  # degrees, from the bus to the star point


class CaseBuilder:
    def __init__(self, format: str, base_mva: float, frequency: float) -> None:
        self.format = format
        self.base_mva = base_mva
        self.frequency = frequency
        self.states_frequency = self.slack_is_undispatched = False
        self.degrees_are: Literal["stated", "usual", "possible"] = "usual"
        self.notes: list[Note] = []
        self.log = ImportLog()
        self._buses: dict[Hashable, dict[str, Any]] = {}
        self._dropped: set[Hashable] = set()
        self._branches: list[tuple[Hashable, Hashable, float]] = []
        self._circuits: list[Circuit] = []
        self._shifts: list[float] = []
        self._solved_outflow: defaultdict[Hashable, float] = defaultdict(float)
        self._winding_impedances: dict[int, complex] = {}
        self._counts: Counter[str] = Counter()
        self._sized_by: Counter[str] = Counter()
        self._unsized: list[Hashable] = []

    def bus(self, key: Hashable, name: Any, position: Sequence[Any], kilovolts: Any, in_service: bool = True) -> None:
        if key in self._buses or key in self._dropped:
            raise ReadError(f"bus {key!r} is listed twice")
        if not in_service:
            self._dropped.add(key)
            self._counts["bus"] += 1
            return
        self._buses[key] = {
            "name": " ".join(str(name).split()) if given(name) else "",
            "slack": np.nan,
            "solved_angle": np.nan,
            "voltage": float(kilovolts) if given(kilovolts) and kilovolts > 0 else np.nan,
            "position": [float(value) if given(value) else np.nan for value in position[:2]],
            **dict.fromkeys(("generation", "load", "capacity", "stored_energy", "ratings_without_H"), 0.0),
        }

    def _live(self, in_service: Any, *keys: Hashable) -> bool:
        for key in keys:
            if key not in self._buses and key not in self._dropped:
                raise ReadError(f"an element is connected to bus {key!r}, which is not listed")
        live = bool(in_service) and self._dropped.isdisjoint(keys)
        self._counts["element"] += not live
        return live

    def _add(self, key: Hashable, quantity: str, megawatts: float) -> None:
        if not np.isfinite(megawatts):
            raise ReadError(f"the {quantity} at bus {key!r} is {megawatts}")
        self._buses[key][quantity] += megawatts / self.base_mva

    def slack(self, key: Hashable, degrees: float = 0.0) -> None:
        if self._live(True, key):
            self._buses[key]["slack"] = np.radians(degrees)

    def solved_angle(self, key: Hashable, degrees: Any) -> None:
        """The angle of a solved power flow that the file holds, which the reading is checked against."""
        if key in self._buses and given(degrees):
            self._buses[key]["solved_angle"] = np.radians(degrees)

    def solved_outflow(self, key: Hashable, megawatts: float) -> None:
        """What a solved power flow sends into one AC branch at this bus. Give both ends of every branch, or none."""
        self._solved_outflow[key] += megawatts / self.base_mva

    def generator(self, key: Hashable, output: float, capacity: Any, in_service: Any = True) -> None:
        if self._live(in_service, key):
            self._add(key, "generation", output)
            self._add(key, "capacity", capacity if given(capacity) and np.isfinite(capacity) else 0.0)

    def load(self, key: Hashable, demand: float, in_service: Any = True) -> None:
        if self._live(in_service, key):
            self._add(key, "load", demand)

    def machine(self, key: Hashable, H: Any, rating: Any, capacity: Any, output: float) -> None:
        """A generator in service that turns, with its inertia constant in seconds and its rating in MVA if known."""
        if key not in self._buses:
            return
        if given(H):
            is_rated = given(rating) and bool(rating)
            self._counts["unrated machine"] += not is_rated
            self._add(key, "stored_energy", H * (rating if is_rated else REFERENCE_MVA))
            return
        basis, size = machine_size(self.base_mva, known_limit(rating), known_limit(capacity), abs(output))
        if size > 0:
            self._sized_by[basis] += 1
            self._add(key, "ratings_without_H", size)
        else:
            self._unsized.append(key)

    def _size_slack_machines(self) -> None:
        """An external grid has no stated size, so it is sized by what it has to supply."""
        slack = [key for key in self._unsized if not np.isnan(self._buses[key]["slack"])]
        shortfall = abs(sum(bus["load"] - bus["generation"] for bus in self._buses.values())) * self.base_mva
        for key in slack if shortfall else ():
            self._sized_by["output"] += 1
            self._add(key, "ratings_without_H", shortfall / len(slack))

    def dc_link(self, source: Any, target: Any, sent: float, received: float, in_service: Any = True) -> None:
        if self._live(in_service, source, target):
            self._counts["DC link"] += 1
            self._add(source, "load", sent)
            self._add(target, "load", -received)

    def branch(
        self,
        source: Hashable,
        target: Hashable,
        reactance: float,
        circuit: Circuit,
        in_service: Any = True,
        shift: Any = 0,
    ) -> None:
        """`reactance` includes the tap ratio, and is zero for a closed switch.

        `shift` is in degrees, vector group included: the flow is (source's angle − target's − shift) / reactance.
        """
        if self._live(in_service, source, target):
            if not np.isfinite(reactance):
                raise ReadError(f"the branch from bus {source!r} to {target!r} has reactance {reactance}")
            self._branches.append((source, target, reactance))
            self._circuits.append(circuit._replace(rating=known_limit(circuit.rating)))
            if not np.isfinite(shift):
                raise ReadError(f"the branch from bus {source!r} to {target!r} has the phase shift {shift}")
            self._shifts.append(shift)

    def star(self, id: Hashable, legs: Sequence[Winding], in_service: Any) -> None:
        """A transformer's legs, with the star point eliminated. Each pair gets the lower of its two ratings."""
        legs = [leg for leg in legs if in_service and self._live(True, leg.bus)]
        self._counts["three-winding transformer"] += bool(legs)
        for (first, start), (second, end) in combinations(enumerate(legs), 2):
            others = [leg.reactance for index, leg in enumerate(legs) if index not in (first, second)]
            if all(others):
                x = start.reactance
                y = end.reactance
                circuit = Circuit(id, "transformer", np.minimum(known_limit(start.rating), known_limit(end.rating)))
                impedances = [complex(leg.resistance, leg.reactance) for leg in legs]
                one = impedances.pop(second)
                two = impedances.pop(first)
                self._winding_impedances[len(self._branches)] = one + two + sum(one * two / z for z in impedances)
                reactance = x + y + sum(x * y / other for other in others)
                self.branch(start.bus, end.bus, reactance, circuit, shift=start.shift - end.shift)

    def network(self) -> Network:
        if not self._buses:
            raise ReadError("the case has no bus in service")
        self._size_slack_machines()
        index = {key: position for position, key in enumerate(self._buses)}
        columns = {name: [bus[name] for bus in self._buses.values()] for name in next(iter(self._buses.values()))}
        edges = np.array([(index[source], index[target]) for source, target, _ in self._branches], int).reshape(-1, 2)
        with np.errstate(divide="ignore"):
            network = Network(
                self.format, list(index), edges, 1 / np.array([x for *_, x in self._branches], float), is_case=True
            )
        for name in ("generation", "load", "capacity", "slack", "voltage", "stored_energy", "ratings_without_H"):
            setattr(network, name, np.array(columns[name]))
        network.set_circuits(self._circuits)
        network.shift = np.radians(self._shifts) if any(self._shifts) else None
        network.log = self.log
        network.solved_angle = np.array(columns["solved_angle"])
        if any(self._solved_outflow.values()):
            network.solved_outflow = np.array([self._solved_outflow[key] for key in index])
        network.winding_impedances = self._winding_impedances
        network.base_power = self.base_mva
        network.ratings_sized_by = self._sized_by
        network.frequency = self.frequency
        network.states_frequency = self.states_frequency
        positions = np.array(columns["position"])
        if np.nan_to_num(positions).any():
            network.positions = positions
            network.degrees_are = self.degrees_are
        network.names = columns["name"] if any(columns["name"]) and columns["name"] != list(map(str, index)) else None
        network.slack_is_undispatched = self.slack_is_undispatched
        network.notes = self.notes
        for kind, (text, routine) in _REMARKS.items():
            if self._counts[kind]:
                network.note(text.format(counted(self._counts[kind], kind)), routine=routine)
        return network
