"""The quick sums over lines: from a table of neighbours, or from a matrix. None of them scatters."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from ...dynamics.neighbours import Shortcut, Term

MOST_UNROLLED = 16  # columns of a table
FOLD = 8  # a wider one is summed as this many longer columns, which compiles faster
# The weighted terms in some slots, given the first slot, their shape, and the rows that they belong to.
_Part = Callable[[int, tuple[int, ...], slice], Array]


def look_up(values: Array, rows: Array) -> Array:
    """`rows` has the shape (..., tile), and counts the rows of all tiles together."""
    return values.reshape(-1, values.shape[-1]).at[rows].get(mode="promise_in_bounds")


def stored(values: Array) -> Array:
    """Computed once and kept. XLA would otherwise repeat the work inside each operation that reads it."""
    return lax.optimization_barrier(values)


def _less(angles: Array, shift: Array | None) -> Array:
    return angles if shift is None else angles - shift


def _or_zero(lag: Array | None) -> Array | float:
    return 0.0 if lag is None else lag


class Lines(NamedTuple):
    """A lag or shift that no line has is None. Padding lines have no weight."""

    first: Array
    second: Array
    weights: Array
    lag: Array | None
    shift: Array | None

    def across(self, values: Array) -> Array:
        """The value at each line's first node minus that at its second."""
        return look_up(values, self.first) - look_up(values, self.second)

    def angles(self, phases: Array) -> Array:
        return _less(self.across(phases), self.shift)


class Block(NamedTuple):
    """A part of a table: so many nodes, with room for `width` lines each."""

    nodes: int
    width: int


