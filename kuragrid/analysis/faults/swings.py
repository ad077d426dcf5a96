"""The machines' angles through a fault: before it, during it and after it."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...engine.batching import run
from ...engine.members import Members
from ...engine.numerics import Numerics
from ...engine.step_size import Method, swing_curve_method
from ..observers.trajectories import Trajectories
from .contingency import Contingency, members_of, on_networks
from .fault import Fault


@dataclass(frozen=True, kw_only=True)
class _SwingCurves(Trajectories):
    rotates: ClassVar[bool] = False  # the operating point is at rest

    def method(self, members: Members) -> Method:
        return swing_curve_method(len(members), self.numerics, members.own["fastest_rate"].table[0])


def swings(contingency: Contingency, fault: Fault, times: np.ndarray, numerics: Numerics) -> dict[str, Any]:
    """The "phases", "frequencies" and "electrical_power", of shape (time, machine), and a "status"."""
    reduction = contingency.reduction
    during, after = contingency.networks()
    cleared = fault.start + fault.duration
    stages = (0.0, fault.start, reduction.intact), (fault.start, cleared, during), (cleared, np.inf, after)
    members = members_of([contingency], [reduction.phases], runs=1)
    shape = len(times), len(contingency.inertia)
    outputs: dict[str, Any] = {name: np.full(shape, np.nan) for name in (*members.state, "electrical_power")}
    for begin, end, network in stages:
        if begin > times[-1]:
            break
        # Every stage is given all the times, so that one compiled kernel serves them all. One more holds its end.
        moments = np.clip(np.r_[times, times[-1]], begin, end)
        plan = _SwingCurves(numerics=numerics, times=moments - begin, start=begin)
        (stage,) = run(plan, [on_networks(members, [network])])
        if stage["status"].any():
            return outputs | {"status": stage["status"][0]}
        inside = (begin <= times) & (times < end)
        for name in members.state:
            outputs[name][inside] = stage[name][0, :-1][inside]
        outputs["electrical_power"][inside] = reduction.sent(network, outputs["phases"][inside])
        members = members.continued({name: stage[name][:, -1] for name in members.state})
    return outputs | {"status": np.int8(0)}
