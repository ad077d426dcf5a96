"""pandapower networks, live or as JSON.

powerio ignores their switches, impedances and three-winding transformers, and pandapower's own loader imports
whatever modules a file names. So the element tables are read here, as plain data.
"""

import json
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..network import Network, Note, ReadError
from .builder import CaseBuilder, given

Element = dict[str, Any]
Tables = Callable[[str], list[Element]]
_UNMODELLED = ("tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc")
_SWITCH_REACTANCE_SHARE = 5**-0.5  # pandapower takes r / x = 2


def from_json(text: str) -> Network:
    content = json.loads(text)["_object"]
    content = json.loads(content) if isinstance(content, str) else content

    def table(name: str) -> list[Element]:
        frame = json.loads(content[name]["_object"]) if name in content else {"index": [], "data": []}
        return _elements(frame)

    try:
        return _convert(table, content.get("sn_mva", 1.0), content.get("f_hz", 50.0))
    except TypeError as error:
        raise ReadError(f"a value has the wrong type, such as a number saved as text ({error})") from error


def from_object(net: Any) -> Network:
    def table(name: str) -> list[Element]:
        return (
            _elements(net[name].astype(object).where(net[name].notna(), None).to_dict("split")) if name in net else []
        )

    return _convert(table, net["sn_mva"], net["f_hz"])


def _elements(frame: dict[str, Any]) -> list[Element]:
    """Rows without their empty cells, so that `get` supplies pandapower's defaults."""
    return [
        {"index": index} | {name: value for name, value in zip(frame["columns"], row, strict=True) if given(value)}
        for index, row in zip(frame["index"], frame["data"], strict=True)
    ]


def _convert(table: Tables, base: float, frequency: float) -> Network:
    builder = CaseBuilder("pandapower", base, frequency)
    old_places = {row["index"]: (row.get("x"), row.get("y")) for row in table("bus_geodata")}
    for bus in table("bus"):
        place = json.loads(bus["geo"]) if isinstance(bus.get("geo"), str) else bus.get("geo")
        position = place["coordinates"] if place else old_places.get(bus["index"], (None, None))
        builder.bus(bus["index"], bus.get("name"), position, bus["in_service"])
    _branches(builder, table, {bus["index"]: bus["vn_kv"] for bus in table("bus")})
    _injections(builder, table, {bus["index"]: bus["vn_kv"] for bus in table("bus")})
    for name in _UNMODELLED:
        if any(row["in_service"] for row in table(name)):
            builder.notes.append(Note(f"left out the {name} table, which this model cannot represent"))
    return builder.network()


def _branches(builder: CaseBuilder, table: Tables, kilovolts: dict[int, float]) -> None:
    base, opened = builder.base_mva, set()
    for switch in table("switch"):
        if switch["et"] == "b":
            ohms = switch.get("z_ohm", 0) * _SWITCH_REACTANCE_SHARE
            builder.branch(
                switch["bus"], int(switch["element"]), ohms * base / kilovolts[switch["bus"]] ** 2, switch["closed"]
            )
        elif not switch["closed"]:
            opened |= {(switch["et"], switch["element"]), (switch["et"], switch["element"], switch["bus"])}
    for line in table("line"):
        ohms = line["x_ohm_per_km"] * line["length_km"] / line.get("parallel", 1)
        live = line["in_service"] and ("l", line["index"]) not in opened
        builder.branch(line["from_bus"], line["to_bus"], ohms * base / kilovolts[line["from_bus"]] ** 2, live)
    for each in table("impedance"):
        builder.branch(each["from_bus"], each["to_bus"], each["xft_pu"] * base / each["sn_mva"], each["in_service"])
    for each in table("trafo"):
        reactance, shift = _transformer(each, kilovolts[each["hv_bus"]], kilovolts[each["lv_bus"]], base)
        builder.branch(
            each["hv_bus"], each["lv_bus"], reactance, each["in_service"] and ("t", each["index"]) not in opened, shift
        )
    for each in table("trafo3w"):
        legs = [leg for leg in _legs(each, kilovolts, base) if ("t3", each["index"], leg[0]) not in opened]
        builder.star(legs, each["in_service"], bool(each.get("shift_mv_degree") or each.get("shift_lv_degree")))


