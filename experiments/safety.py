"""Is the better-synchronised grid also safer? Basins, cascades and noise before and after three rewirings."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

import kuragrid as kg
from kuragrid.plot.style import BLUE

from .paper.study import K_SPAIN, QUICK, Study

K = 9.0
DAMPING = 0.1
KICK = 15.0
MARGIN = 1.5
SIGMA = 0.75
MEASURES = {
    "basin": "basin stability",
    "survival": "survivability",
    "common": "demand lost an outage, common limit (%)",
    "own": "demand lost an outage, own limit (%)",
    "noise": "time locked under noise (of 100)",
}


def variants(study: Study, starts: list[kg.Grid], climbed: list[kg.Grid], coupling: float) -> dict[str, list[kg.Grid]]:
    return {
        "original": starts,
        "paper's climb": climbed,
        "optimum": study.part(kg.optimize, starts, coupling).grid,
        "best ten changes": study.part(
            kg.optimize, starts, coupling, max_changes=2 if study.scale == QUICK else 10
        ).grid,
    }


def observations(study: Study, grids: list[kg.Grid], originals: list[kg.Grid]) -> dict[str, np.ndarray]:
    """For each measure, one row per grid of single observations: kicks, outages or realisations."""
    grids = [grid.replace(damping=DAMPING) for grid in grids]
    samples = 2 if study.scale == QUICK else 50
    basins = study.part(kg.basin_stability, grids, K, samples=samples, max_frequency=KICK)
    noisy = study.part(kg.fluctuate, grids, K, SIGMA, transient=10, samples=min(samples, 32), precision="fast")
    found = {"basin": basins.stability, "survival": basins.survivability, "noise": np.minimum(noisy.time_to_loss, 100)}
    for name, yardsticks in (("common", originals), ("own", grids)):
        limits = (MARGIN * np.abs(kg.steady_state(yardsticks, K).flows).max(axis=1)).tolist()
        outages = study.part(kg.cascade, grids, K, trip="all", limit=limits, t_end=2 if study.scale == QUICK else 15)
        found[name] = 100 * outages.demand_lost / -np.minimum(grids[0].power, 0).sum()
    return found | {"undecided": basins.undecided}


def mean_and_margin(rows: np.ndarray) -> tuple[float, float]:
    """With a 95% margin over grids or, for a single grid, over its nodes, outages or realisations."""
    values = rows.mean(axis=1) if len(rows) > 1 else rows[0]
    return values.mean(), stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)


def report(study: Study) -> Iterator[str]:
    count = study.scale.others
    families = {
        f"{count} random grids": variants(study, study.random.initial_grid[:count], study.random.grid[:count], 4.0),
        study.spain_name: variants(study, [study.spain_start], study.spain.grid[:1], K_SPAIN),
    }
    axes = study.figure("Safety of rewired grids, with 95% intervals", 2, len(MEASURES), (16, 6), sharey=True)
    for row, (family, named) in zip(axes, families.items(), strict=True):
        yield from (
            "",
            f"| {family} | {' | '.join(MEASURES.values())} | undecided kicks |",
            "|---" * (len(MEASURES) + 2) + "|",
        )
        for place, (name, grids) in enumerate(named.items()):
            found = observations(study, grids, named["original"])
            figures = [mean_and_margin(found[measure]) for measure in MEASURES]
            cells = " | ".join(f"{mean:.3g} ± {margin:.2g}" for mean, margin in figures)
            yield f"| {name} | {cells} | {found['undecided'].sum()} |"
            for panel, label, (mean, margin) in zip(row, MEASURES.values(), figures, strict=True):
                panel.errorbar(mean, -place, xerr=margin, fmt="o", color=BLUE, capsize=3)
                panel.set_xlabel(label, fontsize="small")
                panel.locator_params(axis="x", nbins=4)
                panel.set_yticks(-np.arange(len(named)), list(named))
        row[len(row) // 2].set_title(family)
    study.save(axes, "safety")


if __name__ == "__main__":
    chosen = Study.from_command_line(__doc__)
    text = "\n".join(report(chosen)).strip() + "\n"
    (chosen.out / "safety.md").write_text(text, encoding="utf-8")
    print(text)
