"""Runs that tests repeat in other processes: `python tests/workloads.py NAME OUT [CHECKPOINT [STOP...]]`."""

import os
import signal
import sys
import threading
import time
from unittest import mock

import numpy as np
from reference import random_swaps

import kuragrid as kg
from kuragrid.results.checkpoint import Keeper

GRIDS = [kg.generate.erdos_renyi(20, 40, seed=seed) for seed in range(3)]
SWINGING = GRIDS[0].replace(damping=0.3)


def ensemble(**options):
    """One call of each kind of kernel. Names that start with "exact" must not differ at all."""
    runs = kg.synchrony(GRIDS, np.linspace(2, 4, 7), initial="random", samples=3, **options)
    basins = kg.basin_stability(SWINGING, 3, nodes=[0, 1, 2], samples=40, **options)
    noise = kg.fluctuate(GRIDS[0], 3, 0.1, samples=20, transient=1, window=3, **options)
    climbed = kg.optimize(GRIDS, 3, method=kg.HillClimb(16, max_steps=4), **options)
    return {
        "r": runs.r,
        "swaps": kg.score_swaps(GRIDS[0], random_swaps(GRIDS[0], 50), 3, **options).r,
        "phases": kg.simulate(GRIDS, [2, 3], [1, 2], **options).phases,
        "trips": kg.cascade(SWINGING, 3, "all", 1.2, 10, **options).trip_times,
        "noise": noise.frequency_spread,
        "exact_starts": kg.simulate(GRIDS, 3, [0], initial="random", samples=3, **options).frequencies,
        "exact_kicks": basins.frequency_kicks,
        "exact_verdicts": basins.verdict,
        "exact_swaps": np.concatenate([history.swaps for history in climbed.history]),
    }


def assert_agree(found, expected):
    assert set(found) == set(expected)
    for name, values in expected.items():
        tolerance = 0 if name.startswith("exact") else 1e-4 if name == "trips" else 1e-6
        np.testing.assert_allclose(found[name], values, rtol=0, atol=tolerance, err_msg=name)


def optimize(checkpoint):
    grids = [kg.generate.spatial(40, 60, power="centralised", seed=seed) for seed in range(2)]
    result = kg.optimize(grids, 8, checkpoint=checkpoint)
    return {"r": result.r, "swaps": np.concatenate([history.swaps for history in result.history])}


def climb(checkpoint):
    result = kg.optimize(GRIDS[0], 3, method=kg.HillClimb(16, max_steps=70), checkpoint=checkpoint)
    return {"r": result.r, "swaps": result.history.swaps, "cost": result.history.cost}


def continuation(checkpoint, stretch=1):
    """Progress is kept once a stretch, so short ones give many places to stop."""
    with mock.patch("kuragrid.analysis.observers.route._LONGEST_STRETCH", stretch):
        loop = kg.continuation(GRIDS, np.linspace(0, 2, 35), initial="random", checkpoint=checkpoint)
    return {"forward": loop.forward.r, "backward": loop.backward.v2}


def basins(checkpoint):
    """Small waves give many places to stop."""
    with mock.patch("kuragrid.analysis.basins.waves._WAVE_ELEMENTS", 1000):
        result = kg.basin_stability(SWINGING, np.linspace(3, 4, 70), nodes=[0, 1], samples=16, checkpoint=checkpoint)
    return {"verdict": result.verdict, "survivability": result.survivability}


def _watch_steps(name="SIGKILL", after=np.inf, delay=0, most=np.inf):
    """Signal this process `delay` seconds after step `after`, and let it take at most `most` steps."""
    moments, reached = [], Keeper.reached

    def counted(keeper, state):
        moments.append(time.monotonic())
        if len(moments) == float(after):
            threading.Timer(float(delay), os.kill, (os.getpid(), getattr(signal, name))).start()
        reached(keeper, state)
        if len(moments) >= float(most):
            time.sleep(600)

    Keeper.reached = counted
    return moments


def main(name, out, *rest):
    if rest:
        moments = _watch_steps(*rest[1:])
        found = globals()[name](kg.Checkpoint(rest[0], every=1e6 if "SIGTERM" in rest else 0))
        print(len(moments), np.median(np.diff(moments)) if len(moments) > 1 else 0)
    else:
        found = globals()[name]()
    np.savez(out, **found)


if __name__ == "__main__":
    main(*sys.argv[1:])
