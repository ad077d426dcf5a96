"""Turn the public arguments `grids` and `K` into batches, and batches back into arrays."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from ...engine.traced import is_traced
from ...grid import Grid
from ...support import checks

Grids = Grid | Iterable[Grid]
Couplings = Float[ArrayLike, "*K"] | float | Sequence[float]


def one_grid(grid: object, name: str = "grid", may_be_traced: bool = False) -> Grid:
    if not isinstance(grid, Grid):
        hint = "; convert it with kg.Grid.from_networkx" if hasattr(grid, "adj") else ""
        raise TypeError(f"{name} must be a kg.Grid, got {type(grid).__name__}{hint}")
    if is_traced(grid):
        if not may_be_traced:
            raise TypeError(f"{name} is traced, but {checks.CANNOT_TRACE}")
        return grid
    # A grid that came out of a JAX transformation holds unchecked device arrays.
    return grid if grid.is_checked else grid.replace()


@dataclass(frozen=True)
class Ensemble:
    """The grids of a call, and the batch axes of its results."""

    grids: tuple[Grid, ...]
    sizes: dict[str, int]  # in order; an argument given as one grid or one number has no entry

    @classmethod
    def of(cls, grids: Grids, may_be_traced: bool = False) -> "Ensemble":
        if isinstance(grids, Grid | str) or hasattr(grids, "adj") or not isinstance(grids, Iterable):
            return cls((one_grid(grids, "grids", may_be_traced),), {})
        listed = tuple(one_grid(grid, f"grids[{index}]", may_be_traced) for index, grid in enumerate(grids))
        if not listed:
            raise ValueError("grids is an empty list; pass at least one kg.Grid")
        return cls(listed, {"grid": len(listed)})

    def along(self, axis: str, values: np.ndarray, own_dimensions: int = 0) -> "Ensemble":
        """With one more axis, if `values` is a batch."""
        return Ensemble(self.grids, {**self.sizes, axis: len(values)}) if values.ndim > own_dimensions else self

    @property
    def axes(self) -> tuple[str, ...]:
        return tuple(self.sizes)

    def name(self, index: int) -> str:
        """How a message refers to one of the grids."""
        return f"grids[{index}]" if "grid" in self.sizes else "the grid"

    def index(self, axis: str) -> np.ndarray:
        """The position along `axis` of each member of one grid's batch."""
        inner = {name: size for name, size in self.sizes.items() if name != "grid"}
        if axis not in inner:
            return np.zeros(int(np.prod(list(inner.values()))), int)
        return np.indices(tuple(inner.values()))[list(inner).index(axis)].ravel()

    def gather(self, per_grid: Sequence[np.ndarray], padding: Any = np.nan) -> Any:
        """Stack one array per grid, member axis first. Smaller grids are padded along their own axes."""
        xp = array_library(*per_grid)
        if len(per_grid) == 1:
            return per_grid[0].reshape((*self.sizes.values(), *per_grid[0].shape[1:]))[()]
        shape = np.max([array.shape for array in per_grid], axis=0)
        if any(array.shape != tuple(shape) for array in per_grid):
            per_grid = [
                xp.pad(array, [(0, gap) for gap in shape - array.shape], constant_values=padding) for array in per_grid
            ]
        return xp.stack(per_grid).reshape((*self.sizes.values(), *shape[1:]))[()]

    def collect(self, outputs: Sequence[dict[str, np.ndarray]], *names: str) -> dict[str, Any]:
        return {name: self.gather([output[name] for output in outputs]) for name in names}

    def header(self, **settings: Any) -> dict[str, Any]:
        """The fields that every result has."""
        return {"grids": self.grids, "axes": self.axes, "settings": settings}


def couplings(K: Couplings, may_be_traced: bool = False) -> np.ndarray:
    if not (may_be_traced and is_traced(K)):
        return checks.number_or_vector("K", K, least=0.0)
    traced: Any = jnp.asarray(K, float)
    if traced.ndim > 1 or not traced.size:
        raise ValueError(f"K must be a number or a non-empty 1-D array, got shape {traced.shape}")
    return traced


def array_library(*arrays: Any) -> Any:
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np
