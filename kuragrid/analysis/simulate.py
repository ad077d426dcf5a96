"""How do the phases and frequencies move?"""

from dataclasses import dataclass
from typing import Any

import diffrax
import numpy as np

from .. import checks
from ..engine.batching import run
from ..engine.numerics import MAX_STEPS, Numerics, warn_of_failures
from ..engine.trajectories import Trajectories
from ..results import Result, array_field
from .ensemble import Ensemble, Grids, Starts, couplings


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Trajectory(Result):
    """Unwrapped `phases` and `frequencies`, shape (..., time, node), and each run's `status`."""

    K: np.ndarray = array_field("K", batched=False)
    times: np.ndarray = array_field("time", batched=False)
    phases: np.ndarray = array_field("time", "node")
    frequencies: np.ndarray = array_field("time", "node")
    status: np.ndarray = array_field()


def simulate(
    grids: Grids,
    K: Any,
    times: Any,
    *,
    initial: Any = None,
    seed: int = 0,
    samples: int | None = None,
    precision: str = "standard",
    solver: diffrax.AbstractSolver | None = None,
    dt: float | None = None,
    max_steps: int = MAX_STEPS,
) -> Trajectory:
    """Integrate inertia·φ'' = power − damping·φ' + K Σ weight·sin(φ_j − φ_i) from t = 0.

    `times` are the non-decreasing times at which to keep the state. The other arguments are those of
    `synchrony`. The result has shape (grid, K, initial, time, node), without the axes that were not batched;
    smaller grids of a list are padded with NaN along the node axis.

    >>> run = kg.simulate(kg.Grid([(0, 1)], [1, -1]), K=[2, 4], times=np.linspace(0, 40, 5))
    >>> run.phases.shape
    (2, 5, 2)
    >>> np.sin(run.phases[:, -1, 0] - run.phases[:, -1, 1]).round(6).tolist()
    [0.5, 0.25]
    """
    ensemble, K = Ensemble.of(grids), couplings(K)
    times = np.atleast_1d(checks.number_or_vector("times", times, least=0.0))
    for index in np.flatnonzero(np.diff(times) < 0):
        raise ValueError(
            f"times must not decrease, but times[{index + 1}] = {times[index + 1]:g} follows {times[index]:g}"
        )
    numerics = Numerics(precision, solver, dt, max_steps)
    starts = Starts.of(initial, ensemble.grids, seed, samples)
    ensemble = starts.extend(ensemble.along("K", K))
    outputs = run(Trajectories(numerics, times), starts.batches(ensemble, K))
    arrays = ensemble.collect(outputs, "phases", "frequencies", "status")
    warn_of_failures(arrays["status"])
    return Trajectory(K=K[()], times=times, **arrays, **ensemble.header(**starts.settings, **numerics.settings()))
