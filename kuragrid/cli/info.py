"""`kuragrid info`"""

from pathlib import Path
from typing import Any

import click

from .common import INPUT, load_grid, reads_grids


@click.command()
@click.argument("file", type=INPUT)
@reads_grids
def info(file: Path, seed: int, reading: dict[str, Any]) -> None:
    """Show what was read from FILE, what was changed or dropped, and K_c."""
    import kuragrid as kg

    from ..support.display import text_table

    try:
        grid = load_grid(file, reading)
        critical = f"{kg.critical_coupling(grid):.6g}"
    except kg.io.MissingPowerError:
        grid = load_grid(file, reading | {"power": 0})
        critical = "unknown, since the file gives no powers; pass --nodes or --power"
    click.echo("\n" + text_table([*grid.summary(), ("K_c", critical)]))
