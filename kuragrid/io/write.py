"""Save a grid in the format that the path names, atomically."""

from pathlib import Path

from ..grid import Grid
from ..support.files import PathLike
from .change_table import write_changes
from .tables.csv_writer import write_table
from .tables.save import save_tables
from .tables.saved_nodes import readable_ids

__all__ = ["readable_ids", "write", "write_changes", "write_table"]


def write(grid: Grid, path: PathLike) -> None:
    """Save a grid so that `read` returns an equal one, replacing any file of that name.

    `x.csv` (or `.tsv`) gets the lines, `x.nodes.csv` the nodes and `x.circuits.csv` the circuits, if there are any.
    A path with no suffix is a folder, which gets `edges.csv`, `nodes.csv` and `circuits.csv`. A grid with machine
    data also gets `x.case.json` or `case.json`. `x.graphml` holds everything in one file.

    Args:
        grid: a `Grid`.
        path: a .csv, .tsv or .graphml file, or a folder.

    Raises:
        ValueError: for another suffix.
        TypeError: for labels that are not text, numbers or tuples of them.

    >>> pair = kg.Grid([(0, 1)], [1, -1])
    >>> kg.write(pair, "pair.graphml")
    >>> kg.read("pair.graphml") == pair
    True
    """
    if not isinstance(grid, Grid):
        raise TypeError(f"grid must be a kg.Grid, got {type(grid).__name__}; the order is write(grid, path)")
    path = Path(path)
    if not path.suffix or path.is_dir():
        path.mkdir(parents=True, exist_ok=True)
        path = path / "edges.csv"
    if path.suffix.lower() not in (".csv", ".tsv", ".graphml"):
        raise ValueError(f"path must end in .csv, .tsv or .graphml, or be a folder, got {path.name!r}")
    if path.suffix.lower() == ".graphml":
        from .formats.graphs.save import save_graphml  # networkx is slow to import

        save_graphml(grid, path)
    else:
        save_tables(grid, path)
