"""The paper's claims about the Spanish grid. Spreads are over all placements of the generators."""

from collections.abc import Iterator

import numpy as np

import kuragrid as kg

from .claims_random import LOOP, robustness, structure
from .evidence import Claim, change, spread, widest_gap
from .study import INCREASES, K_PEAK, Study


def _at_share_kept(history: kg.History, share: float) -> tuple[int, kg.Grid]:
    """The first trial, and its grid, at which no more than `share` of the lines remain; else the last."""
    original = set(map(frozenset, history.start.edges.tolist()))
    for step, grid in zip([0, *history.steps], history.grids(), strict=True):
        if len(original.intersection(map(frozenset, grid.edges.tolist()))) <= share * len(original):
            return step, grid
    return step, grid


def rewiring(study: Study) -> Iterator[Claim]:
    climb = study.spain
    before = kg.topology(climb.initial_grid)
    after = kg.topology(climb.grid, reference=study.spain_start)
    yield Claim(
        "Fewer dead ends",
        f"nodes of degree 1 or 2: {change(before.dead_ends, after.dead_ends)}; "
        f"of degree 1: {change(before.leaves, after.leaves)}",
        "nodes of degree 1 or 2, the paper's definition, fall in every grid",
        (after.dead_ends < before.dead_ends).all(),
    )
    passed = [_at_share_kept(history, 0.37)[0] for history in climb.history]
    yield Claim(
        "About 37% of the lines are kept",
        f"{spread(100 * after.kept_share)}%; down to 37% after {spread(passed, 4)} trials",
        "within 5 points at the end of the climb",
        abs(after.kept_share.mean() - 0.37) <= 0.05,
    )
    old, new = study.spain_diagrams
    yield Claim(
        "Hysteresis after optimising",
        f"widest gap in v² {change(widest_gap(old), widest_gap(new))}; optimised onset {new.forward.onset:g} up and "
        f"{new.backward.onset:g} down; "
        f"K_c {change(*(kg.critical_coupling(g) for g in (climb.initial_grid, climb.grid)))}",
        f"a gap above {LOOP} over three steps of K",
        widest_gap(new) > LOOP,
    )


def peaks(study: Study) -> Iterator[Claim]:
    at_four, at_own = (study.peak(study.spain_pair, K) for K in study.peak_couplings.values())
    predicted = -INCREASES * np.mean(study.spain_start.power < 0)
    error = np.abs(at_own.frequency_shift - predicted)[at_own.locked].max()
    yield Claim(
        "A locked grid shifts by ω = Δ/(αN)",
        f"largest deviation {error:.1e} in {at_own.locked.sum()} locked peaks",
        "below 1e-4",
        error < 1e-4,
    )
    placed = [study.peak(grids[1:], K_PEAK) for grids in (study.spain.initial_grid, study.spain.grid)]
    partly = study.peak([_at_share_kept(history, 0.37)[1] for history in study.spain.history], K_PEAK)
    for index, (name, target) in enumerate((("original", 1), ("optimised", 6))):
        reach = at_four.largest_survived[index]
        detail = f"; stopped at 37% kept: {spread(partly.largest_survived)}" if index else ""
        yield Claim(
            f"At K = 4 the {name} survives peaks up to δP ≈ {target}",
            f"{reach:g} (K_c = {kg.critical_coupling(study.spain_pair[index]):.3g}); at K = {at_own.K:.3g}: "
            f"{at_own.largest_survived[index]:g}; "
            f"random placements at K = 4: {spread(placed[index].largest_survived)}{detail}; "
            f"tried up to {INCREASES[-1]:g}",
            "within 25% at K = 4",
            abs(reach - target) <= 0.25 * target,
        )
    gains = np.r_[np.diff(at_four.largest_survived), placed[1].largest_survived - placed[0].largest_survived]
    yield Claim(
        "The optimised grid survives larger peaks",
        f"gain in δP at K = 4: {spread(gains)}",
        "in every placement",
        (gains > 0).all(),
    )


def claims(study: Study) -> Iterator[Claim]:
    yield from rewiring(study)
    yield from structure(study.spain, nears_one=False)
    yield from robustness(study, study.spain)
    yield from peaks(study)
