"""An objective's value for one whole grid, from its locked states with and without outages."""

from functools import cached_property
from itertools import product
from typing import NamedTuple

import jax
import numpy as np

from ...grid import Grid, graphs
from ...grid.circuits import Circuits
from ...statics.locked import Branch, disorder, rotating_power
from ...statics.moves import MovedGrids, Moves
from ...statics.shifts import fitted_phases, wrapped
from .loading import has_ratings, load_per_sine, shares, splits_grid
from .objective import Objective

UNLOCKED = 1e100  # times a measure of overload, so that grids with no locked state still rank among themselves
TIE_BREAK = 1e-4  # many lines often share the largest load, and relieving one of them must count as progress
_OUTAGES_SOLVED = 48  # when only the worst counts, the small-angle flows pick this many for a full solution
_ALWAYS_LOCKS = 1e6  # times the critical coupling, the full solution is the small-angle one


class Score(NamedTuple):
    cost: float  # at least UNLOCKED / cases if some case has no locked state
    ranking: float  # the cost with ties broken


class Measure:
    """Scores grids that descend from `start`. Without `by_circuit`, every line is one circuit with no rating."""

    def __init__(self, start: Grid, K: np.ndarray, objective: Objective, by_circuit: bool = True) -> None:
        self.start = start
        self.K = K
        self.objective = objective
        self.by_circuit = by_circuit
        self.rated = by_circuit and has_ratings(start) and objective.measure != "critical_coupling"

    @cached_property
    def powers(self) -> np.ndarray:
        """(scenario, node), as `rotating_power` gives them."""
        return np.array([rotating_power(self.start.replace(power=row)) for row in self.objective.powers(self.start)])

    @property
    def cases(self) -> list[tuple[float, int]]:
        """Each K with the index of each scenario."""
        return list(product(self.K.tolist(), range(len(self.powers))))

    @property
    def follows_heaviest_line(self) -> bool:
        return self.objective.measure in ("line_load", "critical_coupling")

    def circuits(self, grid: Grid) -> Circuits:
        return grid.circuits_or_lines if self.by_circuit else Circuits.one_per_line(grid.edges, grid.weights)

    def confirmed(self, grid: Grid) -> float:
        """The cost, which is inf if a locked state is missing."""
        cost = self.score(grid).cost
        return cost if cost < 1e-9 * UNLOCKED else np.inf

    def score(self, grid: Grid) -> Score:
        solver = MovedGrids(grid)
        circuits = self.circuits(grid)
        scores = [self._score_case(solver, circuits, K, scenario) for K, scenario in self.cases]
        return Score(*self.objective.combine(np.array(scores)).tolist())

    def _score_case(self, solver: MovedGrids, circuits: Circuits, K: float, scenario: int) -> np.ndarray:
        """The cost and the ranking at one K and scenario, over the intact grid and its outages."""
        grid = solver.grid
        measure = self.objective.measure
        power = self.powers[scenario]
        per_sine = load_per_sine(grid, circuits.weight, circuits.rating, K, self.rated)
        out = self._outages(solver, circuits, power / K, per_sine)
        moves = Moves.joined(Moves.staying(), Moves.weakening(grid, circuits.line[out], circuits.weight[out]))
        scale = _ALWAYS_LOCKS if measure == "critical_coupling" else 1.0
        tested_at = None if measure == "critical_coupling" else K
        parts = [solver.states(block, power / (K * scale), tested_at) for block in solver.blocks(moves)]
        phases = np.concatenate([part.phases.T for part in parts])
        locked = np.concatenate([part.locked for part in parts])
        if measure == "critical_coupling" and grid.has_shifts:  # what shifts drive does not shrink as K grows
            loads = scale * np.concatenate([part.linear_loads[circuits.line].T for part in parts])
        else:
            loads = scale * np.abs(shares(grid, circuits, phases)) * per_sine
        loads[1 + np.arange(len(out)), out] = 0

        if measure == "critical_coupling":
            cases = (moves.apply(grid, index).replace(power=power) for index in range(moves.size))
            costs = np.array([Branch(case).critical_coupling() for case in cases])
        elif measure == "line_load":
            costs = loads.max(axis=1)
        elif callable(measure):
            grid = grid.replace(power=self.objective.powers(grid)[scenario])
            costs = np.zeros(moves.size)
            for index in np.flatnonzero(locked):
                costs[index] = self._custom_cost(moves.apply(grid, index), phases[index], K)
        else:
            costs = disorder(phases)  # it stands in for v² too, which is the same in all locked states
        strain = np.concatenate([np.linalg.norm(part.linear_loads, 8, axis=0) for part in parts])
        costs = np.where(locked, costs, UNLOCKED * (1 + strain))
        nudges = TIE_BREAK * np.linalg.norm(loads, 8, axis=1) * self.follows_heaviest_line
        return self.objective.combine(np.c_[costs, costs + nudges])

    def _outages(self, solver: MovedGrids, circuits: Circuits, load: np.ndarray, per_sine: np.ndarray) -> np.ndarray:
        """The circuits whose outages need a full solution."""
        if not self.objective.outages:
            return np.empty(0, int)
        out = np.flatnonzero(~splits_grid(solver.grid, circuits))
        if self.objective.over != "worst" or callable(self.objective.measure) or len(out) <= _OUTAGES_SOLVED:
            return out
        severity = []
        widest = []
        intact = estimated_phases(solver, load)
        shift = wrapped(solver.grid.shift)[circuits.line]
        for some in np.array_split(out, -(-len(out) // solver.block_size)):
            phases = linear_outages(solver, circuits, some, intact, shift)
            angles = np.abs(graphs.across(solver.grid.edges[circuits.line], phases) - shift)
            angles[np.arange(len(some)), some] = 0
            severity += list((angles * per_sine).max(axis=1) if self.follows_heaviest_line else phases.var(axis=1))
            widest += list(angles.max(axis=1))
        # The outages with the widest angles are the ones that may have no locked state.
        half = _OUTAGES_SOLVED // 2
        return out[np.union1d(np.argsort(severity)[-half:], np.argsort(widest)[-half // 2 :])]

    def _custom_cost(self, grid: Grid, phases: np.ndarray, K: float) -> float:
        with jax.enable_x64(True):
            cost = np.asarray(self.objective.measure(grid, jax.numpy.asarray(phases), K))  # type: ignore[operator]
        if cost.shape or np.isnan(cost):
            raise ValueError(f"objective must return one number that is not NaN, got {cost!r:.60}")
        return float(cost)


def estimated_phases(solver: MovedGrids, load: np.ndarray) -> np.ndarray:
    """What estimates start from: the small-angle phases, or with lags or shifts the true ones where they exist."""
    grid = solver.grid
    if not (grid.is_lossy or grid.has_shifts):
        return solver.solve(load)
    state = solver.states(Moves.staying(), load)
    return state.phases[:, 0] if state.locked[0] else solver.solve(load) + next(fitted_phases(grid, solver.solve))


def linear_outages(
    solver: MovedGrids, circuits: Circuits, out: np.ndarray, phases: np.ndarray, shift: np.ndarray
) -> np.ndarray:
    """From the intact `phases` to those with each circuit of `out` switched off, for small angles.

    The shape is (outage, node), and `shift` is by circuit. No outage may split the grid.
    """
    ends = solver.grid.edges[circuits.line[out]]
    weight = circuits.weight[out]
    rows = np.arange(len(out))
    dipoles = np.zeros((len(out), len(phases)))
    dipoles[rows, ends[:, 0]] = 1
    dipoles[rows, ends[:, 1]] = -1
    fields = solver.solve(dipoles.T).T
    resistance = fields[rows, ends[:, 0]] - fields[rows, ends[:, 1]]
    diverted = weight * (graphs.across(ends, phases) - shift[out]) / (1 - weight * resistance)
    return phases + fields * diverted[:, None]
