"""The hill climb: propose a batch of swaps, score them on the real dynamics, keep the best."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import checks
from ..engine.averages import Averages
from ..engine.batching import run
from ..engine.members import Members
from ..engine.numerics import Numerics
from ..grid import Grid
from ..progress import progress_bar
from .history import Swap
from .proposals import Neighbourhood

_FULL_TILE = 16  # members that cost little more than one
_LEAST_GAIN = 2e-5  # of 1 − r; smaller differences are rounding


@dataclass(frozen=True, init=False)
class HillClimb:
    """Score `batch` random swaps a step and keep the best improvement. `batch=1` is the paper's algorithm.

    Args:
        batch: swaps per grid and step.
        max_steps: the step limit; by default enough for 80,000 trials.
        patience: stop after this many steps in a row without a gain; by default enough for 4,000 trials.

    >>> kg.HillClimb(batch=1000)
    HillClimb(batch=1000, max_steps=80, patience=4)
    """

    batch: int
    max_steps: int
    patience: int

    def __init__(self, batch: int = 256, *, max_steps: int | None = None, patience: int | None = None) -> None:
        batch = checks.whole("batch", batch, least=1)
        vars(self).update(
            batch=batch,
            max_steps=-(-80_000 // batch) if max_steps is None else checks.whole("max_steps", max_steps),
            patience=-(-4_000 // batch) if patience is None else checks.whole("patience", patience, least=1),
        )


@dataclass(frozen=True)
class Climber:
    """One grid's progress. It is replaced whole, so an interrupt never finds it half updated."""

    grid: Grid
    K: float
    score: float = np.inf
    step: int = 0
    last_gain: int = 0
    swaps: tuple[Swap, ...] = ()
    stop_reason: str | None = None


def climb(
    climbers: list[Climber], method: HillClimb, times: dict[str, float], seed: int, progress: bool | None
) -> None:
    """Advance all `climbers` together, in place, until each has a reason to stop."""
    # A small batch scores several steps at once and drops those after the first gain, which is the same search.
    count = method.batch * max(1, _FULL_TILE // method.batch)
    job = Averages(Numerics("fast"), times["transient"], times["window"])

    def score(proposals: Sequence[np.ndarray]) -> list[np.ndarray]:
        batches = [
            Members.on(climber.grid, np.full(len(swaps), climber.K), swaps=swaps)
            for climber, swaps in zip(climbers, proposals, strict=True)
        ]
        return [np.nan_to_num(output["disorder"], nan=np.inf) for output in run(job, batches, count)]

    nothing = np.empty((0, 3), int)
    around = [Neighbourhood(climber.grid) for climber in climbers]
    for index, climber in enumerate(climbers):
        climbers[index] = replace(climber, stop_reason=around[index].dead_end() or _limit_reached(climber, method))
    # Putting line 0 back where it is scores the start with the kernel that the climb needs anyway.
    in_place = [nothing if climber.stop_reason else np.c_[0, climber.grid.edges[:1]] for climber in climbers]
    for index, scores in enumerate(score(in_place)):
        climbers[index] = replace(climbers[index], score=scores.min(initial=np.inf))
    with progress_bar("hill climb", method.max_steps, progress) as bar:
        while not all(climber.stop_reason for climber in climbers):
            proposals = [
                nothing
                if climber.stop_reason
                else around[index].random_swaps(count, np.random.default_rng([seed, index, climber.step]))
                for index, climber in enumerate(climbers)
            ]
            for index, scores in enumerate(score(proposals)):
                for start in range(0, len(scores), method.batch):
                    step = slice(start, start + method.batch)
                    climbers[index] = _after_step(climbers[index], proposals[index][step], scores[step], method)
                    if climbers[index].stop_reason or climbers[index].grid is not around[index].grid:
                        around[index] = Neighbourhood(climbers[index].grid)
                        break
            bar.set_postfix_str(f"1 − r = {np.mean([climber.score for climber in climbers]):.3e}", refresh=False)
            bar.update(max(climber.step for climber in climbers) - bar.n)


def _after_step(climber: Climber, swaps: np.ndarray, scores: np.ndarray, method: HillClimb) -> Climber:
    step, best = climber.step + 1, np.argmin(scores)
    climber = replace(climber, step=step)
    if scores[best] < climber.score * (1 - _LEAST_GAIN):
        line, source, target = swaps[best].tolist()
        accepted = Swap(step, line, tuple(climber.grid.edges[line].tolist()), (source, target), float(1 - scores[best]))
        grid = climber.grid.swap(line, source, target)
        climber = replace(climber, grid=grid, score=scores[best], last_gain=step, swaps=(*climber.swaps, accepted))
    return replace(climber, stop_reason=_limit_reached(climber, method))


def _limit_reached(climber: Climber, method: HillClimb) -> str | None:
    if climber.step - climber.last_gain >= method.patience:
        return f"the patience ran out: no gain in {method.patience} steps"
    return f"the step limit of {method.max_steps} was reached" if climber.step >= method.max_steps else None
