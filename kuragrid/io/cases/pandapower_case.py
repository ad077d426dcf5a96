"""pandapower networks, live or as JSON.

powerio ignores their switches, impedances and three-winding transformers, and pandapower's own loader imports
whatever modules a file names. So the element tables are read here, as plain data.
"""

import json
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..network import Circuit, Network, Note, ReadError, known_limit
from .builder import CaseBuilder, Winding, given

Element = dict[str, Any]
Tables = Callable[[str], list[Element]]
_UNMODELLED = ("tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc")
_SWITCH_REACTANCE_SHARE = 5**-0.5  # pandapower takes r / x = 2
_NO_CURRENT_LIMIT_KA = 999.0  # converted cases have 99999 kA where the source has no rating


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
    builder.states_frequency, builder.degrees_are = True, "possible"  # drawings are stored as GeoJSON too
    old_places = {row["index"]: (row.get("x"), row.get("y")) for row in table("bus_geodata")}
    for bus in table("bus"):
        place = json.loads(bus["geo"]) if isinstance(bus.get("geo"), str) else bus.get("geo")
        position = place["coordinates"] if place else old_places.get(bus["index"], (None, None))
        builder.bus(bus["index"], bus.get("name"), position, bus["vn_kv"], bus["in_service"])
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
            reactance = ohms * base / kilovolts[switch["bus"]] ** 2
            rating = _megavoltamperes(switch.get("in_ka", np.nan), kilovolts[switch["bus"]])
            circuit = Circuit(switch["index"], "other", rating, resistance=2 * reactance)
            builder.branch(switch["bus"], int(switch["element"]), reactance, circuit, switch["closed"])
        elif not switch["closed"]:
            opened |= {(switch["et"], switch["element"]), (switch["et"], switch["element"], switch["bus"])}
    _lines(builder, table("line"), kilovolts, opened)
    for each in table("impedance"):
        # Its sn_mva is the base of its impedance, not a rating.
        circuit = Circuit(each["index"], "other", resistance=each.get("rft_pu", np.nan) * base / each["sn_mva"])
        reactance = each["xft_pu"] * base / each["sn_mva"]
        builder.branch(each["from_bus"], each["to_bus"], reactance, circuit, each["in_service"])
    for each in table("trafo"):
        impedance, shift = _transformer(each, kilovolts[each["hv_bus"]], kilovolts[each["lv_bus"]], base)
        parallel = each.get("parallel", 1)
        rating = known_limit(each["sn_mva"]) * each.get("df", 1) * parallel
        circuit = Circuit(each["index"], "transformer", rating, parallel=parallel, resistance=impedance.real)
        live = each["in_service"] and ("t", each["index"]) not in opened
        builder.branch(each["hv_bus"], each["lv_bus"], impedance.imag, circuit, live, shift)
    for each in table("trafo3w"):
        legs = [leg for leg in _legs(each, kilovolts, base) if ("t3", each["index"], leg.bus) not in opened]
        builder.star(each["index"], legs, each["in_service"])


def _megavoltamperes(kiloamperes: float, kilovolts: float) -> float:
    return known_limit(3**0.5 * kilovolts * kiloamperes) if kiloamperes < _NO_CURRENT_LIMIT_KA else np.nan


def _lines(builder: CaseBuilder, lines: list[Element], kilovolts: dict[int, float], opened: set[Any]) -> None:
    # A case converted from per-unit data has each line's whole impedance on a length of 1 km, and no type.
    placeholders = {line["index"] for line in lines if line["length_km"] == 1 and "std_type" not in line}
    if 2 * len(placeholders) > len(lines):
        builder.notes.append(Note("took the lines' length of 1 km as a placeholder for an unknown one", True))
    else:
        placeholders = set()
    for line in lines:
        voltage, parallel = kilovolts[line["from_bus"]], line.get("parallel", 1)
        resistance, reactance = (
            per_km * line["length_km"] / parallel * builder.base_mva / voltage**2
            for per_km in (line.get("r_ohm_per_km", np.nan), line["x_ohm_per_km"])
        )
        rating = _megavoltamperes(line.get("max_i_ka", np.nan), voltage) * line.get("df", 1) * parallel
        length = np.nan if line["index"] in placeholders else line["length_km"]
        live = line["in_service"] and ("l", line["index"]) not in opened
        circuit = Circuit(line["index"], "line", rating, length, parallel, resistance)
        builder.branch(line["from_bus"], line["to_bus"], reactance, circuit, live)


def _transformer(row: Element, high_bus: float, low_bus: float, base: float) -> tuple[complex, float]:
    """Impedance times tap ratio of a two-winding transformer in the T model, and its shift in degrees."""
    if row.get("tap_dependency_table") or row.get("tap_dependent_impedance"):
        raise ReadError(f"transformer {row['index']} takes its impedance from a tap table, which is not supported")
    rated, shifts = {"hv": row["vn_hv_kv"], "lv": row["vn_lv_kv"]}, row.get("shift_degree", 0)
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
            rated[row[f"{tap}_side"]] *= 1 if kind == "Ideal" else abs(1 + boost)
    rating, iron = row["sn_mva"], row.get("pfe_kw", 0) / 1e3
    scale = (rated["lv"] / low_bus) ** 2 * base / row.get("parallel", 1)
    r, z = row["vkr_percent"] / 100 / rating * scale, row["vk_percent"] / 100 / rating * scale
    x = np.sign(z) * np.sqrt(max(z**2 - r**2, 0))
    magnetising = complex(iron, -np.sqrt(max((row.get("i0_percent", 0) / 100 * rating) ** 2 - iron**2, 0))) / scale
    half = complex(r * row.get("leakage_resistance_ratio_hv", 0.5), x * row.get("leakage_reactance_ratio_hv", 0.5))
    series = complex(r, x) + half * (complex(r, x) - half) * magnetising
    return series * float(rated["hv"] / rated["lv"]) / (high_bus / low_bus), shifts


def _legs(row: Element, kilovolts: dict[int, float], base: float) -> Iterator[Winding]:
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
        impedance, _ = _transformer(winding, star, kilovolts[row[f"{side}_bus"]], base)
        yield Winding(row[f"{side}_bus"], impedance.imag, rating, impedance.real, -row.get(f"shift_{side}_degree", 0))


def _injections(builder: CaseBuilder, table: Tables, kilovolts: dict[int, float]) -> None:
    def total(row: Element) -> float:
        return sum(row.get(name, 0) for name in ("p_mw", "p_a_mw", "p_b_mw", "p_c_mw")) * row.get("scaling", 1)

    for name in ("gen", "sgen", "asymmetric_sgen", "ext_grid"):
        for row in table(name):
            builder.generator(row["bus"], total(row), row.get("max_p_mw"), row["in_service"])
            H = row.get("H", row.get("h_s"))
            if row["in_service"] and (H is not None or "sgen" not in name):  # a static generator does not turn
                builder.machine(row["bus"], H, row.get("sn_mva"), row.get("max_p_mw"), total(row))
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
