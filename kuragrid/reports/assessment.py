"""The page of `assess`: the verdict, a map, the overloads, the worst outages, the weakest nodes and the assumptions."""

import numpy as np

from ..analysis.assess import Assessment
from ..analysis.assessing import wording
from ..analysis.assessing.sampling import largest_first
from ..analysis.circuits.protection import circuit_name
from ..plot import safety
from .page import WORST_FIRST, Bullets, Colouring, Figure, Highlight, Map, Page, Part, Section, Table, Text

_LISTED = 10
_MOST_OVERLOADS = 30
_NOTABLE_RISE = 1  # percent of a rating; no outage is named for less
_MARKED = 5  # outages, and weak nodes, on the map


def assessment_page(*results: Assessment) -> Page:
    """For one result, or for several side by side."""
    several = len(results) > 1
    verdicts = [Text(f"{result.name}: " * several + _verdict(result), lead=True) for result in results]
    sections = [Section("", [*verdicts, *_warnings(results)])]
    if several:
        sections.append(Section("Side by side", [_findings(results)]))
    for result in results:
        of = f": {result.name}" * several
        sections += [
            Section(f"Map{of}", [_map(result)]),
            *([] if several else [Section("In brief", [_findings(results)])]),
            Section(f"Overloads{of}", _overloads(result)),
            Section(f"Worst outages{of}", _outages(result)),
            Section(f"Weakest {'machines' if result.kicks_machines else 'nodes'}{of}", _kicks(result)),
        ]
    sections.append(Section("What was assumed", [Bullets(wording.assumptions(results))]))
    sizes = (
        f"{each.grid.n_nodes} {'buses' if each.is_real else 'nodes'}, {len(each.flows)} {_noun(each)}s"
        for each in results
    )
    title = f"Safety of {' and '.join(result.name for result in results)}"
    return Page(title, sections, subtitle=f"{'; '.join(sizes)}; at K = {results[0].K:g}")


def _noun(result: Assessment) -> str:
    return "circuit" if result.is_real else "line"


def _verdict(result: Assessment) -> str:
    outages = result.outages
    noun = _noun(result)
    overloading = np.count_nonzero(result.n_over_limit)
    spreading = np.count_nonzero(outages.n_tripped > 0)
    sampled = "gravest, which were " if len(outages.trip) < len(result.flows) else ""
    sentences = [
        f"Once flows settle, {overloading or 'none'} of the {len(result.flows)} single outages "
        f"{'overload' if overloading > 1 else 'overloads'} another {noun}.",
        f"Of the {len(outages.trip)} {sampled}simulated, {spreading or 'none'} "
        f"{'trip' if spreading > 1 else 'trips'} more {noun}s.",
    ]
    if len(result.weak_nodes):
        weakest = result.grid.display_name(result.basins.nodes[result.weak_nodes[0]])
        sentences.append(f"Under kicks within {wording.kick_size(result)}, the weakest node is {weakest}.")
    else:
        sentences.append(f"No weak node was found: {wording.no_weak_node(result)}.")
    return " ".join(sentences)


def _warnings(results: tuple[Assessment, ...]) -> list[Text]:
    texts = []
    for result in results:
        if result.is_real and result.K != 1:
            texts.append(result.assumptions[0])  # on the coupling
        if count := len(result.overloaded):
            texts.append(f"{result.name} has {count} of its circuits over their rating before any outage.")
        if result.is_real and not result.is_rated:
            limit = result.units.power(result.settings["limit"])
            texts.append(f"Loadings are against one limit of {limit} for every circuit, not against real ratings.")
    return [Text(text, warning=True) for text in dict.fromkeys(texts)]


def _findings(results: tuple[Assessment, ...]) -> Table:
    # The ranked lists have tables of their own.
    rows = [row for row in wording.side_by_side(results) if not row[0].startswith(("weakest node", "worst outage"))]
    return Table(["", *(result.name for result in results)], rows)


def _map(result: Assessment) -> Map:
    grid = result.grid
    basins = result.basins
    outages = result.outages
    of = "rating" if result.is_rated else "limit"
    colourings = [
        Colouring(label, result.worst_by_line(result.loading(flows)), steps=safety.LOADING_STEPS, unknown="unrated")
        for label, flows in (
            (f"highest loading after one outage (% of {of})", result.highest_flow),
            (f"loading now (% of {of})", result.flows),
        )
    ]
    colourings.append(Colouring("angle (°)", result.worst_by_line(result.angles)))
    if len(result.weak_nodes):
        stability = np.full(grid.n_nodes, np.nan)
        stability[basins.nodes] = basins.stability
        by_stability = Colouring("basin stability", stability, on="nodes", colours=WORST_FIRST, unknown="not kicked")
        colourings.insert(len(colourings) if result.is_real else 0, by_stability)
    highlights = [
        Highlight(
            grid.circuits_or_lines.ends[outages.trip[position]].tolist(),
            "worst outages",
            str(rank),
            f"{outages.n_tripped[position]} more trip, {result.units.power(outages.demand_lost[position])} lost",
        )
        for rank, position in enumerate(result.harmful_outages[:_MARKED], 1)
    ]
    node_notes = _node_notes(result)
    highlights += [
        Highlight([node], "weakest nodes", "ABCDE"[rank], node_notes[node], colour="#0072B2")
        for rank, node in enumerate(basins.nodes[result.weak_nodes[:_MARKED]])
    ]
    caption = "A line of several circuits has the colour of its most loaded one." if result.is_real else ""
    return Map(grid, colourings, node_notes, _line_notes(result), highlights, caption)


