"""`kuragrid assess`"""

from pathlib import Path
from typing import Any

import click

from .common import INPUT, Output, load_grid, reads_grids, writes_files

_FILES = ("assessment.txt", "assessment.png")
_LISTED = 5


@click.command()
@click.argument("file", type=INPUT)
@click.argument("other", type=INPUT, required=False)
@click.option("--other-nodes", type=INPUT, help="Node table for OTHER.  [default: the one beside it, or --nodes]")
@click.option("-K", "--coupling", "K", type=float, help="Coupling.  [default: twice the larger critical coupling]")
@click.option("--damping", type=float, help="Damping of every node, instead of the file's.")
@click.option("--samples", default=100, help="Kicks per node.")
@click.option("--max-frequency", default=10.0, help="Largest frequency kick.")
@click.option("--limit", type=float, help="Flow at which a line trips.  [default: 1.5 times the largest flow]")
@click.option("--t-end", default=30.0, help="How long each outage is followed.")
@click.option("--most", default=300, type=click.IntRange(1), help="Test at most this many nodes and lines.")
@writes_files
@reads_grids
def assess(
    file: Path, other: Path | None, other_nodes: Path | None, output: Output, reading: dict[str, Any], **options: Any
) -> None:
    """K_c, peak tolerance, weakest nodes and worst outages of FILE, and of OTHER beside it."""

    import matplotlib.pyplot as plt
    import numpy as np

    import kuragrid as kg

    from ..analysis.steady_state import required_states
    from ..display import text_table
    from ..io.tables.line_list import node_table_beside
    from ..search.question.coupling import round_up

    paths, grids = [file], [load_grid(file, reading)]
    if other is not None:
        has_own = other.is_dir() or node_table_beside(other).is_file()
        paths.append(other)
        grids.append(load_grid(other, reading | {"nodes": other_nodes or (None if has_own else reading.get("nodes"))}))
    if options["damping"] is not None:
        grids = [grid.replace(damping=options["damping"]) for grid in grids]
    critical = kg.critical_coupling(grids)
    K = (
        options["K"]
        if options["K"] is not None
        else round_up(2 * critical.max())
        if 0 < critical.max() < np.inf
        else 1.0
    )
    flows = [
        np.abs(required_states(grid, np.array([K]), str(path))["flows"][0])
        for grid, path in zip(grids, paths, strict=True)
    ]
    limit = 1.5 * max(map(np.max, flows)) if options["limit"] is None else options["limit"]
    out = output.prepare(_FILES)
    _, axes = plt.subplots(len(grids), 3, figsize=(15, 4.5 * len(grids)), layout="constrained", squeeze=False)
    columns: list[dict[str, str]] = []
    for grid, path, flow, least, row in zip(grids, paths, flows, critical, axes, strict=True):
        column, basins, outages = _study(
            grid, K, least, flow, limit, options | {"checkpoint": output.checkpoint(len(columns))}
        )
        columns.append({"": str(path), **column})
        kg.plot.stability_map(basins, row[0]).set_title(kg.plot.literal(path))
        kg.plot.basin_slice(basins, row[1])
        kg.plot.cascade_timeline(outages, row[2]).set_title("worst outage")
    names = max(columns, key=len)
    report = (
        f"K = {K:g}; {options['samples']} kicks a node within ±π and ±{options['max_frequency']:g}; lines trip at "
        f"{limit:.4g}; brackets are 95% intervals\n\n"
        + text_table([(name, *(column.get(name, "") for column in columns)) for name in names])
    )
    click.echo(f"\n{report}\n")
    (out / "assessment.txt").write_text(report + "\n", encoding="utf-8")
    kg.plot.save(axes, out / "assessment.png", dpi=100)


def _study(
    grid: Any, K: float, critical: float, flows: Any, limit: float, options: dict[str, Any]
) -> tuple[dict[str, str], Any, Any]:
    import numpy as np

    import kuragrid as kg

    # In a large grid, take the nodes with the least line capacity and the lines with the most flow.
    nodes = np.sort(
        np.argsort(np.bincount(grid.edges.ravel(), grid.weights.repeat(2)), kind="stable")[: options["most"]]
    )
    lines = np.sort(np.argsort(-flows, kind="stable")[: options["most"]])
    outages = kg.cascade(grid, K, lines, limit, options["t_end"])
    basins = kg.basin_stability(
        grid, K, nodes=nodes, **{name: options[name] for name in ("samples", "max_frequency", "seed", "checkpoint")}
    )
    sizes = (
        np.linspace(0, 1, 41) * np.abs(grid.power[grid.power < 0]).sum() / max((grid.power < 0).sum(), 1) * K / critical
    )
    while (peak := kg.consumption_peak(grid, K, sizes)).locked[-1] and sizes[-1] < 1e6 * K / critical:
        sizes = 3 * sizes
    column = {
        "K_c": f"{critical:.4g}",
        "peak survived, per consumer": f"{peak.largest_survived:.3g} (in steps of {sizes[1]:.2g})",
        "mean basin stability": f"{np.nanmean(basins.stability):.3f} over {len(nodes)} of {grid.n_nodes} nodes",
        "mean survivability": f"{np.nanmean(basins.survivability):.3f}",
        "undecided kicks": str(basins.undecided.sum()),
        "outages that trip more lines": f"{(outages.n_tripped > 0).sum()} of {len(lines)} tested",
    }
    for rank, row in enumerate(np.argsort(basins.stability, kind="stable")[:_LISTED], 1):
        low, high = basins.interval[row]
        column[f"weakest node {rank}"] = (
            f"{grid.display_name(nodes[row])}: {basins.stability[row]:.2f} [{low:.2f}, {high:.2f}]"
        )
    for rank, (line, tripped, lost) in enumerate(outages.worst(_LISTED), 1):
        column[f"worst outage {rank}"] = f"{line}: {tripped} more trip, {lost:.3g} lost"
    return column, basins, outages
