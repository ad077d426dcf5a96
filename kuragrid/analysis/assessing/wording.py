"""An assessment's findings in words, for the terminal, the text file and the page."""

import textwrap
from collections.abc import Sequence

import numpy as np

from ...grid import Grid
from ...support.display import printable, text_table
from ..circuits.protection import circuit_name
from ..faults.wording import MODEL_ERROR, bus_name
from .findings import Findings
from .sampling import largest_first
from .screening import settled_flows

Rows = list[tuple[str, str]]
_LISTED = 5  # weak nodes, and outages
_WIDTH = 120
_NO_POWER = 1e-9  # of the largest flow; a bridge that carries less cuts off nothing


def as_text(results: Sequence[Findings], verdicts: Sequence[str] = ()) -> str:
    """The `verdicts`, the findings side by side, and below them what was assumed."""
    header = ("", *(result.name for result in results))
    table = text_table([header, *side_by_side(results)])
    bullets = [
        textwrap.fill(printable(sentence), _WIDTH, initial_indent="- ", subsequent_indent="  ")
        for sentence in assumptions(results)
    ]
    paragraphs = [*map(_filled, verdicts), _heading(results[0]), table]
    if any(map(ranks_faults, results)):
        paragraphs.append(_filled(MODEL_ERROR))
    return "\n\n".join([*paragraphs, "\n".join(["Assumed", *bullets])])


def _filled(paragraph: str) -> str:
    return textwrap.fill(printable(paragraph), _WIDTH)


def ranks_faults(result: Findings) -> bool:
    return bool(result.machines and result.machines.faults)


def node_name(grid: Grid, node: int) -> str:
    """With its name and voltage, where they are known."""
    name = grid.names[node] if grid.names else ""
    return bus_name(grid.labels[node], name, np.nan if grid.voltage is None else grid.voltage[node])


def outage_name(grid: Grid, row: int) -> str:
    """The circuit, with the voltage of its ends where that is known."""
    name = circuit_name(grid, row)
    if grid.voltage is None:
        return name
    levels = [f"{kV:g}" for kV in grid.voltage[grid.circuits_or_lines.ends[row]] if kV > 0]
    return f"{name}, {'/'.join(dict.fromkeys(levels))} kV" if levels else name


def settled_loading(result: Findings, position: int) -> str:
    """Of the worst overload that the outage at `position` in `outages` leaves, or of the circuit nearest its limit."""
    row = result.outages.trip[position]
    if result.out_of_step[position] and not result.n_over_limit[row]:
        return "–"  # the linear estimate found a state that the grid does not reach
    after, _ = next(settled_flows(result.grid, result.flows, np.array([row])))
    # A circuit that is overloaded from the start has a limit above its rating, and counts only once it passes that.
    counts = after >= result.limits
    counts[result.most_loaded[row]] = True
    loading = result.loading(after)[counts].max()
    return f"{loading:.0f}%" if np.isfinite(loading) else "–"


def side_by_side(results: Sequence[Findings]) -> list[tuple[str, ...]]:
    """Rows of a title and each grid's finding."""
    columns = [dict(findings(result)) for result in results]
    titles: list[str] = []
    for column in columns:  # a row that only one grid has goes after the row above it
        place = 0
        for title in column:
            if title not in titles:
                titles.insert(place, title)
            place = titles.index(title) + 1
    return [(title, *(column.get(title, "") for column in columns)) for title in titles]


def assumptions(results: Sequence[Findings]) -> list[str]:
    """Each sentence once, with the grid's name unless it holds for all."""
    sentences = []
    for result in results:
        for sentence in result.assumptions:
            holds_for_all = all(sentence in other.assumptions for other in results)
            sentences.append(sentence if holds_for_all else f"{result.name}: {sentence}")
    return list(dict.fromkeys(sentences))


def _heading(result: Findings) -> str:
    limit = "their ratings" if result.is_rated else result.units.power(result.settings["limit"])
    kicked = "machine" if result.kicks_machines else "node"
    return (
        f"K = {result.K:g}; {result.basins.settings['samples']} kicks a {kicked} within {kick_size(result)}; "
        f"{'circuits' if result.is_real else 'lines'} trip at {limit}; brackets are 95% intervals"
    )


def kick_size(result: Findings) -> str:
    size = result.basins.settings["max_frequency"]
    return f"±{result.units.frequency(size)}" if result.kicks_machines else f"±π and ±{size:g}"


def no_weak_node(result: Findings) -> str:
    undecided = result.basins.undecided.sum()
    kicks = f"{result.basins.verdict.size - undecided} {'decided ' if undecided else ''}kicks"
    return f"none of the {kicks} within {kick_size(result)} was lost"


def stability(result: Findings, position: int) -> str:
    """With its interval, and never rounded up to 1."""
    share = result.basins.stability[position]
    low, high = result.basins.interval[position]
    shown = f"{share:.4f}" if 0.99 < share < 1 else f"{share:.2f}"
    return f"{shown} [{low:.2f}, {high:.2f}]"


