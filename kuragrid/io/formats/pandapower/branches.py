"""pandapower's lines, switches, impedances, series capacitors and transformers, with their solved flows."""

import math
from typing import Any

from ...case_builder import CaseBuilder
from ...network import Circuit, Note, counted, known_limit
from ..rows import Row
from .tables import Tables
from .transformers import SIDES, three_windings, two_windings

_SWITCH_REACTANCE_SHARE = 5**-0.5  # pandapower takes r / x = 2
_NO_CURRENT_LIMIT_KA = 999.0  # converted cases have 99999 kA where the source has no rating
_SWITCHED_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_NO_FLOW_MW = 1e-6
_FULL_TURN, _LEAST_VECTOR_GROUP = 360.0, 30.0  # degrees


class Branches:
    def __init__(self, builder: CaseBuilder, tables: Tables) -> None:
        self._builder = builder
        self._tables = tables
        self._base = builder.base_mva
        self._live_buses = {bus.key for bus in tables["bus"] if bus["in_service"]}
        self._opened: set[tuple[Any, ...]] = set()
        self._flows: list[tuple[Any, float | None]] = []  # each branch end's bus and solved MW
        self._shifts: list[tuple[Any, Any, float]] = []
        self._was_switched = False  # since the last power flow

    def add_all(self) -> None:
        for row in self._tables["switch"]:
            self._add_switch(row)
        self._add_lines()
        self._add_impedances()
        self._add_series_capacitors()
        for row in self._tables["trafo"]:
            self._add_transformer(row)
        for row in self._tables["trafo3w"]:
            self._add_three_windings(row)

    def add_solution(self) -> None:
        """Hand over the last power flow to check against, unless branches were added or switched off after it."""
        if not self._flows or self._was_switched or any(flow is None for _, flow in self._flows):
            return
        for bus, flow in self._flows:
            self._builder.solved_outflow(bus, flow or 0)
        angles = {bus.key: self._tables.result("bus", bus, "va_degree") for bus in self._tables["bus"]}
        if self._include_shifts(angles):
            for key, angle in angles.items():
                self._builder.solved_angle(key, angle)

    def _include_shifts(self, angles: dict[Any, Any]) -> bool:
        """pandapower may solve a distribution grid without its transformers' shifts, and does not record that."""
        for start, end, shift in self._shifts:
            if abs(_wrapped(shift)) >= _LEAST_VECTOR_GROUP and None not in (angles[start], angles[end]):
                across = angles[start] - angles[end]
                if abs(_wrapped(across)) < abs(_wrapped(across - shift)):
                    return False
        return True

    def _buses(self, row: Row, *ends: str) -> list[Any]:
        return [row.bus(f"{end}_bus", self._tables.kilovolts) for end in ends]

    def _add(self, table: str, row: Row, reactance: float, circuit: Circuit, live: bool, shift: float = 0) -> None:
        ends = ("hv", "lv") if table == "trafo" else ("from", "to")
        source, target = self._buses(row, *ends)
        self._builder.branch(source, target, reactance, circuit, live, shift)
        if live and reactance and self._live_buses >= {source, target}:
            self._flows += [(row[f"{end}_bus"], self._tables.result(table, row, f"p_{end}_mw")) for end in ends]
            self._shifts.append((source, target, shift))
        elif not live and reactance:  # a branch that is open at one end still draws its losses at the other
            flows = [self._tables.result(table, row, f"p_{end}_mw") or 0 for end in ends]
            self._was_switched |= min(map(abs, flows)) > _NO_FLOW_MW

    def _add_switch(self, row: Row) -> None:
        if row["et"] in _SWITCHED_TABLES:
            if not row["closed"]:
                element = _SWITCHED_TABLES[row["et"]], row["element"]
                self._opened |= {element, (*element, row["bus"])}
            return
        if row["et"] != "b":
            raise row.error(f"et must be b, l, t or t3, but is {row['et']!r}")
        kilovolts = self._tables.voltage(row)
        reactance = row.get("z_ohm", 0) * _SWITCH_REACTANCE_SHARE * self._base / kilovolts**2
        circuit = Circuit(row.key, "other", _megavoltamperes(row, "in_ka", kilovolts), resistance=2 * reactance)
        ends = row.changed(from_bus=row["bus"], to_bus=row.bus("element", self._tables.kilovolts))
        self._add("switch", ends, reactance, circuit, row["closed"])

    def _add_lines(self) -> None:
        lines = self._tables["line"]
        # A case converted from per-unit data has each line's whole impedance on a length of 1 km, and no type.
        placeholders = {line.key for line in lines if line["length_km"] == 1 and "std_type" not in line}
        if 2 * len(placeholders) > len(lines):
            self._builder.notes.append(Note("took the lines' length of 1 km as a placeholder for an unknown one", True))
        else:
            placeholders = set()
        for line in lines:
            voltage = self._tables.voltage(line, "from_bus")
            parallel = line.positive("parallel", 1)
            resistance, reactance = (
                per_km * line["length_km"] / parallel * self._base / voltage**2
                for per_km in (line.get("r_ohm_per_km", math.nan), line["x_ohm_per_km"])
            )
            rating = _megavoltamperes(line, "max_i_ka", voltage) * line.get("df", 1) * parallel
            length = math.nan if line.key in placeholders else line["length_km"]
            live = line["in_service"] and ("line", line.key) not in self._opened
            self._add("line", line, reactance, Circuit(line.key, "line", rating, length, parallel, resistance), live)

    def _add_impedances(self) -> None:
        one_sided = 0
        for row in self._tables["impedance"]:
            scale = self._base / row.positive("sn_mva")  # the base of its impedance, not a rating
            circuit = Circuit(row.key, "other", resistance=row.get("rft_pu", math.nan) * scale)
            self._add("impedance", row, row["xft_pu"] * scale, circuit, row["in_service"])
            one_sided += row["in_service"] and not math.isclose(row["xft_pu"], row.get("xtf_pu", row["xft_pu"]))
        if one_sided:
            text = f"took xft_pu both ways for {counted(one_sided, 'impedance')} with another xtf_pu"
            self._builder.notes.append(Note(text))

    def _add_series_capacitors(self) -> None:
        """A TCSC is a capacitor beside a reactor, which thyristors let conduct for a part of each cycle."""
        unsettled = 0
        for row in self._tables["tcsc"]:
            solved = self._tables.result("tcsc", row, "thyristor_firing_angle_degree")
            angle = math.radians(solved if solved and row.get("controllable") else row["thyristor_firing_angle_degree"])
            if not math.isfinite(angle):
                raise row.error("its firing angle must be finite")
            conducting = (2 * (math.pi - angle) + math.sin(2 * angle)) / math.pi
            ohms = 1 / (conducting / row.positive("x_l_ohm") + 1 / row["x_cvar_ohm"])
            reactance = ohms * self._base / self._tables.voltage(row, "from_bus") ** 2
            self._add("tcsc", row, reactance, Circuit(row.key, "other", resistance=0), row["in_service"])
            unsettled += bool(row["in_service"] and row.get("controllable") and not solved)
        if unsettled:
            text = f"held {counted(unsettled, 'TCSC')} at the given firing angle; run a power flow to meet set_p_to_mw"
            self._builder.notes.append(Note(text))

    def _add_transformer(self, row: Row) -> None:
        if not row["in_service"] or ("trafo", row.key) in self._opened:
            self._add("trafo", row, math.nan, Circuit(row.key), live=False)
            return
        impedance, shift = two_windings(row, self._tables, self._base)
        parallel = row.get("parallel", 1)
        rating = known_limit(row["sn_mva"]) * row.get("df", 1) * parallel
        circuit = Circuit(row.key, "transformer", rating, parallel=parallel, resistance=impedance.real)
        self._add("trafo", row, impedance.imag, circuit, True, shift)

    def _add_three_windings(self, row: Row) -> None:
        if not row["in_service"]:
            return
        legs = dict(zip(SIDES, three_windings(row, self._tables, self._base), strict=True))
        legs = {side: leg for side, leg in legs.items() if ("trafo3w", row.key, leg.bus) not in self._opened}
        self._builder.star(row.key, list(legs.values()), True)
        legs = {side: leg for side, leg in legs.items() if leg.bus in self._live_buses}
        self._flows += [(leg.bus, self._tables.result("trafo3w", row, f"p_{side}_mw")) for side, leg in legs.items()]
        if high := legs.get("hv"):
            self._shifts += [(high.bus, leg.bus, high.shift - leg.shift) for leg in legs.values()]


def _wrapped(degrees: float) -> float:
    return (degrees + _FULL_TURN / 2) % _FULL_TURN - _FULL_TURN / 2


def _megavoltamperes(row: Row, current: str, kilovolts: float) -> float:
    kiloamperes = row.get(current, math.nan)
    return known_limit(3**0.5 * kilovolts * kiloamperes) if kiloamperes < _NO_CURRENT_LIMIT_KA else math.nan
