"""The search for longer clearing times: one change at a time, each the best of a batch against the worst faults."""

from itertools import chain, zip_longest

import numpy as np

from ...analysis.classical import reduction_of, required_case
from ...analysis.faults.fault import Fault, all_faults
from ...analysis.faults.trials import Subject
from ...analysis.faults.worst import STANDARD, Worst, subjects_of
from ...grid import Grid
from ...statics.power_flow import PowerFlowError
from ...statics.reduction import Reduction
from ..objectives.clearing_time import ClearingMeasure
from ..sensitivities.alignment import lowest
from .beam import Progress
from .brief import Selection
from .shortlist import Shortlister

_WORK = 3e5  # candidates times machines squared, for one change
_CANDIDATES = (6, 24)  # at least, and at most
_FOR_R = 4  # further candidates, which are the best for r
_ESTIMATED = 200  # for each fault, the lines whose promise is worked out in full
_TRIES_A_PLACE = 10  # candidates that the safeguards may turn down
_CONFIRMED = 3  # of the best, which are tried in turn against all faults


class FaultSearch:
    def __init__(self, shortlister: Shortlister, measure: ClearingMeasure) -> None:
        self.shortlister = shortlister
        self.brief = shortlister.brief
        self.measure = measure
        self.count = int(np.clip(_WORK / len(required_case(self.brief.start).machines) ** 2, *_CANDIDATES))

    def advance(self, progress: Progress) -> Progress:
        """One more budget. An empty frontier means that no change helps any more."""
        better = self._improved(progress.best[-1]) if progress.frontier else None
        return Progress((*progress.best, better or progress.best[-1]), (better,) if better else ())

    def _improved(self, parent: Selection) -> Selection | None:
        grid = self.brief.grid_with(parent)
        now = self.measure.worst(grid)
        if not np.isfinite(now.times).any():
            return None
        selections = self._candidates(parent, grid, now)
        merits = self._merits(selections, now.faults)
        for index in np.argsort(-merits, kind="stable")[:_CONFIRMED]:
            if merits[index] <= self.measure.merit(now.times):
                break
            # A new line has faults of its own, and can also make a milder fault the worst.
            times = self.measure.worst(self.brief.grid_with(selections[index])).times
            keeps_shortest = times[0] >= now.times[0]
            if keeps_shortest and self.measure.merit(times) > self.measure.merit(now.times):
                return selections[index]
        return None

    def _candidates(self, parent: Selection, grid: Grid, now: Worst) -> list[Selection]:
        """Allowed selections with one more change. A swap removes the line that r misses least."""
        shortlister = self.shortlister
        actions = self.brief.actions
        if actions == ("remove",):
            return shortlister.best([parent], "remove", self.count, self.count)
        found = shortlister.promising([parent], "build", _FOR_R)
        found += [tuple(sorted((*parent, line))) for line in self._promising_lines(parent, grid, now)]
        allowed: list[Selection] = []
        for selection in dict.fromkeys(found):
            if "remove" in actions:
                allowed += shortlister.best([selection], "remove", 1, 2)
            elif shortlister.is_allowed(selection):
                allowed.append(selection)
            if len(allowed) == self.count + _FOR_R:
                break
        return allowed

    def _promising_lines(self, parent: Selection, grid: Grid, now: Worst) -> list[int]:
        """Lines that tie the machines which a fault tears away to the rest, the best for each fault in turn.

        With those machines at 1 and the others at 0, a line of reactance x across a difference Δ adds Δ² / (x + X) to
        the coupling of the two groups, where X is the network's own reactance between its ends.
        """
        case = required_case(grid)
        lines = self.brief.open_candidates(parent, "build")
        reduction = reduction_of(case)
        bus = np.array([case.bus_index[label] for label in grid.labels])
        pairs = bus[self.brief.candidates.pairs[lines]]
        reactances = 1 / self.brief.candidates.weight[lines]
        prices = np.maximum(self.brief.budget_shares[:, lines].max(axis=0), 1e-3) if self.brief.has_budget else None
        rankings = []
        worst = subjects_of(reduction, now.faults[: self.measure.counted])
        for subject, separating in zip(worst, now.separating, strict=False):
            if not (separating.any() and len(lines)):
                continue
            # Loads pull all potentials down, so each is taken as a share of the one with every machine at 1.
            own, whole = (reduction.potentials(subject.place.branch, group) for group in (separating, 1.0))
            squares = np.ptp((own / whole).real[pairs], axis=1) ** 2
            rough = lowest(-squares / (reactances + np.median(reactances)), _ESTIMATED)
            gains = squares[rough] / (reactances[rough] + np.abs(reduction.impedances_across(pairs[rough])))
            rankings.append(lines[rough[np.argsort(-gains, kind="stable")]].tolist())
            if prices is not None:
                rankings.append(lines[rough[np.argsort(-gains / prices[rough], kind="stable")]].tolist())
        in_turn = dict.fromkeys(line for line in chain.from_iterable(zip_longest(*rankings)) if line is not None)
        return list(in_turn)[: _TRIES_A_PLACE * self.count]

    def _merits(self, selections: list[Selection], faults: tuple[Fault, ...]) -> np.ndarray:
        """Every selection against every fault, as one batch. One with no power flow has none."""
        subjects: list[Subject] = []
        owners: list[int] = []
        for index, selection in enumerate(selections):
            try:
                reduction = Reduction(required_case(self.brief.grid_with(selection)))
            except PowerFlowError:
                continue
            own = subjects_of(reduction, _counterparts(reduction, faults))
            subjects = subjects + own
            owners = owners + [index] * len(own)
        merits = np.full(len(selections), -np.inf)
        if subjects:
            times = STANDARD.run(subjects).time
            for index in set(owners):
                merits[index] = self.measure.merit(times[np.equal(owners, index)])
        return merits


def _counterparts(reduction: Reduction, faults: tuple[Fault, ...]) -> list[Fault]:
    """The faults at the same ends of the same routes, where a change may have added or removed a circuit."""
    routes = {fault.trip[:2] for fault in faults if fault.trip}
    return [fault for fault in all_faults(reduction.case) if fault.trip and fault.trip[:2] in routes]
