"""`kuragrid faults`"""

from pathlib import Path
from typing import Any

import click

from .common import INPUT, Output, load_reading, reading_notes, reads_grids, writes_files

_FILES = ("faults.csv", "report.html", "result.nc")


@click.command()
@click.argument("file", type=INPUT)
@click.option("--t-end", default=3.0, metavar="SECONDS", help="Seconds for which each fault is followed.  [default: 3]")
@click.option(
    "--max-duration", default=1.0, metavar="SECONDS", help="The longest fault to try, in seconds.  [default: 1]"
)
@click.option("--min-voltage", type=float, metavar="KV", help="Only faults at buses of at least this many kV.")
@writes_files
@reads_grids
def faults(
    file: Path, min_voltage: float | None, output: Output, reading: dict[str, Any], seed: int, **limits: Any
) -> None:
    """Rank the faults of the case in FILE by how quickly they must be cleared.

    Each end of each line and transformer gets a bolted fault, which is cleared by opening it. Machine data come from a
    .dyr file beside FILE, from --machines, or as typical values from --H.
    """
    import kuragrid as kg

    from ..analysis.classical import required_case
    from ..analysis.faults.fault import all_faults

    if reading["model"] not in ("physical", "classical"):
        raise click.UsageError("faults are studied on the classical model, so they take no other --model")
    read = load_reading(file, reading | {"model": "classical"})
    case = required_case(read.grid)
    chosen = list(all_faults(case))
    if min_voltage is not None:
        chosen = [fault for fault in chosen if case.buses[case.bus_index[fault.bus]].kilovolts >= min_voltage]
        if not chosen:
            raise click.UsageError(f"no circuit ends at a bus known to have {min_voltage:g} kV or more")
    out = output.prepare(_FILES)
    result = kg.clearing_time(read.grid, chosen, checkpoint=output.checkpoint(), **limits)
    header, *rows = result.table()
    kg.io.write_table(out / "faults.csv", header, rows)
    result.save(out / "result.nc")
    click.echo(f"\n{result!r}\n")
    kg.report(result, out / "report.html", title=f"Clearing times of {file.resolve().name}", notes=reading_notes(read))
