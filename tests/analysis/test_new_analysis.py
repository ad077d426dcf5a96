"""An analysis from outside the package: the highest frequency that each node reaches from rest."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import reference

import kuragrid as kg
from kuragrid.analysis.arguments.ensemble import Ensemble
from kuragrid.engine.batching import run
from kuragrid.engine.device.observer import Observer, Segment
from kuragrid.engine.members import Members
from kuragrid.engine.numerics import Numerics
from kuragrid.engine.plan import IntegrationPlan, Output
from kuragrid.results.result import Result, array_field


class Peaks(Observer):
    t_end: float

    def begin(self, system, state):
        return Segment(state, carry=state["frequencies"], length=self.t_end, done=system.zeros(bool))

    def watch(self, system, carry, before, after, t, step):
        return jnp.maximum(carry, after["frequencies"])

    def report(self, system, t, state, carry):
        return {"highest": carry}


@dataclass(frozen=True, kw_only=True)
class PeakPlan(IntegrationPlan):
    duration: float = 5.0

    def observer(self, members, dtype):
        return Peaks(dtype(self.duration))

    def outputs(self, members):
        return {"highest": Output((members.grid.n_nodes,))}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Overshoot(Result):
    highest: np.ndarray = array_field("node")


def overshoot(grids, K):
    ensemble = Ensemble.of(grids)
    outputs = run(PeakPlan(numerics=Numerics()), [Members.on(grid, np.array([K])) for grid in ensemble.grids])
    return Overshoot(**ensemble.collect(outputs, "highest"), **ensemble.header(K=K))


def test_unequal_turning_grids_need_no_care_and_the_result_loads(tmp_path):
    grids = [reference.mixed_grid(0, n, 12, imbalance=0.5) for n in (8, 9)]
    overshoot(grids, 3.0).save(tmp_path / "peaks.nc")
    for grid, found in zip(grids, kg.load(tmp_path / "peaks.nc").highest, strict=True):
        _, frequencies = reference.trajectory(grid, 3.0, np.linspace(0, 5, 2001))
        np.testing.assert_allclose(found[: grid.n_nodes], frequencies.max(axis=0), atol=0.01)
