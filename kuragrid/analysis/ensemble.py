"""Turn the public arguments `grids`, `K` and `initial` into batches, and batches back into arrays."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine.members import Members, Rows
from ..grid import Grid
from ..support import checks

Grids = Grid | Iterable[Grid]


def one_grid(grid: Any, name: str = "grid") -> Grid:
    if not isinstance(grid, Grid):
        hint = "; convert it with kg.Grid.from_networkx" if hasattr(grid, "adj") else ""
        raise TypeError(f"{name} must be a kg.Grid, got {type(grid).__name__}{hint}")
    # A grid that came out of a JAX transformation holds unchecked device arrays.
    return grid if grid.is_checked else grid.replace()


@dataclass(frozen=True)
class Ensemble:
    """The grids of a call, and the batch axes of its results."""

    grids: tuple[Grid, ...]
    sizes: dict[str, int]  # in order; an argument given as one grid or one number has no entry

    @classmethod
    def of(cls, grids: Grids) -> "Ensemble":
        if isinstance(grids, Grid | str) or hasattr(grids, "adj") or not isinstance(grids, Iterable):
            return cls((one_grid(grids, "grids"),), {})
        listed = tuple(one_grid(grid, f"grids[{index}]") for index, grid in enumerate(grids))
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
        shape = np.max([array.shape for array in per_grid], axis=0)
        if any(array.shape != tuple(shape) for array in per_grid):
            per_grid = [
                np.pad(array, [(0, gap) for gap in shape - array.shape], constant_values=padding) for array in per_grid
            ]
        stacked = per_grid[0] if len(per_grid) == 1 else np.stack(per_grid)
        return stacked.reshape((*self.sizes.values(), *shape[1:]))[()]

    def collect(self, outputs: Sequence[dict[str, np.ndarray]], *names: str) -> dict[str, Any]:
        return {name: self.gather([output[name] for output in outputs]) for name in names}

    def header(self, **settings: Any) -> dict[str, Any]:
        """The fields that every result has."""
        return {"grids": self.grids, "axes": self.axes, "settings": settings}


def couplings(K: Any) -> np.ndarray:
    return checks.number_or_vector("K", K, least=0.0)


@dataclass(frozen=True)
class Starts:
    """The initial states of each grid: phases and frequencies of shape (n,) or (sample, n)."""

    states: list[tuple[np.ndarray, np.ndarray]]
    settings: dict[str, Any]

    @classmethod
    def of(cls, initial: Any, grids: Sequence[Grid], seed: int = 0, samples: int | None = None) -> "Starts":
        if isinstance(initial, str):
            checks.choice("initial", initial, ["random"])
            count = () if samples is None else (checks.whole("samples", samples, least=1),)
            rngs = [np.random.default_rng(checks.whole("seed", seed)) for _ in grids]
            draws = [rng.random((*count, 2, grid.n_nodes)) for rng, grid in zip(rngs, grids, strict=True)]
            states = [(2 * np.pi * draw[..., 0, :], draw[..., 1, :]) for draw in draws]
            return cls(states, {"initial": "random", "seed": int(seed)})
        if samples is not None:
            raise ValueError('samples counts random starts, so it needs initial="random"')
        if initial is None:
            return cls([(np.zeros(grid.n_nodes),) * 2 for grid in grids], {"initial": "rest"})  # type: ignore[misc]
        per_grid = isinstance(initial, list) and all(
            isinstance(pair, tuple) and any(np.ndim(part) for part in pair) for pair in initial
        )
        if per_grid and len(initial) != len(grids):
            raise ValueError(f"initial lists {len(initial)} pairs for {len(grids)} grids")
        pairs = initial if per_grid else [initial] * len(grids)
        states = [_given_state(pair, grid) for pair, grid in zip(pairs, grids, strict=True)]
        if len({phases.shape[:-1] for phases, _ in states}) > 1:
            raise ValueError("initial must give every grid the same number of states")
        return cls(states, {"initial": "given"})

    def extend(self, ensemble: Ensemble) -> Ensemble:
        return ensemble.along("initial", self.states[0][0], own_dimensions=1)

    def batches(self, ensemble: Ensemble, K: np.ndarray, **rows: Any) -> list[Members]:
        start, member_K = ensemble.index("initial"), np.atleast_1d(K)[ensemble.index("K")]
        return [
            Members.on(
                grid,
                member_K,
                phases=Rows(np.atleast_2d(phases), start),
                frequencies=Rows(np.atleast_2d(frequencies), start),
                **rows,
            )
            for grid, (phases, frequencies) in zip(ensemble.grids, self.states, strict=True)
        ]


def _given_state(pair: Any, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    if not hasattr(pair, "__len__") or len(pair) != 2:
        raise ValueError(f'initial must be (phases, frequencies), "random" or None, got {pair!r:.60}')
    n, parts = grid.n_nodes, []
    for name, part in zip(("initial phases", "initial frequencies"), pair, strict=True):
        array = checks.finite_array(name, part)
        if array.ndim > 2 or array.shape[-1:] not in ((), (n,)) or array.size == 0:
            raise ValueError(f"{name} must have shape ({n},) or (samples, {n}), got {array.shape}")
        parts.append(array + np.zeros(n))
    if parts[0].ndim == parts[1].ndim == 2 and len(parts[0]) != len(parts[1]):
        raise ValueError(f"initial has {len(parts[0])} rows of phases but {len(parts[1])} of frequencies")
    phases, frequencies = np.broadcast_arrays(*parts)
    return phases, frequencies
