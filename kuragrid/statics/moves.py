"""Single-line changes to a grid, and their exact effect on its linear solves."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..dynamics.line import carried, sent
from ..grid import Grid, graphs
from .dc_flow import Transfers
from .laplacian import Laplacian, Solve
from .lines import net_angles
from .locked import Branch, rotating_power
from .shifts import wrapped
from .stability import is_stable

_MOST_ITERATIONS = 300
_MOST_QUICK_ITERATIONS = 100  # with lags or shifts, before a move gets a branch of its own
_BLOCK_ELEMENTS = 400_000  # nodes and lines, times the moves that are solved together
_SETTLED = 1e-10  # a step this share of the largest phase is the last
_NOTHING_LEFT = 1e-9  # of the weight that a line loses; less than this is rounding
_DISCONNECTED = 1e-6  # a ratio of determinants that is no more than rounding


class Moves(NamedTuple):
    """Each takes out a line (none if -1) and joins two nodes with a line of some weight (none if 0)."""

    swaps: np.ndarray  # (count, 3): line, node, node
    weights: np.ndarray  # (count,)
    given_angles: np.ndarray | None = None  # (count, 2): lag and shift; NaN or None for the rule of `angles`

    @classmethod
    def swapping(cls, grid: Grid, swaps: np.ndarray) -> "Moves":
        return cls(swaps, grid.weights[swaps[:, 0]])

    @classmethod
    def adding(cls, pairs: np.ndarray, weight: float) -> "Moves":
        return cls(np.c_[np.full(len(pairs), -1), pairs], np.full(len(pairs), weight))

    @classmethod
    def removing(cls, grid: Grid, lines: np.ndarray) -> "Moves":
        return cls(np.c_[lines, grid.edges[lines]], np.zeros(len(lines)))

    @classmethod
    def weakening(cls, grid: Grid, lines: np.ndarray, lost: np.ndarray) -> "Moves":
        """Each takes the weight `lost` off a line, as when one of its circuits is switched off."""
        left = grid.weights[lines] - lost
        return cls(np.c_[lines, grid.edges[lines]], np.where(left > _NOTHING_LEFT * lost, left, 0.0))

    @classmethod
    def staying(cls) -> "Moves":
        """The one move that changes nothing."""
        return cls.adding(np.zeros((1, 2), int), 0.0)

    @classmethod
    def joined(cls, *parts: "Moves") -> "Moves":
        swaps = np.concatenate([part.swaps for part in parts])
        weights = np.concatenate([part.weights for part in parts])
        if all(part.given_angles is None for part in parts):
            return cls(swaps, weights)
        given = [np.full((part.size, 2), np.nan) if part.given_angles is None else part.given_angles for part in parts]
        return cls(swaps, weights, np.concatenate(given))

    @property
    def size(self) -> int:
        return len(self.weights)

    def take(self, which: np.ndarray | slice | list[int]) -> "Moves":
        given = None if self.given_angles is None else self.given_angles[which]
        return Moves(self.swaps[which], self.weights[which], given)

    def angles(self, grid: Grid) -> np.ndarray:
        """The lag and shift of each new line, shape (count, 2).

        A moved line keeps its own. An added one has the grid's median lag and no shift.
        """
        if not (grid.is_lossy or grid.has_shifts):
            angles = np.zeros((self.size, 2))
        else:
            of_lines = np.c_[grid.lag, grid.shift]
            of_added = [np.median(grid.lag), 0.0]
            angles = np.vstack([of_lines, of_added])[self.swaps[:, 0]]  # the line -1 picks the last row
        if self.given_angles is None:
            return angles
        return np.where(np.isnan(self.given_angles), angles, self.given_angles)

    def lost_weights(self, grid: Grid) -> np.ndarray:
        return np.where(self.swaps[:, 0] < 0, 0.0, grid.weights[self.swaps[:, 0]])

    def apply(self, grid: Grid, index: int | np.integer) -> Grid:
        """The grid after one of the moves. A moved line keeps its place in the order, and an added one comes last."""
        line, *pair = self.swaps[index].tolist()
        weight = self.weights[index]
        edges = np.r_[grid.edges, [pair]]
        weights = np.r_[grid.weights, weight]
        angles = np.zeros((len(weights), 2))
        if grid.is_lossy or grid.has_shifts or self.given_angles is not None:
            angles = np.r_[np.c_[grid.lag, grid.shift], self.take([int(index)]).angles(grid)]
        if line < 0 and weight:  # a second circuit shares the lag and shift of the line beside it
            beside = np.flatnonzero(graphs.among(grid.edges, edges[-1:], grid.n_nodes))
            weights[beside] += weight
            if len(beside):
                weights[-1] = 0
        if line >= 0:
            edges[line] = pair
            angles[line] = angles[-1]
            weights[line] = weight
            weights[-1] = 0
        kept = weights > 0
        return grid.replace(edges=edges[kept], weights=weights[kept], lag=angles[kept, 0], shift=angles[kept, 1])


class Response(NamedTuple):
    """Woodbury's identity for L + U·C·Uᵀ, where U holds the two lines and C = diag(−lost, gained).

    The new inverse is L⁺ − L⁺U·Z·UᵀL⁺. The fields are the entries of the symmetric Z, and the ratio of the new
    determinant to the old, which vanishes if the move disconnects the grid. It works on NumPy and JAX arrays.
    """

    old: Any
    mixed: Any
    new: Any
    determinant: Any

    @classmethod
    def of(cls, lost: Any, gained: Any, old: Any, mixed: Any, new: Any) -> "Response":
        """From the weights and the entries of UᵀL⁺U."""
        opened = 1 - lost * old
        closed = 1 + gained * new
        determinant = opened * closed + lost * gained * mixed**2
        # Adding the comparison avoids a division by zero in either library.
        safe = determinant + (determinant < 1e-12)
        return cls(
            old=-lost * closed / safe,
            mixed=lost * gained * mixed / safe,
            new=gained * opened / safe,
            determinant=determinant,
        )

    def times(self, old: Any, new: Any) -> tuple[Any, Any]:
        """Z times the vector (old, new)."""
        return self.old * old + self.mixed * new, self.mixed * old + self.new * new


class MovedStates(NamedTuple):
    """For each move, with the move axis last."""

    phases: np.ndarray  # (n, count); meaningless where not locked
    locked: np.ndarray
    loads: np.ndarray  # (m + 1, count): |flow| / capacity at the heavier end; the new line last, 0 where absent
    linear_loads: np.ndarray  # the same for small angles and with no lag or shift, which exists at any K


class MovedGrids:
    """Locked states of many single-line changes to one connected grid, from one factorisation."""

    def __init__(self, grid: Grid, solve: Solve | None = None) -> None:
        self.grid = grid
        self.solve = solve or Laplacian(grid.edges, grid.n_nodes).factorise_positive(grid.weights)
        nodes = grid.edges.T.ravel()
        lines = np.tile(np.arange(grid.n_lines), 2)
        signed = np.r_[grid.weights, -grid.weights]
        self.incidence = sparse.csr_array((signed, (nodes, lines)), shape=(grid.n_nodes, grid.n_lines))

    def after(self, move: Moves) -> "MovedGrids | None":
        """For the grid after one move, with no new factorisation; None if the move disconnects it."""
        moved = _MovedLaplacians(self, move)
        if moved.response.determinant[0] < _DISCONNECTED:
            return None

        def solve(balanced: np.ndarray) -> np.ndarray:
            columns = balanced.reshape(len(balanced), -1)
            the_move = np.zeros(columns.shape[1], int)
            return moved.solve(columns, the_move).reshape(balanced.shape)

        return MovedGrids(move.apply(self.grid, 0), solve)

    @property
    def block_size(self) -> int:
        return max(1, _BLOCK_ELEMENTS // (self.grid.n_nodes + self.grid.n_lines))

    def blocks(self, moves: Moves) -> list[Moves]:
        """`moves` in pieces of bounded memory."""
        width = self.block_size
        return [moves.take(slice(start, start + width)) for start in range(0, moves.size, width)]

    def states(self, moves: Moves, load: np.ndarray, K: float | None = None, hopeful: bool = False) -> MovedStates:
        """The states in which the lines carry `load`, which is `rotating_power` over K.

        With losses, stability depends on `K` itself. Without it, `locked` says only that the powers balance.
        `hopeful` saves the eigenvalues where every line pulls its ends together, so an unstable state may pass.
        """
        moved = _MovedLaplacians(self, moves)
        angles = moves.angles(self.grid)
        if self.grid.is_lossy or self.grid.has_shifts or angles.any():
            return self._general_states(moved, load, angles, K, hopeful=hopeful)
        return self._plain_states(moved, load)

    def _plain_states(self, moved: "_MovedLaplacians", load: np.ndarray) -> MovedStates:
        """Each iteration solves with the changed grid's linear Laplacian.

        That never raises the potential, so it ends in a stable state or lets a line slip. Within about 0.1% of K_c it
        is too slow, and reports no lock.
        """
        grid = self.grid
        count = moved.moves.size
        phases = np.zeros((grid.n_nodes, count))
        locked = np.zeros(count, bool)
        active = np.arange(count)
        across = np.zeros((grid.n_lines + 1, count))
        for iteration in range(_MOST_ITERATIONS):
            mismatch = load[:, None] - moved.outflow(np.sin(across), active)
            step = moved.solve(mismatch, active)
            current = phases[:, active] + step
            phases[:, active] = current
            across = moved.across(current, active)
            if iteration == 0:
                linear = np.abs(across)
            locked[active] = np.abs(step).max(axis=0) <= _SETTLED * np.abs(current).max(axis=0)
            holds_on = np.abs(across).max(axis=0) < np.pi
            going = ~locked[active] & holds_on
            active = active[going]
            across = across[:, going]
            if not len(active):
                break
        loads = np.abs(np.sin(moved.across(phases, np.arange(count))))
        return MovedStates(phases - phases.mean(axis=0), locked, loads, linear)

    def _general_states(
        self, moved: "_MovedLaplacians", load: np.ndarray, angles: np.ndarray, K: float | None, *, hopeful: bool
    ) -> MovedStates:
        """The same iteration with lags and shifts. A move that it leaves in doubt gets a `Branch` of its own."""
        grid = self.grid
        moves = moved.moves
        every = np.arange(moved.moves.size)
        lag = moved.per_line(grid.lag, angles[:, 0])
        shift = wrapped(moved.per_line(grid.shift, angles[:, 1]))
        linear = moved.solve(np.repeat(load[:, None], moves.size, axis=1), every)
        phases = linear + moved.solve(moved.outflow(shift, every), every)
        if grid.damping.any():
            locked = self._iterate_with_losses(moved, load, lag, shift, phases)
        else:
            locked = np.zeros(moves.size, bool)

        in_doubt = every[~locked]
        if K is not None and lag.any() and not hopeful:  # a swing may feed itself
            for index in every[locked]:
                after = moves.apply(grid, index)
                islands = graphs.islands(after.edges, grid.n_nodes)
                locked[index] = is_stable(after, net_angles(after, phases[:, index]), K, islands)
        for index in in_doubt:
            found = self._phases_on_branch(moves.apply(grid, index), load, K)
            if found is not None:
                phases[:, index] = found
                locked[index] = True
        loads = np.abs(carried(moved.across(phases, every) - shift, lag))
        linear_loads = np.abs(moved.across(linear, every))
        return MovedStates(phases - phases.mean(axis=0), locked, loads, linear_loads)

    def _iterate_with_losses(
        self, moved: "_MovedLaplacians", load: np.ndarray, lag: np.ndarray, shift: np.ndarray, phases: np.ndarray
    ) -> np.ndarray:
        """Improves `phases` in place, and returns for each move whether they reached its normal state."""
        damping_shares = self.grid.damping / self.grid.damping.sum()
        locked = np.zeros(moved.moves.size, bool)
        active = np.arange(moved.moves.size)
        for _ in range(_MOST_QUICK_ITERATIONS):
            angles = moved.across(phases[:, active], active) - shift[:, active]
            lags = lag[:, active]
            mismatch = load[:, None] - moved.drawn(sent(angles, lags), sent(-angles, lags), active)
            taken_by_damping = np.outer(damping_shares, mismatch.sum(axis=0))
            step = moved.solve(mismatch - taken_by_damping, active)
            phases[:, active] += step
            # The last term is for phases that are all zero.
            settled = np.abs(step).max(axis=0) <= _SETTLED * np.abs(phases[:, active]).max(axis=0) + 1e-15
            # While every line pulls its ends together, the state is the normal one.
            pulls_back = (np.abs(angles) + np.abs(lags)).max(axis=0) < np.pi / 2
            holds_on = np.abs(angles).max(axis=0) < np.pi
            locked[active] = settled & pulls_back
            active = active[~settled & holds_on]
            if not len(active):
                break
        return locked

    def _phases_on_branch(self, after: Grid, load: np.ndarray, K: float | None) -> np.ndarray | None:
        coupling = K or 1.0
        # The grid's surplus changes no phase, but tells `Branch` where a broken branch resumes.
        surplus = self.grid.power - rotating_power(self.grid)
        branch = Branch(after.replace(power=load * coupling + surplus))
        point = branch.follow(1 / coupling, patient=False)
        if point.load >= 1 / coupling and (K is None or branch.holds(point, K)):
            return point.phases
        return None


class _MovedLaplacians:
    """The linear algebra of each moved grid. Arrays have a column for each of the moves `active`.

    Values on lines have a last row for the new line, and are 0 for a line that is absent.
    """

    def __init__(self, grids: MovedGrids, moves: Moves) -> None:
        grid = grids.grid
        self.grids = grids
        self.moves = moves
        self.line = moves.swaps[:, 0]
        self.old = Transfers(grids.solve, grid.edges[self.line], grid.n_nodes)
        self.new = Transfers(grids.solve, moves.swaps[:, 1:], grid.n_nodes)
        mixed = _drops(self.new.pairs, self.old.phases.T)
        lost = moves.lost_weights(grid)
        self.response = Response.of(lost, moves.weights, self.old.resistance, mixed, self.new.resistance)

    def _where_present(self, old: np.ndarray, new: np.ndarray, active: np.ndarray) -> np.ndarray:
        has_new_line = self.moves.weights[active] > 0
        values = np.r_[old, (new * has_new_line)[None]]
        # A move that takes out no line points at the last row, which it multiplies by 1.
        taken_out = self.line[active]
        values[taken_out, np.arange(len(active))] *= taken_out < 0
        return values

    def per_line(self, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        """From a value for each of the grid's lines, and one for each move's new line."""
        repeated = np.repeat(old[:, None], len(new), axis=1)
        return self._where_present(repeated, new, np.arange(len(new)))

    def across(self, values: np.ndarray, active: np.ndarray) -> np.ndarray:
        old = graphs.across(self.grids.grid.edges, values.T).T
        new = _drops(self.new.pairs[active], values)
        return self._where_present(old, new, active)

    def outflow(self, shares: np.ndarray, active: np.ndarray) -> np.ndarray:
        """From each node, if each line carries this share of its weight."""
        by_new_line = self.new.power[:, active] * (self.moves.weights[active] * shares[-1])
        return self.grids.incidence @ shares[:-1] + by_new_line

    def drawn(self, ahead: np.ndarray, behind: np.ndarray, active: np.ndarray) -> np.ndarray:
        """The same, if these shares enter each line at its first node and at its second."""
        # That is a lossless flow, with half of the line's loss drawn at each end.
        half_lost = (ahead + behind) / 2
        lost_in_old_lines = abs(self.grids.incidence) @ half_lost[:-1]
        lost_in_new_line = np.abs(self.new.power[:, active]) * (self.moves.weights[active] * half_lost[-1])
        return self.outflow(ahead - half_lost, active) + lost_in_old_lines + lost_in_new_line

    def solve(self, balanced: np.ndarray, active: np.ndarray) -> np.ndarray:
        """With the unchanged grid's Laplacian, corrected by a transfer across the old line and one across the new."""
        solution = self.grids.solve(balanced)
        response = Response(*(part[active] for part in self.response))
        across_old = _drops(self.old.pairs[active], solution)
        across_new = _drops(self.new.pairs[active], solution)
        old, new = response.times(across_old, across_new)
        return solution - (self.old.phases.T[:, active] * old + self.new.phases.T[:, active] * new)


def _drops(pairs: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each column of `values`, shape (node, pair), across its own pair."""
    columns = np.arange(len(pairs))
    return values[pairs[:, 0], columns] - values[pairs[:, 1], columns]
