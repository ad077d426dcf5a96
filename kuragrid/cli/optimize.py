"""`kuragrid optimize`"""

from pathlib import Path
from typing import Any

import click

from .common import INPUT, load_grid, output_folder, reads_grids, writes_files

_FILES = ("edges.csv", "nodes.csv", "changes.csv", "before_after.png")


@click.command()
@click.argument("file", type=INPUT, required=False)
@click.option("-K", "--coupling", "K", type=float, help="Coupling.  [default: one at which the grid locks]")
@click.option("--batch", default=256, help="Swaps scored per step; 1 is the paper's algorithm.")
@click.option("--max-steps", type=int, help="Step limit of the hill climb.")
@writes_files
@reads_grids
def optimize(
    file: Path | None,
    K: float | None,
    batch: int,
    max_steps: int | None,
    out: Path | None,
    force: bool,
    seed: int,
    reading: dict[str, Any],
) -> None:
    """Rewire FILE, or the paper's 100-node example, so that it synchronises better."""
    import kuragrid as kg

    from ..display import text_table
    from ..io import write_changes

    if file is None:
        if "nodes" in reading:
            raise click.UsageError("--nodes needs a line list as FILE")
        grid = kg.generate.erdos_renyi(100, 200, power=reading.get("power", "decentralised"), seed=seed)
        click.echo("The paper's example: a random grid of 100 nodes and 200 lines")
    else:
        grid = load_grid(file, reading)
    out = output_folder(out, _FILES, force)
    result = kg.optimize(grid, K, method=kg.HillClimb(batch=batch, max_steps=max_steps), seed=seed)
    kg.write(result.grid, out)
    write_changes(result.changes, out / "changes.csv")
    critical = kg.critical_coupling([grid, result.grid])
    rows = [
        (f"at K = {result.K:g}", "before", "after"),
        ("r", f"{result.initial_r:.6f}", f"{result.r:.6f}"),
        ("1 - r", f"{1 - result.initial_r:.3e}", f"{1 - result.r:.3e}"),
        ("v²", f"{result.initial_v2:.2e}", f"{result.v2:.2e}"),
        ("locked", *("yes" if locked else "no" for locked in (result.initial_locked, result.locked))),
        ("K_c", *(f"{value:.4g}" for value in critical)),
        ("lines changed", 0, f"{len(result.changes)} of {grid.n_lines}"),
    ]
    click.echo("\n".join([*result.notes, "", text_table(rows), "", f"Stopped: {result.stop_reason}"]))
    kg.plot.save(kg.plot.before_after(result), out / "before_after.png")
    click.echo(f"Wrote {', '.join(_FILES)} to {out}")
