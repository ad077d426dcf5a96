"""The variables of a PyPSA NetCDF file: `loads_bus` along `loads_i`, and `loads_t_p_set` along the snapshots."""

import math
from collections import defaultdict
from collections.abc import Container, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
import xarray as xr

from ...network import ReadError
from ...text import check_size
from ..rows import Row
from .columns import TIME_TABLES
from .source import Moment, frame_rows, series_row

_CLASSIC_MARKS = (b"CDF\x01", b"CDF\x02")
# What the libraries raise, between them, for a file that is cut short or has wrong bytes.
_DAMAGE = (OSError, RuntimeError, ValueError, TypeError, LookupError, AttributeError, OverflowError, MemoryError)


@contextmanager
def open_netcdf(path: Path) -> Iterator["NetcdfSource"]:
    check_size(path)
    with path.open("rb") as file:
        mark = file.read(4)
    if mark.startswith(b"CDF") and mark not in _CLASSIC_MARKS:
        raise ReadError(f"{path} is a kind of NetCDF that is not supported; save it as NetCDF-4, as PyPSA does")
    with _refusing_damage(path):
        if mark in _CLASSIC_MARKS:
            dataset = xr.open_dataset(path, engine="scipy", decode_timedelta=False)
        else:
            _check_hdf5(path)
            dataset = xr.open_dataset(path, engine="h5netcdf", decode_timedelta=False)
    with dataset:
        with _refusing_damage(path):
            _check_is_network(path, dataset.attrs, dataset.variables)
            source = NetcdfSource(path, dataset)
        yield source


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except ReadError:
        raise
    except _DAMAGE as error:
        raise ReadError(f"{path} is a damaged or incomplete NetCDF file ({error})") from error


def _check_is_network(path: Path, attributes: Container[Any], variables: Container[Any]) -> None:
    if "kuragrid_format" in attributes:
        raise ReadError(f"{path} is a saved result; open it with kg.load")
    if "PYTABLES_FORMAT_VERSION" in attributes:
        raise ReadError(
            f"{path} is a pandas HDF5 store, which can hold pickles; save the network with PyPSA's export_to_netcdf"
        )
    if "buses_i" not in variables:
        raise ReadError(f"{path} is HDF5 or NetCDF, but not a PyPSA network, since it has no variable 'buses_i'")


def _check_hdf5(path: Path) -> None:
    """Look at the file's outline alone, since xarray unpacks the coordinates as soon as it opens it."""
    with h5py.File(path, "r") as file:
        _check_is_network(path, file.attrs, list(file))
        size = 0
        for name in file:
            # Any other link would be followed by looking it up.
            is_stored_here = isinstance(file.get(name, getlink=True), h5py.HardLink)
            item = file[name] if is_stored_here else None
            if not isinstance(item, h5py.Dataset) or item.is_virtual or item.external:
                raise ReadError(f"{path}: {name!r} is a group or a link to other data, which PyPSA does not write")
            chunk_values = math.prod(item.chunks or ())  # a whole chunk is unpacked to read any of it
            size += max(item.size or 0, chunk_values) * item.dtype.itemsize
        check_size(path, size)


class NetcdfSource:
    def __init__(self, path: Path, dataset: xr.Dataset) -> None:
        self._path = path
        self._dataset = dataset
        names = list(map(str, dataset.variables))
        indexed = [name.removesuffix("_i") for name in names if name.endswith("_i") and "_t_" not in name]
        self._columns: dict[str, list[str]] = defaultdict(list, {component: [] for component in indexed})
        self.tables = list(indexed)
        for name in names:
            if name.endswith("_i") and name in dataset.dims:
                continue
            # Of several components whose names begin this one, the longest sorts last.
            owners = [each for each in (*indexed, *TIME_TABLES) if f"{name}_".startswith(f"{each}_")]
            owner = max(owners, default="")
            if owner and not name.startswith(f"{owner}_t_"):
                self._columns[owner].append(name)
            else:
                self.tables.append(name.replace("_t_", "-", 1))
        self.snapshots = self._labels("snapshots_snapshot", "snapshots_timestep", "snapshots") or ["now"]
        self.periods = self._labels("snapshots_period")
        self.scenarios = list(map(str, self._labels("scenario")))

    def _labels(self, *names: str) -> list[Any]:
        """The values of the first of these variables that the file has."""
        for name in names:
            if name in self._dataset.variables:
                return list(pd.Index(_decoded(self._dataset[name].to_numpy())))
        return []

    def _at(self, name: str, moment: Moment) -> pd.Series:
        scenario = self.scenarios.index(moment.scenario) if moment.scenario is not None else 0
        values = self._dataset[name].isel(snapshots=moment.position, scenario=scenario, missing_dims="ignore")
        (along,) = values.dims
        elements = _decoded(self._dataset[along].to_numpy())
        return pd.Series(_decoded(values.to_numpy()), index=elements)

    def static(self, component: str, moment: Moment) -> list[Row]:
        with _refusing_damage(self._path):
            names = self._columns[component]
            columns = {name.removeprefix(f"{component}_"): self._at(name, moment).to_numpy() for name in names}
            frame = pd.DataFrame(columns, index=self._labels(f"{component}_i"))
            return frame_rows(frame, component)

    def series(self, table: str, moment: Moment) -> Row:
        with _refusing_damage(self._path):
            variable = table.replace("-", "_t_", 1)
            return series_row(self._at(variable, moment), table)


def _decoded(values: np.ndarray) -> np.ndarray | list[Any]:
    """NetCDF-3 has only characters, which come back as bytes unless the writer named their encoding."""
    if values.dtype.kind not in "SO":
        return values
    return [value.decode() if isinstance(value, bytes) else value for value in values.tolist()]
