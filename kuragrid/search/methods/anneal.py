"""Simulated annealing on the exact small-angle objective J."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import jax
import numpy as np

from ...engine.compiling import compiled
from ...grid import Grid, graphs
from ...statics.moves import MovedGrids
from ...support import checks
from ..limits.rules import Rules
from ..problem import Problem
from ..results.history import History
from ..sensitivities.alignment import alignment_bound, why_no_alignment
from .anneal_kernel import Chain, Limits, anneal_steps
from .method import Stage, Walk

MOST_NODES = 3000
_ENERGY_SHARE = 0.25
_SEGMENT = 500  # steps between fresh inversions, which clear the rounding that updates gather


def unsupported_by_annealing(grid: Grid) -> str | None:
    """The message with which `Anneal` refuses this grid, if it does."""
    reason = why_no_alignment(grid)
    return reason and f"Anneal cannot be used: {reason}; leave out method=, or use kg.HillClimb()"


@dataclass(frozen=True, kw_only=True)
class Anneal(Stage):
    """Anneal J = |L⁺·power|² / n, which is 2K²(1 − r) for small angles. It simulates nothing.

    Args:
        steps: each judges `batch` swaps and accepts at most one; by default 120 a line.
        batch: swaps judged per step.
        start_temperature, end_temperature: in units of J / n; the cooling is geometric.

    A first, shorter cooling lowers powerᵀ·L⁺·power instead. That obeys the same inequality, and has lower barriers
    in grids with few loops. It stops early if J reaches its lower bound.

    It holds several n × n arrays, so it is for grids of up to 3,000 nodes. It refuses lags and shifts, which J
    leaves out; among real lines it anneals the true cost, and takes them.

    Raises:
        ValueError: for a count or a temperature that is not positive.

    >>> result = kg.optimize(kg.generate.erdos_renyi(20, 40, seed=0), K=3, method=kg.Anneal())
    >>> bool(result.gap < 1e-9)
    True
    """

    steps: int | None = None
    batch: int = 256
    start_temperature: float = 0.7
    end_temperature: float = 0.01
    name = "anneal"

    def __post_init__(self) -> None:
        vars(self)["batch"] = checks.whole("batch", self.batch, least=1)
        if self.steps is not None:
            vars(self)["steps"] = checks.whole("steps", self.steps, least=1)
        checks.positive("start_temperature", self.start_temperature)
        checks.positive("end_temperature", self.end_temperature)

    def length(self, problem: Problem) -> int:
        rules = problem.rules
        return self.steps or min(max(120 * rules.start.n_lines, 6000), 3000 if rules.slow_checks else 150_000)

    def step(self, problem: Problem, walk: Walk) -> Walk:
        if refusal := unsupported_by_annealing(walk.grid):
            raise ValueError(refusal)
        if problem.rules.n > MOST_NODES:
            raise ValueError(
                f"Anneal is for grids of up to {MOST_NODES} nodes, got {problem.rules.n}; leave out method="
            )
        if not problem.powers.any():
            return replace(walk, stop_reason="no power flows, so there is nothing to improve")
        total = self.length(problem)
        switch = int(_ENERGY_SHARE * total)
        begin, end = (0, switch) if walk.step < switch else (switch, total)
        trail = History(walk.grid) if walk.trail is None else walk.trail
        count = min(_SEGMENT, end - walk.step)
        current = trail.end
        chain = _chain(problem, current)
        scale = problem.objective.combine(0.5 / problem.K**2)
        alignment = float(problem.objective.combine(np.mean(chain.x**2, axis=1)))
        if walk.step == 0:
            walk = replace(walk, cost=float(scale * alignment))
        rng = problem.rng(walk.stage, walk.step)
        draws = rng.random((_SEGMENT, 5, self.batch), np.float32).astype(float)
        draws[:, 4] = -np.log1p(-draws[:, 4])
        cooled = (walk.step - begin + np.arange(_SEGMENT)) / (end - begin)
        warmth = self.start_temperature * (self.end_temperature / self.start_temperature) ** cooled
        with jax.enable_x64(True):
            swaps, alignments = _segment(problem, current, chain, (draws, warmth, end == switch), count)
        accepted = np.flatnonzero(swaps[:, 0] >= 0)
        numbers = walk.earlier_steps + walk.step + 1 + accepted
        trail = trail.extended(self.name, numbers, swaps[accepted], scale * alignments[accepted])
        if len(trail) and trail.cost.min() < walk.cost * (1 - 1e-10):
            to_best, trail = trail.split(int(trail.cost.argmin()) + 1)
            history = walk.history.extended(self.name, to_best.steps, to_best.swaps, to_best.cost)
            walk = replace(walk, grid=trail.start, history=history, cost=float(to_best.cost[-1]))
        reason = f"the annealing ran its {total} steps" if walk.step + count >= total else None
        if problem.objective.scenarios is None and walk.cost <= scale * alignment_bound(current) * (1 + 1e-8):
            reason = "J reached its lower bound"
        return replace(walk, step=walk.step + count, trail=None if reason else trail, stop_reason=reason)


def _segment(problem: Problem, grid: Grid, chain: Chain, schedule: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The swap of each of `count` steps, with line -1 for none, and J after it."""
    rules = problem.rules
    swaps = np.full((count, 3), -1)
    alignments = np.zeros(count)
    settings = problem.objective.over == "worst", bool(rules.constraints) or rules.max_changes < np.inf
    own: Any = {
        "power": problem.powers,
        "weights": grid.weights,
        "movable": ~graphs.among(grid.edges, rules.kept, rules.n),
    }
    limits, schedule = jax.device_put((_limits(rules)._replace(**own), schedule))
    # Only the host can run slow checks, so with them each accepted swap comes back for approval.
    stride = 1 if rules.slow_checks else count
    for first in range(0, count, stride):
        advanced, log = compiled(anneal_steps)(settings, limits, chain, *schedule, first, first + stride)
        done = slice(first, first + stride)
        taken = np.asarray(log.swaps)[done]
        if taken.max() >= 0 and (not rules.slow_checks or rules.passes(grid.replace(edges=np.asarray(advanced.edges)))):
            chain = advanced
            swaps[done] = taken
            alignments[done] = np.asarray(log.alignment)[done]
    return swaps, alignments


