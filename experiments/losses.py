"""What do lossy lines do to basin stability, and does the optimum keep its lead with them, or with light consumers?"""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

import kuragrid as kg
from kuragrid.plot.style import BLUE, GREEN, GREY, ORANGE, VERMILION

from .paper.study import K_RANDOM, QUICK, Study
from .safety import DAMPING, KICK, K, mean_and_margin

LAGS = (0.0, 0.05, 0.1, 0.2, 0.3)
LIGHT_LAGS = (0.0, 0.2)
SAMPLES, REPLAYS = 4, 25  # kicks a node; lost kicks of each grid that are followed to their end
LIGHT_KICKS = 16  # a grid; without inertia the equation is stiff, and a kick costs far more
WINDOW = (100.0, 150.0)  # ten times 1 / α, so the kick itself has faded
APART = 2 * np.pi / (WINDOW[1] - WINDOW[0])  # a whole turn against the median node within the window
FEW = 5
ENDS = {
    "one node, its own way": BLUE,
    "one node, against its power": VERMILION,
    f"2 to {FEW} nodes": ORANGE,
    "more": GREY,
    "none": GREEN,
}
COLOURS = {"random": GREY, "optimum": BLUE}


@dataclass(frozen=True)
class Finding:
    """One ensemble at one lag. The first three have a row for each grid."""

    r: np.ndarray
    critical: np.ndarray
    stability: np.ndarray
    undecided: int
    kicks: int
    ends: dict[str, int]
    runaways: np.ndarray  # the power and the relative frequency of each node that runs apart alone


def replay(grid: kg.Grid, nodes: Any, phase_kicks: Any, frequency_kicks: Any, executor: Executor | None) -> Any:
    state = kg.steady_state(grid, K)
    is_kicked = np.eye(grid.n_nodes)[nodes]
    initial = state.phases + is_kicked * phase_kicks[:, None], state.frequency + is_kicked * frequency_kicks[:, None]
    return kg.simulate(grid, K, WINDOW, initial=initial, precision="fast", executor=executor)


def relative_frequencies(study: Study, basins: kg.BasinStability, index: int) -> np.ndarray:
    """Each node's mean frequency against the median node, long after some of the lost kicks; shape (kick, node)."""
    grid = basins.grids[index]
    lost = np.argwhere(basins.verdict[index] == kg.Verdict.LOST)
    if not len(lost):
        return np.zeros((0, grid.n_nodes))
    chosen = tuple(np.random.default_rng(index).permutation(lost)[:REPLAYS].T)
    run = study.part(replay, grid, basins.nodes[chosen[0]], basins.phase_kicks[chosen], basins.frequency_kicks[chosen])
    means = (run.phases[:, 1] - run.phases[:, 0]) / (WINDOW[1] - WINDOW[0])
    return means - np.median(means, axis=1, keepdims=True)


def classify(frequencies: np.ndarray, power: np.ndarray) -> tuple[dict[str, int], np.ndarray]:
    """How many kicks have each of the `ENDS`, and the power and frequency of every solitary node."""
    apart = np.abs(frequencies) > APART
    count = apart.sum(axis=1)
    kicks, nodes = np.nonzero(apart & (count == 1)[:, None])
    runaways = np.c_[power[nodes], frequencies[kicks, nodes]]
    own_way = runaways.prod(axis=1) > 0
    kinds = own_way, ~own_way, (count > 1) & (count <= FEW), count > FEW, count == 0
    return {end: int(kind.sum()) for end, kind in zip(ENDS, kinds, strict=True)}, runaways


def measure(study: Study, grids: list[kg.Grid], lag: float, light: bool) -> Finding:
    """With `light`, consumers have no inertia. They can take no kick in frequency, so only generators are kicked,
    and no kick is followed to its end."""
    power = grids[0].power
    grids = [grid.replace(damping=DAMPING, lag=lag, inertia=1.0 * (power > 0) if light else 1.0) for grid in grids]
    kicked: dict[str, Any] = {"samples": 1 if light or study.scale == QUICK else SAMPLES}
    if light:
        kicked["nodes"] = np.flatnonzero(power > 0)[:LIGHT_KICKS].tolist()
    basins = study.part(kg.basin_stability, grids, K, max_frequency=KICK, **kicked)
    followed = [] if light else [relative_frequencies(study, basins, index) for index in range(len(grids))]
    frequencies = np.reshape([kick for of_grid in followed for kick in of_grid], (-1, len(power)))
    return Finding(
        kg.steady_state(grids, K).r[:, None],
        kg.critical_coupling(grids)[:, None],
        basins.stability,
        int(basins.undecided.sum()),
        basins.verdict.size,
        *classify(frequencies, power),
    )


