"""Single-line changes to a grid, and their exact effect on its linear solves."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..grid import Grid, graphs
from .laplacian import Laplacian

_MOST_ITERATIONS = 300
_BLOCK_ELEMENTS = 400_000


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
        return cls(np.c_[lines, grid.edges[lines]], np.where(left > 1e-9 * lost, left, 0.0))

    @classmethod
    def staying(cls) -> "Moves":
        """The one move that changes nothing."""
        return cls.adding(np.zeros((1, 2), int), 0.0)

    @classmethod
    def joined(cls, *parts: "Moves") -> "Moves":
        moves = cls(np.concatenate([part.swaps for part in parts]), np.concatenate([part.weights for part in parts]))
        if all(part.given_angles is None for part in parts):
            return moves
        given = [np.full((part.size, 2), np.nan) if part.given_angles is None else part.given_angles for part in parts]
        return moves._replace(given_angles=np.concatenate(given))

    @property
    def size(self) -> int:
        return len(self.weights)

    def take(self, which: Any) -> "Moves":
        given = None if self.given_angles is None else self.given_angles[which]
        return Moves(self.swaps[which], self.weights[which], given)

    def angles(self, grid: Grid) -> np.ndarray:
        """The lag and shift of each new line, shape (count, 2).

        A moved line keeps its own. An added one has the grid's median lag and no shift.
        """
        if not (grid.is_lossy or grid.has_shifts):
            angles = np.zeros((self.size, 2))
        else:  # the line -1 picks the last row
            angles = np.r_[np.c_[grid.lag, grid.shift], [[np.median(grid.lag), 0.0]]][self.swaps[:, 0]]
        return angles if self.given_angles is None else np.where(np.isnan(self.given_angles), angles, self.given_angles)

    def lost_weights(self, grid: Grid) -> np.ndarray:
        return np.where(self.swaps[:, 0] < 0, 0.0, grid.weights[self.swaps[:, 0]])

    def apply(self, grid: Grid, index: Any) -> Grid:
        (line, *pair), weight = self.swaps[index].tolist(), self.weights[index]
        edges, weights = np.r_[grid.edges, [pair]], np.r_[grid.weights, weight]
        angles = np.zeros((len(weights), 2))
        if grid.is_lossy or grid.has_shifts or self.given_angles is not None:
            angles = np.r_[np.c_[grid.lag, grid.shift], self.take([index]).angles(grid)]
        if line >= 0:
            edges[line], angles[line], weights[line], weights[-1] = pair, angles[-1], weight, 0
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
        opened, closed = 1 - lost * old, 1 + gained * new
        determinant = opened * closed + lost * gained * mixed**2
        safe = determinant + (determinant < 1e-12)
        return cls(-lost * closed / safe, lost * gained * mixed / safe, gained * opened / safe, determinant)

    def times(self, old: Any, new: Any) -> tuple[Any, Any]:
        return self.old * old + self.mixed * new, self.mixed * old + self.new * new


class MovedStates(NamedTuple):
    """For each move, with the move axis last."""

    phases: np.ndarray  # (n, count); meaningless where not locked
    locked: np.ndarray
    loads: np.ndarray  # (m + 1, count): |sin(angle)| of each line and of the new one, 0 where absent
    linear_loads: np.ndarray  # the same in the small-angle approximation, which exists at any K


class MovedGrids:
    """Locked states of many single-line changes to one connected grid, from one factorisation."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.solve = Laplacian(grid.edges, grid.n_nodes).factorise_positive(grid.weights)
        lines = np.tile(np.arange(grid.n_lines), 2)
        signed = np.r_[grid.weights, -grid.weights]
        self._outflow = sparse.csr_array((signed, (grid.edges.T.ravel(), lines)), shape=(grid.n_nodes, grid.n_lines))

    @property
    def block_size(self) -> int:
        return max(1, _BLOCK_ELEMENTS // (self.grid.n_nodes + self.grid.n_lines))

    def blocks(self, moves: Moves) -> list[Moves]:
        """`moves` in pieces of bounded memory."""
        width = self.block_size
        return [moves.take(slice(start, start + width)) for start in range(0, moves.size, width)]

    def states(self, moves: Moves, load: np.ndarray) -> MovedStates:
        """Solve Σ weight·sin(angle) = `load`, the balanced power over K.

        Each iteration solves with the changed grid's linear Laplacian. That never raises the potential, so it ends
        in a stable state or lets a line slip. Within about 0.1% of K_c it is too slow, and reports no lock.
        """
        grid, columns, line = self.grid, np.arange(moves.size), moves.swaps[:, 0]
        ends = np.stack([grid.edges[line], moves.swaps[:, 1:]])
        lost, gained = moves.lost_weights(grid), moves.weights
        dipoles = np.zeros((2, grid.n_nodes, moves.size))
        for side in (0, 1):
            dipoles[side, ends[side, :, 0], columns] += 1
            dipoles[side, ends[side, :, 1], columns] -= 1
        fields = np.stack([self.solve(dipole) for dipole in dipoles])

        def drops(values: np.ndarray, active: np.ndarray) -> np.ndarray:
            own = np.arange(len(active))
            return values[ends[:, active, 0], own] - values[ends[:, active, 1], own]

        old, mixed = drops(fields[0], columns)
        response = Response.of(lost, gained, old, mixed, drops(fields[1], columns)[1])

        def angles(values: np.ndarray, active: np.ndarray) -> np.ndarray:
            across = np.r_[graphs.across(grid.edges, values.T).T, drops(values, active)[1:] * (gained[active] > 0)]
            across[line[active], np.arange(len(active))] *= line[active] < 0
            return across

        phases, locked, active = np.zeros((grid.n_nodes, moves.size)), np.zeros(moves.size, bool), columns
        across = np.zeros((grid.n_lines + 1, moves.size))
        for iteration in range(_MOST_ITERATIONS):
            sines = np.sin(across)
            step = self.solve(
                load[:, None] - self._outflow @ sines[:-1] - dipoles[1][:, active] * (gained[active] * sines[-1])
            )
            old, new = Response(*(part[active] for part in response)).times(*drops(step, active))
            step -= fields[0][:, active] * old + fields[1][:, active] * new
            phases[:, active] = current = phases[:, active] + step
            across = angles(current, active)
            if iteration == 0:
                linear = np.abs(across)
            locked[active] = np.abs(step).max(axis=0) <= 1e-10 * np.abs(current).max(axis=0)
            going = ~locked[active] & (np.abs(across).max(axis=0) < np.pi)
            active, across = active[going], across[:, going]
            if not len(active):
                break
        return MovedStates(phases - phases.mean(axis=0), locked, np.abs(np.sin(angles(phases, columns))), linear)
