"""The paper's claims about random grids. Each verdict follows from its stated rule."""

from collections.abc import Iterator

import networkx as nx
import numpy as np

import kuragrid as kg
from kuragrid.analysis.giant_component import RULES

from .evidence import Claim, change, direction, onsets, spread, widest_gap
from .study import K_RANDOM, Study

LOOP = 0.1  # a gap in v², as a share of the uncoupled value, that counts as hysteresis


def synchrony(study: Study) -> Iterator[Claim]:
    before, after = study.random_diagrams
    critical = [kg.critical_coupling(grids) for grids in (study.random.initial_grid, study.random.grid)]
    yield Claim(
        "Optimised grids synchronise earlier",
        f"K_c {change(*critical)}; forward onset {onsets(before.forward.onset)} → {onsets(after.forward.onset)}",
        "K_c falls in every grid",
        (critical[1] < critical[0]).all(),
    )
    K = np.arange(0.5, 8.1, 0.25)
    runs = [study.part(kg.synchrony, grids, K) for grids in (study.random.initial_grid, study.random.grid)]
    above = critical[1][:, None] < K
    higher = (runs[1].r > runs[0].r)[above]
    calmer = (runs[1].v2 <= runs[0].v2 + 1e-9)[above]
    yield Claim(
        "r is higher and v² lower at every K above K_c",
        f"from rest, K up to 8: r higher in {higher.sum()} and v² no higher in {calmer.sum()} of {above.sum()} cases; "
        f"at K = 1, r {change(*(run.r[:, 2] for run in runs))} and v² {change(*(run.v2[:, 2] for run in runs))}",
        "in every case above the optimised grid's K_c",
        higher.all() and calmer.all(),
    )
    for diagram, statement, expected in (
        (before, "No hysteresis before optimising", False),
        (after, "Hysteresis after optimising", True),
    ):
        gaps = widest_gap(diagram)
        yield Claim(
            statement,
            f"loop area {spread(diagram.hysteresis_area, 2)}; widest gap in v² {spread(gaps, 2)}, above {LOOP} in "
            f"{(gaps > LOOP).sum()} of {len(gaps)} grids",
            f"{'most' if expected else 'at most half the'} grids keep a gap above {LOOP} over three steps of K",
            (np.mean(gaps > LOOP) > 0.5) == expected,
        )


def structure(climb: kg.Optimization, nears_one: bool = True) -> Iterator[Claim]:
    before = kg.topology(climb.initial_grid)
    after = kg.topology(climb.grid)
    yield Claim(
        "σ_k falls",
        change(before.degree_std, after.degree_std),
        "in every grid",
        (after.degree_std < before.degree_std).all(),
    )
    shares = change(before.mixed_share, after.mixed_share)
    if nears_one:
        yield Claim("p₋ nears 1", shares, "above 0.9 in every grid", (after.mixed_share > 0.9).all())
    else:
        yield Claim("p₋ rises", shares, "in every grid", (after.mixed_share > before.mixed_share).all())
    for name, label in (("path_length", "path length"), ("clustering", "clustering")):
        old = getattr(before, name)
        new = getattr(after, name)
        yield Claim(
            f"No trend in {label}",
            change(old, new),
            "the 95% interval of the change holds 0",
            direction(new - old) == 0,
        )


def robustness(study: Study, climb: kg.Optimization) -> Iterator[Claim]:
    means = {rule: [result.robustness for result in study.removal(climb, rule)] for rule in RULES}
    yield Claim(
        "No loss of robustness to line removal",
        "mean S: " + "; ".join(f"{rule.replace('_', ' ')} {change(*pair)}" for rule, pair in means.items()),
        "no rule shows a fall beyond its 95% interval",
        all(direction(after - before) >= 0 for before, after in means.values()),
    )


def narrowing(study: Study) -> Iterator[Claim]:
    states = [kg.steady_state(grids, K_RANDOM) for grids in (study.random.initial_grid, study.random.grid)]
    phases = [state.phases.std(axis=1) for state in states]
    loads = [np.abs(state.flows / K_RANDOM).std(axis=1) for state in states]
    yield Claim(
        "Phases and line loads are narrower",
        f"standard deviation at K*: phases {change(*phases)} rad, loads {change(*loads)}",
        "both fall in every grid",
        (phases[1] < phases[0]).all() and (loads[1] < loads[0]).all(),
    )


def generality(study: Study) -> Iterator[Claim]:
    for name, climb in study.other_ensembles.items():
        before = kg.topology(climb.initial_grid)
        after = kg.topology(climb.grid)
        critical = [kg.critical_coupling(grids) for grids in (climb.initial_grid, climb.grid)]
        gaps = widest_gap(study.diagram(climb.grid))
        gains = (
            critical[1] < critical[0],
            climb.r > climb.initial_r,
            after.degree_std < before.degree_std,
            after.mixed_share > 0.9,
        )
        yield Claim(
            f"The same holds for: {name}",
            f"K_c {change(*critical)}; σ_k {change(before.degree_std, after.degree_std)}; p₋ "
            f"{change(before.mixed_share, after.mixed_share)}; hysteresis gap after {spread(gaps, 2)}",
            "K_c, r, σ_k and p₋ as above in every grid, and hysteresis in most",
            np.all(gains) and np.mean(gaps > LOOP) > 0.5,
        )
    starts = study.random.initial_grid[: study.scale.others]
    rivals = {
        "the start": {"Barabási–Albert starts": study.other_ensembles["Barabási–Albert"].grid},
        "K*": {f"K* = {K:g}": study.climb(starts, K).grid for K in (3.0, 10.0)},
    }
    for factor, groups in rivals.items():
        groups = {"main ensemble": study.random.grid, **groups}
        disorder = [1 - kg.steady_state(grids, K_RANDOM).r for grids in groups.values()]
        mixed = [kg.topology(grids).mixed_share for grids in groups.values()]
        yield Claim(
            f"The optimum's properties do not depend on {factor}",
            "; ".join(
                f"{name}: 10⁴(1 − r) {spread(1e4 * d)}, p₋ {spread(p)}"
                for name, d, p in zip(groups, disorder, mixed, strict=True)
            ),
            "the groups' means of 1 − r at K = 4 and of p₋ agree within 10%",
            all(max(map(np.mean, values)) <= 1.1 * min(map(np.mean, values)) for values in (disorder, mixed)),
        )


def uniqueness(study: Study) -> Iterator[Claim]:
    counts = {}
    for n in study.scale.small_sizes:
        climb = study.climb(study.ensemble(study.scale.networks, n), K_RANDOM, 4 * study.scale.trials_per_line)
        shapes: list[nx.Graph] = []
        for graph in (grid.to_networkx() for grid in climb.grid):
            if not any(nx.vf2pp_is_isomorphic(graph, shape, node_label="power") for shape in shapes):
                shapes.append(graph)
        counts[n] = len(shapes)
    yield Claim(
        "Small grids have one optimum, which every run finds",
        f"distinct results of {study.scale.networks} runs: "
        + ", ".join(f"{count} at {n} nodes" for n, count in counts.items()),
        "one result up to relabelling, at each size",
        max(counts.values()) == 1,
    )


def claims(study: Study) -> Iterator[Claim]:
    yield from synchrony(study)
    yield from structure(study.random)
    yield from narrowing(study)
    yield from robustness(study, study.random)
    yield from generality(study)
    yield from uniqueness(study)
