"""Bounds on how fast the built-in model can move, from which step lengths follow."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...engine.members import Members
from ...grid import Grid
from ...statics.laplacian import Laplacian

SLIP_ANGLE, SWING_ANGLE = 1.4, 2.8  # in one step; without damping, the splitting solver is stable for swings up to π
_POWER_ITERATIONS = 8
_TSIT5_FEEDING = 1.3e-4
_CREEP_SHARE = 0.2  # of a time constant; a run of 100 such times then lasts for 20 of them
TSIT5_SWING, TSIT5_DECAY = 2.8, 3.0  # step × rate up to which it is stable, for damped swings and for plain decay


def fading_time(grid: Grid) -> float:
    """Σinertia / Σdamping over the nodes that have inertia, which is 1 / α if all do."""
    damping = grid.damping[grid.inertia > 0].sum()
    return float(grid.inertia.sum() / damping if damping else 1 / (grid.damping_rate or 1))


def settling_time(grid: Grid, K: float) -> float:
    """The time in which motion fades noticeably: 1 / α, unless an overdamped mode creeps more slowly than that."""
    fading = fading_time(grid)
    if not (K and grid.n_lines):
        return fading
    # No graph's algebraic connectivity is below 4·weight / n², which spares most grids the solves.
    bound = grid.damping.max() * grid.n_nodes**2 / (4 * grid.weights.min())
    if _CREEP_SHARE * bound / K <= fading:
        return fading
    return max(fading, _CREEP_SHARE * _creep_time(grid) / K)


@lru_cache(maxsize=64)
def _creep_time(grid: Grid) -> float:
    """The time constant of the slowest mode at K = 1 with no inertia, roughly, by inverse iteration."""
    laplacian = Laplacian(grid.edges, grid.n_nodes, few_solves=True)
    solve = laplacian.factorise_positive(grid.weights)
    shape = np.random.default_rng(0).normal(size=grid.n_nodes)
    time = 0.0
    for _ in range(_POWER_ITERATIONS):
        image = laplacian.centre(solve(laplacian.centre(grid.damping * shape)))
        if not image.any():
            break
        time = float(np.linalg.norm(image) / np.linalg.norm(shape))
        shape = image / time
    return time


def fastest_mode(members: Members) -> np.ndarray:
    """An upper bound on each member's frequency of oscillation."""
    return np.sqrt(members.K) * np.sqrt(_stiffness(members, inert=True))


def fastest_decay(members: Members) -> np.ndarray:
    """The same for the rate at which a frequency fades, or a node without inertia follows its neighbours."""
    grid = members.grid
    fading = np.max(grid.damping * _mobility(grid, inert=True))
    if not grid.has_inertialess_nodes:
        return np.full(len(members), fading)
    return np.maximum(fading, members.K * _stiffness(members, inert=False))


def free_slip(members: Members, duration: float) -> np.ndarray:
    """The spread of the speeds that nodes would reach with no lines, which bounds how fast they can slip."""
    return _spread(members.power.table * _speed_per_power(members.grid, duration))[members.power.index]


@lru_cache(maxsize=64)
def _speed_per_power(grid: Grid, duration: float) -> np.ndarray:
    mobility = _mobility(grid, inert=True)
    decay = grid.damping * mobility
    reach = np.where(decay > 0, -np.expm1(-decay * duration) / np.maximum(decay, 1e-300), duration)
    return reach * mobility + _mobility(grid, inert=False)


def _spread(rows: np.ndarray) -> np.ndarray:
    return rows.max(axis=1) - rows.min(axis=1)


class Rates(NamedTuple):
    """How fast each member can swing, slip and decay."""

    swing: np.ndarray
    slip: np.ndarray
    decay: np.ndarray

    @classmethod
    def of(cls, members: Members, duration: float) -> "Rates":
        frequencies = members.state["frequencies"]
        with np.errstate(over="ignore", invalid="ignore"):
            slip = np.maximum(free_slip(members, duration), _spread(frequencies.table)[frequencies.index])
        return cls.at(members, slip)

    @classmethod
    def at(cls, members: Members, slip: np.ndarray) -> "Rates":
        with np.errstate(over="ignore", invalid="ignore"):
            return cls(fastest_mode(members), slip, fastest_decay(members))

    def step(self, slip_angle: float | np.ndarray = SLIP_ANGLE, swing_angle: float = SWING_ANGLE) -> np.ndarray:
        """The longest in which no line turns by over `slip_angle`, and no mode by over `swing_angle`."""
        return _inverse(np.maximum(np.maximum(self.swing / swing_angle, self.slip / slip_angle), self.decay))


def safe_step(members: Members, duration: float) -> np.ndarray:
    return Rates.of(members, duration).step()


def stable_step(members: Members) -> np.ndarray:
    """For Tsit5. Beyond it, error control would keep the fastest modes jittering at the size of the tolerance."""
    with np.errstate(over="ignore", invalid="ignore"):
        return _inverse(np.maximum(fastest_mode(members) / TSIT5_SWING, fastest_decay(members) / TSIT5_DECAY))


def fading_step(members: Members) -> np.ndarray:
    """For Tsit5 in a run that must come to rest, however light the damping.

    Tsit5 feeds a swing of frequency ω at about 1.3e-4·ω·(ω·step)⁷, by its stability polynomial. At this step that is a
    quarter of what damping takes.
    """
    swing = np.maximum(fastest_mode(members), 1e-30)
    angle = (1 / (8 * fading_time(members.grid) * _TSIT5_FEEDING * swing)) ** (1 / 7)
    return np.minimum(stable_step(members), angle / swing)


def _inverse(rate: np.ndarray) -> np.ndarray:
    return 1 / np.maximum(np.fmin(rate, 1e150), 1e-6)


@lru_cache(maxsize=64)
def _mobility(grid: Grid, inert: bool) -> np.ndarray:
    """1 / inertia at the nodes that have it, or else 1 / damping at those that have none; 0 at the others."""
    counts = (grid.inertia > 0) == inert
    return counts / np.where(counts, grid.inertia if inert else grid.damping, 1)


def _stiffness(members: Members, inert: bool) -> np.ndarray:
    stiffness = np.full(len(members), _grid_stiffness(members.grid, inert))
    if members.swaps is not None and members.new_lines is not None:
        stiffness += members.new_lines[:, 0] * _mobility(members.grid, inert)[members.swaps[:, 1:]].sum(axis=1)
    return stiffness


@lru_cache(maxsize=64)
def _grid_stiffness(grid: Grid, inert: bool) -> float:
    """An upper bound, at any phases, on the largest eigenvalue of mobility · Laplacian.

    It is the Collatz–Wielandt bound on the signless Laplacian, tightened by a few power iterations.
    """
    n = grid.n_nodes
    source, target = grid.edges.T
    mobility = _mobility(grid, inert)
    vector = np.ones(n)
    bound = 0.0
    for _ in range(_POWER_ITERATIONS if grid.n_lines else 0):
        on_lines = grid.weights * (vector[source] + vector[target])
        image = (np.bincount(source, on_lines, n) + np.bincount(target, on_lines, n)) * mobility
        bound = float((image / vector).max())
        if bound == 0 or bound <= 1.001 * (image / vector).min():
            break
        vector = np.maximum(image / image.max(), 1e-100)
    return bound
