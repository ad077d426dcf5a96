"""What all results share: named axes, remembered settings and a printed summary."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields, is_dataclass
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import jax
import numpy as np

from ..grid import Grid
from ..support.display import brief, html_table, text_table
from ..support.files import PathLike
from . import storage

if TYPE_CHECKING:
    import xarray as xr


Kind = TypeVar("Kind", bound="Result")
_STATIC_FIELDS = ("axes", "settings", "faults")


def array_field(*own_axes: str, batched: bool = True, optional: bool = False) -> Any:
    """Declare an array with the result's batch axes (unless `batched` is off), then `own_axes`.

    A dict of arrays stands for each under its own name. An `optional` one is None where it does not apply, and
    in files from before it existed.
    """
    metadata = {"axes": own_axes, "batched": batched}
    return field(default=None, metadata=metadata) if optional else field(metadata=metadata)


def axis_field(axis: str) -> Any:
    """Declare the values along `axis`, or one number where that axis is absent."""
    return field(metadata={"axes": (axis,), "batched": False, "coordinate": True})


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result:
    """Base of all results.

    Attributes:
        grids: the grids that went in.
        axes: the names of the leading batch axes, such as ("grid", "K").
        settings: the arguments of the call.
    """

    grids: tuple[Grid, ...]
    axes: tuple[str, ...]
    settings: dict[str, Any]

    lists_grids: ClassVar[bool] = False  # whether its dataset holds the grids' numbers as plain variables

    def variables(self) -> Iterator[tuple[str, tuple[str, ...], Any]]:
        """The name, axes and values of each array, including those of nested results."""
        for item in fields(self):
            value = getattr(self, item.name)
            if "axes" in item.metadata and value is not None:
                axes = (self.axes if item.metadata["batched"] else ()) + item.metadata["axes"]
                for name, values in value.items() if isinstance(value, dict) else [(item.name, value)]:
                    yield name, axes if np.ndim(values) else (), values
            elif isinstance(value, Result):
                for name, axes, values in value.variables():
                    if name not in value.coordinates:
                        yield f"{item.name}_{name}", axes, values

    @property
    def coordinates(self) -> list[str]:
        return [item.name for item in fields(self) if item.metadata.get("coordinate")]

    @property
    def node_labels(self) -> tuple[Any, ...]:
        """The labels along the node axis."""
        return self.grids[0].labels

    @property
    def grid_node_axis(self) -> str:
        """The name of the axis over all of a grid's nodes."""
        return "node"

    def grid_variables(self) -> Iterator[tuple[str, tuple[str, ...], Any]]:
        """Like `variables`, for the grids. Smaller ones are padded with NaN, and their edges with -1."""
        if not self.lists_grids:
            return
        own_axes: dict[str, tuple[str, ...]] = {"edges": ("line", "line_end")}
        own_axes |= dict.fromkeys(("weights", "lag", "shift"), ("line",))
        own_axes |= dict.fromkeys(("power", "inertia", "damping"), (self.grid_node_axis,))
        for name, axes in own_axes.items():
            arrays = [getattr(grid, name) for grid in self.grids]
            shape = len(arrays), max(map(len, arrays)), *arrays[0].shape[1:]
            stacked = np.full(shape, -1 if name == "edges" else np.nan)
            for row, array in zip(stacked, arrays, strict=True):
                row[: len(array)] = array
            yield (name, ("grid", *axes), stacked) if "grid" in self.axes else (name, axes, stacked[0])

    def to_xarray(self) -> "xr.Dataset":
        """The arrays with named axes, and the settings as attributes."""
        return storage.to_dataset(self)

    def save(self, path: PathLike) -> None:
        """Write a NetCDF file, atomically, that `kg.load` turns back into an equal result."""
        storage.save(self, path)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and _same(vars(self), vars(other))

    def summary(self) -> list[tuple[str, str]]:
        """Rows of a short description."""
        rows = [("axes", ", ".join(self.axes))] if self.axes else []
        rows += [(name, brief(value)) for name, _, value in self.variables()]
        shown = [f"{name}={value!s}" for name, value in self.settings.items() if np.isscalar(value)]
        return [*rows, ("settings", ", ".join(shown))] if shown else rows

    def __repr__(self) -> str:
        return f"{type(self).__name__}\n{text_table([('', *row) for row in self.summary()])}"

    def _repr_html_(self) -> str:
        return html_table(type(self).__name__, self.summary())


class _Static:
    """What JAX carries along beside a result's arrays."""

    def __init__(self, fields: dict[str, Any]) -> None:
        self.fields = fields

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Static) and _same(self.fields, other.fields)

    def __hash__(self) -> int:
        return hash(self.fields["axes"])


def traceable(kind: type[Kind]) -> type[Kind]:
    """Make a result a JAX pytree, so that a transformed function can return it whole."""
    names = [item.name for item in fields(kind) if item.name not in _STATIC_FIELDS]

    def flatten(result: Kind) -> tuple[list[Any], _Static]:
        static = {item.name: getattr(result, item.name) for item in fields(kind) if item.name in _STATIC_FIELDS}
        return [getattr(result, name) for name in names], _Static(static)

    def unflatten(static: _Static, values: Any) -> Kind:
        return kind(**static.fields, **dict(zip(names, values, strict=True)))

    jax.tree_util.register_pytree_node(kind, flatten, unflatten)
    return kind


def _same(first: Any, second: Any) -> bool:
    """Equality in which NaN equals NaN."""
    if isinstance(first, np.ndarray | np.generic | float):
        return np.array_equal(first, second, equal_nan=np.asarray(first).dtype.kind == "f")
    if isinstance(first, dict):
        return first.keys() == second.keys() and all(_same(first[key], second[key]) for key in first)
    if isinstance(first, list | tuple):
        return isinstance(second, list | tuple) and len(first) == len(second) and all(map(_same, first, second))
    if is_dataclass(first):
        return type(first) is type(second) and _same(vars(first), vars(second))
    return bool(first == second)
