"""Basin stability of a 100-node grid beside a Numba loop that also stops early, and the memory of a million kicks."""

import argparse
from functools import partial

import numpy as np

import kuragrid as kg
from kuragrid.analysis.questions.averages import averages
from kuragrid.engine.members import Members
from kuragrid.engine.numerics import Numerics
from kuragrid.support.display import text_table

from .measure import in_turns, machine, once, peak_gigabytes

K, SAMPLES, CHECKED = 4.0, 100, 1000  # at this coupling about a quarter of the kicks are lost


def tight_verdicts(grid: kg.Grid, nodes: np.ndarray, kicks: np.ndarray) -> np.ndarray:
    """Dopri8 at tolerance 1e-9 to t = 300, with none of the rules for stopping early."""
    import diffrax

    at_node = np.eye(grid.n_nodes)[nodes]
    start = {"phases": kg.steady_state(grid, K).phases + at_node * kicks[:, :1], "frequencies": at_node * kicks[:, 1:]}
    (end,) = averages([Members.on(grid, np.full(len(nodes), K), **start)], 280, 20, Numerics(solver=diffrax.Dopri8()))
    return ~end["slipped"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--million", action="store_true", help="only run a million kicks")
    grid = kg.generate.erdos_renyi(100, 200, seed=0).replace(damping=0.1)
    print(machine())
    if parser.parse_args().million:
        result, seconds = once(lambda: kg.basin_stability(grid, K, samples=10_000, max_frequency=15))
        print(
            f"{result.verdict.size} kicks, {result.undecided.sum()} undecided: "
            f"{seconds:.0f} s, {peak_gigabytes():.2f} GB"
        )
        return
    from .numba_rk4 import basin_verdicts

    calls = {
        f'kuragrid, precision="{precision}"': partial(
            kg.basin_stability, grid, K, samples=SAMPLES, max_frequency=15, precision=precision
        )
        for precision in ("standard", "fast")
    }
    results = [call() for call in calls.values()]
    nodes, kicks = results[0].nodes.repeat(SAMPLES), np.c_[results[0].phase_kicks.flat, results[0].frequency_kicks.flat]
    shuffled = np.random.default_rng(0).permutation(len(nodes))  # also balances Numba's threads
    checked = shuffled[:CHECKED]
    exact = tight_verdicts(grid, nodes[checked], kicks[checked])
    verdicts = [result.verdict.ravel()[checked] for result in results]
    for dt in (0.2, 0.175, 0.15, 0.125, 0.1, 0.08, 0.06, 0.04):  # the longest step that meets the target
        if np.mean((theirs := basin_verdicts(grid, K, nodes[checked], kicks[checked], dt)) == exact) >= 0.99:
            break
    calls[f"Numba RK4, dt = {dt}"] = partial(basin_verdicts, grid, K, nodes[shuffled], kicks[shuffled], dt)
    times = in_turns(list(calls.values()))
    rows = [
        (
            name,
            f"{seconds / len(nodes) * 1e3:.3f}",
            f"{times[-1] / seconds:.2f}",
            f"{np.mean(found == exact):.2%}",
            f"{np.mean(found == 0):.1%} for {np.mean(~exact):.1%}",
        )
        for name, seconds, found in zip(calls, times, [*verdicts, theirs], strict=True)
    ]
    print(text_table([("method", "ms a kick", "speed / Numba's", f"equal, of {CHECKED}", "lost"), *rows]))


if __name__ == "__main__":
    main()