class Table(eqx.Module):
    """Each node's lines, in slots. Nodes are grouped by degree, so that a hub does not pad every row.

    A CPU evaluates each line once and gathers the results. A GPU would launch a kernel for each of those two passes,
    so there the table also lists the `neighbour` in each slot, and each line is evaluated from both ends in one pass.
    """

    blocks: tuple[Block, ...] = eqx.field(static=True)
    line: Array  # (slot, tile)
    sign: Array  # (slot, tile, 1): 1 at a line's first node, -1 at its second
    signed_weight: Array
    neighbour: Array | None
    node: Array | None  # (node, tile): the node in each row of the blocks; None if there is one block
    row: Array | None  # its inverse

    def sum(
        self, lines: Lines, alive: Array | None, term: Term, phases: Array, values: Sequence[Array], odd: bool
    ) -> Array:
        in_slots = self._by_lines if self.neighbour is None else self._by_neighbours
        part = in_slots(lines, alive, term, phases, values, odd)
        totals, first_slot, first_row = [], 0, 0
        for nodes, width in self.blocks:
            rows = slice(first_row, first_row + nodes)
            columns, folds = (width, ()) if width <= MOST_UNROLLED else (FOLD, (width // FOLD,))
            length = nodes * math.prod(folds)
            first, *others = (part(first_slot + column * length, (*folds, nodes), rows) for column in range(columns))
            total = sum(others, first)
            totals.append(stored(stored(total).sum(axis=0)) if folds else total)
            first_slot, first_row = first_slot + nodes * width, rows.stop
        if self.neighbour is None and phases.shape[-1] == 1:  # one long loop for each block vectorises better
            totals = list(map(stored, totals))
        total = jnp.concatenate(totals)
        if self.row is not None:
            total = look_up(stored(total) if self.neighbour is None else total, self.row)
        return jnp.broadcast_to(total, phases.shape)

    def _by_lines(
        self, lines: Lines, alive: Array | None, term: Term, phases: Array, values: Sequence[Array], odd: bool
    ) -> _Part:
        angles, lag = lines.angles(phases), _or_zero(lines.lag)

        def seen_from_end(angles: Array, far_end: Array) -> Array:
            terms = jnp.broadcast_to(term(angles, lag, *(look_up(each, far_end) for each in values)), angles.shape)
            return terms if alive is None else terms * alive

        terms, places, weights = seen_from_end(angles, lines.second), self.line, self.signed_weight
        if not odd:
            terms = jnp.concatenate([terms, seen_from_end(-angles, lines.first)])
            places = jnp.where(self.sign[..., 0] < 0, places + lines.first.size, places)
            weights = weights * self.sign
        terms = stored(terms)
        return lambda start, shape, rows: _slots(weights, start, shape) * look_up(terms, _slots(places, start, shape))

    def _by_neighbours(
        self, lines: Lines, alive: Array | None, term: Term, phases: Array, values: Sequence[Array], odd: bool
    ) -> _Part:
        own_phases = phases if self.node is None else look_up(phases, self.node)

        def part(start: int, shape: tuple[int, ...], rows: slice) -> Array:
            assert self.neighbour is not None
            line, sign, weight, other = (
                _slots(each, start, shape) for each in (self.line, self.sign, self.signed_weight, self.neighbour)
            )
            shift = None if lines.shift is None else sign * look_up(lines.shift, line)
            lag = 0.0 if lines.lag is None else look_up(lines.lag, line)
            angles = _less(own_phases[rows] - look_up(phases, other), shift)
            terms = sign * weight * term(angles, lag, *(look_up(each, other) for each in values))
            return terms if alive is None else terms * look_up(alive, line)

        return part


def _slots(array: Array, start: int, shape: tuple[int, ...]) -> Array:
    return array[start : start + math.prod(shape)].reshape(*shape, *array.shape[1:])


class Matrices(NamedTuple):
    """A densely joined grid, in arrays of shape (node, node, tile, 1).

    Where all pairs are joined alike, the first two axes have length 1, and a sum over neighbours is a mean field.
    """

    weights: Array
    lag: Array | None
    shift: Array | None

    def sum(self, term: Term, phases: Array, values: Sequence[Array]) -> Array:
        angles = _less(phases[:, None] - phases[None], self.shift)
        is_pair = ~jnp.eye(len(phases), dtype=bool)[:, :, None, None]
        terms = self.weights * term(angles, _or_zero(self.lag), *(each[None] for each in values))
        return jnp.broadcast_to(jnp.where(is_pair, terms, 0).sum(axis=1), phases.shape)

    def phasors(self, nodes: int) -> "Phasors":
        if self.lag is None and self.shift is None:
            return Phasors(self.weights, None, 0.0)
        turn = _or_zero(self.lag) + _or_zero(self.shift)
        others = nodes - 1 if len(self.weights) == 1 else 1
        lag_sines = others * (self.weights * jnp.sin(_or_zero(self.lag))).sum(axis=1)
        return Phasors(self.weights * jnp.cos(turn), self.weights * jnp.sin(turn), lag_sines)


class Phasors(NamedTuple):
    """The `Matrix` of `dynamics.neighbours`."""

    real: Array
    imaginary: Array | None
    lag_sines: Array | float

    def times(self, real: Array, imaginary: Array) -> tuple[Array, Array]:
        real_real, real_imaginary = _products(self.real, real, imaginary)
        if self.imaginary is None:
            return real_real, real_imaginary
        imaginary_real, imaginary_imaginary = _products(self.imaginary, real, imaginary)
        return real_real - imaginary_imaginary, real_imaginary + imaginary_real


def _products(matrix: Array, *vectors: Array) -> list[Array]:
    if len(matrix) == 1:
        return [matrix[0] * (vector.sum(axis=0) - vector) for vector in vectors]
    # Unless told otherwise, a GPU rounds the factors of a 32-bit product to 10 bits.
    product = jnp.einsum("ijt,jtl->itl", matrix[..., 0], jnp.concatenate(vectors, -1), precision=lax.Precision.HIGHEST)
    return jnp.split(product, len(vectors), axis=-1)


class Swap(NamedTuple):
    """Each lane's change of one line, as two more lines: the old one with its weight negated, and the new one."""

    line: Array  # (tile, lane): the index of the old one
    first: Array  # (2, tile, lane), like the rest
    second: Array
    weights: Array
    lag: Array | None
    shift: Array | None

    def add_to(self, total: Array, term: Term, phases: Array, values: Sequence[Array], odd: bool, fuses: bool) -> Array:
        def at(array: Array, ends: Array) -> Array:
            return jnp.take_along_axis(array, ends, axis=0, mode="promise_in_bounds")

        angles, lag = _less(at(phases, self.first) - at(phases, self.second), self.shift), _or_zero(self.lag)
        angles = angles if fuses else stored(angles)
        forward = self.weights * term(angles, lag, *(at(each, self.second) for each in values))
        backward = -forward if odd else self.weights * term(-angles, lag, *(at(each, self.first) for each in values))
        if not fuses:
            forward = stored(forward)
            backward = -forward if odd else stored(backward)
        node = jnp.arange(len(phases), dtype=self.first.dtype)[:, None, None]
        for ends, terms in ((self.first, forward), (self.second, backward)):
            for which in (0, 1):
                total = jnp.where(node == ends[which], total + terms[which], total)
        return total


class Wiring(NamedTuple):
    """The `Wiring` of `dynamics.neighbours`, for all lanes at once. It has a table, or else matrices."""

    lines: Lines
    table: Table | None
    matrices: Matrices | None
    phasors: Phasors | None = None
    swap: Swap | None = None
    alive: Array | None = None  # (line, tile, lane): False where a line is switched off; needs a table

    @property
    def fuses(self) -> bool:
        """Whether a sum is meant to be one kernel with what follows it, as on a GPU."""
        return self.table is not None and self.table.neighbour is not None

    def sum(
        self, term: Term, phases: Array, values: Sequence[Array], odd: bool = False, shortcut: Shortcut | None = None
    ) -> Array:
        if self.table is not None:
            total = self.table.sum(self.lines, self.alive, term, phases, values, odd)
        else:
            assert self.matrices is not None and self.phasors is not None
            total = self.matrices.sum(term, phases, values) if shortcut is None else shortcut(self.phasors, phases)
        if self.swap is not None:
            total = self.swap.add_to(total, term, phases, values, odd, self.fuses)
        return total