def _transformer(row: Element, high_bus: float, low_bus: float, base: float) -> tuple[float, bool]:
    """Reactance times tap ratio of a two-winding transformer in the T model, and whether it shifts the phase."""
    if row.get("tap_dependency_table") or row.get("tap_dependent_impedance"):
        raise ReadError(f"transformer {row['index']} takes its impedance from a tap table, which is not supported")
    rated, shifts = {"hv": row["vn_hv_kv"], "lv": row["vn_lv_kv"]}, bool(row.get("shift_degree"))
    for tap in ("tap", "tap2"):
        steps = row[f"{tap}_pos"] - row.get(f"{tap}_neutral", np.nan) if f"{tap}_pos" in row else 0
        older_kind = {True: "Ideal", False: "Ratio", None: None}[row.get(f"{tap}_phase_shifter")]
        kind = row.get(f"{tap}_changer_type", older_kind)
        if given(steps) and steps and row.get(f"{tap}_side") in rated and kind in ("Ratio", "Symmetrical", "Ideal"):
            boost = (
                steps
                * row.get(f"{tap}_step_percent", 0)
                / 100
                * np.exp(1j * np.radians(row.get(f"{tap}_step_degree", 0)))
            )
            shifts |= kind == "Ideal" or abs(boost.imag) > 1e-12
            rated[row[f"{tap}_side"]] *= 1 if kind == "Ideal" else abs(1 + boost)
    rating, iron = row["sn_mva"], row.get("pfe_kw", 0) / 1e3
    scale = (rated["lv"] / low_bus) ** 2 * base / row.get("parallel", 1)
    r, z = row["vkr_percent"] / 100 / rating * scale, row["vk_percent"] / 100 / rating * scale
    x = np.sign(z) * np.sqrt(max(z**2 - r**2, 0))
    magnetising = complex(iron, -np.sqrt(max((row.get("i0_percent", 0) / 100 * rating) ** 2 - iron**2, 0))) / scale
    half = complex(r * row.get("leakage_resistance_ratio_hv", 0.5), x * row.get("leakage_reactance_ratio_hv", 0.5))
    series = complex(r, x) + half * (complex(r, x) - half) * magnetising
    return series.imag * (rated["hv"] / rated["lv"]) / (high_bus / low_bus), shifts


def _legs(row: Element, kilovolts: dict[int, float], base: float) -> Iterator[tuple[int, float]]:
    """A three-winding transformer as three two-winding ones that meet at the high voltage."""
    sides = ("hv", "mv", "lv")
    ratings = np.array([row[f"sn_{side}_mva"] for side in sides])
    z, r = (np.array([row[f"{kind}_{side}_percent"] for side in sides]) for kind in ("vk", "vkr"))
    pairwise = (r + 1j * np.sqrt(z**2 - r**2)) / np.minimum(ratings, np.roll(ratings, -1))
    legs, star = (pairwise.sum() / 2 - np.roll(pairwise, -1)) * ratings, kilovolts[row["hv_bus"]]
    for side, leg, rating in zip(sides, legs, ratings, strict=True):
        winding = {
            "index": row["index"],
            "sn_mva": rating,
            "vn_hv_kv": row["vn_hv_kv"],
            "vn_lv_kv": row[f"vn_{side}_kv"],
            "vk_percent": np.sign(leg.imag) * abs(leg),
            "vkr_percent": leg.real,
        }
        if side == row.get("loss_side", "hv"):
            winding |= {name: row.get(name, 0) for name in ("pfe_kw", "i0_percent")}
        if side == row.get("tap_side"):
            winding |= (
                {"tap_phase_shifter": False}
                if "tap_changer_type" not in row and "tap_dependency_table" not in row
                else {}
            )
            winding |= {name: value for name, value in row.items() if name.startswith("tap_")}
            winding["tap_side"] = "hv" if (side == "hv") != bool(row.get("tap_at_star_point")) else "lv"
            if row.get("tap_at_star_point"):  # the same ratio, seen from the other end
                step = row.get("tap_step_percent", 0)
                winding["tap_step_percent"] = -step / (
                    1 + step / 100 * (row.get("tap_pos", 0) - row.get("tap_neutral", 0))
                )
        yield row[f"{side}_bus"], _transformer(winding, star, kilovolts[row[f"{side}_bus"]], base)[0]


def _injections(builder: CaseBuilder, table: Tables, kilovolts: dict[int, float]) -> None:
    def total(row: Element) -> float:
        return sum(row.get(name, 0) for name in ("p_mw", "p_a_mw", "p_b_mw", "p_c_mw")) * row.get("scaling", 1)

    for row in (*table("gen"), *table("sgen"), *table("asymmetric_sgen"), *table("ext_grid")):
        builder.generator(row["bus"], total(row), row.get("max_p_mw"), row["in_service"])
        if row["in_service"]:
            builder.machine(row["bus"], row.get("H", row.get("h_s")), row.get("sn_mva"))
    for row in (*table("ext_grid"), *(row for row in table("gen") if row.get("slack"))):
        if row["in_service"]:
            builder.slack(row["bus"], row.get("va_degree", 0))
    builder.slack_is_undispatched = any(row["in_service"] for row in table("ext_grid"))
    demands: dict[str, Callable[[Element], float]] = {
        **dict.fromkeys(("load", "asymmetric_load", "storage"), total),
        **dict.fromkeys(("ward", "xward"), lambda row: row["ps_mw"] + row["pz_mw"]),
        "motor": lambda row: (
            row["pn_mech_mw"] * row["loading_percent"] / row["efficiency_percent"] * row.get("scaling", 1)
        ),
        "shunt": lambda row: (
            row["p_mw"] * row["step"] * (kilovolts[row["bus"]] / row.get("vn_kv", kilovolts[row["bus"]])) ** 2
        ),
    }
    for name, demand in demands.items():
        for row in table(name):
            builder.load(row["bus"], demand(row), row["in_service"])
    for link in table("dcline"):
        source, target = (link["from_bus"], link["to_bus"])[:: 1 if link["p_mw"] >= 0 else -1]
        sent = abs(link["p_mw"])
        builder.dc_link(
            source, target, sent, sent * (1 - link["loss_percent"] / 100) - link["loss_mw"], link["in_service"]
        )
