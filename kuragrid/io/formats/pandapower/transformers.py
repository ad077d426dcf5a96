"""The impedances and phase shifts of pandapower's transformers, with their taps."""

import cmath
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...case_builder import Winding
from ..rows import Row
from .tables import Tables

SIDES = ("hv", "mv", "lv")


class Tap(NamedTuple):
    side: str
    ratio: complex  # by which it multiplies that side's rated voltage


def two_windings(row: Row, tables: Tables, base: float) -> tuple[complex, float]:
    """The impedance times the tap ratio, and the phase shift in degrees."""
    row, taps = _with_taps(row, tables)
    return _transformer(row, taps, tables.voltage(row, "hv_bus"), tables.voltage(row, "lv_bus"), base)


def three_windings(row: Row, tables: Tables, base: float) -> Iterator[Winding]:
    """A three-winding transformer as three two-winding ones that meet at the high voltage."""
    row, taps = _with_taps(row, tables)
    ratings = np.array([row.positive(f"sn_{side}_mva") for side in SIDES], float)
    percents = np.array([_percent_impedance(row, f"vk_{side}_percent", f"vkr_{side}_percent") for side in SIDES])
    pairwise = percents / np.minimum(ratings, np.roll(ratings, -1))
    legs = (pairwise.sum() / 2 - np.roll(pairwise, -1)) * ratings
    star = tables.voltage(row, "hv_bus")
    for side, leg, rating in zip(SIDES, legs.tolist(), ratings.tolist(), strict=True):
        cells = {
            "sn_mva": rating,
            "vn_hv_kv": row["vn_hv_kv"],
            "vn_lv_kv": row[f"vn_{side}_kv"],
            "vk_percent": math.copysign(abs(leg), leg.imag),
            "vkr_percent": leg.real,
            "shift_degree": row.get(f"shift_{side}_degree", 0),
        }
        if side == row.get("loss_side", "hv"):
            cells |= {name: row.get(name, 0) for name in ("pfe_kw", "i0_percent")}
        # The high-voltage leg runs from its bus to the star point, and the others from there to their buses.
        bus_end, star_end = ("hv", "lv") if side == "hv" else ("lv", "hv")
        own_taps = [
            Tap(star_end, 1 / tap.ratio) if row.get("tap_at_star_point") else Tap(bus_end, tap.ratio)
            for tap in taps
            if tap.side == side
        ]
        winding = Row(row.key, row.place, cells)
        impedance, shift = _transformer(winding, own_taps, star, tables.voltage(row, f"{side}_bus"), base)
        yield Winding(row[f"{side}_bus"], impedance.imag, rating, impedance.real, shift if side == "hv" else -shift)


def characteristic(row: Row, entries: list[Row], step: float) -> Row:
    """The entry of a characteristic table for this element at this step."""
    wanted = row["id_characteristic_table"], step
    for entry in entries:
        if (entry.get("id_characteristic"), entry.get("step")) == wanted:
            return entry
    raise row.error(f"its characteristic table {wanted[0]} has no entry for step {step}")


def _with_taps(row: Row, tables: Tables) -> tuple[Row, list[Tap]]:
    """The row with the impedance at its tap position, and its taps."""
    if row.get("tap_dependent_impedance"):
        raise row.error("its impedance is a spline of the tap position; save it with pandapower 3, which has a table")
    ratios = {tap: _stepped_ratio(row, tap) for tap in ("tap", "tap2") if not row.get(f"{tap}_dependency_table")}
    if row.get("tap_dependency_table"):
        entry = characteristic(row, tables["trafo_characteristic_table"], row["tap_pos"])
        ratios["tap"] = cmath.rect(entry.positive("voltage_ratio"), math.radians(entry.get("angle_deg", 0)))
        row = row.changed(**{name: value for name, value in entry.items() if name.startswith("vk")})
    return row, [Tap(row[f"{tap}_side"], ratio) for tap, ratio in ratios.items() if row.get(f"{tap}_side") in SIDES]


def _stepped_ratio(row: Row, tap: str) -> complex:
    kind = row.get(f"{tap}_changer_type")
    is_before_version_3 = f"{tap}_phase_shifter" in row or ("mv_bus" in row and "tap_dependency_table" not in row)
    if kind is None and is_before_version_3:
        kind = "Ideal" if row.get(f"{tap}_phase_shifter") else "Ratio"
    if kind in (None, "Tabular", "None", "nan") or f"{tap}_pos" not in row or f"{tap}_neutral" not in row:
        return 1
    steps = row[f"{tap}_pos"] - row[f"{tap}_neutral"]
    boost = steps * row.get(f"{tap}_step_percent", 0) / 100
    angle = math.radians(row.get(f"{tap}_step_degree", 0))
    if not math.isfinite(boost + angle + steps):
        raise row.error(f"the position and steps of its {tap} must be finite")
    if kind in ("Ratio", "Symmetrical"):
        return 1 + cmath.rect(boost, angle)
    if kind != "Ideal":
        raise row.error(f"{tap}_changer_type must be Ratio, Symmetrical, Ideal or Tabular, but is {kind!r}")
    if (angle and boost) or abs(boost) > 2:
        raise row.error(f"an ideal phase shifter needs either {tap}_step_degree or a small {tap}_step_percent")
    return cmath.rect(1, steps * angle if angle else 2 * math.asin(boost / 2))


def _percent_impedance(row: Row, whole: str, real: str) -> complex:
    z = row[whole]
    r = row[real]
    if abs(r) > abs(z) * (1 + 1e-9):
        raise row.error(f"{real} is {r}, which is more than the whole impedance {whole} of {z}")
    return complex(r, math.copysign(math.sqrt(max(z**2 - r**2, 0)), z))


def _transformer(row: Row, taps: list[Tap], high_bus: float, low_bus: float, base: float) -> tuple[complex, float]:
    """A two-winding transformer in the T model."""
    rated = {side: row.positive(f"vn_{side}_kv") for side in ("hv", "lv")}
    shift = row.get("shift_degree", 0)
    for side, ratio in taps:
        if side in rated:
            rated[side] *= abs(ratio)
            shift += math.degrees(cmath.phase(ratio)) * (1 if side == "hv" else -1)
    rating = row.positive("sn_mva")
    iron = row.get("pfe_kw", 0) / 1e3
    scale = (rated["lv"] / low_bus) ** 2 * base / row.positive("parallel", 1)
    z = _percent_impedance(row, "vk_percent", "vkr_percent") / 100 / rating * scale
    magnetising = complex(iron, -math.sqrt(max((row.get("i0_percent", 0) / 100 * rating) ** 2 - iron**2, 0))) / scale
    half = complex(
        z.real * row.get("leakage_resistance_ratio_hv", 0.5), z.imag * row.get("leakage_reactance_ratio_hv", 0.5)
    )
    series = z + half * (z - half) * magnetising
    return series * (rated["hv"] / rated["lv"]) / (high_bus / low_bus), shift
