"""The choices that the paper leaves open, and the computations that figures and claims share."""

import argparse
import hashlib
import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import kuragrid as kg
from kuragrid.results.input_identity import digest


@dataclass(frozen=True)
class Scale:
    nodes: int
    networks: int  # in the main ensemble
    others: int  # in each further ensemble
    placements: int  # random placements of the Spanish generators
    trials_per_line: int
    K_step: float
    small_sizes: tuple[int, ...]


FULL = Scale(100, 12, 4, 5, 50, 0.02, (6, 8, 12, 20))
QUICK = Scale(20, 2, 2, 1, 2, 0.5, (6,))
K_RANDOM, K_SPAIN, K_PEAK = 4.0, 8.0, 4.0  # the first two are K*, above the K_c of the starts
INCREASES = np.linspace(0, 15, 151)


class Study:
    """Computes each part once, and keeps it in `out/parts` under a name that depends on its inputs."""

    def __init__(
        self, out: Path, scale: Scale = FULL, re_europe: Path | None = None, executor: Executor | None = None
    ) -> None:
        self.out = out
        self.scale = scale
        self.re_europe = re_europe
        self.executor = executor
        (out / "parts").mkdir(parents=True, exist_ok=True)

    @classmethod
    def from_command_line(cls, description: str | None) -> "Study":
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--re-europe", type=Path, help="a copy of RE-Europe; without it Spain is synthetic")
        parser.add_argument("--quick", action="store_true", help="a small run that only shows the code works")
        parser.add_argument("--out", type=Path, help="default: output/paper, or output/paper-quick")
        parser.add_argument("--scheduler", help="the address of a Dask scheduler to run on")
        given = parser.parse_args()
        executor = None
        if given.scheduler:
            from distributed import Client

            executor = Client(given.scheduler).get_executor()
        out = given.out or Path("output/paper-quick" if given.quick else "output/paper")
        return cls(out, QUICK if given.quick else FULL, given.re_europe, executor)

    def part(self, function: Callable[..., Any], grids: Any, *arguments: Any, **options: Any) -> Any:
        inputs = (
            [grid.fingerprint for grid in np.ravel(grids)],
            np.ndim(grids),
            [np.asarray(a).tolist() for a in arguments],
        )
        key = hashlib.sha256(repr((kg.__version__, inputs, digest(options))).encode()).hexdigest()[:16]
        path = self.out / "parts" / f"{function.__name__}-{key}.nc"
        if path.exists():
            return kg.load(path)
        start = time.perf_counter()
        result = function(grids, *arguments, **options, executor=self.executor)
        result.save(path)
        print(f"computed {path.name} in {time.perf_counter() - start:.0f} s", flush=True)
        return result

    def climb(self, grids: list[kg.Grid], K: float, trials_per_line: int | None = None) -> kg.Optimization:
        """The paper's algorithm, for a fixed number of trials."""
        trials = (trials_per_line or self.scale.trials_per_line) * grids[0].n_lines
        return self.part(kg.optimize, grids, K, method=kg.HillClimb(batch=1, max_steps=trials, patience=trials))

    def diagram(self, grids: Any, highest: float = 1.5, stride: float = 1, seed: int = 0) -> kg.Continuation:
        K = np.arange(0, highest + 1e-9, stride * self.scale.K_step).round(9)
        return self.part(kg.continuation, grids, K, initial="random", seed=seed)

    def ensemble(self, count: int, nodes: int, lines_per_node: int = 2) -> list[kg.Grid]:
        power = kg.generate.random_power(nodes)
        return [kg.generate.erdos_renyi(nodes, lines_per_node * nodes, power=power, seed=seed) for seed in range(count)]

    @cached_property
    def random(self) -> kg.Optimization:
        return self.climb(self.ensemble(self.scale.networks, self.scale.nodes), K_RANDOM)

    @cached_property
    def random_diagrams(self) -> list[kg.Continuation]:
        return [self.diagram(grids) for grids in (self.random.initial_grid, self.random.grid)]

    @cached_property
    def example_runs(self) -> list[kg.Trajectory]:
        """The first grid of the ensemble that has a locked state at the paper's K = 2, before and after."""
        pair = self.random.initial_grid[self.example], self.random.grid[self.example]
        return [kg.simulate(grid, 2.0, np.linspace(0, 20, 401), initial="random") for grid in pair]

    @cached_property
    def example(self) -> int:
        return int(np.argmax(kg.critical_coupling(self.random.initial_grid) < 1.99))

    @cached_property
    def other_ensembles(self) -> dict[str, kg.Optimization]:
        n = self.scale.nodes
        count = self.scale.others
        power = kg.generate.random_power(n)
        starts = {
            "Barabási–Albert": [kg.generate.barabasi_albert(n, 2, power=power, seed=seed) for seed in range(count)],
            f"{n // 2} nodes": self.ensemble(count, n // 2),
            f"{2 * n} nodes": self.ensemble(count, 2 * n),
            "mean degree 6": self.ensemble(count, n, 3),
        }
        return {name: self.climb(grids, K_RANDOM) for name, grids in starts.items()}

    @property
    def spain_name(self) -> str:
        return "Spain (reconstructed generators)" if self.re_europe else "Synthetic grid of Spain's size"

    @cached_property
    def spain_start(self) -> kg.Grid:
        if self.re_europe:
            return kg.datasets.spain(self.re_europe)
        return kg.generate.spatial(192, 287, power="centralised")

    @cached_property
    def spain(self) -> kg.Optimization:
        """Entry 0 is the grid itself; the others have the generators placed at random."""
        powers = [kg.generate.random_power(192, "centralised", seed=1 + seed) for seed in range(self.scale.placements)]
        return self.climb([self.spain_start, *(self.spain_start.replace(power=power) for power in powers)], K_SPAIN)

    @cached_property
    def spain_pair(self) -> list[kg.Grid]:
        return [self.spain_start, self.spain.grid[0]]

    @cached_property
    def spain_diagrams(self) -> list[kg.Continuation]:
        return [self.diagram(grid, K_SPAIN, stride=2.5) for grid in self.spain_pair]

    @cached_property
    def peak_couplings(self) -> dict[str, float]:
        return {"K = 4": K_PEAK, "K = 4/3 of the original's K_c": 4 / 3 * float(kg.critical_coupling(self.spain_start))}

    def peak(self, grids: list[kg.Grid], K: float) -> kg.ConsumptionPeak:
        return self.part(kg.consumption_peak, grids, K, INCREASES)

    def removal(self, climb: kg.Optimization, rule: str) -> list[kg.GiantComponent]:
        return [self.part(kg.giant_component, grids, rule) for grids in (climb.initial_grid, climb.grid)]

    def figure(self, title: str, rows: int, columns: int, size: tuple[float, float], **options: Any) -> Any:
        figure, axes = plt.subplots(rows, columns, figsize=size, layout="constrained", **options)
        figure.suptitle(title + (" (quick run)" if self.scale == QUICK else ""))
        return axes

    def save(self, axes: Any, name: str) -> None:
        kg.plot.save(axes, self.out / f"{name}.png", dpi=100)
