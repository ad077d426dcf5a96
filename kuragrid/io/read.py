"""Detect a file's format and read it."""

from pathlib import Path
from typing import Any

from .. import checks
from ..errors import warn
from ..files import PathLike
from ..grid import Grid
from .cases import read_case
from .convert import to_grid
from .line_list import read_line_list
from .network import Network, ReadError, Reading
from .table import TableOptions


class _Default(str):
    """A default that a grid saved by `write` is exempt from, so that it comes back unchanged."""


_SCALE = _Default("scale")


def read(
    path: Any, *, nodes: PathLike | None = None, model: str = "physical", balance: str = _SCALE, **options: Any
) -> Grid:
    """Read a grid, warning of anything that had to be changed or assumed. See docs/files.md.

    Args:
        path: a line list or a MATPOWER case.
        nodes: a node table for a line list. `nodes.csv` beside `edges.csv`, or `x.nodes.csv` beside `x.csv`,
            is found by itself.
        model: "physical", or "uniform" for the paper's idealisation: unit lines, net consumers and idle
            nodes at −1, and equal generators that balance them.
        balance: "scale" (generation meets load), "slack", "mean" or "none". A grid saved by `write` is left
            as it is unless this is passed.
        options: the further options of `kg.io.inspect`.
    """
    reading = inspect(path, nodes=nodes, model=model, balance=balance, **options)
    if notable := [note.text for note in reading.notes if not note.routine]:
        warn(f"{_name(path)}: " + "; ".join(notable))
    return reading.grid


def inspect(
    path: Any,
    *,
    nodes: PathLike | None = None,
    model: str = "physical",
    balance: str = _SCALE,
    power: Any = None,
    seed: int = 0,
    islands: str | None = None,
    repeated: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Reading:
    """Like `read`, but return the grid with its format and every note, and give no warning.

    Args:
        power: replaces the file's powers: n values, a mapping from label to value, or "decentralised" or
            "centralised", drawn with `seed`.
        islands: "largest" (the default for power-flow cases) or "keep" (the default otherwise).
        repeated: whether repeats of a line are parallel circuits ("sum") or one line ("merge").
        encoding: the encoding of text that is not Unicode; Windows-1252 is assumed otherwise.
        decimal: "." or ",", where numbers such as 1,234 leave it open.
    """
    checks.choice("model", model, ("physical", "uniform"))
    checks.choice("balance", balance, ("scale", "slack", "mean", "none"))
    for name, value, allowed in (
        ("islands", islands, ("largest", "keep")),
        ("repeated", repeated, ("sum", "merge")),
        ("decimal", decimal, (".", ",")),
    ):
        if value is not None:
            checks.choice(name, value, allowed)
    network = _parse(Path(path), None if nodes is None else Path(nodes), TableOptions(encoding, decimal), repeated)
    if network.is_saved_grid and balance is _SCALE:
        balance = "none"
    islands = islands or ("largest" if network.is_case else "keep")
    try:
        grid = to_grid(network, model=model, balance=balance, islands=islands, power=power, seed=seed)
    except ValueError as error:
        raise ReadError(f"{_name(path)}: {error}") from None
    return Reading(grid, network.format, tuple(network.notes))


def _name(source: Any) -> str:
    return str(source)


def _parse(path: Path, nodes: Path | None, options: TableOptions, repeated: str | None) -> Network:
    if path.is_dir():
        if not (path / "edges.csv").is_file():
            raise ReadError(f"{path} is a folder without an edges.csv")
        path = path / "edges.csv"
    if path.suffix.lower() == ".m":
        if nodes is not None:
            raise ValueError(f"nodes goes with a line list, but {path} is a case with its own buses")
        return read_case(path)
    return read_line_list(path, nodes, options, repeated)
