"""Real grids, built from data that the user has downloaded."""

from pathlib import Path

import numpy as np

from ..grid import Grid
from ..grid.geometry import distance
from ..support.files import PathLike
from .network import ReadError
from .tables.table import TableOptions, read_table

_BUSES = range(25, 217)  # the model's Spanish area; the country column would add a Moroccan bus
_GENERATORS = 64


def spain(folder: PathLike) -> Grid:
    """The paper's Spanish topology, 192 nodes and 287 lines, with reconstructed generators.

    `folder` holds, at any depth, `network_nodes.csv`, `network_edges.csv` and `generator_info.csv` of RE-Europe
    (Jensen and Pinson, 2017, doi:10.5281/zenodo.620228). The paper's own generator buses are not public, so each
    of the 64 largest Spanish plants takes the nearest bus that is still free. Those get +2 and the rest −1.
    """
    ids, longitude, latitude = _columns(folder, "network_nodes.csv", "id", "longitude", "latitude")
    rows = np.flatnonzero(np.isin(ids, _BUSES))
    rows = rows[np.argsort(ids[rows])]
    positions = np.c_[longitude, latitude][rows]
    ends = _columns(folder, "network_edges.csv", "fromnode", "tonode").T
    edges = np.unique(np.sort(ends[np.isin(ends, _BUSES).all(axis=1)]), axis=0) - _BUSES.start
    plants = _columns(folder, "generator_info.csv", "id", "origin", "capacity", "longitude", "latitude")
    plant_ids, _, capacity, *site = plants[:, np.isin(plants[1], _BUSES)]
    if ids[rows].tolist() != list(_BUSES) or len(plant_ids) < _GENERATORS:
        raise ReadError(
            f"{folder} is not a whole copy of RE-Europe: it has {len(rows)} of the {len(_BUSES)} Spanish buses and "
            f"{len(plant_ids)} of at least {_GENERATORS} plants"
        )
    power = np.full(len(rows), -1.0)
    for plant in np.stack(site, axis=1)[np.lexsort((plant_ids, -capacity))[:_GENERATORS]]:
        power[np.argmin(np.where(power < 0, distance(positions, plant, True), np.inf))] = 2.0
    # Five decimals are about a metre.
    return Grid(edges, power, labels=_BUSES, positions=positions.round(5), geographic=True)


def _columns(folder: PathLike, name: str, *columns: str) -> np.ndarray:
    path = min(Path(folder).rglob(name), default=None)
    if path is None:
        raise FileNotFoundError(f"{folder} holds no {name}; get RE-Europe from doi:10.5281/zenodo.620228")
    table = read_table(path, {column: column for column in columns}, columns, TableOptions())
    if table.header is None:
        raise ReadError(f"{path} needs the columns {', '.join(columns)}")
    return np.array([table.numbers(column) for column in columns])
