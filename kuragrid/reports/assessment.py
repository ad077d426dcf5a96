"""The page of `assess`: the verdict, a map, the overloads, the worst outages, the weakest nodes and the assumptions."""

from string import ascii_uppercase

import numpy as np

from ..analysis.assess import Assessment
from ..analysis.assessing import wording
from ..analysis.assessing.headline import verdicts
from ..analysis.assessing.notes import trip_rule
from ..analysis.assessing.sampling import largest_first
from ..analysis.circuits.protection import circuit_name
from ..analysis.faults import wording as fault_wording
from ..analysis.faults.worst import MAX_DURATION
from ..plot import safety, style
from .page import WORST_FIRST, Bullets, Colouring, Figure, Highlight, Map, Page, Part, Section, Table, Text

_LISTED = 10
_MOST_OVERLOADS = 30
_MARKED = 5  # outages, and weak nodes, on the map


def assessment_page(*results: Assessment) -> Page:
    """For one result, or for several side by side."""
    several = len(results) > 1
    leads = [Text(verdict, lead=True) for verdict in verdicts(results)]
    sections = [Section("", [*leads, *_warnings(results)])]
    if several:
        sections.append(Section("Side by side", [_findings(results)]))
    for result in results:
        suffix = f": {result.name}" if several else ""
        kicked = "machines" if result.kicks_machines else "nodes"
        sections.append(Section(f"Map{suffix}", [_map(result)]))
        if not several:
            sections.append(Section("In brief", [_findings(results)]))
        if wording.ranks_faults(result):
            sections.append(Section(f"Worst faults{suffix}", _faults(result)))
        loadings = "Overloads" if result.is_rated or not result.is_real else "Flows against the assumed limit"
        sections.append(Section(f"{loadings}{suffix}", _overloads(result)))
        sections.append(Section(f"Worst outages{suffix}", _outages(result)))
        sections.append(Section(f"Weakest {kicked}{suffix}", _kicks(result)))
    sections.append(Section("What was assumed", [Bullets(wording.assumptions(results))]))

    names = " and ".join(result.name for result in results)
    sizes = "; ".join(_size(result) for result in results)
    return Page(f"Safety of {names}", sections, subtitle=f"{sizes}; at K = {results[0].K:g}")


def _size(result: Assessment) -> str:
    nodes = "buses" if result.is_real else "nodes"
    return f"{result.grid.n_nodes} {nodes}, {len(result.flows)} {_noun(result)}s"


def _limit_noun(result: Assessment) -> str:
    return "rating" if result.is_rated else "limit"


def _noun(result: Assessment) -> str:
    return "circuit" if result.is_real else "line"


def _warnings(results: tuple[Assessment, ...]) -> list[Text]:
    texts = []
    for result in results:
        if result.is_real and result.K != 1:
            texts.append(result.assumptions[0])  # on the coupling
        if result.is_real and not result.is_rated:
            limit = result.units.power(result.settings["limit"])
            texts.append(f"Loadings are against one limit of {limit} for every circuit, not against real ratings.")
    return [Text(text, warning=True) for text in dict.fromkeys(texts)]


def _findings(results: tuple[Assessment, ...]) -> Table:
    # The ranked lists have tables of their own.
    ranked = ("weakest node", "worst outage", "worst clearing time")
    rows = [row for row in wording.side_by_side(results) if not row[0].startswith(ranked)]
    return Table(["", *(result.name for result in results)], rows)


def _map(result: Assessment) -> Map:
    node_notes = _node_notes(result)
    highlights = _outage_highlights(result)
    weakest = result.basins.nodes[result.weak_nodes[:_MARKED]]
    for letter, node in zip(ascii_uppercase, weakest, strict=False):
        note = node_notes[node]
        highlights.append(Highlight([node], "weakest nodes", letter, note, colour=style.BLUE, outline=True))
    caption = "A line of several circuits has the colour of its most loaded one." if result.is_real else ""
    return Map(result.grid, _colourings(result), node_notes, _line_notes(result), highlights, caption)


def _colourings(result: Assessment) -> list[Colouring]:
    """A real grid opens on its loadings, and an idealised one on its basins."""

    def by_loading(label: str, flows: np.ndarray) -> Colouring:
        loading = result.worst_by_line(result.loading(flows))
        return Colouring(f"{label} (% of {_limit_noun(result)})", loading, steps=style.LOADING_STEPS, unknown="unrated")

    of_lines = [
        by_loading("highest loading after one outage", result.highest_flow),
        by_loading("loading now", result.flows),
        Colouring("angle (°)", result.worst_by_line(result.angles)),
    ]
    if not len(result.weak_nodes):
        return of_lines
    stability = np.full(result.grid.n_nodes, np.nan)
    stability[result.basins.nodes] = result.basins.stability
    of_nodes = Colouring("basin stability", stability, on="nodes", colours=WORST_FIRST, unknown="not kicked")
    return [*of_lines, of_nodes] if result.is_real else [of_nodes, *of_lines]


