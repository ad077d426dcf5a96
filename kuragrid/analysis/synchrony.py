"""How well does a grid synchronise, as it is or with one line moved?"""

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import diffrax
import numpy as np

from ..engine.averages import averages
from ..engine.batching import Outputs
from ..engine.executors import spread
from ..engine.members import Members
from ..engine.numerics import MAX_STEPS, Numerics, warn_of_failures
from ..grid import Grid, graphs
from ..results.result import Result, array_field, axis_field
from ..support import checks
from .ensemble import Ensemble, Grids, Starts, couplings, one_grid
from .steady_state import locked_states


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Synchrony(Result):
    """Time averages over the window, one per simulation.

    Attributes:
        r: the average of |mean exp(iφ)|.
        v2: the average of mean(φ'²) / α², with α = Σdamping / Σinertia.
        locked: whether the frequencies agree, within 1e-3 root mean square, as the window ends.
        status: a `kg.Status` code, 0 where the simulation succeeded.
    """

    K: np.ndarray = axis_field("K")
    r: np.ndarray = array_field()
    v2: np.ndarray = array_field()
    locked: np.ndarray = array_field()
    status: np.ndarray = array_field()

    @classmethod
    def from_outputs(cls, ensemble: Ensemble, K: np.ndarray, outputs: list[Outputs], **settings: Any) -> "Synchrony":
        arrays = ensemble.collect(outputs, "disorder", "v2", "locked", "status")
        warn_of_failures(arrays["status"])
        return cls(K=K[()], r=1 - arrays.pop("disorder"), **arrays, **ensemble.header(**settings))

    @classmethod
    def of_locked_states(cls, grids: Grids, K: Any) -> "Synchrony":
        """What a run from the operating point would give. A grid that has none is simulated from rest."""
        ensemble, K, outputs = Ensemble.of(grids), couplings(K), []
        for grid in ensemble.grids:
            states = locked_states(grid, np.atleast_1d(K))
            v2 = (states["frequency"] * grid.inertia.sum() / grid.damping.sum()) ** 2
            output = {
                "disorder": 1 - states["r"],
                "v2": v2,
                "locked": states["stable"],
                "status": np.zeros(K.size, np.int8),
            }
            if (missing := ~states["stable"]).any():
                (run,) = averages([Members.on(grid, np.atleast_1d(K)[missing])], 50, 50, Numerics("fast"))
                for name in ("disorder", "v2", "status"):
                    output[name][missing] = run[name]
            outputs.append(output)
        return cls.from_outputs(ensemble.along("K", K), K, outputs)


def averaging_times(transient: Any, window: Any) -> dict[str, Any]:
    return {"transient": checks.number("transient", transient), "window": checks.positive("window", window)}


def synchrony(
    grids: Grids,
    K: Any,
    *,
    transient: float = 50,
    window: float = 50,
    initial: Any = None,
    seed: int = 0,
    samples: int | None = None,
    precision: str = "standard",
    solver: diffrax.AbstractSolver | None = None,
    dt: float | None = None,
    max_steps: int = MAX_STEPS,
    executor: Executor | None = None,
) -> Synchrony:
    """Simulate for `transient`, then average r and v² over `window`.

    Args:
        grids: one grid or a list; their sizes may differ.
        K: the coupling, a number or a 1-D array.
        initial: None for rest; `(phases, frequencies)`, each (n,) or (samples, n); a list of such tuples, one
            per grid; or "random" for phases in [0, 2π) and frequencies in [0, 1), drawn with `seed`.
        samples: the number of random starts.
        precision: "fast", "standard" (r and v² within 1e-6 on locked grids) or "high".
        solver: a diffrax solver to use instead of the built-in one.
        dt: a fixed step to use instead of the automatic one.
        max_steps: the most steps that one simulation may need.
        executor: spreads the work, for example Dask's `client.get_executor()`.

    The result has shape (grid, K, initial), without the axes that were not batched. Read `v2` and `locked`
    beside `r`: far below locking, two clumps that turn against each other also give r near 0.5.

    >>> result = kg.synchrony(kg.Grid([(0, 1)], [1, -1]), K=[0.5, 2.0])
    >>> result.locked.tolist(), float(result.r[1].round(5))
    ([False, True], 0.96593)
    """
    ensemble, K, times = Ensemble.of(grids), couplings(K), averaging_times(transient, window)
    numerics = Numerics(precision, solver, dt, max_steps)
    starts = Starts.of(initial, ensemble.grids, seed, samples)
    ensemble = starts.extend(ensemble.along("K", K))
    outputs = spread(partial(averages, numerics=numerics, **times), starts.batches(ensemble, K), executor)
    return Synchrony.from_outputs(ensemble, K, outputs, **times, **starts.settings, **numerics.settings())


def score_swaps(
    grid: Grid,
    swaps: Any,
    K: Any,
    *,
    transient: float = 50,
    window: float = 50,
    initial: Any = None,
    seed: int = 0,
    samples: int | None = None,
    precision: str = "standard",
    solver: diffrax.AbstractSolver | None = None,
    dt: float | None = None,
    max_steps: int = MAX_STEPS,
    executor: Executor | None = None,
) -> Synchrony:
    """The `synchrony` of `grid` after each of many single swaps.

    `swaps` has shape (B, 3): the index of the line to remove, then the two nodes to join. The new line has
    the weight of the removed one. A swap may disconnect the grid, but may not repeat another line. The result
    has shape (K, initial, swap), without the axes that were not batched.

    >>> path = kg.Grid([(0, 1), (1, 2)], [2, -1, -1])
    >>> kg.score_swaps(path, [[1, 1, 2], [1, 0, 2]], K=4).r.round(3).tolist()
    [0.948, 0.993]
    """
    grid = one_grid(grid)
    swaps, K, times = _checked_swaps(grid, swaps), couplings(K), averaging_times(transient, window)
    numerics = Numerics(precision, solver, dt, max_steps)
    starts = Starts.of(initial, [grid], seed, samples)
    ensemble = starts.extend(Ensemble.of(grid).along("K", K)).along("swap", swaps, own_dimensions=1)
    outputs = spread(
        partial(averages, numerics=numerics, **times),
        starts.batches(ensemble, K, swaps=swaps[ensemble.index("swap")]),
        executor,
    )
    settings = {**times, **starts.settings, **numerics.settings(), "swaps": swaps}
    return Synchrony.from_outputs(ensemble, K, outputs, **settings)


def _checked_swaps(grid: Grid, value: Any) -> np.ndarray:
    swaps = checks.index_array("swaps", value)
    if swaps.ndim != 2 or swaps.shape[1] != 3:
        raise ValueError(f"swaps must have shape (B, 3): a line index and two nodes per row; got {swaps.shape}")
    checks.in_range("swaps", swaps[:, 0], grid.n_lines, "line")
    checks.in_range("swaps", swaps[:, 1:], grid.n_nodes, "node")
    for row in np.flatnonzero(swaps[:, 1] == swaps[:, 2]):
        raise ValueError(f"swaps[{row}] would make a self-loop at {grid.describe_node(swaps[row, 1])}")
    present, new = graphs.pair_keys(grid.edges, grid.n_nodes), graphs.pair_keys(swaps[:, 1:], grid.n_nodes)
    for row in np.flatnonzero(np.isin(new, present) & (new != present[swaps[:, 0]])):
        raise ValueError(f"swaps[{row}] would repeat {grid.describe_line(np.argmax(present == new[row]))}")
    return swaps
