"""How near the solver's inner loop comes to the multiply-adds a second of a large matrix product."""

import numpy as np

import kuragrid as kg

from .measure import machine, timed

# Instructions on one number, with a multiply-add as one. A line has an angle (1), its wrapping (3), the sine (8),
# its weight (1) and two sums; a node has its acceleration (2), a kick (1) and a glide (2).
PER_LINE = 15
PER_NODE = 5
STAGES = 6
STEPS = 1000
STEP = 0.5
MEMBERS = 1024
SIDE = 3000


def main() -> None:
    grid = kg.generate.erdos_renyi(100, 200, seed=0)
    matrix = np.ones((SIDE, SIDE), np.float32)
    options = {"transient": (STEPS - 10) * STEP, "window": 10 * STEP, "dt": STEP, "precision": "fast"}
    run = timed(lambda: kg.synchrony(grid, np.ones(MEMBERS), **options))
    if run.value.locked.any():
        raise RuntimeError("a run locked and may have ended early, so its work is unknown")
    ours = (PER_LINE * grid.n_lines + PER_NODE * grid.n_nodes) * STAGES * STEPS * MEMBERS / run.seconds
    limit = SIDE**3 / timed(lambda: matrix @ matrix).seconds
    print(f"{machine()}\nsolver {ours:.3g} a second, 32-bit product on the CPU {limit:.3g}: {ours / limit:.0%}")


if __name__ == "__main__":
    main()
