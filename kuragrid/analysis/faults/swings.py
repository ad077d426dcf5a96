"""The machines' angles through a fault: before it, during it and after it."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...engine import dense
from ...engine.device.loop import follow
from ...engine.device.solvers import UnrolledTsit5, built
from ...engine.device.stepping import Stepper
from ...engine.numerics import Numerics
from ..observers.trajectories import Recording
from .fault import Fault
from .trials import Subject, fastest_rate

_TOLERANCE = {"fast": 1e-6, "standard": 1e-10, "high": 1e-12}


def stages(subject: Subject, fault: Fault) -> list[tuple[float, np.ndarray]]:
    """When each network takes over."""
    during, after = subject.networks()
    return [(0.0, subject.reduction.intact), (fault.start, during), (fault.start + fault.duration, after)]


def swings(subject: Subject, fault: Fault, times: np.ndarray, numerics: Numerics, turn: int = 0) -> dict[str, Any]:
    """ "phases" and "frequencies" of shape (time, machine), the "electrical_power", and a "status"."""
    reduction = subject.reduction
    stepper = Stepper(numerics.chosen_solver or built(UnrolledTsit5), _TOLERANCE[numerics.precision])
    setup = dense.setup_for(stepper if numerics.dt is None else replace(stepper, tolerance=None), lanes=1)
    pace = numerics.dt or 1 / fastest_rate(reduction, subject.inertia)
    state = {"phases": reduction.phases, "frequencies": np.zeros(len(reduction.phases))}
    outputs: dict[str, Any] = {
        name: np.full((len(times), len(subject.inertia)), np.nan) for name in (*state, "electrical_power")
    }
    begins, networks = zip(*stages(subject, fault), strict=True)
    for begin, end, network in zip(begins, [*begins[1:], np.inf], networks, strict=True):
        if begin > times[-1]:
            break
        # Every stage is given all the times, so that one compiled kernel serves them all.
        moments = np.clip(np.r_[times, times[-1]], begin, end)
        question = Recording(np.float64(begin), np.diff(moments, prepend=begin), wraps=False)  # type: ignore[arg-type]
        tile = dense.Tile(network, reduction.power, subject.inertia, subject.damping, pace, state, {})
        run = dense.call(
            follow, setup, dense.pack(question, [tile], 1, setup, numerics.max_steps, np.float64), turn=turn
        )
        if run["status"].any():
            return outputs | {"status": np.int8(run["status"].item())}
        inside = (begin <= times) & (times < end)
        for name in state:
            outputs[name][inside] = run[name][0, 0, :-1][inside]
        outputs["electrical_power"][inside] = reduction.sent(network, outputs["phases"][inside])
        state = {name: run[name][0, 0, -1] for name in state}
    return outputs | {"status": np.int8(0)}
