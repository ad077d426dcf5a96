"""Which rewiring makes a grid safer? Every objective against every measure, on grown grids and on Spain."""

from collections.abc import Iterator
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy import stats

import kuragrid as kg
from kuragrid.plot.style import BLUE

from .paper.study import QUICK, Study

K = 9.0
DAMPING = 0.1
KICK = 15.0
MARGIN = 1.5  # a line's limit, over the original's largest flow
CASCADE_TIME = 15.0
SIGMA = 0.75
REPEATS = 5  # of the table's kicks, whose scatter gives their interval; no search has seen them
ORIGINAL = "original"

R = "10³(1 − r)"
BASIN = "basin stability"
SURVIVAL = "survivability"
DEMAND = "demand lost (%)"
H2 = "H₂ of phases"
DECAY = "decay rate"
NOISE = "time locked in noise"
MEASURES = (R, BASIN, SURVIVAL, DEMAND, H2, DECAY, NOISE)
FEATURES = ("dead ends", "nodes in dead trees", "detours", "p₋")


class Family(NamedTuple):
    name: str
    grids: list[kg.Grid]
    changes: int
    search_samples: int  # kicks a node
    samples: int  # the same, for the table


def families(study: Study) -> list[Family]:
    if study.scale == QUICK:
        grids = [kg.generate.spatial(8, 10, seed=seed).replace(damping=DAMPING) for seed in range(2)]
        return [Family("2 grown grids", grids, changes=1, search_samples=10, samples=10)]
    grown = [kg.generate.spatial(20, 27, seed=seed).replace(damping=DAMPING) for seed in range(12)]
    spain = study.spain_start.replace(damping=DAMPING)
    return [
        Family("12 grown grids", grown, changes=3, search_samples=200, samples=500),
        Family(study.spain_name, [spain], changes=10, search_samples=60, samples=100),
    ]


def line_limit(original: kg.Grid) -> float:
    return MARGIN * float(np.abs(kg.steady_state(original, K).flows).max())


def objectives(original: kg.Grid, samples: int) -> dict[str, kg.Objective]:
    return {
        "r": kg.Objective("r"),
        BASIN: kg.Objective("basin_stability", max_frequency=KICK, samples=samples),
        SURVIVAL: kg.Objective("survivability", max_frequency=KICK, samples=samples),
        "demand lost": kg.Objective("demand_lost", limit=line_limit(original), t_end=CASCADE_TIME),
        "H₂": kg.Objective("h2", output="phases"),
        DECAY: kg.Objective("decay_rate"),
    }


def designs(study: Study, family: Family) -> dict[str, list[kg.Grid]]:
    """For each objective, what it makes of each grid."""
    found = {ORIGINAL: family.grids}
    for original in family.grids:
        for name, objective in objectives(original, family.search_samples).items():
            options = {"objective": objective, "max_changes": family.changes}
            if name == "r":  # at this damping a grid rings for longer than the usual transient
                options["transient"] = 30 / DAMPING
            found.setdefault(name, []).append(study.part(kg.optimize, original, K, **options).grid)
    return found