def load_on(result: Findings, circuit: int, flow: float) -> str:
    """Such as "120% of 500 MW"."""
    capacity = result.capacity[circuit]
    if np.isinf(capacity):
        return f"{result.units.power(abs(flow))}, no limit"
    return f"{abs(flow) / capacity:.0%} of {result.units.power(capacity)}"


def findings(result: Findings) -> Rows:
    rows = [("K_c", f"{result.critical_coupling:.4g}")]
    if result.peak_survived is not None and result.peak_step is not None:
        peak = result.units.power(float(result.peak_survived), 3)
        step = result.units.power(float(result.peak_step), 2)
        rows.append(("peak survived, per consumer", f"{peak} (in steps of {step})"))
    if result.is_real:
        rows += _settled_flows(result)
    basins = result.basins
    outages = result.outages
    kicked = f"{len(basins.nodes)} of {result.grid.n_nodes} nodes"
    if result.kicks_machines:
        kicked = f"{len(basins.nodes)} of {np.count_nonzero(result.grid.power > 0)} machines"
    rows += [
        ("mean basin stability", f"{_mean(basins.stability)} over {kicked}"),
        ("mean survivability", _mean(basins.survivability)),
        ("undecided kicks", str(basins.undecided.sum())),
        (
            f"outages that trip more {'circuits' if result.is_real else 'lines'}",
            f"{(outages.n_tripped > 0).sum()} of {len(outages.trip)} tested",
        ),
    ]
    if result.out_of_step.any():
        rows.append(("outages that lose synchronism", f"{result.out_of_step.sum()} of {len(outages.trip)} tested"))
    failed = np.count_nonzero(outages.status)
    if failed:
        rows.append(("outages that could not be simulated", str(failed)))
    rows += _weakest_nodes(result)
    rows += _worst_outages(result)
    if result.machines:
        rows += result.machines.rows()
    return rows


def _mean(shares: np.ndarray) -> str:
    return "undecided" if np.isnan(shares).all() else f"{np.nanmean(shares):.3f}"


def _settled_flows(result: Findings) -> Rows:
    grid = result.grid
    count = len(result.flows)
    power = result.units.power
    widest = largest_first(result.angles)[0]
    fullest = largest_first(np.abs(result.flows) / result.capacity)[0]
    rows = [("net demand", power(-grid.power[grid.power < 0].sum()))]
    if result.critical_coupling > 0:
        rows.append(("locks up to", f"{result.K / result.critical_coupling:.2f} times the present powers"))
    rows += [
        ("widest angle", f"{result.angles[widest]:.1f}° on {circuit_name(grid, widest)}"),
        ("highest loading", f"{load_on(result, fullest, result.flows[fullest])} on {circuit_name(grid, fullest)}"),
    ]
    if result.is_rated:
        rows.append(("over their rating now", f"{len(result.overloaded)} of {count} circuits"))
    overload = "overload" if result.is_rated else "pass the assumed limit"
    rows.append((f"N−1: outages that {overload}", f"{np.count_nonzero(result.n_over_limit)} of {count}"))
    if len(result.loaded_by_outages):
        victim = result.loaded_by_outages[0]
        outage = result.highest_after[victim]
        load = load_on(result, victim, result.highest_flow[victim])
        rows += [
            ("N−1: heaviest outage", circuit_name(grid, outage)),
            ("N−1: which loads", f"{circuit_name(grid, victim)} to {load}"),
        ]
    splits = np.count_nonzero(result.cut_off > _NO_POWER * np.abs(result.flows).max())
    largest = f", the largest {power(result.cut_off.max())}" if splits else ""
    return [*rows, ("N−1: outages that cut off power", f"{splits} of {count}{largest}")]


def _weakest_nodes(result: Findings) -> Rows:
    rows = []
    for rank, position in enumerate(result.weak_nodes[:_LISTED], 1):
        text = f"{node_name(result.grid, result.basins.nodes[position])}: {stability(result, position)}"
        if result.kicks_machines:
            text += f", lost from {result.units.frequency(result.least_kick_lost[position])}"
        rows.append((f"weakest node {rank}", text))
    return rows or [("weak nodes", no_weak_node(result))]


def _worst_outages(result: Findings) -> Rows:
    outages = result.outages
    ranking = result.harmful_outages if result.is_real else outages.ranking
    rows = []
    for rank, position in enumerate(ranking[:_LISTED], 1):
        row = outages.trip[position]
        loading = settled_loading(result, position)
        effects = [f"settles at {loading}"] if result.is_real and loading != "–" else []
        effects.append(f"{outages.n_tripped[position]} more trip")
        effects.append(f"{result.units.power(outages.demand_lost[position], 3)} lost")
        if result.out_of_step[position]:
            effects.append("out of step")
        rows.append((f"worst outage {rank}", f"{outage_name(result.grid, row)}: {', '.join(effects)}"))
    return rows or [("harmful outages", "none of those tested trips another circuit or loses demand")]
