"""The protocol between a method and the driver."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

from ...engine.devices import cores, in_threads
from ..problem import Problem
from ..state import SearchState


class Method:
    """Advances search states in small steps, until it gives each a `stop_reason`. It holds only its settings."""

    name: ClassVar[str]
    unit: ClassVar[str] = "step"  # for the progress bar
    is_required: ClassVar[bool] = False  # whether it runs even after Ctrl-C

    def length(self, problem: Problem) -> int:
        """The most steps that it takes."""
        raise NotImplementedError

    def step(self, problem: Problem, walk: SearchState) -> SearchState:
        """`walk`, like `walks` below, is the released name of the argument."""
        raise NotImplementedError

    def reason_to_stop(self, problem: Problem, state: SearchState) -> str | None:
        """Asked before each step."""
        return problem.source.dead_end(state)

    def advance(self, problems: Sequence[Problem], walks: Sequence[SearchState]) -> list[SearchState]:
        """One step for each that has not stopped."""

        def advance_one(index: int) -> SearchState:
            problem = problems[index]
            state = walks[index]
            if state.stop_reason:
                return state
            reason = self.reason_to_stop(problem, state)
            return replace(state, stop_reason=reason) if reason else self.step(problem, state)

        return in_threads(advance_one, range(len(walks)), cores() if problems[0].allows_threads else 1)


class ByBudget(Method):
    """Each step allows one more change, and records the best design for that budget. `plan` needs such a method."""

    name = "plan"
    unit = "budget"

    def improved(self, problem: Problem, state: SearchState) -> SearchState:
        """With the best design of at most `state.step + 1` changes."""
        raise NotImplementedError

    def length(self, problem: Problem) -> int:
        rules = problem.rules
        return int(rules.max_changes) if rules.limits_changes else rules.start.n_lines

    def reason_to_stop(self, problem: Problem, state: SearchState) -> str | None:
        length = self.length(problem)
        return f"the limit of {length} changes was reached" if state.step >= length else None

    def step(self, problem: Problem, walk: SearchState) -> SearchState:
        state = walk
        after = self.improved(problem, state)
        # A method that gives up has the same answer for all the budgets that are left.
        budgets = self.length(problem) - state.step if after.stop_reason and problem.rules.limits_changes else 1
        designs = (problem.source.best_design(after),) * budgets
        after = replace(after, step=state.step + budgets, by_budget=(*state.by_budget, *designs))
        return replace(after, stop_reason=after.stop_reason or self.reason_to_stop(problem, after))


Stage = Method  # its released name
