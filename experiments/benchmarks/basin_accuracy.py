"""Basin verdicts and peak frequencies against an independent integration, on several kinds of grid."""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np

import kuragrid as kg
from kuragrid.support.display import text_table

from .basin_reference import Reference, follow

KICK = 15.0
T_END = 500.0
STEP = 0.02
HEADER = ("grids", "kicks", "stability", "floor", "precision", "bias", "differ", "undecided", "peaks within 2%")


class Family(NamedTuple):
    grids: list[kg.Grid]
    K: float
    samples: int
    step: float = STEP  # of the reference


def _light_loads(grid: kg.Grid) -> kg.Grid:
    generates = grid.power > 0
    return grid.replace(inertia=1.0 * generates, damping=np.where(generates, 0.1, 1.0))


def families() -> dict[str, Family]:
    def grown(n: int, m: int, seeds: range, **changes: float) -> list[kg.Grid]:
        return [kg.generate.spatial(n, m, seed=seed).replace(**{"damping": 0.1} | changes) for seed in seeds]

    random = [kg.generate.erdos_renyi(40, 60, seed=seed).replace(damping=0.1) for seed in range(4)]
    scale_free = [kg.generate.barabasi_albert(40, 2, seed=seed).replace(damping=0.1) for seed in range(4)]
    dense = [kg.generate.erdos_renyi(24, 140, seed=seed).replace(damping=0.1) for seed in range(2)]
    return {
        "spatial, 20 nodes": Family(grown(20, 26, range(10, 22)), 9, 20),
        "spatial, 100 nodes": Family(grown(100, 135, range(4)), 9, 10),
        "random": Family(random, 6, 25),
        "scale-free": Family(scale_free, 4, 25),
        "lag 0.1": Family(grown(20, 26, range(30, 40), lag=0.1), 9, 20),
        "loads without inertia": Family(list(map(_light_loads, grown(20, 26, range(40, 50)))), 9, 20, 0.01),
        "dense": Family(dense, 1, 25),
        "damping 0.03": Family(grown(20, 26, range(50, 55), damping=0.03), 9, 12, 0.01),
    }


def references(name: str, family: Family, basins: kg.BasinStability, folder: Path) -> list[Reference]:
    """At the family's step and at half of it. They take minutes, so they are kept."""
    path = folder / f"{name}.npy"
    if not path.exists():
        indices = range(len(family.grids))
        steps = family.step, family.step / 2
        np.save(path, [[follow(basins, index, T_END, step) for index in indices] for step in steps])
    return [Reference(found[:, 0] > 0, found[:, 1]) for found in np.load(path)]


def rows(name: str, family: Family, folder: Path) -> list[tuple[str, ...]]:
    table = []
    for precision in ("standard", "fast"):
        options = {"samples": family.samples, "max_frequency": KICK, "t_end": T_END, "precision": precision}
        basins = kg.basin_stability(family.grids, family.K, details=True, **options)
        coarse, exact = references(name, family, basins, folder)
        lost = basins.verdict == kg.Verdict.LOST
        stability = np.mean(~exact.lost)
        decided = basins.verdict != kg.Verdict.UNDECIDED
        table.append(
            (
                name,
                str(lost.size),
                f"{stability:.3f}",
                f"{np.mean(coarse.lost != exact.lost):.2%}",
                precision,
                f"{np.mean(~lost[decided]) - stability:+.4f}",
                f"{np.mean(lost != exact.lost):.2%}",
                str(basins.undecided.sum()),
                f"{np.mean(np.abs(basins.peak_frequency / exact.peak_frequency - 1) < 0.02):.1%}"
                f" ({np.mean(np.abs(coarse.peak_frequency / exact.peak_frequency - 1) < 0.02):.1%})",
            )
        )
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="names of families")
    parser.add_argument("--out", type=Path, default=Path("output/basin_references"), help="keeps the references")
    given = parser.parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    table = [HEADER]
    for name, family in families().items():
        if name in given.only or not given.only:
            table += rows(name, family, given.out)
    print(text_table(table))
    print("\nThe floor, and the share in brackets, compare the reference with itself at twice the step.")


if __name__ == "__main__":
    main()
