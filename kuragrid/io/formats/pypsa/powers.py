"""What PyPSA's generators, loads, storage, links and processes put into the AC buses."""

import re
from collections import defaultdict
from collections.abc import Container
from typing import Any, NamedTuple

from ...network import Note, some
from ..rows import CheckedBuilder, Row
from .tables import Tables

_INVERTER_CARRIERS = re.compile(r"wind|solar|\bpv\b|batter|fuel.?cell|v2g", re.IGNORECASE)
# Beyond a link to one of these, there is more of the power grid rather than a fuel or a use.
_GRID_CARRIERS = re.compile(r"\b(hv)?dc\b|volt|electric", re.IGNORECASE)


class Generator(NamedTuple):
    row: Row
    bus: str
    output: float  # MW
    capacity: float
    turns: bool


class Powers:
    def __init__(self, builder: CheckedBuilder, tables: Tables, ac_buses: Container[Any]) -> None:
        self._builder = builder
        self._tables = tables
        self._ac_buses = ac_buses
        self._buses = {bus.key: bus for bus in tables["buses"]}
        self.elsewhere: dict[Any, float] = defaultdict(float)  # the MW put into each of the other buses
        self.generators: list[Generator] = []  # those in service at the AC buses

    def add_all(self) -> None:
        self._add_loads()
        for row in self._tables["generators"]:
            self._add_generator(row)
        for row in (*self._tables["storage_units"], *self._tables["stores"]):
            self._inject(row, self._dispatch(row, "p") * row.get("sign", 1))
        for row in self._tables["shunt_impedances"]:
            kilovolts = self._buses[row.bus("bus", self._buses)].get("v_nom", 1)
            self._inject(row, row.get("g", 0) * kilovolts**2 * row.get("sign", -1))
        for component in ("links", "processes"):
            for row in self._tables[component]:
                self._add_converter(component, row)
            delayed = [repr(row.key) for row in self._tables[component] if row["active"] and _has_delay(row)]
            if delayed and not self._tables.is_solved:
                self._builder.notes.append(Note(f"left out the delays of the {component} {some(delayed)}"))

    def _dispatch(self, row: Row, result: str) -> float:
        """The solved power, or else the set point. PyPSA does not save a result that is always zero."""
        if self._tables.is_solved:
            return row.get(result, 0)
        return row.get(result) or row.get("p_set", 0)

    def _inject(self, row: Row, megawatts: float) -> None:
        if row.bus("bus", self._buses) in self._ac_buses:
            self._builder.load(row["bus"], -megawatts, row["active"])
        elif row["active"]:
            self.elsewhere[row["bus"]] += megawatts

    def _add_loads(self) -> None:
        def demand(row: Row) -> float:
            """A load is not dispatched, so its set point holds wherever it has no result."""
            return -row.get("sign", -1) * (row.get("p") or row.get("p_set", 0))

        loads = self._tables["loads"]
        for row in loads:
            self._inject(row, -demand(row))
        in_file = sum(demand(row) for row in loads if row["active"]) + sum(self.elsewhere.values())
        self._builder.compare_total("load", in_file)

    def _add_generator(self, row: Row) -> None:
        sign = row.get("sign", 1)  # also a unit: 0.001 for a generator in kW
        output = self._dispatch(row, "p") * sign
        if sign < 0 or row.bus("bus", self._buses) not in self._ac_buses:
            self._inject(row, output)
        else:
            self._generate(row, row["bus"], output, _capacity(row) * sign, str(row.get("carrier")))

    def _generate(self, row: Row, bus: str, output: float, capacity: float, carrier: str) -> None:
        self._builder.generator(bus, output, capacity * row.get("p_max_pu", 1), row["active"])
        if row["active"]:
            self.generators.append(Generator(row, bus, output, capacity, not _INVERTER_CARRIERS.search(carrier)))
        if row["active"] and "H" in row:
            self._builder.machine(bus, row["H"], capacity, capacity, output)
        elif row["active"] and not _INVERTER_CARRIERS.search(carrier):
            self._builder.machine(bus, None, None, capacity, output)

    def _add_converter(self, component: str, row: Row) -> None:
        """A link or a process, with any number of ports."""
        ports = sorted({0, 1, *(int(name[3:]) for name in row if re.fullmatch(r"bus\d+", name))})
        buses = {port: row.bus(f"bus{port}", self._buses) for port in ports}
        injected = {port: self._injected(component, row, port) for port in ports}
        on_grid = [port for port in ports if buses[port] in self._ac_buses]
        carriers = [self._buses[buses[port]].get("carrier", "") for port in ports if port not in on_grid]
        for port in ports:
            if port not in on_grid and row["active"]:
                self.elsewhere[buses[port]] += injected[port]
        if len(on_grid) > 1:
            start, end, *on_grid = on_grid
            self._builder.dc_link(buses[start], buses[end], -injected[start], injected[end], row["active"])
        elif on_grid and not any(map(_GRID_CARRIERS.search, carriers)):
            (port,) = on_grid
            carrier = " ".join([row.get("carrier", ""), *carriers])
            rate = _rate(component, row, port)
            if rate > 0 and not _INVERTER_CARRIERS.search(carrier):  # a power station that draws on a fuel's bus
                self._generate(row, buses[port], injected[port], _capacity(row) * rate, carrier)
                return
        for port in on_grid:
            self._builder.load(buses[port], -injected[port], row["active"])

    def _injected(self, component: str, row: Row, port: int) -> float:
        if self._tables.is_solved and self._tables.has_table(f"{component}-p{port}"):
            return -row.get(f"p{port}", 0)  # this includes any delay
        if component == "processes" and self._tables.is_solved and "p" not in row and _rate(component, row, 0):
            return -row.get("p0", 0) * _rate(component, row, port) / _rate(component, row, 0)
        return self._dispatch(row, "p0" if component == "links" else "p") * _rate(component, row, port)


def _has_delay(row: Row) -> bool:
    return any(value for name, value in row.items() if name.startswith("delay"))


def _capacity(row: Row) -> float:
    return max(row.get("p_nom", 0), row.get("p_nom_opt", 0))


def _rate(component: str, row: Row, port: int) -> float:
    """What a port puts into its bus for each MW of dispatch."""
    if component == "processes":
        return row.get(f"rate{port}", 1 if port else -1)
    return -1 if port == 0 else row.get("efficiency" if port == 1 else f"efficiency{port}", 1)