def observations(study: Study, family: Family, grids: list[kg.Grid]) -> dict[str, np.ndarray]:
    """For each measure, shape (grid, sample). An exact one has a single sample."""
    kicks = {"samples": family.samples // REPEATS, "max_frequency": KICK}
    basins = [study.part(kg.basin_stability, grids, K, **kicks, seed=seed) for seed in range(REPEATS)]
    noisy = study.part(kg.fluctuate, grids, K, SIGMA, transient=10, samples=family.samples)
    limits = list(map(line_limit, family.grids))
    outages = study.part(kg.cascade, grids, K, trip="all", limit=limits, t_end=CASCADE_TIME)
    demand = np.array([-np.minimum(grid.power, 0).sum() for grid in grids])
    exact = {
        R: 1e3 * (1 - kg.steady_state(grids, K).r),
        DEMAND: 100 * outages.demand_lost.mean(axis=1) / demand,
        H2: kg.h2_norm(grids, K, output="phases").norm,
        DECAY: -np.nanmax(kg.modes(grids, K).growth_rate, axis=1),
    }
    sampled = {
        BASIN: np.transpose([np.mean(each.verdict == kg.Verdict.LOCKED, axis=(1, 2)) for each in basins]),
        SURVIVAL: np.transpose([each.survivability.mean(axis=1) for each in basins]),
        NOISE: np.minimum(noisy.time_to_loss, 100),
    }
    return {name: values[:, None] for name, values in exact.items()} | sampled


def features(grid: kg.Grid) -> list[float]:
    """A detour is a node of two lines within a triangle."""
    graph = nx.Graph(grid.edges.tolist())
    triangles = nx.triangles(graph)
    detours = sum(graph.degree[node] == 2 and triangles[node] > 0 for node in graph)
    topology = kg.topology(grid)
    return [int(topology.leaves), grid.n_nodes - len(nx.k_core(graph, 2)), detours, float(topology.mixed_share)]


def mean_and_margin(rows: np.ndarray) -> tuple[float, float]:
    """With a 95% margin over grids or, for a single grid, over its samples. An exact value has none."""
    values = rows.mean(axis=1) if len(rows) > 1 else rows[0]
    if len(values) == 1:
        return values[0], 0.0
    return values.mean(), stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)


def _cell(change: float, margin: float) -> str:
    if max(abs(change), margin) < 1e-9:
        return "0"
    return f"{change:+.2g}".replace("-", "−") + (f" ± {margin:.2g}" if margin else "")


def _header(*names: str) -> Iterator[str]:
    yield from ("", f"| {' | '.join(names)} |", "|---" * len(names) + "|")


def report(study: Study) -> Iterator[str]:
    """The original's values, and each design's change from them."""
    all_families = families(study)
    title = "What each objective changes, with 95% intervals"
    axes = study.figure(title, len(all_families), len(MEASURES), (17, 6), sharey=True, squeeze=False)
    for row, family in zip(axes, all_families, strict=True):
        found = designs(study, family)
        before = observations(study, family, family.grids)
        yield from _header(family.name, *MEASURES)
        yield f"| {ORIGINAL} | {' | '.join(f'{before[name].mean():.3g}' for name in MEASURES)} |"
        aims = [name for name in found if name != ORIGINAL]
        changed = set()
        for place, aim in enumerate(aims):
            after = observations(study, family, found[aim])
            changes = [mean_and_margin(after[name] - before[name]) for name in MEASURES]
            yield f"| for {aim} | {' | '.join(_cell(*change) for change in changes)} |"
            changed |= {name for name, cell in zip(MEASURES, changes, strict=True) if _cell(*cell) != "0"}
            for panel, (change, margin) in zip(row, changes, strict=True):
                panel.errorbar(round(change, 9), -place, xerr=round(margin, 9), fmt="o", color=BLUE, capsize=3)
        for panel, name in zip(row, MEASURES, strict=True):
            if name in changed:
                panel.locator_params(axis="x", nbins=3)
            else:
                panel.set(xlim=(-1, 1), xticks=[0])
            panel.axvline(0, color="grey", lw=0.8)
            panel.set_xlabel(f"change in {name}", fontsize="small")
            panel.set_yticks(-np.arange(len(aims)), [f"for {aim}" for aim in aims])
        row[len(row) // 2].set_title(family.name)

        yield from _header(family.name, "lines moved", *FEATURES)
        for name, grids in found.items():
            moved = [
                1 - kg.topology(new, reference=old).kept_share for new, old in zip(grids, family.grids, strict=True)
            ]
            values = np.mean(moved) * grids[0].n_lines, *np.mean(list(map(features, grids)), axis=0)
            yield f"| {name if name == ORIGINAL else f'for {name}'} | {' | '.join(f'{each:.3g}' for each in values)} |"
    study.save(axes, "safety")


if __name__ == "__main__":
    chosen = Study.from_command_line(__doc__)
    text = "\n".join(report(chosen)).strip() + "\n"
    (chosen.out / "safety.md").write_text(text, encoding="utf-8")
    print(text)
