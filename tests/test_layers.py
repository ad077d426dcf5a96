"""Every simulation goes through the one loop. `lint-imports` holds the order of the layers."""

import diffrax
import jax
import pytest

import kuragrid as kg
from kuragrid.engine.device import loop

RING = kg.Grid([(0, 1), (1, 2), (2, 0)], [2, -1, -1])
SIMULATIONS = {
    "synchrony": lambda: kg.synchrony(RING, 4),
    "score_swaps": lambda: kg.score_swaps(RING, [[0, 0, 1]], 4),
    "a user's model": lambda: kg.synchrony(RING, 4, model=kg.models.Voltage()),
    "a user's solver": lambda: kg.synchrony(RING, 4, solver=diffrax.Bosh3()),
    "simulate": lambda: kg.simulate(RING, 4, [1]),
    "a gradient": lambda: jax.grad(lambda K: kg.synchrony(RING, K).r)(4.0),
    "continuation": lambda: kg.continuation(RING, [4]),
    "consumption_peak": lambda: kg.consumption_peak(RING, 4, 1),
    "basin_stability": lambda: kg.basin_stability(RING, 4, samples=1),
    "attractors": lambda: kg.attractors(RING, 4, samples=1),
    "cascade": lambda: kg.cascade(RING, 4, 0, 2, 1),
    "fluctuate": lambda: kg.fluctuate(RING, 4, 0.1),
    "clearing_time": lambda: kg.clearing_time(kg.datasets.wscc9(), kg.Fault(8)),
    "a fault": lambda: kg.simulate(kg.datasets.wscc9(), 1, [1], fault=kg.Fault(8)),
}


class EnteredError(Exception):
    pass


@pytest.mark.parametrize("name", SIMULATIONS)
def test_no_simulation_can_do_without_the_loop(name, monkeypatch):
    def refuse(*arguments):
        raise EnteredError

    monkeypatch.setattr(loop._Loop, "run", refuse)
    with jax.disable_jit(), pytest.raises(EnteredError):  # a kernel that was compiled before would hide the loop
        SIMULATIONS[name]()
