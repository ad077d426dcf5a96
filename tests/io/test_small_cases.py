"""Small files that each stand for a way to misread one, with their right answers."""

import json
from pathlib import Path

import pytest

import kuragrid as kg

CASES = Path(__file__).parents[1] / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_gives_its_answer(name):
    expected = EXPECTED[name]
    try:
        grid = kg.io.inspect(CASES / name, **expected.get("options", {})).grid
    except kg.io.ReadError as error:
        assert expected["may_refuse"] in str(error)
        return
    node = {str(label): index for index, label in enumerate(grid.labels)}
    found = {
        "nodes": lambda _: grid.n_nodes,
        "critical_coupling": lambda _: kg.critical_coupling(grid),
        "inertia": lambda wanted: {label: grid.inertia[node[label]] for label in wanted},
    }
    for key in found.keys() & expected.keys():
        assert found[key](expected[key]) == pytest.approx(expected[key], rel=1e-3)
    if "angle" in expected:
        first, second, angle = expected["angle"]
        phases = kg.steady_state(grid, 1).phases
        assert phases[node[str(first)]] - phases[node[str(second)]] == pytest.approx(angle, abs=1e-6)
