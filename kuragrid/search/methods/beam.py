"""The default among real lines: grow the best few selections a change at a time, then exchange lines of the best."""

from dataclasses import replace
from itertools import combinations

from ..candidates.catalogue import without
from ..candidates.shortlist import Shortlister
from ..problem import Problem
from ..state import SearchState, Selection
from .method import ByBudget

_SMALL_NODES = 30  # such grids get a nearly exhaustive search for their first changes
_BROAD_CHANGES = 2
_BROAD_WIDTH = 500
_BROAD_VERIFIED = 4  # times as many as otherwise
_EXCHANGE_ROUNDS = 3
_MOST_NODES_FOR_PAIRS = 300  # under a budget, two lines at once are exchanged too, since money can shift

# Up to each number of nodes: how many selections are kept at each step, and how many are verified for them.
_EFFORTS = ((300, 16, 32), (1000, 8, 16), (3000, 4, 8), (float("inf"), 2, 4))
_SLOW_SCORE = 8  # one that solves many states costs about as much as one of a grid this many times larger


class Beam(ByBudget):
    def improved(self, problem: Problem, state: SearchState) -> SearchState:
        source = problem.real_lines
        judge = source.shortlister
        grower = _Grower(judge)
        changes = state.step + 1
        frontier = grower.grown(list(state.frontier), source.catalogue.actions, grower.width)
        if problem.rules.n <= _SMALL_NODES and changes <= _BROAD_CHANGES:
            frontier += grower.broad_search(changes)
        best = state.selection
        if frontier:
            frontier.sort(key=judge.ranking)
            frontier = list(dict.fromkeys([grower.exchanged(frontier[0]), *frontier]))
            if judge.cost(frontier[0]) < source.to_beat(judge.cost(best)):
                best = frontier[0]
        return replace(state, selection=best, frontier=tuple(frontier), cost=judge.cost(best))


class _Grower:
    def __init__(self, shortlister: Shortlister) -> None:
        self.shortlister = shortlister
        self.catalogue = shortlister.catalogue
        size = self.catalogue.start.n_nodes * (_SLOW_SCORE if shortlister.measure.is_slow else 1)
        _, self.width, self.verified = next(effort for effort in _EFFORTS if size <= effort[0])

    def grown(self, parents: list[Selection], actions: tuple[str, ...], width: int) -> list[Selection]:
        """Only the last of the `actions` completes a change, so only its outcome is verified."""
        for action in actions[:-1]:
            parents = self.shortlister.promising(parents, action, max(width, self.width))
        return self.shortlister.best(parents, actions[-1], width, self.verified)

    def broad_search(self, changes: int) -> list[Selection]:
        """Also through selections that are poor or forbidden by themselves, which a later step may redeem."""
        *earlier, last = sorted(self.catalogue.actions * changes)  # all building comes first
        parents: list[Selection] = [()]
        for action in earlier:
            parents = self.shortlister.promising(parents, action, _BROAD_WIDTH, screen=False)
        return self.shortlister.best(parents, last, self.width, _BROAD_VERIFIED * self.verified)

    def exchanged(self, selection: Selection) -> Selection:
        """Take out each line in turn and choose the best replacement, for as long as that helps."""
        catalogue = self.catalogue
        if len(selection) <= 1:
            return selection
        exchanges_pairs = catalogue.has_budget and catalogue.start.n_nodes <= _MOST_NODES_FOR_PAIRS
        for _ in range(_EXCHANGE_ROUNDS):
            rivals = [selection]
            for action in catalogue.actions:
                own = catalogue.of_action(selection, action)
                rivals += self._refilled(selection, own, 1, action)
                if exchanges_pairs and action == "build":
                    rivals += self._refilled(selection, own, 2, action)
            best = min(rivals, key=self.shortlister.ranking)
            if best == selection:
                break
            selection = best
        return selection

    def _refilled(self, selection: Selection, own: list[int], count: int, action: str) -> list[Selection]:
        """The best selection that replaces any `count` of the lines `own`, if there is one."""
        parents = [without(selection, gap) for gap in combinations(own, count)]
        parents = [parent for parent in parents if self.catalogue.grid_with(parent).is_connected]
        return self.grown(parents, (action,) * count, width=1) if parents else []
