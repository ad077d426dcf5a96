"""`HillClimb` and `Anneal` among real circuits: one selection that changes by a step at a time."""

from typing import NamedTuple

import numpy as np

from ..methods.anneal import Anneal
from ..methods.hill_climb import HillClimb
from .beam import LEAST_GAIN
from .brief import Selection
from .estimates import Estimates
from .shortlist import Shortlister

_ANNEALING_STEPS = 300  # each weighs a whole batch, from a fresh factorisation
_VERIFIED = 3  # of a batch, by estimate


class Wander(NamedTuple):
    best: Selection = ()
    current: Selection = ()
    step: int = 0
    last_gain: int = 0


class Walker:
    """Each step takes back a random change once `most` are made, and then tries a batch of candidates."""

    def __init__(self, shortlister: Shortlister, method: HillClimb | Anneal, most: int, seed: tuple[int, ...]) -> None:
        self.shortlister = shortlister
        self.brief = shortlister.brief
        self.method = method
        self.most = most
        self.seed = seed
        self.steps = method.max_steps if isinstance(method, HillClimb) else method.steps or _ANNEALING_STEPS

    def stop_reason(self, wander: Wander) -> str | None:
        if isinstance(self.method, HillClimb) and wander.step - wander.last_gain >= self.method.patience:
            return f"the patience ran out: no gain in {self.method.patience} steps"
        return f"the step limit of {self.steps} was reached" if wander.step >= self.steps or not self.most else None

    def advance(self, wander: Wander) -> Wander:
        rng = np.random.default_rng([*self.seed, wander.step])
        judge = self.shortlister
        wander = wander._replace(step=wander.step + 1)
        now = judge.score(wander.current).ranking
        needed = now + abs(now) * (self._temperature(wander.step) * rng.exponential() - LEAST_GAIN)
        for proposal in sorted(self._proposals(wander.current, rng), key=lambda each: judge.score(each).ranking):
            if judge.score(proposal).ranking < needed and judge.is_allowed(proposal):
                cost = judge.score(proposal).cost
                to_beat = judge.score(wander.best).cost
                if cost < to_beat - LEAST_GAIN * abs(to_beat):
                    return Wander(proposal, proposal, wander.step, wander.step)
                return wander._replace(current=proposal)
        return wander

    def _temperature(self, step: int) -> float:
        """The relative rise in cost that is typically accepted."""
        if isinstance(self.method, HillClimb):
            return 0.0
        first = self.method.start_temperature
        last = self.method.end_temperature
        return first * (last / first) ** (step / self.steps) / self.brief.start.n_nodes

    def _proposals(self, selection: Selection, rng: np.random.Generator) -> list[Selection]:
        brief = self.brief
        is_full = len(selection) >= self.most * len(brief.actions)
        if is_full or (selection and not len(brief.open_candidates(selection, brief.actions[0]))):
            undone = [
                rng.choice([each for each in selection if brief.action_of(each) == action]) for action in brief.actions
            ]
            selection = tuple(each for each in selection if each not in undone)
        proposals = [selection]
        for action in brief.actions:
            if proposals:
                proposals = self._drawn(proposals[0], action, rng)
        return proposals

    def _drawn(self, parent: Selection, action: str, rng: np.random.Generator) -> list[Selection]:
        grid = self.brief.grid_with(parent)
        indices = self.brief.open_candidates(parent, action)
        if not (grid.is_connected and len(indices)):
            return []
        if getattr(self.method, "proposals", "random") == "guided":
            return self.shortlister.promising([parent], action, self.method.batch)
        estimates = Estimates(
            self.brief, grid, rng.choice(indices, min(self.method.batch, len(indices)), replace=False)
        )
        best = (
            estimates.indices[np.argsort(estimates.costs(), kind="stable")[:_VERIFIED]]
            if len(estimates.indices)
            else []
        )
        return [tuple(sorted((*parent, int(each)))) for each in best]
