"""The modes of small motions θ about a state: inertia·θ'' + damping·θ' + springs·θ = 0."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigs, splu

from ..grid import Grid, graphs
from ..support.memory import require_memory

_ALWAYS_DENSE = 150  # nodes
_SHIFT = 0.01  # of a typical node's own rate; the sparse search looks around this point, just off the rigid turn at 0
_REAL = 1e-7  # an eigenvalue with a smaller share of imaginary part does not oscillate


class Spectrum(NamedTuple):
    eigenvalues: np.ndarray  # (mode,)
    shapes: np.ndarray  # (mode, node), 1 at the node that moves most
    participation: np.ndarray  # (mode, node), with sum 1


def spectrum(grid: Grid, springs: sparse.csc_array, count: int | None) -> Spectrum:
    """One of each conjugate pair by rising frequency, then those that do not oscillate, the slowest first.

    With `count`, only so many of the least |eigenvalue|. An island's turn as a whole is no mode, and is left out.
    """
    island = graphs.islands(grid.edges, grid.n_nodes)
    rigid = island.max() + 1 + np.count_nonzero(np.bincount(island, grid.damping) == 0)
    wanted = None if count is None else 2 * count + rigid + 2
    left = None
    if wanted is None or grid.n_nodes <= max(_ALWAYS_DENSE, 2 * wanted):
        values, right, left = _all_modes(grid, springs.toarray())
    else:
        values, right = _slowest_modes(grid, springs, wanted)
    values = np.where(np.abs(values.imag) > _REAL * np.abs(values), values, values.real)
    kept = np.argsort(np.abs(values), kind="stable")[rigid:]
    kept = kept[values[kept].imag >= 0][:count]
    kept = kept[np.lexsort((np.abs(values[kept]), values[kept].imag, values[kept].imag == 0))]
    values = values[kept]
    right = right[:, kept].T
    if not grid.is_lossy:  # the springs are symmetric
        left = right
    elif left is None:
        left = np.array([_left_vector(grid, springs, *mode) for mode in zip(values, right, strict=True)])
    else:
        left = left[:, kept].T
    parts = np.abs(left * right * (2 * values[:, None] * grid.inertia + grid.damping))
    # At critical damping that factor vanishes.
    parts = np.where(parts.any(axis=1, keepdims=True), parts, np.abs(left * right))
    largest = np.take_along_axis(right, np.abs(right).argmax(axis=1)[:, None], axis=1)
    return Spectrum(values, right / largest, parts / parts.sum(axis=1, keepdims=True))


def first_order_matrix(grid: Grid, springs: np.ndarray) -> np.ndarray:
    """For the phases of all nodes, followed by the frequencies of those with inertia."""
    n = grid.n_nodes
    inert = np.flatnonzero(grid.inertia)
    light = np.flatnonzero(grid.inertia == 0)
    speeds = n + np.arange(len(inert))
    matrix = np.zeros((n + len(inert),) * 2)
    matrix[light, :n] = -springs[light] / grid.damping[light, None]
    matrix[inert, speeds] = 1
    matrix[speeds, :n] = -springs[inert] / grid.inertia[inert, None]
    matrix[speeds, speeds] = -grid.damping[inert] / grid.inertia[inert]
    return matrix


def require_room_for_all(n: int) -> None:
    require_memory(300 * n**2, f"so many modes of {n:,} nodes", "lower count")


def _all_modes(grid: Grid, springs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The eigenvalues, and the right and left vectors of the second-order equation, by node."""
    n = grid.n_nodes
    inert = grid.inertia > 0
    values, left, right = linalg.eig(first_order_matrix(grid, springs), left=True)
    by_node = left[:n].conj() / np.where(inert, 1, grid.damping)[:, None]
    by_node[inert] = left[n:].conj() / grid.inertia[inert, None]
    return values, right[:n].astype(complex), by_node


def _slowest_modes(grid: Grid, springs: sparse.csc_array, wanted: int) -> tuple[np.ndarray, np.ndarray]:
    """Arnoldi's method on the shifted inverse, which needs one sparse factorisation."""
    n = grid.n_nodes
    own = np.abs(springs.diagonal())
    rates = 2 * own / (grid.damping + np.sqrt(grid.damping**2 + 4 * grid.inertia * own) + 1e-300)
    shift = _SHIFT * np.median(rates[own > 0]) / np.sqrt(n)
    solve = splu(_pencil(grid, springs, shift), "MMD_AT_PLUS_A").solve

    def inverse(state: np.ndarray) -> np.ndarray:
        phases, speeds = state.reshape(2, n)
        moved = -solve(grid.inertia * speeds + (grid.damping + shift * grid.inertia) * phases)
        return np.r_[moved, phases + shift * moved]

    start = np.random.default_rng(0).normal(size=2 * n)
    inverses, vectors = eigs(LinearOperator((2 * n, 2 * n), inverse, dtype=float), wanted, v0=start, tol=1e-12)
    return shift + 1 / inverses, vectors[:n]


def _left_vector(grid: Grid, springs: sparse.csc_array, value: complex, right: np.ndarray) -> np.ndarray:
    """One step of inverse iteration, from just beside the eigenvalue."""
    left = splu(_pencil(grid, springs, complex(value) * (1 + 1e-9)), "MMD_AT_PLUS_A").solve(right.conj(), "T")
    return left / np.abs(left).max()


def _pencil(grid: Grid, springs: sparse.csc_array, rate: complex) -> sparse.csc_array:
    return sparse.csc_array(springs + sparse.diags_array(rate * grid.damping + rate**2 * grid.inertia))
