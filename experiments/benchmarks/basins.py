"""The speed of basin stability: beside a Numba loop that is as often right, and for many small grids."""

import argparse
from functools import partial
from pathlib import Path

import numpy as np

import kuragrid as kg
from kuragrid.support.display import text_table

from .measure import in_turns, machine

K = 9.0
KICK = 15.0
STEPS = (0.15, 0.125, 0.1, 0.08, 0.07, 0.06, 0.05, 0.04, 0.03, 0.02)
TIMED_KICKS = 10_000  # on each grid


def numba_verdicts(basins: kg.BasinStability, dt: float) -> np.ndarray:
    from .numba_rk4 import basin_verdicts

    nodes = basins.nodes.repeat(basins.settings["samples"])
    kicks = np.c_[basins.phase_kicks.flat, basins.frequency_kicks.flat]
    order = np.random.default_rng(0).permutation(len(nodes))  # balances the threads
    verdicts = np.empty((len(basins.grids), len(nodes)), np.int8)
    for row, grid in zip(verdicts, basins.grids, strict=True):
        row[order] = basin_verdicts(grid, K, nodes[order], kicks[order], basins.settings["t_end"], dt)
    return verdicts.reshape(basins.verdict.shape)


def against_numba(name: str, folder: Path) -> list[tuple[str, ...]]:
    """Numba gets the longest step at which it misjudges no more kicks than the default, give or take chance."""
    from .basin_accuracy import T_END, families, references

    family = families()[name]
    study = partial(kg.basin_stability, K=K, max_frequency=KICK, t_end=T_END)
    checked = [study(family.grids, samples=family.samples, precision=each) for each in ("standard", "fast")]
    exact = references(name, family, checked[0], folder)[1]
    wrong = [np.count_nonzero((each.verdict == 0) != exact.lost) for each in checked]
    for dt in STEPS:
        theirs = np.count_nonzero((numba_verdicts(checked[0], dt) == 0) != exact.lost)
        if theirs <= wrong[0] + np.sqrt(wrong[0]):
            break
    timed = partial(study, family.grids[:4], samples=TIMED_KICKS // family.grids[0].n_nodes)
    calls = {"default": timed, '"fast"': partial(timed, precision="fast")}
    calls[f"Numba RK4, dt = {dt}"] = partial(numba_verdicts, timed(), dt)
    calls['"fast"']()
    times = in_turns(list(calls.values()), rounds=3)
    return [
        (
            name,
            method,
            f"{seconds / 4 / TIMED_KICKS * 1e3:.3f}",
            f"{times[-1] / seconds:.2f}",
            f"{count / exact.lost.size:.2%}",
        )
        for method, seconds, count in zip(calls, times, [*wrong, theirs], strict=True)
    ]


def many_small_grids() -> str:
    """Ten single grids stand for the cost of one, which varies with how many of its kicks stay chaotic."""
    grids = [kg.generate.spatial(20, 26, seed=seed).replace(damping=0.1) for seed in range(200)]
    study = partial(kg.basin_stability, K=K, max_frequency=KICK)
    calls = [partial(study, grids, samples=3), *(partial(study, grid, samples=600) for grid in grids[:10])]
    for call in calls:
        call()
    many, *single = np.array(in_turns(calls, rounds=3)) / 12_000 * 1e3
    return f"200 grids × 3 kicks a node: {many:.3f} ms a kick, {many / np.mean(single):.2f} times one grid's"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("output/basin_references"), help="keeps the references")
    given = parser.parse_args()
    print(machine())
    given.out.mkdir(parents=True, exist_ok=True)
    rows = [row for name in ("spatial, 20 nodes", "spatial, 100 nodes") for row in against_numba(name, given.out)]
    print(text_table([("grids", "method", "ms a kick", "speed / Numba's", "verdicts differ"), *rows]))
    print(many_small_grids())


if __name__ == "__main__":
    main()