Findings = dict[str, dict[float, Finding]]  # by ensemble, then by lag


def _cell(rows: np.ndarray) -> str:
    mean, margin = mean_and_margin(rows)
    return f"{mean:.3g} ± {round(margin, 9):.2g}"


def _row(*cells: object) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def lead_table(heavy: Findings, light: Findings) -> Iterator[str]:
    yield _row("consumers' inertia", "lag", "10⁴(1 − r)", "K_c", "basin stability", "its gain", "undecided kicks")
    yield _row(*["---"] * 7)
    for inertia, findings in ((1, heavy), (0, light)):
        for lag, old in findings["random"].items():
            new = findings["optimum"][lag]
            pairs = (1e4 * (1 - old.r), 1e4 * (1 - new.r)), (old.critical, new.critical), (old.stability, new.stability)
            changes = [f"{np.mean(before):.3g} → {np.mean(after):.3g}" for before, after in pairs]
            undecided = f"{old.undecided + new.undecided} of {old.kicks + new.kicks}"
            yield _row(inertia, f"{lag:g}", *changes, _cell(new.stability - old.stability), undecided)


def ends_table(heavy: Findings) -> Iterator[str]:
    yield _row("lag", "lost kicks followed", *ENDS, "single nodes that run slow")
    yield _row(*["---"] * (len(ENDS) + 3))
    for lag in heavy["random"]:
        both = [by_lag[lag] for by_lag in heavy.values()]
        counts = [sum(finding.ends[end] for finding in both) for end in ENDS]
        slow = sum(int((finding.runaways[:, 1] < 0).sum()) for finding in both)
        yield _row(f"{lag:g}", sum(counts), *counts, slow)


def draw(study: Study, heavy: Findings, light: Findings, power: np.ndarray) -> None:
    axes = study.figure(f"Lossy lines at K = {K:g} and damping {DAMPING:g}", 2, 2, (11, 7.5))
    (basin, solitary), (disorder, critical) = axes
    for name, colour in COLOURS.items():
        lags = list(heavy[name])
        found = list(heavy[name].values())
        for kind, nodes, style in (("generators", power > 0, "o-"), ("consumers", power < 0, "s--")):
            means, margins = np.transpose([mean_and_margin(each.stability[:, nodes]) for each in found])
            basin.errorbar(lags, means, margins, fmt=style, color=colour, capsize=3, label=f"{name}, {kind}")
        for label, findings, look in (
            (name, heavy[name], {"marker": "o"}),
            (f"{name}, consumers without inertia", light[name], {"marker": "D", "ms": 11, "mfc": "none", "ls": ""}),
        ):
            look |= {"color": colour, "label": label}
            disorder.semilogy(list(findings), [1 - each.r.mean() for each in findings.values()], **look)
            critical.plot(list(findings), [each.critical.mean() for each in findings.values()], **look)
    for kind, sign, colour, offset in (("generator", 1, VERMILION, -0.004), ("consumer", -1, GREEN, 0.004)):
        points = [
            (lag + offset, frequency)
            for by_lag in heavy.values()
            for lag, finding in by_lag.items()
            for frequency in finding.runaways[sign * finding.runaways[:, 0] > 0, 1]
        ]
        solitary.scatter(*np.reshape(points, (-1, 2)).T, s=14, alpha=0.5, color=colour, label=kind)
    solitary.axhline(0, color="black", lw=0.5)
    labels = "basin stability, with 95% intervals", "frequency of a solitary node against the rest", "1 − r", "$K_c$"
    for panel, label in zip(axes.flat, labels, strict=True):
        panel.set(xlabel="lag (rad)", ylabel=label)
        panel.legend(fontsize="small")
    study.save(axes, "losses")


def main(study: Study) -> None:
    starts = study.ensemble(study.scale.others, study.scale.nodes)
    ensembles = {"random": starts, "optimum": study.part(kg.optimize, starts, K_RANDOM).grid}
    lags, light_lags = (LAGS[::3], LIGHT_LAGS[-1:]) if study.scale == QUICK else (LAGS, LIGHT_LAGS)
    heavy, light = (
        {name: {lag: measure(study, grids, lag, is_light) for lag in some} for name, grids in ensembles.items()}
        for some, is_light in ((lags, False), (light_lags, True))
    )
    draw(study, heavy, light, starts[0].power)
    text = "\n".join([*lead_table(heavy, light), "", *ends_table(heavy), ""])
    (study.out / "losses.md").write_text(text, encoding="utf-8")
    print(text)


if __name__ == "__main__":
    main(Study.from_command_line(__doc__))
