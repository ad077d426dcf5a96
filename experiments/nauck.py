"""A data set of single-node basin stabilities by the protocol of Nauck and others (Chaos, 2023).

It writes one NetCDF file for each size and part, which xarray opens. Repeat the command to resume.
"""

import argparse
import time
from concurrent.futures import Executor
from pathlib import Path

import numpy as np

import kuragrid as kg

from .benchmarks.measure import peak_gigabytes

K = 9.0
DAMPING = 0.1
KICK = 15.0
T_END = 500.0
GROWTH = {"p": 1 / 5, "q": 3 / 10, "redundancy": 1 / 3, "splitting": 1 / 10}
FULL_GRIDS = 10_000  # of each size, in their set
FULL_SAMPLES = 10_000
PART_KICKS = 10_000_000  # in one file, at the most, which bounds memory and the size of a checkpoint


def make_part(nodes: int, seeds: range, samples: int, path: Path, executor: Executor | None) -> None:
    grids = [kg.generate.spatial(nodes, **GROWTH, seed=seed).replace(damping=DAMPING) for seed in seeds]
    checkpoint = path.with_suffix(".checkpoint.npz")
    basins = kg.basin_stability(
        grids,
        K,
        samples=samples,
        max_frequency=KICK,
        t_end=T_END,
        same_kicks=False,
        skip_unlocked=True,
        seed=seeds.start,
        executor=executor,
        checkpoint=checkpoint,
    )
    basins.save(path)
    checkpoint.unlink()


def make_set(nodes: int, count: int, samples: int, folder: Path, executor: Executor | None) -> str:
    """Returns a summary. Only a run that started from nothing can tell the cost."""
    stride = max(1, PART_KICKS // (nodes * samples))
    parts = [range(first, min(first + stride, count)) for first in range(0, count, stride)]
    prefix = f"nodes{nodes}-kicks{samples}-grids"
    paths = [folder / f"{prefix}{seeds.start}-{seeds.stop - 1}.nc" for seeds in parts]
    is_fresh = not any(folder.glob(f"{prefix}*"))
    start = time.perf_counter()
    for seeds, path in zip(parts, paths, strict=True):
        if not path.exists():
            make_part(nodes, seeds, samples, path, executor)
    seconds = time.perf_counter() - start

    stabilities = []
    undecided = 0
    for basins in map(kg.load, paths):
        stabilities.append(basins.stability[~basins.skipped])
        undecided += basins.undecided.sum()
    stability = np.concatenate(stabilities)
    summary = (
        f"{nodes} nodes: {len(stability)} of {count} grids lock, with a mean basin stability of "
        f"{np.nanmean(stability):.3f}; {undecided} kicks are undecided."
    )
    if is_fresh:
        hours = seconds / 3600 * FULL_GRIDS * FULL_SAMPLES / (len(stability) * samples)
        summary += f" It took {seconds:.0f} s and {peak_gigabytes():.2f} GB,"
        summary += f" so {FULL_GRIDS:,} grids with {FULL_SAMPLES:,} kicks a node take {hours:.0f} h."
    return summary


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, nargs="+", default=[20, 100], help="the sizes")
    parser.add_argument("--grids", type=int, default=100, help="of each size")
    parser.add_argument("--samples", type=int, default=100, help="kicks a node")
    parser.add_argument("--out", type=Path, default=Path("output/nauck"))
    parser.add_argument("--scheduler", help="the address of a Dask scheduler to run on")
    given = parser.parse_args()
    executor = None
    if given.scheduler:
        from distributed import Client

        executor = Client(given.scheduler).get_executor()
    given.out.mkdir(parents=True, exist_ok=True)
    for nodes in given.nodes:
        print(make_set(nodes, given.grids, given.samples, given.out, executor), flush=True)


if __name__ == "__main__":
    main()
