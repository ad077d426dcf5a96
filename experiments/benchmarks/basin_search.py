"""Three swaps for basin stability: what the search reports, beside an independent integration of other kicks."""

from functools import partial

import numpy as np

import kuragrid as kg

from .basin_accuracy import KICK, STEP, T_END
from .basin_reference import follow
from .measure import machine, once

K = 9.0
SEEDS = range(4)
CHECK_SEED = 11  # none of the searches', so that the kicks are new to them
CHECK_KICKS = 300  # at each node


def by_rk4(grid: kg.Grid) -> float:
    basins = kg.basin_stability([grid], K, samples=CHECK_KICKS, max_frequency=KICK, seed=CHECK_SEED)
    return float(1 - np.mean(follow(basins, 0, T_END, STEP).lost))


def main() -> None:
    grid = kg.generate.spatial(20, 27, seed=1).replace(damping=0.1)
    goal = kg.Objective("basin_stability", max_frequency=KICK)
    print(f"{machine()}\nthe start, by RK4: {by_rk4(grid):.3f}")
    for seed in SEEDS:
        result, seconds = once(partial(kg.optimize, grid, K, max_changes=3, objective=goal, seed=seed))
        print(f"seed {seed}: reports {1 - result.cost:.3f} after {seconds:.0f} s; by RK4 {by_rk4(result.grid):.3f}")


if __name__ == "__main__":
    main()
