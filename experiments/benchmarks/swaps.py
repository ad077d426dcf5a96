"""Score 256 swaps of a 100-node grid at K = 1, beside the two obvious ways to do it."""

from functools import partial

import numpy as np

import kuragrid as kg
from kuragrid.display import text_table

from . import peers
from .measure import machine, paper_swaps, timed

TARGET = 1e-5


def main() -> None:
    grid = kg.generate.erdos_renyi(100, 200, seed=0)
    swaps = paper_swaps(grid, 256)
    cases = [(grid.swap(*swap), 1.0) for swap in swaps]
    exact = peers.tight_reference(cases)
    ours = timed(lambda: kg.score_swaps(grid, swaps, 1.0).r)
    timings = {"kuragrid": ours, "odeint, default tolerance": timed(partial(peers.odeint_loop, cases), 1)}
    # Each peer gets the loosest tolerance at which it meets the target.
    for name, solve in (("odeint", partial(peers.odeint_loop, cases)), ("vmap(diffeqsolve)", peers.plain_vmap(cases))):
        compile_seconds = 0.0
        for tolerance in (1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6):
            timing = timed(partial(solve, tolerance), 1)
            compile_seconds = compile_seconds or timing.compile_seconds
            if np.median(np.abs(timing.value - exact)) <= TARGET:
                break
        timings[f"{name}, tolerance {tolerance:g}"] = timing._replace(compile_seconds=compile_seconds)
    rows = [
        (
            name,
            f"{timing.seconds / len(swaps) * 1e3:.3f}",
            f"{timing.seconds / ours.seconds:.1f}",
            f"{np.median(np.abs(timing.value - exact)):.1e}",
            "" if "odeint" in name else f"{timing.compile_seconds:.1f}",
        )
        for name, timing in timings.items()
    ]
    print(machine())
    print(text_table([("method", "ms a swap", "time / kuragrid's", "median error in r", "compile (s)"), *rows]))


if __name__ == "__main__":
    main()
