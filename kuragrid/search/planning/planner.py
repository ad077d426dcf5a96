"""Run a search among real circuits, and put its outcome into words and changes."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ...analysis.synchrony import Synchrony
from ...engine.executors import each
from ...grid import Grid
from ...results.checkpoint import Checkpoint, keeping
from ...support.files import PathLike
from ...support.progress import progress_bar
from ..limits.safeguards import HARMS
from ..methods.anneal import Anneal
from ..methods.hill_climb import HillClimb
from ..objectives.clearing_time import ClearingMeasure
from ..posing import log
from ..results.changes import Changes
from ..results.history import STAGES, History
from ..results.optimization import Outcome
from .against_faults import FaultSearch
from .beam import Beam, Progress
from .brief import Brief, Selection
from .shortlist import Shortlister
from .walks import Walker, Wander

DEFAULT_CHANGES = 10


class Scheme(NamedTuple):
    """One selection, with its most useful change first."""

    grid: Grid
    changes: Changes
    history: History
    cost: float


class Planner:
    """`state` is the whole progress; it is replaced at once, and a checkpoint can hold it."""

    def __init__(
        self, brief: Brief, most: int, method: HillClimb | Anneal | None = None, seed: tuple[int, ...] = ()
    ) -> None:
        self.brief = brief
        self.most = most
        self.shortlister = Shortlister(brief)
        self.aims_at_faults = isinstance(brief.measure, ClearingMeasure)
        if self.aims_at_faults and method is not None:
            raise ValueError("the objective 'clearing_time' has a search of its own; leave out method")
        self.walker = None if method is None else Walker(self.shortlister, method, most, seed)
        self.state: Any = Progress() if method is None else Wander()

    @property
    def is_done(self) -> bool:
        return bool(self.walker.stop_reason(self.state)) if self.walker else len(self.state.best) > self.most

    @property
    def best(self) -> Selection:
        return self.state.best if self.walker else self.state.best[-1]

    def run(self, progress: bool | None, after_step: Callable[[], None] = lambda: None) -> None:
        search, total = (self.walker, self.walker.steps) if self.walker else (self._search_by_budget(), self.most)
        # The matrices are small, and BLAS threads that spin between calls cost more than they give.
        with threadpool_limits(1, "blas"), progress_bar("plan", total, progress) as bar:
            while not self.is_done:
                self.state = search.advance(self.state)
                after_step()
                bar.update()

    def _search_by_budget(self) -> Beam | FaultSearch:
        if isinstance(measure := self.brief.measure, ClearingMeasure):
            return FaultSearch(self.shortlister, measure)
        return Beam(self.shortlister)

    def scheme(self, selection: Selection) -> Scheme:
        brief = self.brief
        ordered = self._by_usefulness(selection)
        works = brief.works(ordered)
        size = len(brief.actions)
        swaps = np.full((len(ordered) // size, 3), -1)
        costs = []
        for work, candidate in zip(works, ordered, strict=True):
            if work.action == "build":
                swaps[work.change - 1, 1:] = brief.candidates.pairs[candidate]
            else:
                swaps[work.change - 1, 0] = brief.start.circuits_or_lines.line[brief.candidates.circuit[candidate]]
        for count in range(len(swaps) + 1):
            grid = brief.grid_with(ordered[: count * size])
            costs.append(brief.measure.confirmed(grid) if grid.is_connected else np.inf)
        steps = np.arange(1, len(swaps) + 1)
        stages = np.full(len(swaps), STAGES.index("plan"))
        history = History(brief.start, swaps, steps, stages, np.array(costs[1:]), tuple(works))
        return Scheme(grid, Changes.of_works(brief.start, works), history, costs[-1])

    def outcome(self) -> Outcome:
        scheme = self.scheme(self.best)
        start = self.brief.start
        measure = self.brief.measure
        return Outcome(
            grid=scheme.grid,
            history=scheme.history,
            changes=scheme.changes,
            before=Synchrony.of_locked_states(start, measure.K),
            after=Synchrony.of_locked_states(scheme.grid, measure.K),
            initial_cost=measure.confirmed(start),
            cost=scheme.cost,
            bound=np.nan,
            gap=np.nan,
            stop_reason=self.stop_reason(),
            notes=self.notes(scheme),
        )

    def _by_usefulness(self, selection: Selection) -> list[int]:
        """The order in which a greedy choice among the selection would make its changes."""
        if self.aims_at_faults:  # that search is greedy itself
            made = dict.fromkeys(each for earlier in self.state.best for each in earlier)
            return [each for each in made if each in selection]
        ordered: list[int] = []

        def ranking(candidate: int) -> float:
            trial = tuple(sorted((*ordered, candidate)))
            return self.shortlister.score(trial).ranking if self.brief.grid_with(trial).is_connected else np.inf

        while len(ordered) < len(selection):
            for action in self.brief.actions:
                left = [one for one in selection if one not in ordered and self.brief.action_of(one) == action]
                ordered.append(min(left, key=ranking) if len(left) > 1 else left[0])
        return ordered

    def stop_reason(self) -> str:
        made = len(self.best) // len(self.brief.actions)
        if not self.is_done:
            return "interrupted"
        if made and self.walker:
            return str(self.walker.stop_reason(self.state))
        if made == self.most:
            return f"all {made} changes that were allowed are made" if made else "no change: max_changes is 0"
        return f"{'no further change' if made else 'no change'}: {self._obstacle()}"

    def _obstacle(self) -> str:
        brief = self.brief
        for action in brief.actions:
            if not len(brief.by_action[action]):
                return f"there is no line that the rules allow to {action}"
            if not len(brief.open_candidates(self.best, action)):
                return "the budget buys no more" if brief.has_budget else f"no line is left to {action}"
        if self.aims_at_faults:
            return "nothing that was tried lengthens the worst clearing times"
        # Ask afresh, so that a resumed search gives the same words.
        judge = Shortlister(brief)
        now = judge.score(self.best).cost
        parents = [self.best]
        for action in brief.actions:
            parents = judge.promising(parents, action, 16, screen=False)
        if not parents:
            return "removing any line would split the grid"
        for selection in parents:
            if judge.score(selection).cost < now:
                judge.is_allowed(selection)
        harms = [(HARMS | {"constraints": "break the constraints"})[name] for name in sorted(judge.objections)]
        goal = f"lowers the objective ({brief.measure.objective!r})"
        return f"the changes that help would {' or '.join(harms)}" if harms else f"nothing that was tried {goal}"

    def notes(self, scheme: Scheme) -> list[str]:
        """What was assumed about the lines of `scheme`, and what the user should not overlook."""
        brief = self.brief
        guards = self.brief.safeguards
        notes = list(brief.notes)
        notes += dict.fromkeys(
            brief.assumptions[work.basis] for work in scheme.changes.works if work.basis in brief.assumptions
        )
        if brief.measure.objective.measure == "v2":
            notes.append("v² is the same in every locked state, so 1 − r was minimised")
        if isinstance(brief.measure, ClearingMeasure):
            notes.append(brief.measure.gain_in_words(scheme.grid))
        before, after = (guards.rated_loads(grid).max(axis=0) for grid in (brief.start, scheme.grid))
        if before.max() > 1 or after.max() > 1:
            notes.append(
                f"circuits above their rating: {(before > 1).sum()} before and {(after > 1).sum()} after; the "
                f"heaviest is at {before.max():.0%} before and {after.max():.0%} after"
            )
        if scheme.changes and (harm := guards.unguarded_harm(scheme.grid)):
            notes.append(f"with the safeguard {harm!r} off, these changes {HARMS[harm]}")
        return notes


def run_planners(
    planners: Sequence[Planner],
    checkpoint: Checkpoint | PathLike | None,
    verb: str,
    inputs: dict[str, Any],
    executor: Executor | None,
    progress: bool | None,
) -> None:
    """Run each to its end, or until Ctrl-C."""
    asked = [planner.brief.fingerprint() for planner in planners]
    inputs = inputs | {name: [one[name] for one in asked] for name in asked[0]}
    for note in (note for planner in planners for note in planner.brief.notes):
        log.warning(note)
    try:
        with keeping(checkpoint, f"{verb} with real lines", inputs, (Progress, Wander)) as keeper:

            def save() -> None:
                keeper.reached([planner.state for planner in planners])

            for planner, state in zip(planners, keeper.state or (), strict=False):
                planner.state = state
            if executor is None:
                for planner in planners:
                    planner.run(progress, save)
            else:
                for planner, state in zip(planners, each(_final_state, zip(planners), executor), strict=True):
                    planner.state = state
                    save()
    except KeyboardInterrupt:
        log.warning("interrupted; returning the best grid so far")


def _final_state(planner: Planner) -> Any:
    planner.run(False)
    return planner.state