def _chain(problem: Problem, grid: Grid) -> Chain:
    n = grid.n_nodes
    rules = problem.rules
    inverse = MovedGrids(grid).solve(np.eye(n) - 1 / n)
    inverse = np.ascontiguousarray(inverse - inverse.mean(axis=0))
    x = problem.powers @ inverse
    is_new = rules.new_lines(grid)
    linked = graphs.adjacency(grid.edges, n).toarray() + np.eye(n) > 0
    spent = rules.lengths(grid.edges[is_new]).sum()
    arrays: Any = (
        grid.edges.astype(np.int32),
        linked,
        grid.degrees,
        inverse,
        inverse @ inverse,
        x,
        x @ inverse,
        is_new.sum(),
        spent,
    )
    return Chain(*arrays)


@lru_cache(maxsize=16)
def _limits(rules: Rules) -> Limits:
    n = rules.n
    ends = 2 * rules.start.n_lines
    pairs = np.moveaxis(np.indices((n, n)), 0, -1)
    home = rules.home_weights(pairs)
    buildable = rules.buildable(pairs)
    possible = buildable | (home > 0)
    # Where every degree is at its limit no single swap is allowed, so anneal with slack and repair afterwards.
    slack = int(n * rules.max_degree - ends < 2 or ends - n * rules.min_degree < 2)
    arrays: Any = (
        None,
        None,
        None,
        home,
        buildable,
        rules.lengths(pairs),
        np.argsort(~possible, axis=1, kind="stable").astype(np.int32),
        possible.sum(axis=1),
        rules.min_degree - slack,
        rules.max_degree + slack,
        float(rules.max_changes),
        rules.total_length * (1 - 1e-12),
    )
    return Limits(*arrays)
