"""The lossy power flow on plain arrays, against powers worked out from chosen phases."""

import numpy as np
import pytest

from kuragrid.statics.lines import LineArrays
from kuragrid.statics.lossy_flow import powers_with_shares, powers_with_slack


def solved_rings(size):
    """Two lossy, shifted rings, some phases on them, and the powers that give those phases."""
    rng = np.random.default_rng(0)
    ring = np.c_[np.arange(size), np.roll(np.arange(size), -1)]
    edges = np.r_[ring, ring + size]
    n = 2 * size
    lines = LineArrays(edges, rng.uniform(1, 3, n), rng.uniform(0, 0.1, n), rng.normal(0, 0.05, n), n)
    phases = 2 + rng.normal(0, 0.1, n)
    power = np.zeros(n)
    for (first, second), weight, lag, shift in zip(*lines[:4], strict=True):
        angle = phases[first] - phases[second] - shift
        power[first] += weight * (np.sin(lag) + np.sin(angle - lag))
        power[second] += weight * (np.sin(lag) + np.sin(-angle - lag))
    return lines, phases, power


@pytest.mark.parametrize("size", [6, 70])
def test_slack_buses_supply_what_their_phases_call_for(size):
    lines, phases, power = solved_rings(size)
    is_slack = np.isin(np.arange(2 * size), [1, 4, size + 2])
    found = powers_with_slack(lines, np.where(is_slack, 0, power), np.where(is_slack, phases, np.nan))
    assert found == pytest.approx(power, abs=1e-10)
    assert np.array_equal(found[~is_slack], power[~is_slack])


@pytest.mark.parametrize("size", [6, 70])
def test_shares_balance_their_island_and_leave_the_other_alone(size):
    lines, _, power = solved_rings(size)
    shares = np.zeros(2 * size)
    shares[[2, 3]] = 1, 4
    given = power - 0.05 * shares
    given[size:] = 9
    found = powers_with_shares(lines, given, shares)
    assert found[:size] == pytest.approx(power[:size], abs=1e-10)
    assert np.array_equal(found[size:], given[size:])


def test_no_powers_for_a_load_that_the_line_cannot_carry():
    line = LineArrays(np.array([[0, 1]]), np.ones(1), np.array([0.1]), np.zeros(1), 2)
    assert powers_with_slack(line, np.array([0.0, -0.95]), np.array([0.0, np.nan])) is None
    assert powers_with_slack(line, np.array([0.0, -0.85]), np.array([0.0, np.nan])) is not None
