"""The default search against the paper's: time to the optimum, and 1 − r against time for every method."""

import argparse
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import kuragrid as kg
from kuragrid.plot.style import legend_below, series

from . import peers
from .measure import machine, once, paper_swaps

K = 3.0
METHODS = {
    "paper's climb": [kg.HillClimb(1, max_steps=trials, patience=trials) for trials in (30, 300, 3000, 30_000)],
    "HillClimb(256)": [kg.HillClimb(max_steps=steps) for steps in (3, 15, 60, 300)],
    "HillClimb(64), guided": [kg.HillClimb(64, max_steps=steps, proposals="guided") for steps in (3, 15, 60, 300)],
    "Anneal": [kg.Anneal(steps=steps) for steps in (30, 300, 3000, 12_000)],
    "default": [None],
}


def optimum() -> float:
    """Prints the race for twelve optima, and returns odeint's seconds per candidate."""
    grids = [kg.generate.erdos_renyi(100, 200, seed=seed) for seed in range(12)]
    optimize = kg.optimize
    result, ours = once(lambda: optimize(grids, K))
    cases = [(grids[0].swap(*swap), K) for swap in paper_swaps(grids[0], 500)]
    theirs = once(lambda: peers.odeint_loop(cases))[1]
    reached = np.isclose(kg.critical_coupling(result.grid), 0.25).sum()
    print(f"K_c = 0.25 on {reached} of 12 grids in {ours:.1f} s, compiling included; 500 odeint runs: {theirs:.1f} s")
    return theirs / len(cases)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("output/search.png"))
    out = parser.parse_args().out
    print(machine())
    odeint_seconds = optimum()
    grid = kg.generate.erdos_renyi(100, 200, seed=0)
    power = np.random.default_rng(0).normal(size=100)
    starts = {"powers ±1": grid, "normal powers": grid.replace(power=power - power.mean())}
    _, axes = plt.subplots(1, 2, figsize=(11, 5), layout="constrained")
    for ax, (title, start) in zip(axes, starts.items(), strict=True):
        for (name, methods), look, marker in zip(
            METHODS.items(), series(len(METHODS), list(METHODS)), "osD^*", strict=True
        ):
            kg.optimize(start, K, method=methods[0])  # compiles
            results, seconds = zip(
                *(once(partial(kg.optimize, start, K, method=method)) for method in methods), strict=True
            )
            costs = [result.cost for result in results]
            ax.loglog(seconds, costs, marker=marker, markersize=13 if marker == "*" else 5, **look)
            print(f"{title}, {name}: 1 − r = {costs[-1]:.4e} after {seconds[-1]:.1f} s")
            if name == "paper's climb":
                estimate = [method.max_steps * odeint_seconds for method in methods]
                ax.loglog(estimate, costs, "o:", color="grey", label="the same with odeint (trials × its time)")
        ax.axhline(results[0].bound / (2 * K**2), color="black", lw=0.8, label="small-angle bound")
        ax.set(title=f"100 nodes, 200 lines, K = {K:g}, {title}", xlabel="time without compiling (s)", ylabel="1 − r")
        legend_below(ax, columns=2)
    out.parent.mkdir(parents=True, exist_ok=True)
    kg.plot.save(axes, out, dpi=100)


if __name__ == "__main__":
    main()
