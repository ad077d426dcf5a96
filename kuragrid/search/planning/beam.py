"""The default search: grow the best few selections one change at a time, then exchange single lines of the best."""

from itertools import combinations
from typing import NamedTuple

from .brief import Brief, Selection
from .shortlist import Shortlister

LEAST_GAIN = 1e-6  # relative; a smaller one is no reason to build
_SMALL_NODES = 30  # such grids get a nearly exhaustive search for their first two changes
_BROAD_WIDTH = 500
_EXCHANGE_ROUNDS = 3


class Progress(NamedTuple):
    """The best selection for each budget so far, and those with the most changes that are worth extending."""

    best: tuple[Selection, ...] = ((),)
    frontier: tuple[Selection, ...] = ((),)


class Beam:
    def __init__(self, shortlister: Shortlister) -> None:
        self.shortlister = shortlister
        self.brief = shortlister.brief
        self.width, self.verified = _effort(self.brief)

    def advance(self, progress: Progress) -> Progress:
        """One more budget."""
        changes = len(progress.best)
        frontier = list(progress.frontier)
        frontier = self._grown(frontier, self.brief.actions, self.width)
        if self.brief.start.n_nodes <= _SMALL_NODES and changes <= 2:
            frontier += self._broad_search(changes)
        best = progress.best[-1]
        if frontier:
            frontier.sort(key=self._ranking)
            frontier = list(dict.fromkeys([self._exchanged(frontier[0]), *frontier]))
            cost, to_beat = (self.shortlister.score(each).cost for each in (frontier[0], best))
            if cost < to_beat - LEAST_GAIN * abs(to_beat):
                best = frontier[0]
        return Progress((*progress.best, best), tuple(frontier))

    def _ranking(self, selection: Selection) -> float:
        return self.shortlister.score(selection).ranking

    def _grown(self, parents: list[Selection], actions: tuple[str, ...], width: int) -> list[Selection]:
        """Only the last of the `actions` completes a change, so only its outcome is verified."""
        for action in actions[:-1]:
            parents = self.shortlister.promising(parents, action, max(width, self.width))
        return self.shortlister.best(parents, actions[-1], width, self.verified)

    def _broad_search(self, changes: int) -> list[Selection]:
        """Also through selections that are poor or forbidden by themselves, which a later step may redeem."""
        *steps, last = sorted(self.brief.actions * changes)
        parents: list[Selection] = [()]
        for action in steps:
            parents = self.shortlister.promising(parents, action, _BROAD_WIDTH, screen=False)
        return self.shortlister.best(parents, last, self.width, 4 * self.verified)

    def _exchanged(self, selection: Selection) -> Selection:
        """Take out each candidate in turn and choose the best replacement, for as long as that helps."""
        for _ in range(_EXCHANGE_ROUNDS if len(selection) > 1 else 0):
            rivals = [selection]
            for action in self.brief.actions:
                own = [each for each in selection if self.brief.action_of(each) == action]
                rivals += self._refilled(selection, [(each,) for each in own], action)
                if self.brief.has_budget and action == "build" and self.brief.start.n_nodes <= 10 * _SMALL_NODES:
                    rivals += self._refilled(selection, list(combinations(own, 2)), action)  # money can shift
            if (best := min(rivals, key=self._ranking)) == selection:
                break
            selection = best
        return selection

    def _refilled(self, selection: Selection, gaps: list[tuple[int, ...]], action: str) -> list[Selection]:
        parents = [tuple(each for each in selection if each not in gap) for gap in gaps]
        parents = [parent for parent in parents if self.brief.grid_with(parent).is_connected]
        return self._grown(parents, (action,) * len(gaps[0]), 1) if parents else []


def _effort(brief: Brief) -> tuple[int, int]:
    """How many selections are kept at each step, and how many are verified for them."""
    size = brief.start.n_nodes
    objective = brief.measure.objective
    if objective.outages or objective.measure == "critical_coupling":
        size *= 8  # one score solves many states
    for most_nodes, effort in ((300, (16, 32)), (1000, (8, 16)), (3000, (4, 8))):
        if size <= most_nodes:
            return effort
    return 2, 4
