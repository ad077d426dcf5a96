"""What pandapower's generators, loads and DC equipment put into the AC buses."""

import math
from collections.abc import Hashable

from ....grid.case import Link, Load, Unit
from ...import_log import ImportLog
from ...network import Note
from ..rows import Row
from ..table_checks import compare_total
from .converters import converter_draws
from .tables import Tables
from .transformers import characteristic

_GENERATORS = ("gen", "sgen", "asymmetric_sgen", "ext_grid")
_STATIC_GENERATORS = ("sgen", "asymmetric_sgen")
_LOADS = ("load", "asymmetric_load")
_OTHER_CONSUMERS = ("storage", "ward", "xward", "motor", "shunt")


def unit_id(table: str, key: Hashable) -> str:
    return f"{table} {key}"


class Powers:
    def __init__(self, tables: Tables, base_mva: float, notes: list[Note]) -> None:
        self.units: list[Unit] = []
        self.loads: list[Load] = []
        self.links: list[Link] = []
        self._tables = tables
        self._base = base_mva
        self._notes = notes

    def add_all(self, log: ImportLog) -> None:
        tables = self._tables
        self.units += [self._unit(name, row) for name in _GENERATORS for row in tables[name]]
        self.loads += [self._load(name, row) for name in _LOADS for row in tables[name]]
        outputs = [unit.output for unit in self.units if unit.bus in tables.live_buses]
        demands = [load.power for load in self.loads if load.bus in tables.live_buses]
        compare_total(log, "generation", self._total(_GENERATORS), outputs, self._base)
        compare_total(log, "load", self._total(_LOADS), demands, self._base)

        self.loads += [self._load(name, row) for name in _OTHER_CONSUMERS for row in tables[name]]
        self.links += [self._link(row) for row in tables["dcline"]]
        for bus, megawatts in converter_draws(tables, self._notes):
            self.loads.append(Load(bus, megawatts / self._base))

    def _total(self, names: tuple[str, ...]) -> float:
        live = self._tables.live_buses
        return sum(self._megawatts(name, row) for name in names for row in self._tables[name] if row["bus"] in live)

    def _unit(self, table: str, row: Row) -> Unit:
        return Unit(
            row.bus("bus", self._tables.kilovolts),
            unit_id(table, row.key),
            output=self._megawatts(table, row) / self._base,
            rating=row.get("sn_mva", math.nan) / self._base,
            H=float(row.get("H", row.get("h_s", math.nan))),
            in_service=bool(row["in_service"]),
            capacity=row.get("max_p_mw", math.nan) / self._base,
            turns=table not in _STATIC_GENERATORS,
        )

    def _load(self, table: str, row: Row) -> Load:
        bus = row.bus("bus", self._tables.kilovolts)
        return Load(bus, self._megawatts(table, row) / self._base, in_service=bool(row["in_service"]))

    def _link(self, row: Row) -> Link:
        ends = [row.bus(end, self._tables.kilovolts) for end in ("from_bus", "to_bus")]
        source, target = ends if row["p_mw"] > 0 else reversed(ends)
        sent = abs(row["p_mw"])
        received = sent * (1 - row["loss_percent"] / 100) - row["loss_mw"]
        return Link(source, target, sent / self._base, received / self._base, in_service=bool(row["in_service"]))

    def _megawatts(self, table: str, row: Row) -> float:
        """What a generator gives or a consumer takes, at 1 per unit."""
        if not row["in_service"]:
            return 0.0
        if table in ("ward", "xward"):
            return row["ps_mw"] + row["pz_mw"]
        if table == "shunt":
            return self._shunt_megawatts(row)
        if table == "motor":
            unscaled = row["pn_mech_mw"] * row["loading_percent"] / row.positive("efficiency_percent")
        elif table.startswith("asymmetric"):
            unscaled = sum(row[f"p_{phase}_mw"] for phase in "abc")
        elif table == "ext_grid" or row.get("slack"):
            unscaled = row.get("p_mw", 0)  # a slack needs no set point
        else:
            unscaled = row["p_mw"]
        return unscaled * row.get("scaling", 1)

    def _shunt_megawatts(self, row: Row) -> float:
        kilovolts = self._tables.voltage(row)
        if row.get("step_dependency_table"):
            at_rated_voltage = characteristic(row, self._tables["shunt_characteristic_table"], row["step"])["p_mw"]
        else:
            at_rated_voltage = row["p_mw"] * row["step"]
        return at_rated_voltage * (kilovolts / row.positive("vn_kv", kilovolts)) ** 2
