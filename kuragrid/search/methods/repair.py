"""The stage that makes a grid meet its limits on degree."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..problem import Problem
from ..results.history import History
from .descent import Path, improved
from .method import Stage, Walk

_MOST_FAILURES = 200


class Repair(Stage):
    """Bring every degree within its limits, by the moves that serve the objective best."""

    name = "repair"

    def length(self, problem: Problem) -> int:
        return 1

    def advance(self, problems: Sequence[Problem], walks: Sequence[Walk]) -> list[Walk]:
        return list(map(self.step, problems, walks))

    def step(self, problem: Problem, walk: Walk) -> Walk:
        rules = problem.rules
        rng = problem.rng(walk.stage)
        if walk.stop_reason:
            return walk
        walk = replace(walk, stop_reason="the degrees are within their limits")
        if not rules.excess(walk.grid.degrees).any():
            return walk
        # An annealed grid that cannot be repaired gives way to the start.
        for origin in (walk, replace(walk, grid=rules.start, history=History(rules.start))):
            path = Path(origin.grid)
            failures = 0
            while (excess := rules.excess(path.grid.degrees)).any() and failures < _MOST_FAILURES:
                longer = improved(problem, path, np.inf, rng)
                failures += longer is None
                path = longer or self._sidestep(problem, path, rng, failures)
            if not excess.any():
                return path.adopted_by(origin, self.name) if path.swaps else origin
        limits = [
            *map(repr, rules.constraints),
            *([f"max_changes={rules.max_changes}"] if rules.max_changes < np.inf else []),
        ]
        raise ValueError(
            f"constraints: found no connected grid that meets {', '.join(limits):.300} together; "
            f"{path.grid.describe_node(excess.argmax())} is left with degree {path.grid.degrees[excess.argmax()]}"
        )

    @staticmethod
    def _sidestep(problem: Problem, path: Path, rng: np.random.Generator, failures: int) -> Path:
        """A move that leads somewhere else, if possible without adding to the excess."""
        around = problem.around(path.grid)
        rules = problem.rules
        moves = around.undoing(rng) if failures % 3 == 0 else around.random(64, rng, degrees=False)
        for index in np.argsort(rules.excess_after(path.grid, moves), kind="stable")[:8]:
            if rules.passes(moves.apply(path.grid, index)):
                return path.forced(problem, moves, index)
        return path
