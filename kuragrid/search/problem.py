"""One grid's search problem, and the cost of moves under its objective."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from typing import Any

import jax
import numpy as np

from ..analysis.arguments.starts import resting_members
from ..analysis.observers.averages import Averages, averages
from ..engine.batching import run
from ..engine.job import Outputs
from ..engine.members import Members, Rows
from ..engine.numerics import Numerics
from ..grid import Grid
from ..models import Model
from ..statics.locked import Branch, disorder
from ..statics.moves import MovedGrids, MovedStates, Moves
from .candidates.guide import Guide
from .candidates.neighbourhood import Neighbourhood, Sites
from .limits.rules import Rules
from .objectives.measure import TIE_BREAK, UNLOCKED, Measure
from .objectives.objective import Objective


@dataclass(frozen=True)
class Problem:
    rules: Rules
    K: np.ndarray  # (couplings,)
    objective: Objective
    times: dict[str, Any]
    seed: tuple[int, ...]
    model: Model | None = None

    @cached_property
    def sites(self) -> Sites:
        return Sites(self.rules)

    @cached_property
    def powers(self) -> np.ndarray:
        return self.measure.powers

    @cached_property
    def measure(self) -> Measure:
        return Measure(self.rules.start, self.K, self.objective, by_circuit=False)

    def rng(self, *position: int) -> np.random.Generator:
        """Draws depend on the position in the search alone, so a resumed search repeats them."""
        return np.random.default_rng([*self.seed, *position])

    def around(self, grid: Grid) -> Neighbourhood:
        return Neighbourhood(grid, self.sites)

    def guided(self, around: Neighbourhood, solver: MovedGrids, count: int, rng: np.random.Generator) -> Moves:
        if self.objective.simulated:
            return Guide(around, solver, self.powers, rng).best(count)
        half = -(-count // 2)
        if callable(self.objective.measure):
            others = around.random(half, rng)
        else:
            others = Guide(around, solver, self.powers, rng, relieve=True).best(half)
        return Moves.joined(others, Guide(around, solver, self.powers, rng).best(half)).take(slice(count))

    def best_first(self, solver: MovedGrids, moves: Moves, below: float) -> Iterator[tuple[int, float]]:
        """The index and locked cost of each move that costs less than `below`, cheapest first.

        With losses, proving a state stable is most of the work and can only raise its cost. So the proof waits until
        a move is the best one left.
        """
        hopeful = solver.grid.is_lossy and not self.objective.outages and self.objective.measure != "critical_coupling"
        costs = self.locked_costs(solver, moves, hopeful=hopeful)
        is_proven = np.full(moves.size, not hopeful)
        while (costs < below).any():
            index = int(np.nanargmin(costs))
            if is_proven[index]:
                yield index, float(costs[index])
                costs[index] = np.inf
            else:
                costs[index] = self.locked_costs(solver, moves.take([index]))[0]
                is_proven[index] = True

    def locked_costs(
        self, solver: MovedGrids, moves: Moves, break_ties: bool = True, hopeful: bool = False
    ) -> np.ndarray:
        """The cost of each move, judged by locked states. 1 − r stands in for v², which is the same in all.

        `hopeful` is as in `MovedGrids.states`.
        """
        if self.objective.outages:
            scores = (self.measure.score(moves.apply(solver.grid, index)) for index in range(moves.size))
            return np.array([score.ranking if break_ties else score.cost for score in scores])
        if self.objective.measure == "critical_coupling":
            cases = [(1.0, scenario) for scenario in range(len(self.powers))]
        else:
            cases = list(product(self.K, range(len(self.powers))))
        costs = [
            self.objective.combine(
                np.array([self._case_costs(solver, block, *case, break_ties, hopeful) for case in cases])
            )
            for block in solver.blocks(moves)
        ]
        return np.concatenate([np.zeros(0), *costs])

    def _case_costs(
        self, solver: MovedGrids, moves: Moves, K: float, scenario: int, break_ties: bool, hopeful: bool
    ) -> np.ndarray:
        measure = self.objective.measure
        power = self.powers[scenario]
        # For K_c only the linear loads matter, and a strong coupling finds them at once.
        scale = 1e6 if measure == "critical_coupling" else 1.0
        states = solver.states(moves, power / (K * scale), None if measure == "critical_coupling" else K, hopeful)
        strain = scale * np.linalg.norm(states.linear_loads, 8, axis=0)
        # Many lines often share the largest load, and relieving one of them must count as progress.
        nudge = TIE_BREAK * strain * break_ties
        if measure == "critical_coupling":
            moved = (moves.apply(solver.grid, index).replace(power=power) for index in range(moves.size))
            return np.array([Branch(grid).critical_coupling() for grid in moved]) + nudge
        if measure == "line_load":
            costs = states.loads.max(axis=0) + nudge
        elif callable(measure):
            grid = solver.grid.replace(power=self.objective.powers(solver.grid)[scenario])
            costs = _custom_costs(measure, grid, moves, states, K)
        else:
            costs = disorder(states.phases.T)
        return np.where(states.locked, costs, UNLOCKED * (1 + strain))

    def members(self, grid: Grid, moves: Moves | None = None) -> Members:
        """Simulations from rest, for every K and scenario and, fastest, every move."""
        powers = self.objective.powers(grid)
        K, scenario, move = np.indices((len(self.K), len(powers), 1 if moves is None else moves.size)).reshape(3, -1)
        swaps = {}
        if moves is not None:
            swaps = {
                "swaps": moves.swaps[move],
                "new_lines": np.column_stack([moves.weights, moves.angles(grid)])[move],
            }
        return resting_members(grid, self.K[K], self.model, power=Rows(powers, scenario), **swaps)

    @property
    def cases(self) -> int:
        return len(self.K) * len(self.powers)

    def simulated_costs(self, outputs: Outputs) -> np.ndarray:
        values = outputs["v2" if self.objective.measure == "v2" else "disorder"]
        return self.objective.combine(np.nan_to_num(values, nan=np.inf).reshape(self.cases, len(values) // self.cases))

    def confirmed_cost(self, grid: Grid) -> float:
        """The objective afresh, at full accuracy; inf if it needs a locked state and there is none."""
        if self.objective.simulated:
            return float(
                self.simulated_costs(
                    averages([self.members(grid)], numerics=Numerics(), model=self.model, **self.times)[0]
                )[0]
            )  # type: ignore[arg-type]
        cost = self.locked_costs(MovedGrids(grid), Moves.staying(), break_ties=False)[0]
        return float(cost) if cost < UNLOCKED / (2 * self.cases) else np.inf


def true_costs(
    problems: Sequence[Problem], grids: Sequence[Grid], moves: Sequence[Moves], most: int
) -> list[np.ndarray]:
    """The cost of at most `most` moves on each grid, on the real dynamics where the objective is simulated."""
    first = problems[0]
    if not first.objective.simulated:
        return [
            problem.locked_costs(MovedGrids(grid), some)
            for problem, grid, some in zip(problems, grids, moves, strict=True)
        ]
    job = Averages(
        numerics=Numerics("fast"), model=first.model, transient=first.times["transient"], window=first.times["window"]
    )
    outputs = run(job, list(map(Problem.members, problems, grids, moves)), most * first.cases)
    return list(map(Problem.simulated_costs, problems, outputs))


@lru_cache(maxsize=8)
def _batched(measure: Callable[..., Any]) -> Callable[..., Any]:
    def one(grid: Grid, lines: dict[str, jax.Array], phases: jax.Array, K: jax.Array) -> Any:
        return measure(grid.replace(**lines), phases, K)

    return jax.jit(jax.vmap(one, in_axes=(None, 0, 0, None)))


def _custom_costs(measure: Callable[..., Any], grid: Grid, moves: Moves, states: MovedStates, K: float) -> np.ndarray:
    rows = np.arange(1 << (moves.size - 1).bit_length()) % moves.size  # few distinct sizes, so few compilations
    moved = [moves.apply(grid, index) for index in range(moves.size)]
    lines = {
        name: np.array([getattr(each, name) for each in moved])[rows] for name in ("edges", "weights", "lag", "shift")
    }
    with jax.enable_x64(True):
        costs = np.asarray(_batched(measure)(grid, lines, states.phases.T[rows], K))[: moves.size]
    if costs.shape != (moves.size,) or np.isnan(costs[states.locked]).any():
        raise ValueError(
            f"objective must return one number that is not NaN, got {costs[np.argmax(states.locked)]!r:.60}"
        )
    return costs
