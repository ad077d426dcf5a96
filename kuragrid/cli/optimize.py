"""`kuragrid optimize`"""

from pathlib import Path
from typing import Any

import click

from .common import INPUT, Output, load_grid, reads_grids, writes_files

_FILES = ("edges.csv", "nodes.csv", "changes.csv", "before_after.png", "result.nc")
_PLAN_FILES = ("trade_off.csv", "trade_off.png")


@click.command()
@click.argument("file", type=INPUT, required=False)
@click.option("-K", "--coupling", "K", type=float, help="Coupling.  [default: one at which the grid locks]")
@click.option("--method", type=click.Choice(["anneal", "climb"]), help="One method alone.  [default: all in turn]")
@click.option("--batch", type=int, help="Swaps scored per step of the climb; 1 is the paper's algorithm.")
@click.option("--max-steps", type=int, help="Step limit of the method.")
@click.option("--objective", default="r", type=click.Choice(["r", "v2", "critical_coupling", "line_load"]))
@click.option("--max-changes", type=int, help="At most this many lines may differ from the start.")
@click.option(
    "--plan", type=click.Choice(["swap", "add", "remove"]), help="Also give every budget up to --max-changes."
)
@click.option("--max-degree", type=int, help="Most lines at a node.")
@click.option("--min-degree", type=int, help="Fewest lines at a node.")
@click.option("--max-length", type=float, help="Longest new line, in km for geographic grids.")
@click.option("--max-total-length", type=float, help="Total length of the new lines.")
@click.option("--keep", type=INPUT, help="Line list of lines that must stay.")
@click.option("--corridors", type=INPUT, help="Line list of the only pairs that may be joined.")
@click.option("--no-new-bridges", is_flag=True, help="Make no line whose loss would split the grid.")
@click.option("--keep-robustness", is_flag=True, help="Robustness to line removal must not fall.")
@writes_files
@reads_grids
def optimize(
    file: Path | None, K: float | None, plan: str | None, output: Output, reading: dict[str, Any], **options: Any
) -> None:
    """Rewire FILE, or the paper's 100-node example, so that it synchronises better."""
    import kuragrid as kg

    if file is None:
        if "nodes" in reading:
            raise click.UsageError("--nodes needs a line list as FILE")
        grid = kg.generate.erdos_renyi(100, 200, power=reading.get("power", "decentralised"), seed=options["seed"])
        click.echo("The paper's example: a random grid of 100 nodes and 200 lines")
    else:
        grid = load_grid(file, reading)
    method, files = _method(options), _FILES + (_PLAN_FILES if plan else ())
    shared = {name: options[name] for name in ("max_changes", "objective", "seed")}
    shared["constraints"] = _constraints(grid, options)
    if plan and (method or options["max_changes"] is None):
        raise click.UsageError("--plan needs --max-changes, and takes no --method, --batch or --max-steps")
    out = output.prepare(files)
    if plan:
        trade_off = kg.plan(grid, K, mode=plan, checkpoint=output.checkpoint(), **shared)
        output.interrupted = len(trade_off.k) <= options["max_changes"]
        _report_plan(trade_off, out)
    else:
        result = kg.optimize(grid, K, method=method, checkpoint=output.checkpoint(), **shared)
        output.interrupted = result.stop_reason == "interrupted"
        _report(result, out)


def _method(options: dict[str, Any]) -> Any:
    import kuragrid as kg

    batch = {} if options["batch"] is None else {"batch": options["batch"]}
    if options["method"] == "anneal":
        return kg.Anneal(steps=options["max_steps"], **batch)
    if options["method"] == "climb" or batch or options["max_steps"] is not None:
        return kg.HillClimb(max_steps=options["max_steps"], **batch)
    return None


def _constraints(grid: Any, options: dict[str, Any]) -> list[Any]:
    from .. import constraints as kinds
    from ..io.tables.line_list import read_pairs

    valued = {
        "max_degree": kinds.MaxDegree,
        "min_degree": kinds.MinDegree,
        "max_length": kinds.MaxLength,
        "max_total_length": kinds.MaxTotalLength,
    }
    listed = {"keep": kinds.KeepLines, "corridors": kinds.Corridors}
    flags = {"no_new_bridges": kinds.NoNewBridges, "keep_robustness": kinds.KeepRobustness}
    return [
        *(kind(options[name]) for name, kind in valued.items() if options[name] is not None),
        *(kind(read_pairs(options[name], grid.labels)) for name, kind in listed.items() if options[name]),
        *(kind() for name, kind in flags.items() if options[name]),
    ]


def _save(result: Any, grid: Any, changes: Any, out: Path) -> None:
    import kuragrid as kg

    kg.write(grid, out)
    kg.io.write_changes(changes, out / "changes.csv")
    result.save(out / "result.nc")


def _report(result: Any, out: Path) -> None:
    import kuragrid as kg

    from ..display import text_table

    _save(result, result.grid, result.changes, out)
    rows = [
        (f"at K = {result.K:g}", "before", "after"),
        ("r", f"{result.initial_r:.6f}", f"{result.r:.6f}"),
        ("1 - r", f"{1 - result.initial_r:.3e}", f"{1 - result.r:.3e}"),
        ("v²", f"{result.initial_v2:.2e}", f"{result.v2:.2e}"),
        ("locked", *("yes" if locked else "no" for locked in (result.initial_locked, result.locked))),
        ("K_c", *(f"{value:.4g}" for value in kg.critical_coupling([result.initial_grid, result.grid]))),
        ("lines changed", 0, f"{len(result.changes)} of {result.grid.n_lines}"),
    ]
    click.echo("\n".join([*result.notes, "", text_table(rows), ""]))
    if 0 < len(result.changes) <= 20:
        click.echo(f"{result.changes}\n")
    click.echo(f"Gap to the bound: {result.gap:.2%} ({result.bound_covers})\nStopped: {result.stop_reason}")
    kg.plot.save(kg.plot.before_after(result), out / "before_after.png")


def _report_plan(plan: Any, out: Path) -> None:
    import kuragrid as kg

    _save(plan, plan.grid[-1], plan.changes[-1], out)
    header, *rows = plan.table()
    kg.io.write_table(out / "trade_off.csv", header, rows)
    click.echo("\n".join([*plan.notes, "", repr(plan), ""]))
    kg.plot.save(kg.plot.trade_off(plan), out / "trade_off.png")
    kg.plot.save(kg.plot.changes(plan), out / "before_after.png")
