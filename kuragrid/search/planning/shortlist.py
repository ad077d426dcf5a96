"""From some selections to the best ones with one more candidate: estimate them all, then verify the best few."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...grid import graphs
from ..objectives.measure import Score
from ..sensitivities.alignment import lowest
from .brief import Brief, Selection
from .estimates import Estimates
from .screen import Screen

_SCREEN_BLOCK = 512
_MOST_SCREENED = 40 * _SCREEN_BLOCK
_TRIES_A_PLACE = 12  # selections that may be turned down for each place on the list


class Ranked(NamedTuple):
    cost: float
    selection: Selection
    newest: int  # the candidate that was added last


class Shortlister:
    """Remembers every verdict, and counts in `objections` why promising candidates were turned down."""

    def __init__(self, brief: Brief) -> None:
        self.brief = brief
        self.objections: Counter[str] = Counter()
        self._scores: dict[Selection, Score] = {}
        self._verdicts: dict[Selection, str | None] = {}

    def score(self, selection: Selection) -> Score:
        if selection not in self._scores:
            self._scores[selection] = self.brief.measure.score(self.brief.grid_with(selection))
        return self._scores[selection]

    def is_allowed(self, selection: Selection) -> bool:
        if selection not in self._verdicts:
            self._verdicts[selection] = objection = self.brief.objection(self.brief.grid_with(selection))
            self.objections.update([objection] if objection else [])
        return self._verdicts[selection] is None

    def promising(self, parents: Sequence[Selection], action: str, count: int, screen: bool = True) -> list[Selection]:
        """Up to `count` extensions of `parents`, by estimate alone. `screen` drops those that are clearly forbidden.

        Under a budget, every second one is the best value for money instead, which leaves room for later lines.
        """
        return self._in_order([self._extensions(parent, action, count, screen) for parent in parents], action)[:count]

    def best(self, parents: Sequence[Selection], action: str, count: int, verified: int) -> list[Selection]:
        """Up to `count` allowed extensions, the best first, from the true costs of at least `verified`."""
        tries = max(count, verified) * _TRIES_A_PLACE
        found = [self._extensions(parent, action, tries, screen=True) for parent in parents]
        waiting = self._in_order(found, action)
        newest = {each.selection: each.newest for extensions in found for each in extensions}
        kept: list[Selection] = []
        for tried in range(0, tries, verified):
            batch = waiting[:verified]
            waiting = waiting[verified:]
            scored = [Ranked(self.score(each).ranking, each, newest[each]) for each in batch]
            refused = set()
            for selection in self._in_order([scored], action):
                if len(kept) == count:
                    break
                if self.is_allowed(selection):
                    kept.append(selection)
                else:
                    refused.add(newest[selection])
            if len(kept) == count or (kept and tried):  # a short list will do if refusals pile up
                break
            # A line that harms one parent mostly harms the others too, so it must not crowd out the rest.
            waiting.sort(key=lambda selection: newest[selection] in refused)
        return sorted(kept, key=lambda selection: self.score(selection).ranking)

    def _in_order(self, found: list[list[Ranked]], action: str) -> list[Selection]:
        by_cost = sorted(each for extensions in found for each in extensions)
        if not (self.brief.has_budget and action == "build"):
            return list(dict.fromkeys(each.selection for each in by_cost))
        return _alternating(by_cost, sorted(by_cost, key=self._price_of_gain))

    def _price_of_gain(self, ranked: Ranked) -> float:
        gain = self.score(()).cost - ranked.cost
        return -gain / max(self.brief.spent(ranked.selection).max(), 1e-12)

    def _extensions(self, parent: Selection, action: str, count: int, screen: bool) -> list[Ranked]:
        brief = self.brief
        grid = self.brief.grid_with(parent)
        indices = brief.open_candidates(parent, action)
        if screen and action == "build" and brief.rules.limits_degrees:
            pairs = brief.candidates.pairs[indices]
            has_room = (grid.degrees[pairs] < brief.rules.max_degree).all(axis=1)
            indices = indices[has_room | graphs.among(pairs, grid.edges, grid.n_nodes)]
        if not len(indices):
            return []
        estimates = Estimates(brief, grid, indices)
        if not len(estimates.indices):
            return []
        costs = estimates.costs()
        orders = [costs]
        if brief.has_budget and action == "build":
            shares = brief.budget_shares[:, estimates.indices].max(axis=0)
            orders.append((costs - np.median(costs)) / np.maximum(shares, 1e-12))
        guard = Screen(estimates) if screen else None
        places = {place for order in orders for place in _first_places(order, count, guard)}
        added = {place: int(estimates.indices[place]) for place in places}
        return [Ranked(costs[place], tuple(sorted((*parent, new))), new) for place, new in added.items()]


def _first_places(order: np.ndarray, count: int, screen: Screen | None) -> list[int]:
    """The positions of the `count` lowest values that pass the screen."""
    if screen is None:
        return lowest(order, count).tolist()
    places = lowest(order, _MOST_SCREENED)
    passed = []
    for first in range(0, len(places), _SCREEN_BLOCK):
        block = places[first : first + _SCREEN_BLOCK]
        passed += block[~screen.clearly_harmful(block)].tolist()
        if len(passed) >= count:
            break
    return passed[:count]


def _alternating(first: list[Ranked], second: list[Ranked]) -> list[Selection]:
    return list(dict.fromkeys(each.selection for pair in zip(first, second, strict=True) for each in pair))
