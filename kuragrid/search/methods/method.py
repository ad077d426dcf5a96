"""A search is a list of stages, each advancing every grid's walk in small steps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from threadpoolctl import threadpool_limits

from ...engine.devices import cores, in_threads
from ...grid import Grid
from ...support.progress import progress_bar
from ..problem import Problem
from ..results.history import History


@dataclass(frozen=True)
class Walk:
    """One grid's whole progress. It is replaced at once, so an interrupt never finds it half updated."""

    grid: Grid  # the best so far
    history: History  # the swaps that lead to it
    stage: int = 0
    step: int = 0  # within the stage
    earlier_steps: int = 0
    cost: float = np.inf
    last_gain: int = 0
    stop_reason: str | None = None
    trail: History | None = None  # swaps beyond the best grid, while annealing

    def next_stage(self) -> "Walk":
        return Walk(self.grid, self.history, self.stage + 1, earlier_steps=self.earlier_steps + self.step)


class Stage:
    name: ClassVar[str]

    def length(self, problem: Problem) -> int:
        """The most steps that it takes."""
        raise NotImplementedError

    def step(self, problem: Problem, walk: Walk) -> Walk:
        raise NotImplementedError

    def advance(self, problems: Sequence[Problem], walks: Sequence[Walk]) -> list[Walk]:
        def one(index: int) -> Walk:
            problem = problems[index]
            walk = walks[index]
            if walk.stop_reason is None and (reason := problem.around(walk.grid).dead_end()):
                return replace(walk, stop_reason=reason)
            return walk if walk.stop_reason else self.step(problem, walk)

        # A user's predicate need not be safe to call from several threads.
        return in_threads(one, range(len(walks)), 1 if problems[0].rules.slow_checks else cores())


def search(
    stages: Sequence[Stage],
    problems: Sequence[Problem],
    walks: list[Walk],
    progress: bool | None,
    after_step: Callable[[], None] = lambda: None,
) -> None:
    """Run the stages in order, updating `walks` in place."""
    # The matrices are small, and BLAS threads that spin between calls would starve the simulations.
    with threadpool_limits(1, "blas"):
        for number, stage in list(enumerate(stages))[min(walk.stage for walk in walks) :]:
            walks[:] = [walk.next_stage() if walk.stage < number else walk for walk in walks]
            with progress_bar(stage.name, max(map(stage.length, problems)), progress) as bar:
                while not all(walk.stop_reason for walk in walks):
                    walks[:] = stage.advance(problems, walks)
                    after_step()
                    bar.set_postfix_str(f"cost {np.mean([walk.cost for walk in walks]):.4g}", refresh=False)
                    bar.update(max(walk.step for walk in walks) - bar.n)
