"""Series capacitors, phase shifts, and the checks against a file's solved power flow."""

import numpy as np
import pytest
from click.testing import CliRunner

import kuragrid as kg
from kuragrid.cli import main
from tests.io.test_cases import check_against_pypower, dc_phases, notes


def write_case(folder, loads, branches, angles=None, flows=None):
    """Bus 1 supplies `loads`, which start with its own. A branch is (from, to, x), then optionally shift and r."""
    buses = [
        f"{bus} {3 if bus == 1 else 1} {load} 0 0 0 1 1 {angles[bus - 1] if angles else 0} 220 1 1.1 0.9;"
        for bus, load in enumerate(loads, 1)
    ]
    rows = []
    for row, branch in enumerate(branches):
        start, end, x, shift, r = (*branch, 0, 0)[:5]
        solved = f" {flows[row]} 0 {-flows[row]} 0" if flows else ""
        rows.append(f"{start} {end} {r} {x} 0 {300 + row} 0 0 0 {shift} 1 -360 360{solved};")
    tables = {"bus": buses, "gen": [f"1 {sum(loads)} 0 0 0 1 100 1 900 0;"], "branch": rows}
    text = "".join(f"mpc.{name} = [\n" + "\n".join(lines) + "\n];\n" for name, lines in tables.items())
    (path := folder / "case.m").write_text("function mpc = c\nmpc.version = '2';\nmpc.baseMVA = 100;\n" + text)
    return path


def test_a_capacitor_in_the_middle_of_a_line(tmp_path):
    branches = [(1, 2, 0.2, 0, 0.02), (2, 3, -0.3), (3, 4, 0.3, 0, 0.03)]
    path = write_case(tmp_path, [0, 0, 0, 50], branches)
    with pytest.warns(kg.KuragridWarning, match="eliminates 2 passive buses"):
        grid = kg.read(path)
    assert grid.labels == (1, 4) and grid.weights == pytest.approx([5])
    assert grid.circuits[["id", "kind", "rating"]].to_numpy().tolist() == [[3, "other", 300]]
    lossy = kg.io.inspect(path, losses=True).grid
    assert (lossy.weights[0], lossy.lag[0]) == pytest.approx((1 / np.hypot(0.05, 0.2), np.arctan(0.25)))
    assert kg.io.inspect(path, model="uniform").grid.n_nodes == 4


def test_a_negative_circuit_beside_a_stronger_one(tmp_path):
    grid = kg.io.inspect(write_case(tmp_path, [0, 50], [(1, 2, 0.1), (2, 1, -0.5)])).grid
    assert grid.weights == pytest.approx([8])


def test_a_negative_line_that_remains_is_named_with_its_cost(tmp_path):
    said = notes(write_case(tmp_path, [0, 1, 100], [(1, 2, 0.6), (2, 3, -0.4)]))
    assert "(2–3)" in said and f"{np.degrees(0.8):.0f}°" in said


@pytest.mark.parametrize("seed", range(8))
def test_random_cases_with_capacitors_and_shifters_keep_their_dc_flow(tmp_path, seed):
    rng = np.random.default_rng(seed)
    loads, branches = [0, *rng.integers(10, 60, 7)], []
    for start, end in kg.generate.erdos_renyi(8, 13, seed=seed).edges + 1:
        x, shift = rng.uniform(0.1, 0.3), rng.choice([0, 0, rng.uniform(-9, 9)])
        if rng.random() < 0.4:
            loads.append(0)
            branches += [(start, len(loads), x, shift), (end, len(loads), -x * rng.uniform(0.2, 0.7))]
        else:
            branches += [(start, end, x, shift), (end, start, 2 * x, rng.uniform(-5, 5))]
    assert check_against_pypower(write_case(tmp_path, loads, branches))


@pytest.mark.parametrize("group", [30, 150, -150, 330])
def test_vector_groups_that_close_no_loop_change_nothing(tmp_path, group):
    def read(shift):
        return kg.read(
            write_case(tmp_path, [0, 20, 30, 40], [(1, 2, 0.1), (1, 3, 0.2, shift), (4, 2, 0.2, -shift), (3, 4, 0.1)])
        )

    assert read(group).fingerprint == read(0).fingerprint


def test_a_vector_group_in_a_loop_drives_power_round_it(tmp_path):
    grid = kg.read(write_case(tmp_path, [0, 0, 10], [(1, 2, 0.1, 30), (2, 3, 0.1), (3, 1, 0.1)]))
    flows = grid.weights * (-np.diff(dc_phases(grid)[grid.edges])[:, 0] - grid.shift)
    assert flows[1] == pytest.approx(0.1 / 3 - np.radians(30) / 0.3)


def test_a_shift_on_a_zero_reactance_is_kept(tmp_path):
    def flow(x):
        grid = kg.io.inspect(
            write_case(tmp_path, [0, 0, 10, 0], [(1, 3, 0.1), (1, 2, x, 7), (2, 4, 0.1), (4, 3, 0.1)])
        ).grid
        return -np.diff(dc_phases(grid)[grid.edges[0]]) - grid.shift[0]

    assert flow(0) == pytest.approx(flow(1e-9), abs=1e-6)


@pytest.mark.parametrize(("load", "agrees"), [(50, True), (100, False)])
def test_solved_angles_and_flows_are_checked(tmp_path, load, agrees):
    path = write_case(tmp_path, [0, 10, load], [(1, 2, 0.1), (2, 3, 0.2)], angles=[0, -3.44, -9.18], flows=[60, 50])
    verdicts = {check.what: check.agrees for check in kg.io.inspect(path).checks}
    assert verdicts["solved angles"] == verdicts["solved flows"] == agrees
    assert ("disagrees" in notes(path)) != agrees
    shown = CliRunner().invoke(main, ["info", str(path), "--parts"]).output
    assert "solved flows" in shown and ("DISAGREES" in shown) != agrees and "used" in shown
