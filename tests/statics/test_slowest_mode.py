"""The slowest undamped swing, by dense eigenvalues and by Arnoldi's method, against known answers."""

import numpy as np
import pytest

import kuragrid as kg
from kuragrid.statics import modes, swings


def chain(n, first=0):
    return np.c_[np.arange(n - 1), np.arange(1, n)] + first


@pytest.fixture(params=[1000, 0], ids=["dense", "sparse"], autouse=True)
def either_method(request, monkeypatch):
    monkeypatch.setattr(modes, "_ALWAYS_DENSE", request.param)


def slowest_square(grid):
    return (2 * np.pi * swings.slowest_mode(grid, np.zeros(grid.n_nodes), 1)) ** 2


def test_nodes_without_inertia_act_as_lines_in_series():
    inertia = np.zeros(41)
    inertia[[0, -1]] = 2, 3
    grid = kg.Grid(chain(41), np.zeros(41), inertia=inertia, damping=1)
    assert slowest_square(grid) == pytest.approx((1 / 2 + 1 / 3) / 40)


def test_the_slowest_island_decides_and_one_without_inertia_does_not_count():
    edges = np.r_[chain(10), chain(20, first=10), chain(30, first=30)]
    grid = kg.Grid(edges, np.zeros(61), inertia=np.repeat([1, 1, 0, 1], [10, 20, 30, 1]), damping=1)
    assert slowest_square(grid) == pytest.approx(4 * np.sin(np.pi / 40) ** 2)


def test_one_machine_has_nothing_to_swing_against():
    grid = kg.Grid(chain(5), np.zeros(5), inertia=[0, 0, 1, 0, 0], damping=1)
    assert np.isnan(slowest_square(grid))
