"""Options, input and output that the commands share."""

import functools
import logging
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from ..grid import Grid

Command = Callable[..., None]
INPUT = click.Path(exists=True, path_type=Path)
_READ_OPTIONS: dict[str, dict[str, Any]] = {
    "nodes": {"type": INPUT, "help": "Node table for a line list."},
    "model": {
        "type": click.Choice(["physical", "uniform"]),
        "default": "physical",
        "help": "uniform: unit lines, consumers and idle buses at -1, equal generators.",
    },
    "balance": {
        "type": click.Choice(["scale", "slack", "mean", "none"]),
        "help": "How generation is made to meet load.  [default: scale]",
    },
    "power": {"type": click.Choice(["decentralised", "centralised"]), "help": "Assign powers at random, by --seed."},
    "islands": {"type": click.Choice(["largest", "keep"]), "help": "What to do with a grid in several pieces."},
    "repeated": {
        "type": click.Choice(["sum", "merge"]),
        "help": "Repeats of a line are parallel circuits, or one line.",
    },
    "format": {"help": "Override the detected format: lines, adjacency, matpower, case, graphml, gml, konect, mtx."},
    "snapshot": {
        "type": lambda text: int(text) if text.isdigit() else text,
        "metavar": "WHEN",
        "help": "Position or label of a PyPSA snapshot.",
    },
    "sheet": {"help": "Excel sheet that holds the lines."},
    "encoding": {"help": "Encoding of text that is not Unicode, such as cp1250."},
    "decimal": {"type": click.Choice([".", ","]), "help": "Decimal mark, where the file leaves it open."},
}


def reads_grids(command: Command) -> Command:
    """Add the reading options, handed on as one dict `reading`, and turn errors into plain messages."""

    @functools.wraps(command)
    def wrapped(**options: Any) -> None:
        given = {name: options.pop(name) for name in _READ_OPTIONS}
        reading = {name: value for name, value in given.items() if value is not None} | {"seed": options["seed"]}
        logging.getLogger("kuragrid").addHandler(logging.NullHandler())  # commands print the notes themselves
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: click.echo(f"Warning: {message}", err=True)
            try:
                command(reading=reading, **options)
            except (ValueError, OSError, ImportError) as error:
                raise click.ClickException(str(error)) from error

    result = click.option("--seed", default=0, type=click.IntRange(0), help="Seed of all random choices.")(wrapped)
    for name, settings in reversed(_READ_OPTIONS.items()):
        result = click.option(f"--{name}", **settings)(result)
    return result


def writes_files(command: Command) -> Command:
    command = click.option("--force", is_flag=True, help="Replace files that are already in --out.")(command)
    folder = click.Path(file_okay=False, path_type=Path)
    return click.option("--out", type=folder, help="Folder for the results.  [default: a new kuragrid-output]")(command)


def load_grid(path: Path, reading: dict[str, Any]) -> "Grid":
    from ..display import printable
    from ..io import inspect

    result = inspect(path, **reading)
    click.echo(f"{path}: {result.format}, {result.grid.n_nodes} nodes, {result.grid.n_lines} lines")
    for note in result.notes:
        click.echo(f"  {printable(note.text)}")
    return result.grid


def output_folder(out: Path | None, names: Sequence[str], force: bool) -> Path:
    """Make the folder before any long work, and refuse to overwrite unasked."""
    if out is None:
        out, number = Path("kuragrid-output"), 1
        while not force and any((out / name).exists() for name in names):
            out = Path(f"kuragrid-output-{(number := number + 1)}")
    if not force and (taken := [name for name in names if (out / name).exists()]):
        raise click.ClickException(f"{out} already holds {', '.join(taken)}; pass --force to replace, or another --out")
    out.mkdir(parents=True, exist_ok=True)
    return out
