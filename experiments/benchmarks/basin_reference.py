"""Kicks followed by plain RK4 in 64 bits. It shares no code and no rule with kuragrid's engine."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import njit, prange

import kuragrid as kg

QUIET_BAND = 0.1  # a run has locked once all frequencies have stayed this close to their mean for QUIET_TIME
QUIET_TIME = 10.0
_TAYLOR = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(13, -1, -1))
_FLAGS = {"fastmath": {"contract", "nnan", "ninf", "nsz"}, "error_model": "numpy"}


class Reference(NamedTuple):
    lost: np.ndarray  # whether the run slips in the last QUIET_TIME before t_end
    peak_frequency: np.ndarray


@njit(inline="always", **_FLAGS)
def _sine(angle: float) -> float:
    """Within 1e-15. The C library's does not vectorise."""
    angle -= np.rint(angle * (0.5 / np.pi)) * (2 * np.pi)
    square = angle * angle
    total = 0.0
    for coefficient in _TAYLOR:
        total = total * square + coefficient
    return angle * total


@njit(**_FLAGS)
def _rates(model: Any, state: Any, rates: Any, flows: Any) -> None:
    """Row 0 of `state` holds the phases, and row 1 the frequencies."""
    ends, capacity, lag, power, inertia, damping = model
    lines = len(ends)
    for line in range(lines):
        flows[0, line] = state[0, ends[line, 0]] - state[0, ends[line, 1]]
    if lag == 0:
        for line in range(lines):
            flows[0, line] = capacity[line] * _sine(flows[0, line])
            flows[1, line] = -flows[0, line]
    else:
        loss = np.sin(lag)
        for line in range(lines):
            flows[1, line] = capacity[line] * (loss + _sine(-flows[0, line] - lag))
            flows[0, line] = capacity[line] * (loss + _sine(flows[0, line] - lag))
    for node in range(len(power)):
        rates[1, node] = power[node]
    for line in range(lines):
        rates[1, ends[line, 0]] -= flows[0, line]
        rates[1, ends[line, 1]] -= flows[1, line]
    for node in range(len(power)):
        mismatch = rates[1, node]
        has_inertia = inertia[node] > 0
        rates[0, node] = state[1, node] if has_inertia else mismatch / damping[node]
        rates[1, node] = (mismatch - damping[node] * state[1, node]) / inertia[node] if has_inertia else 0.0


@njit(inline="always", **_FLAGS)
def _add(out: Any, start: Any, share: float, rates: Any) -> None:
    for row in range(2):
        for node in range(out.shape[1]):
            out[row, node] = start[row, node] + share * rates[row, node]


@njit(parallel=True, **_FLAGS)
def _follow(model: Any, starts: Any, frequency: float, t_end: float, dt: float) -> Any:
    lost = np.zeros(len(starts), np.bool_)
    peak = np.zeros(len(starts))
    steps = round(t_end / dt)
    quiet_steps = round(QUIET_TIME / dt)
    for kick in prange(len(starts)):
        state = starts[kick].copy()
        trial = state.copy()
        rates = state.copy()
        after = state.copy()
        flows = np.zeros((2, len(model[0])))
        late_phases = state[0].copy()
        quiet = 0
        for step in range(steps):
            if step == steps - quiet_steps:
                late_phases[:] = state[0]
            _rates(model, state, rates, flows)
            lowest = rates[0].min()
            highest = rates[0].max()
            mean = rates[0].mean()
            peak[kick] = max(peak[kick], highest - frequency, frequency - lowest)
            quiet = quiet + 1 if max(highest - mean, mean - lowest) < QUIET_BAND else 0
            if quiet == quiet_steps:
                break
            _add(after, state, dt / 6, rates)
            for reach, weight in ((dt / 2, dt / 3), (dt / 2, dt / 3), (dt, dt / 6)):
                _add(trial, state, reach, rates)
                _rates(model, trial, rates, flows)
                _add(after, after, weight, rates)
            state, after = after, state
        lost[kick] = quiet == 0 and np.ptp(state[0] - late_phases) > 2 * np.pi
    return lost, peak


def follow(basins: kg.BasinStability, index: int, t_end: float, dt: float) -> Reference:
    """The kicks of one grid of a list at one K, as (node, sample). All its lines must have the same lag."""
    grid = basins.grids[index]
    locked = kg.steady_state(grid, basins.K)
    at_node = np.eye(grid.n_nodes)[basins.nodes, None]
    phases = locked.phases + at_node * basins.phase_kicks[..., None]
    frequencies = locked.frequency + at_node * basins.frequency_kicks[..., None]
    starts = np.stack([phases, frequencies], axis=2).reshape(-1, 2, grid.n_nodes)
    order = np.random.default_rng(0).permutation(len(starts))  # balances the threads
    (lag,) = np.unique(grid.lag)
    model = grid.edges.astype(np.uint64), basins.K * grid.weights, lag, grid.power, grid.inertia, grid.damping
    found = _follow(model, starts[order], float(locked.frequency), t_end, dt)
    return Reference(*(values[np.argsort(order)].reshape(basins.phase_kicks.shape) for values in found))