def _outage_highlights(result: Assessment) -> list[Highlight]:
    outages = result.outages
    highlights = []
    for rank, position in enumerate(result.harmful_outages[:_MARKED], 1):
        ends = result.grid.circuits_or_lines.ends[outages.trip[position]]
        note = f"{outages.n_tripped[position]} more trip, {result.units.power(outages.demand_lost[position])} lost"
        highlights.append(Highlight(ends.tolist(), "worst outages", label=str(rank), note=note, outline=True))
    return highlights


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


def _faults(result: Assessment) -> list[Part]:
    machines = result.machines
    assert machines is not None
    rows = [
        [rank, name, fault_wording.milliseconds(time, MAX_DURATION), losing]
        for rank, (name, time, losing) in enumerate(
            zip(machines.names, machines.times, machines.losing, strict=True), 1
        )
    ]
    return [Table(["", "fault", "clearing time", "machines lost"], rows, fault_wording.MODEL_ERROR)]


def _overloads(result: Assessment) -> list[Part]:
    grid = result.grid
    noun = _noun(result)
    power = result.units.power
    now = result.loading(result.flows)
    after = result.loading(result.highest_flow)
    over = np.count_nonzero(after >= 100)
    with_limit = np.isfinite(after).sum()
    count = min(np.clip(over, _LISTED, _MOST_OVERLOADS), with_limit)
    if not count:
        return [Text("No limits.")]
    listed = largest_first(np.nan_to_num(after))[:count]
    raised = result.loaded_by_outages
    rows = [
        [
            wording.outage_name(grid, row),
            power(result.capacity[row]),
            f"{now[row]:.0f}%",
            f"{after[row]:.0f}%",
            circuit_name(grid, result.highest_after[row]) if row in raised else "–",
        ]
        for row in listed
    ]
    limit = _limit_noun(result)
    caption = (
        f"The {len(rows)} most loaded {noun}s, once flows have settled. {len(result.overloaded) or 'None'} "
        f"exceed their {limit} now, and {over - len(result.overloaded) or 'no'} more do after some single outage."
    )
    return [Table([noun, limit, "now", "at worst", "after the outage of"], rows, caption)]


def _outages(result: Assessment) -> list[Part]:
    outages = result.outages
    units = result.units
    times = outages.trip_times if outages.circuit_trip_times is None else outages.circuit_trip_times
    rows = []
    for rank, position in enumerate(result.harmful_outages[:_LISTED], 1):
        row = outages.trip[position]
        first = np.min(times[position], where=times[position] > 0, initial=np.inf)  # the outage itself is at 0
        rows.append(
            [
                rank,
                wording.outage_name(result.grid, row),
                units.power(abs(result.flows[row])),
                wording.settled_loading(result, position),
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
        "settles at",
        "settled overloads" if result.is_rated else "then over the limit",
        "more trip",
        f"first after ({units.time_unit})",
        "demand lost",
    ]
    caption = f"The worst of the {len(outages.trip)} simulated. {trip_rule(outages)}"
    if result.is_real:
        caption += " Lasting overloads, the N−1 violations, come first, and outages that spread by a swing alone last."
    if len(result.overloaded):
        caption += " A circuit that is overloaded already counts only once it passes the flow at which it trips."
    if result.out_of_step.any():
        header.append("out of step")
        for cells, position in zip(rows, result.harmful_outages, strict=False):
            cells.append("yes" if result.out_of_step[position] else "no")
    listing = Table(header, rows, caption) if rows else Text("No simulated outage spreads or loses demand.")
    spreads = (outages.n_tripped > 0).any()
    shown = "The course of the worst cascade." if spreads else "The outages that bring a flow nearest to its limit."
    return [listing, Figure(safety.outage_panel(result), shown)]


def _kicks(result: Assessment) -> list[Part]:
    grid = result.grid
    basins = result.basins
    units = result.units
    figure = Figure(safety.kick_panel(result), "Each mark is one kick.")
    if not len(result.weak_nodes):
        return [Text(f"No weak node was found: {wording.no_weak_node(result)}."), figure]
    header = ["", "node", "power", "basin stability", "survivability"]
    if result.kicks_machines:
        header.append("least kick lost")
    rows = []
    for letter, position in zip(ascii_uppercase, result.weak_nodes[:_LISTED], strict=False):
        node = basins.nodes[position]
        row = [
            letter,
            wording.node_name(grid, node),
            units.power(grid.power[node]),
            wording.stability(result, position),
            f"{basins.survivability[position]:.2f}",
        ]
        if result.kicks_machines:
            row.append(units.frequency(result.least_kick_lost[position]))
        rows.append(row)
    caption = (
        f"Basin stability is the share of {basins.settings['samples']} kicks within {wording.kick_size(result)} after "
        f"which the grid locks again, with its 95% interval. {len(result.weak_nodes)} of the {len(basins.nodes)} "
        "nodes kicked lost any."
    )
    return [Table(header, rows, caption), figure]