def _node_notes(result: Assessment) -> list[str]:
    grid = result.grid
    notes = [f"{'exports' if power > 0 else 'draws'} {result.units.power(abs(power))}" for power in grid.power]
    if grid.voltage is not None:
        notes = [note if np.isnan(kV) else f"{kV:g} kV, {note}" for note, kV in zip(notes, grid.voltage, strict=True)]
    for position, node in enumerate(result.basins.nodes):
        notes[node] += f"\nbasin stability {wording.stability(result, position)}"
    return notes


def _line_notes(result: Assessment) -> list[str]:
    circuits = result.grid.circuits_or_lines
    notes = [f"{angle:.1f}°" for angle in result.worst_by_line(result.angles)]
    for row, line in enumerate(circuits.line):
        name = f"{circuits.kind[row]} {circuits.id[row]}: " if result.is_real else ""
        highest = result.units.power(result.highest_flow[row])
        notes[line] += f"\n{name}{wording.load_on(result, row, result.flows[row])}; up to {highest} after an outage"
    return notes


def _overloads(result: Assessment) -> list[Part]:
    grid = result.grid
    noun = _noun(result)
    power = result.units.power
    now = result.loading(result.flows)
    after = result.loading(result.highest_flow)
    over = np.count_nonzero(after >= 100)
    listed = largest_first(np.nan_to_num(after))[
        : min(np.clip(over, _LISTED, _MOST_OVERLOADS), np.isfinite(after).sum())
    ]
    rows = [
        [
            circuit_name(grid, row),
            power(result.capacity[row]),
            f"{now[row]:.0f}%",
            f"{after[row]:.0f}%",
            circuit_name(grid, result.highest_after[row]) if after[row] > now[row] + _NOTABLE_RISE else "–",
        ]
        for row in listed
    ]
    of = "rating" if result.is_rated else "limit"
    caption = (
        f"The {len(rows)} most loaded {noun}s, once flows have settled. {len(result.overloaded) or 'None'} "
        f"exceed their {of} now, and {over - len(result.overloaded) or 'no'} more do after some single outage."
    )
    return (
        [Table([noun, of, "now", "at worst", "after the outage of"], rows, caption)] if rows else [Text("No limits.")]
    )


def _outages(result: Assessment) -> list[Part]:
    outages = result.outages
    units = result.units
    times = outages.trip_times if outages.circuit_trip_times is None else outages.circuit_trip_times
    rows = []
    for rank, position in enumerate(result.harmful_outages[:_LISTED], 1):
        row = outages.trip[position]
        first = np.min(times[position], where=times[position] > 0, initial=np.inf)
        rows.append(
            [
                rank,
                circuit_name(result.grid, row),
                units.power(abs(result.flows[row])),
                result.n_over_limit[row],
                outages.n_tripped[position],
                f"{first:.2g}" if np.isfinite(first) else "–",
                units.power(outages.demand_lost[position]),
            ]
        )
    header = [
        "",
        "outage",
        "carried",
        "settled overloads",
        "more trip",
        f"first after ({units.time_unit})",
        "demand lost",
    ]
    caption = (
        f"The worst of the {len(outages.trip)} simulated. A {_noun(result)} trips the instant a swing touches its "
        "limit, so these are worst cases, and an outage can spread even though its settled flows would fit."
    )
    listing = Table(header, rows, caption) if rows else Text("No simulated outage spreads or loses demand.")
    spreads = (outages.n_tripped > 0).any()
    shown = "The course of the worst cascade." if spreads else "The outages that come nearest to an overload."
    return [listing, Figure(safety.outage_panel(result), shown)]


def _kicks(result: Assessment) -> list[Part]:
    grid = result.grid
    basins = result.basins
    units = result.units
    figure = Figure(safety.kick_panel(result), "Each mark is one kick.")
    if not len(result.weak_nodes):
        return [Text(f"No weak node was found: {wording.no_weak_node(result)}."), figure]
    header = ["", "node", "power", "basin stability", "survivability"] + ["least kick lost"] * result.kicks_machines
    rows = [
        [
            chr(ord("A") + rank),
            grid.display_name(basins.nodes[position]),
            units.power(grid.power[basins.nodes[position]]),
            wording.stability(result, position),
            f"{basins.survivability[position]:.2f}",
            units.frequency(result.least_kick_lost[position]),
        ][: len(header)]
        for rank, position in enumerate(result.weak_nodes[:_LISTED])
    ]
    caption = (
        f"Basin stability is the share of {basins.settings['samples']} kicks within {wording.kick_size(result)} after "
        f"which the grid locks again, with its 95% interval. {len(result.weak_nodes)} of the {len(basins.nodes)} "
        "nodes kicked lost any."
    )
    return [Table(header, rows, caption), figure]
