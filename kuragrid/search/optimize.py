"""Rewire grids so that they synchronise better."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from .. import checks, graphs
from ..analysis.ensemble import Ensemble, Grids
from ..analysis.synchrony import averaging_times, synchrony
from ..grid import Grid
from .coupling import locking_coupling
from .hill_climb import Climber, HillClimb, climb
from .history import Changes, History
from .result import Optimization

log = logging.getLogger("kuragrid")


def require_connected(grid: Grid, name: str) -> None:
    islands = graphs.islands(grid.edges, grid.n_nodes)
    if islands.any():
        stray = np.argmax(islands != np.bincount(islands).argmax())
        raise ValueError(
            f"{name} must be connected, but has {islands.max() + 1} islands: {grid.describe_node(stray)} is "
            "disconnected from the largest"
        )


def optimize(
    grids: Grids,
    K: Any = None,
    *,
    method: HillClimb | None = None,
    seed: int = 0,
    transient: float = 50,
    window: float = 50,
    progress: bool | None = None,
) -> Optimization:
    """Move lines to raise r, keeping each grid connected and simple.

    Ctrl-C ends the search and returns the best grids so far.

    >>> grid = kg.generate.erdos_renyi(12, 18, seed=0)
    >>> result = kg.optimize(grid, K=3, method=kg.HillClimb(batch=16, max_steps=10))
    >>> bool(result.r > result.initial_r)
    True
    """
    ensemble, times, seed = Ensemble.of(grids), averaging_times(transient, window), checks.whole("seed", seed)
    method = HillClimb() if method is None else method
    if not isinstance(method, HillClimb):
        raise TypeError(f"method must be a kg.HillClimb(), got {method!r}")
    listed, notes, climbers = "grid" in ensemble.axes, [], []
    for index, grid in enumerate(ensemble.grids):
        require_connected(grid, ensemble.name(index))
    for index, grid in enumerate(ensemble.grids):
        if K is None:
            chosen, note = locking_coupling(grid, **times)
            notes.append(f"grids[{index}]: {note}" if listed else note)
            log.warning(notes[-1])
        climbers.append(Climber(grid, chosen if K is None else checks.positive("K", K)))
    before = [synchrony(climber.grid, climber.K, **times) for climber in climbers]
    try:
        climb(climbers, method, times, seed, progress)
    except KeyboardInterrupt:
        log.warning("interrupted; returning the best grid so far")
    after = [synchrony(climber.grid, climber.K, **times) for climber in climbers]
    for index, start in enumerate(ensemble.grids):
        if after[index].r < before[index].r:
            reason = "a fresh simulation did not confirm the gain, so the start is returned"
            climbers[index] = replace(climbers[index], grid=start, swaps=(), stop_reason=reason)
            after[index] = before[index]

    def each(values: list[Any]) -> Any:
        return values if listed else values[0]

    pairs = list(zip(ensemble.grids, climbers, strict=True))
    return Optimization(
        grid=each([climber.grid for climber in climbers]),
        K=ensemble.gather([np.array([climber.K]) for climber in climbers]),
        **{
            prefix + name: ensemble.gather([np.atleast_1d(getattr(run, name)) for run in runs])
            for prefix, runs in (("initial_", before), ("", after))
            for name in ("r", "v2", "locked")
        },
        history=each([History(start, climber.swaps) for start, climber in pairs]),
        changes=each([Changes.between(start, climber.grid) for start, climber in pairs]),
        stop_reason=each([climber.stop_reason or "interrupted" for climber in climbers]),
        notes=tuple(notes),
        **ensemble.header(method=repr(method), seed=seed, **times),
    )
