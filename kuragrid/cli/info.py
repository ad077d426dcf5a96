"""`kuragrid info`"""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .common import INPUT, load_reading, reads_grids

if TYPE_CHECKING:
    from ..io import Part

_FATES = ("used", "irrelevant", "unread")


@click.command()
@click.argument("file", type=INPUT)
@click.option("--parts", is_flag=True, help="List every table and column of the file, and whether it was used.")
@reads_grids
def info(file: Path, parts: bool, seed: int, reading: dict[str, Any]) -> None:
    """Show what was read from FILE, what was changed or dropped, K_c, and how that compares with the file."""
    import kuragrid as kg

    from ..support.display import text_table

    try:
        result = load_reading(file, reading)
        critical = f"{kg.critical_coupling(result.grid):.6g}"
    except kg.io.MissingPowerError:
        result = load_reading(file, reading | {"power": 0})
        critical = "unknown, since the file gives no powers; pass --nodes or --power"
    click.echo("\n" + text_table([*result.grid.summary(), ("K_c", critical)]))
    if result.checks:
        rows = [(each.what, "agrees" if each.agrees else "DISAGREES", each.outcome) for each in result.checks]
        click.echo("\nChecked against the file:\n" + text_table(rows))
    if result.parts:
        table = _listed(result.parts) if parts else _counted(result.parts)
        click.echo("\nParts of the file:\n" + text_table(table))


def _counted(parts: Sequence["Part"]) -> list[tuple[str, ...]]:
    rows = []
    for kind in dict.fromkeys(part.kind for part in parts):
        counts = Counter[str](part.fate for part in parts if part.kind == kind)
        rows.append((f"{kind}s", *(f"{counts[fate]} {fate}" for fate in _FATES)))
    return rows


def _listed(parts: Sequence["Part"]) -> list[tuple[str, ...]]:
    return [(part.within, part.kind, part.name, part.fate) for part in parts]
