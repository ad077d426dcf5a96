"""The released `CaseBuilder` fills a case like any reader."""

import numpy as np
import pytest

from kuragrid.io.case_builder import CaseBuilder, Winding
from kuragrid.io.convert import to_grid
from kuragrid.io.network import Circuit


def test_a_built_case_converts_to_a_grid():
    builder = CaseBuilder("script", 100.0, 50.0)
    for bus in "abc":
        builder.bus(bus, None, (None, None), 220.0)
    builder.slack("a")
    builder.generator("a", 150.0, 200.0)
    builder.machine("a", None, None, 200.0, 150.0)
    builder.load("b", 50.0)
    builder.load("b", 999.0, in_service=False)
    builder.load("c", 100.0)
    builder.dc_link("a", "c", 10.0, 10.0)
    builder.branch("a", "b", 0.5, Circuit(1))
    builder.star(2, [Winding(bus, 0.1, 100.0) for bus in "abc"], in_service=True)
    network = builder.network()
    np.testing.assert_allclose(network.capacity, [2, 0, 0])
    grid = to_grid(network, model="physical", balance="none", islands="keep", power=None, seed=0, H=5, frequency=None)
    np.testing.assert_allclose(grid.power, [1.4, -0.5, -0.9])
    np.testing.assert_allclose(grid.weights, [2 + 1 / 0.3, 1 / 0.3, 1 / 0.3])
    assert grid.inertia[0] == pytest.approx(2 * 5 * 2 / (2 * np.pi * 50))
