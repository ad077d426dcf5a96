"""A plan of swaps: a local search for each budget, from the best grid of the budget before."""

from dataclasses import replace

from ..limits.rules import Rules
from ..problem import Problem
from ..state import SearchState
from ..tolerances import TINY_NODES
from .local_search import LocalSearch
from .method import ByBudget

_EFFORT_ON_THE_WAY = 0.15  # for the smaller budgets, since the user asked for the largest


class LocalSearchByBudget(ByBudget):
    def improved(self, problem: Problem, state: SearchState) -> SearchState:
        rules = problem.rules
        budget = state.step + 1
        limited_rules = Rules(rules.start, rules.constraints, budget, rules.mode, rules.weight)
        limited = replace(problem, rules=limited_rules, seed=(*problem.seed, budget))
        has_full_effort = budget == rules.max_changes or rules.n <= TINY_NODES
        method = LocalSearch(1.0 if has_full_effort else _EFFORT_ON_THE_WAY)
        found = SearchState.at(state.grid)
        while not found.stop_reason:
            (found,) = method.advance([limited], [found])

        confirmed = problem.swaps.confirmed
        best = found.grid if confirmed(found.grid) <= confirmed(state.grid) else state.grid
        # A plan reports net changes, so it keeps no history.
        return replace(SearchState.at(best), cost=confirmed(best))
