"""The DC power flow and its distribution factors, against dense solves and PYPOWER."""

import numpy as np
import pytest
from pypower.api import case30, case300, ext2int, makeLODF, makePTDF

from kuragrid.statics.dc_flow import Transfers, dc_outflow, dc_phases, met_by_loads
from kuragrid.statics.laplacian import Laplacian


def incidence(edges, n):
    return np.eye(n)[edges[:, 0]] - np.eye(n)[edges[:, 1]]


def two_rings(size, rng):
    """Each has chords, of which one is parallel to a line of the ring."""
    ring = np.c_[np.arange(size), np.roll(np.arange(size), -1)]
    one = np.r_[ring, [[1, 0], [0, size // 2], [2, size - 2]]]
    edges = np.r_[one, one + size]
    return edges, rng.uniform(1, 3, len(edges))


@pytest.mark.parametrize("size", [8, 100])
@pytest.mark.parametrize("holds", [False, True])
def test_phases_with_islands_shifts_and_a_negative_weight(size, holds):
    rng = np.random.default_rng(0)
    n = 2 * size
    edges, weights = two_rings(size, rng)
    weights[3] = -0.2
    shift = rng.normal(0, 0.1, len(edges))
    power = rng.normal(size=n)
    held = np.full(n, np.nan)
    if holds:
        held[[2, 5, size + 1]] = 0.3, -0.1, 2.0
    else:
        held[[0, size]] = 0
    is_free = np.isnan(held)

    phases = dc_phases(edges, weights, power, shift=shift, held=held if holds else None)

    matrix = incidence(edges, n)
    sent = matrix.T @ (weights * (matrix @ phases - shift))
    assert sent[is_free] == pytest.approx(power[is_free], abs=1e-10)
    assert np.array_equal(phases[~is_free], held[~is_free])
    assert dc_outflow(edges, weights, phases, shift=shift) == pytest.approx(sent, abs=1e-10)


def test_weights_that_cancel_leave_no_solution():
    phases = dc_phases(np.array([[0, 1], [0, 1]]), np.array([1.0, -1.0]), np.array([1.0, -1.0]))
    assert phases[0] == 0
    assert np.isnan(phases[1])


def test_loads_take_up_the_surplus_of_their_own_island():
    edges = np.array([[0, 1], [1, 2], [3, 4]])
    assert met_by_loads(edges, np.array([6.0, -1, -2, 1, 0])).tolist() == [6, -2, -4, 1, 0]


@pytest.mark.filterwarnings("ignore")  # PYPOWER divides by zero at a bridge
@pytest.mark.parametrize("case", [case30, case300])  # the larger has a negative reactance and parallel lines
def test_distribution_factors_match_pypower(case):
    data = ext2int(case())
    branches = data["branch"]
    n = len(data["bus"])
    edges = branches[:, :2].astype(int)
    weights = 1 / (branches[:, 3] * np.where(branches[:, 8] == 0, 1, branches[:, 8]))
    by_bus = makePTDF(data["baseMVA"], data["bus"], branches, 0)
    solve = Laplacian(edges, n).factorise_signed(weights)

    to_first_bus = Transfers(solve, np.c_[np.arange(n), np.zeros(n, int)], n)
    assert np.allclose(to_first_bus.ptdf(edges, weights), by_bus.T, atol=1e-9)

    outages = Transfers(solve, edges, n)
    splits = outages.splits(weights)
    is_bridge = [Laplacian(np.delete(edges, line, axis=0), n).islands.any() for line in range(len(edges))]
    assert splits.tolist() == is_bridge
    factors = outages.lodf(weights, edges, weights)
    assert np.isnan(factors[splits]).all()
    np.fill_diagonal(factors, -1)
    assert np.allclose(factors[~splits], np.asarray(makeLODF(branches, by_bus)).T[~splits], atol=1e-8)


def test_phases_after_outages_are_those_of_the_weakened_grid():
    rng = np.random.default_rng(1)
    edges, weights = two_rings(8, rng)
    shift = rng.normal(0, 0.1, len(edges))
    power = met_by_loads(edges, rng.normal(size=16))
    lost = weights * rng.choice([0.5, 1.0], len(edges))
    outages = Transfers(Laplacian(edges, 16).factorise_positive(weights), edges, 16)

    after = outages.phases_after_outages(lost, dc_phases(edges, weights, power, shift=shift), shift=shift)

    for line, phases in enumerate(after):
        left = weights - lost * (np.arange(len(edges)) == line)
        assert phases == pytest.approx(dc_phases(edges, left, power, shift=shift), abs=1e-12)
