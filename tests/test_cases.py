import numpy as np
import pytest

import kuragrid as kg


def test_case118(matpower_cases):
    grid = kg.read(matpower_cases / "case118.m")
    assert (grid.n_nodes, grid.n_lines, grid.labels[:2]) == (118, 179, (1, 2))
    assert grid.weights[0] == pytest.approx(1 / 0.0999)
    assert grid.power[0] == pytest.approx(-0.51)
    assert abs(grid.power.sum()) < 1e-10


def test_uniform_model(matpower_cases):
    physical, uniform = (kg.read(matpower_cases / "case118.m", model=model) for model in ("physical", "uniform"))
    generators = physical.power > 0
    assert (uniform.weights == 1).all() and (uniform.power[~generators] == -1).all()
    np.testing.assert_allclose(uniform.power[generators], (~generators).sum() / generators.sum())
