"""The hill climb: propose a batch of swaps, score them on the real dynamics, keep the best."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...engine.devices import in_threads
from ...statics.moves import MovedGrids, Moves
from ...support import checks
from ..problem import Problem, true_costs
from .method import Stage, Walk

_FULL_TILE = 16  # members that cost little more than one
_FULL_GROUP, _MOST_GROUPS, _GROUPS_AT_ONCE = 256, 12, 3  # the first counts swaps
_LEAST_GAIN = 2e-5  # relative; smaller differences are rounding


@dataclass(frozen=True, init=False)
class HillClimb(Stage):
    """Score `batch` swaps a step and keep the best improvement. `batch=1` is the paper's algorithm.

    Args:
        batch: swaps per grid and step.
        max_steps: the step limit; by default enough for 80,000 trials.
        patience: stop after this many steps in a row without a gain; by default enough for 4,000 random trials,
            or 3 for guided ones.
        proposals: "random", the paper's rule, or "guided", the swaps that most lower the small-angle objective J.

    Raises:
        ValueError: for a count below 1, or an unknown kind of proposals.

    >>> kg.HillClimb(batch=1000)
    HillClimb(batch=1000, max_steps=80, patience=4, proposals='random')
    """

    batch: int
    max_steps: int
    patience: int
    proposals: str
    name = "hill climb"

    def __init__(
        self, batch: int = 256, *, max_steps: int | None = None, patience: int | None = None, proposals: str = "random"
    ) -> None:
        batch = checks.whole("batch", batch, least=1)
        proposals = checks.choice("proposals", proposals, ("random", "guided"))
        if patience is None:
            patience = 3 if proposals == "guided" else -(-4_000 // batch)
        vars(self).update(
            batch=batch,
            max_steps=-(-80_000 // batch) if max_steps is None else checks.whole("max_steps", max_steps),
            patience=checks.whole("patience", patience, least=1),
            proposals=proposals,
        )

    def length(self, problem: Problem) -> int:
        return self.max_steps

    def advance(self, problems: Sequence[Problem], walks: Sequence[Walk]) -> list[Walk]:
        """Many grids go in groups, so that the host prepares one group's batches while the device scores another's."""
        # A user's predicate need not be safe to call from several threads.
        is_serial = problems[0].rules.slow_checks or not problems[0].objective.simulated
        size = len(walks) if is_serial else max(-(-_FULL_GROUP // self.batch), len(walks) // _MOST_GROUPS)
        groups = [slice(start, start + size) for start in range(0, len(walks), size)]
        done = in_threads(lambda group: self._advance_together(problems[group], walks[group]), groups, _GROUPS_AT_ONCE)
        return [walk for group in done for walk in group]

    def _advance_together(self, problems: Sequence[Problem], walks: Sequence[Walk]) -> list[Walk]:
        # A small batch scores several steps at once and drops those after the first gain, which is the same search.
        count = self.batch * (max(1, _FULL_TILE // self.batch) if self.proposals == "random" else 1)
        grids = [walk.grid for walk in walks]
        nothing = Moves.staying().take([])
        if any(fresh := [walk.step == 0 and walk.cost == np.inf and not walk.stop_reason for walk in walks]):
            ends = [
                problem.around(grid).dead_end(self.proposals == "random")
                for problem, grid in zip(problems, grids, strict=True)
            ]
            costs = true_costs(problems, grids, [nothing if end else Moves.staying() for end in ends], count)
            walks = [
                replace(walk, cost=float(cost.min(initial=np.inf)), stop_reason=end or self._limit_reached(walk))
                if is_fresh
                else walk
                for walk, cost, end, is_fresh in zip(walks, costs, ends, fresh, strict=True)
            ]
        moves = [
            nothing if walk.stop_reason else self._propose(problem, walk, count)
            for problem, walk in zip(problems, walks, strict=True)
        ]
        return list(map(self._judge, problems, walks, moves, true_costs(problems, grids, moves, count)))

    def _propose(self, problem: Problem, walk: Walk, count: int) -> Moves:
        around = problem.around(walk.grid)
        rng = problem.rng(walk.stage, walk.step)
        if self.proposals == "random":
            return around.random(count, rng, paper_rule=True)
        return problem.guided(around, MovedGrids(walk.grid), count, rng)

    def _judge(self, problem: Problem, walk: Walk, moves: Moves, costs: np.ndarray) -> Walk:
        if walk.stop_reason is None and not moves.size:
            return replace(walk, stop_reason="no swap was found that the constraints allow")
        floor = 1e-10 if problem.objective.measure == "v2" else 0.0  # a locked grid's v² is rounding noise
        needed = walk.cost - _LEAST_GAIN * abs(walk.cost) - floor if np.isfinite(walk.cost) else np.inf
        for start in range(0, moves.size, self.batch):
            walk = replace(walk, step=walk.step + 1)
            order = start + np.argsort(costs[start : start + self.batch], kind="stable")
            for index in order[costs[order] < needed]:
                if problem.rules.passes(grid := moves.apply(walk.grid, index)):
                    history = walk.history.extended(
                        self.name, walk.earlier_steps + walk.step, moves.swaps[index], costs[index]
                    )
                    walk = replace(walk, grid=grid, history=history, cost=float(costs[index]), last_gain=walk.step)
                    break
            if (reason := self._limit_reached(walk)) or walk.last_gain == walk.step:
                return replace(walk, stop_reason=reason)
        return walk

    def _limit_reached(self, walk: Walk) -> str | None:
        if walk.step - walk.last_gain >= self.patience:
            return f"the patience ran out: no gain in {self.patience} steps"
        return f"the step limit of {self.max_steps} was reached" if walk.step >= self.max_steps else None
