"""The stage that makes a grid meet its limits on degree."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..problem import Problem
from ..results.history import History
from ..state import SearchState
from .descent import Path, improved
from .method import Method

_MOST_FAILURES = 200
_UNDO_EVERY = 3  # failures, since a spent budget of changes may be what blocks the way
_SIDESTEPS_DRAWN = 64
_SIDESTEPS_CHECKED = 8


class Repair(Method):
    """Bring every degree within its limits, by the moves that serve the objective best."""

    name = "repair"
    is_required = True

    def length(self, problem: Problem) -> int:
        return 1

    def advance(self, problems: Sequence[Problem], walks: Sequence[SearchState]) -> list[SearchState]:
        return list(map(self.step, problems, walks))

    def step(self, problem: Problem, walk: SearchState) -> SearchState:
        state = walk
        rules = problem.rules
        rng = np.random.default_rng([*problem.seed, state.stage])
        if state.stop_reason:
            return state
        state = replace(state, stop_reason="the degrees are within their limits")
        if not rules.excess(state.grid.degrees).any():
            return state
        # An annealed grid that cannot be repaired gives way to the start.
        for origin in (state, replace(state, grid=rules.start, history=History(rules.start))):
            path = self._repaired(problem, Path(origin.grid), rng)
            excess = rules.excess(path.grid.degrees)
            if not excess.any():
                return path.adopted_by(origin, self.name) if path.swaps else origin
        limits = [repr(constraint) for constraint in rules.constraints]
        if rules.limits_changes:
            limits.append(f"max_changes={rules.max_changes}")
        raise ValueError(
            f"constraints: found no connected grid that meets {', '.join(limits):.300} together; "
            f"{path.grid.describe_node(excess.argmax())} is left with degree {path.grid.degrees[excess.argmax()]}"
        )

    def _repaired(self, problem: Problem, path: Path, rng: np.random.Generator) -> Path:
        """As far as it gets."""
        failures = 0
        while problem.rules.excess(path.grid.degrees).any() and failures < _MOST_FAILURES:
            longer = improved(problem, path, np.inf, rng)
            if longer is None:
                failures += 1
                longer = self._sidestep(problem, path, rng, failures)
            path = longer
        return path

    @staticmethod
    def _sidestep(problem: Problem, path: Path, rng: np.random.Generator, failures: int) -> Path:
        """A move that leads somewhere else, if possible without adding to the excess."""
        around = problem.swaps.around(path.grid)
        rules = problem.rules
        undoes = failures % _UNDO_EVERY == 0
        moves = around.undoing(rng) if undoes else around.random(_SIDESTEPS_DRAWN, rng, degrees=False)
        for index in np.argsort(rules.excess_after(path.grid, moves), kind="stable")[:_SIDESTEPS_CHECKED]:
            if rules.passes(moves.apply(path.grid, index)):
                return path.forced(problem, moves, index)
        return path
