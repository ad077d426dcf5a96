"""Every real circuit by itself, for `rank_lines`."""

import numpy as np

from ...grid import graphs
from ...statics.moves import MovedStates
from ..objectives.loading import load_per_sine, rated_load_per_sine, shares, splits_grid
from ..sensitivities.alignment import lowest
from .brief import Brief
from .estimates import Estimates

_MOST_WORK = 40_000_000  # candidates times nodes; about half a minute


class SingleChanges:
    """The candidates `lines` that the constraints allow, and the same as `moves`."""

    def __init__(self, brief: Brief) -> None:
        self.brief = brief
        self.grid = brief.start
        self.K = float(brief.measure.K[0])
        self.notes = list(brief.notes)
        indices = self._allowed(brief.open_candidates((), brief.actions[0]))
        if len(indices) > (most := _MOST_WORK // self.grid.n_nodes):
            estimates = Estimates(brief, self.grid, indices)
            count = len(indices)
            indices = estimates.indices[lowest(estimates.costs(), most)]
            self.notes.append(f"of {count} candidates, the {len(indices)} most promising at small angles are ranked")
        if brief.rules.slow_checks:
            indices = indices[np.array([brief.rules.passes(brief.grid_with([each])) for each in indices], bool)]
        self.lines = brief.candidates.take(indices)
        self.moves = self.lines.moves(self.grid)
        bases = dict.fromkeys(self.lines.basis)
        self.notes += dict.fromkeys(brief.assumptions[basis] for basis in bases if basis in brief.assumptions)
        self._was_overloaded = brief.safeguards.may_be_overloaded(self.grid)[0]

    def _allowed(self, indices: np.ndarray) -> np.ndarray:
        grid = self.grid
        rules = self.brief.rules
        lines = self.brief.candidates.take(indices)
        if rules.mode == "add":
            allowed = np.ones(len(lines), bool)
            step = ~graphs.among(lines.pairs, grid.edges, grid.n_nodes) * 1
        else:
            empties = lines.moves(grid).weights == 0
            allowed = ~(splits_grid(grid, grid.circuits_or_lines)[lines.circuit] & empties)
            step = -1 * empties
        degrees = grid.degrees[lines.pairs]
        return indices[allowed & (rules.excess(degrees + step[:, None]) <= rules.excess(degrees)).all(axis=1)]

    def loads(self, states: MovedStates, block: slice) -> np.ndarray:
        """The heaviest load, and the heaviest against a rating that held before. An empty `block` is no change."""
        grid = self.grid
        circuits = self.grid.circuits_or_lines
        lines = self.lines.take(block)
        old = np.abs(shares(grid, circuits, states.phases.T))
        own = states.loads[-1]
        removals = np.flatnonzero(lines.circuit >= 0)
        whole = removals[circuits.parallel[lines.circuit[removals]] < 2]
        old[whole, lines.circuit[whole]] = 0

        rated = self.brief.measure.rated
        heaviest = (old * load_per_sine(grid, circuits.weight, circuits.rating, self.K, rated)).max(axis=1)
        guarded = rated_load_per_sine(grid, circuits.weight, circuits.rating, self.K) * ~self._was_overloaded
        worst_guarded = (old * guarded).max(axis=1)
        if len(lines) > len(removals):
            weights = self.moves.weights[block]
            heaviest = np.maximum(heaviest, own * load_per_sine(grid, weights, lines.rating, self.K, rated))
            worst_guarded = np.maximum(worst_guarded, own * rated_load_per_sine(grid, weights, lines.rating, self.K))
        return np.array([heaviest, worst_guarded])
