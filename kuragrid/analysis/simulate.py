"""How do the phases and frequencies move?"""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import diffrax
import numpy as np

from ..engine.batching import Outputs, run
from ..engine.executors import spread
from ..engine.members import Members, Rows
from ..engine.numerics import MAX_STEPS, Numerics, warn_of_failures
from ..engine.trajectories import Trajectories
from ..grid.schedule import Schedule
from ..results.result import Result, array_field, axis_field
from ..support import checks
from .ensemble import Ensemble, Grids, Starts, couplings


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Trajectory(Result):
    """Unwrapped `phases` and `frequencies`, shape (..., time, node), and each run's `status`."""

    K: np.ndarray = axis_field("K")
    times: np.ndarray = axis_field("time")
    phases: np.ndarray = array_field("time", "node")
    frequencies: np.ndarray = array_field("time", "node")
    status: np.ndarray = array_field()


def simulate(
    grids: Grids,
    K: Any,
    times: Any,
    *,
    power: Schedule | Sequence[Schedule] | None = None,
    initial: Any = None,
    seed: int = 0,
    samples: int | None = None,
    precision: str = "standard",
    solver: diffrax.AbstractSolver | None = None,
    dt: float | None = None,
    max_steps: int = MAX_STEPS,
    executor: Executor | None = None,
) -> Trajectory:
    """Integrate inertia·φ'' = power − damping·φ' + K Σ weight·sin(φ_j − φ_i) from t = 0.

    `times` are the non-decreasing times at which to keep the state. `power` is a `Schedule`, or one per grid, and the
    solver steps exactly onto each of its jumps. The other arguments are those of `synchrony`.

    The result has shape (grid, K, initial, time, node), without the axes that were not batched;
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
    outputs = _follow(starts.batches(ensemble, K), _schedules(power, ensemble), times, numerics, executor)
    arrays = ensemble.collect(outputs, "phases", "frequencies", "status")
    warn_of_failures(arrays["status"])
    return Trajectory(K=K[()], times=times, **arrays, **ensemble.header(**starts.settings, **numerics.settings()))


def _schedules(power: Any, ensemble: Ensemble) -> list[Schedule]:
    if power is None:
        return [Schedule([0.0], [grid.power]) for grid in ensemble.grids]
    schedules = list(power) if isinstance(power, list | tuple) else [power] * len(ensemble.grids)
    if len(schedules) != len(ensemble.grids) or not all(isinstance(one, Schedule) for one in schedules):
        raise TypeError("power must be a kg.Schedule, or a list with one per grid")
    for index, (schedule, grid) in enumerate(zip(schedules, ensemble.grids, strict=True)):
        if schedule.power.shape[1] != grid.n_nodes:
            raise ValueError(
                f"power covers {schedule.power.shape[1]} nodes, but {ensemble.name(index)} has {grid.n_nodes}"
            )
    return schedules


def _follow(
    batches: list[Members], schedules: list[Schedule], times: np.ndarray, numerics: Numerics, executor: Executor | None
) -> list[Outputs]:
    """Integrate from jump to jump, each stretch starting where the last ended."""
    begins = np.unique(np.concatenate([[0.0], *(one.times[one.times < times[-1]] for one in schedules)]))
    stretch_of_time = np.searchsorted(begins, times, side="right") - 1
    stretches = []
    for stretch, (begin, end) in enumerate(zip(begins, [*begins[1:], times[-1]], strict=True)):
        for index, schedule in enumerate(schedules):
            for power in schedule.power[schedule.times == begin]:
                batches[index] = replace(batches[index], power=Rows.of(power, len(batches[index])))
        job = Trajectories(numerics, np.r_[times[stretch_of_time == stretch], end] - begin)
        outputs = spread(partial(run, job), batches, executor)
        ends = [{name: output[name][:, -1] for name in ("phases", "frequencies")} for output in outputs]
        batches = list(map(Members.continued, batches, ends))
        stretches.append(outputs)
    return [
        {name: np.concatenate([part[name][:, :-1] for part in parts], axis=1) for name in ("phases", "frequencies")}
        | {"status": np.max([part["status"] for part in parts], axis=0)}
        for parts in zip(*stretches, strict=True)
    ]
