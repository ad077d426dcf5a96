"""Faults and clearing times against the equal-area rule, SciPy and ANDES, and plans that aim at them."""

import csv
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from click.testing import CliRunner
from machine_reference import Classical, andes_system

import kuragrid as kg
from kuragrid.analysis.classical import reduction_of
from kuragrid.cli import main
from tests.io.test_machines import NINE, NINE_FILE, TABLE, edited, read_case

TEXTBOOK = kg.Fault(8, trip=(8, 9))
ONE_MACHINE = """function mpc = one
mpc.baseMVA = 100;
mpc.bus = [1 2 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 3 0 0 0 0 1 1 0 230 1 1.1 0.9];
mpc.gen = [1 90 0 999 -999 1 100 1 200 0; 2 -90 0 999 -999 1 100 1 200 -200];
mpc.branch = [1 2 0 0.4 0 0 0 0 0 0 1; 1 2 0 WEAK 0 0 0 0 0 0 1];
"""


def one_machine(tmp_path, weak=0.4):
    (tmp_path / "one.m").write_text(ONE_MACHINE.replace("WEAK", str(weak)))
    machines = {"bus": [1, 2], "H": [4, 1e5], "xd": [0.3, 1e-4]}
    return kg.read(tmp_path / "one.m", model="classical", machines=machines)


def test_the_textbooks_clearing_time():
    assert kg.clearing_time(NINE, TEXTBOOK).time == pytest.approx(0.162, abs=0.002)


def test_the_equal_area_rule(tmp_path):
    grid = one_machine(tmp_path)
    internal, power, inertia = reduction_of(grid.case).internal, 0.9, 2 * 4 / (120 * np.pi)
    start, peak = np.angle(internal[0] / internal[1]), np.abs(internal).prod() / 0.7001
    last = np.pi - np.arcsin(power / peak)
    critical = np.arccos(power * (last - start) / peak + np.cos(last))
    expected = np.sqrt(2 * inertia * (critical - start) / power)
    assert kg.clearing_time(grid, kg.Fault(1, (1, 2, 1)), resolution=1e-4).time == pytest.approx(expected, abs=3e-4)


def test_every_outcome_is_named(tmp_path):
    grid = one_machine(tmp_path, weak=2)
    result = kg.clearing_time(grid, [kg.Fault(1, impedance=9j), kg.Fault(1), kg.Fault(1, (1, 2, 1))])
    assert [kg.FaultOutcome(code).name for code in result.outcome] == ["NEVER_UNSTABLE", "CRITICAL", "UNSTABLE_AT_ONCE"]
    assert result.ranking.tolist() == [2, 1, 0] and "unstable at once" in repr(result)
    split = kg.clearing_time(NINE, kg.Fault(4, (4, 1)))
    assert split.outcome == kg.FaultOutcome.SPLITS_GRID and "splits" in repr(split)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (kg.Fault(7), "no bus 7"),
        (kg.Fault("1"), "did you mean 1"),
        (kg.Fault(1, (1, 2)), r"2 circuits join the buses 1 and 2; name one of 1, 2"),
        (kg.Fault(1, (1, 2, 5)), "no circuit 5"),
    ],
)
def test_a_fault_that_is_not_in_the_case(tmp_path, fault, message):
    with pytest.raises(ValueError, match=message):
        kg.clearing_time(one_machine(tmp_path), fault)


def test_a_grid_without_machines_says_what_to_do():
    with pytest.raises(ValueError, match="has no machine data"):
        kg.simulate(kg.read(NINE_FILE), 1, [1.0], fault=TEXTBOOK)


@pytest.mark.slow
@pytest.mark.parametrize(("t_end", "is_cut_short"), [(0.7, True), (3, False)])
def test_the_report_does_not_call_a_swing_survived_that_the_run_cuts_short(t_end, is_cut_short, tmp_path):
    result = kg.clearing_time(one_machine(tmp_path), [kg.Fault(1, (1, 2, 1))], t_end=t_end)
    kg.report(result, tmp_path / "faults.html")
    page = (tmp_path / "faults.html").read_text("utf-8")
    assert ("still parting" in page) == is_cut_short and ("can be survived" in page) != is_cut_short


def test_simulation_agrees_with_the_clearing_time():
    time = float(kg.clearing_time(NINE, TEXTBOOK).time)
    faults = [kg.Fault(8, (8, 9), start=0.5, duration=duration) for duration in (time - 0.002, time)]
    result = kg.simulate(NINE, 1, np.linspace(0, 3.5, 351), fault=faults)
    assert result.axes == ("fault",) and np.abs(result.frequencies[:, :50]).max() < 1e-7
    assert (np.ptp(result.phases, axis=-1).max(axis=-1) > 2 * np.pi).tolist() == [False, True]
    assert result.electrical_power[0, 55, 1] == pytest.approx(0, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("kundur", kg.Fault(7, (7, 8, 1), start=0.1, duration=0.1, impedance=1e-3j)),
        ("wecc", kg.Fault(79, start=0.1, duration=0.05, impedance=1e-3j)),
    ],
)
def test_rotor_angles_equal_those_of_andes(name, fault):
    system = andes_system(*kg.datasets.case_files(name), fault)
    system.TDS.config.update(tf=3, tstep=0.001, tol=1e-8, criteria=0, no_tqdm=1)
    assert system.TDS.run()
    times, expected = np.array(system.dae.ts.t), system.dae.ts.x[:, system.GENCLS.delta.a]
    assert np.ptp(expected - expected.mean(axis=1, keepdims=True), axis=0).max() > 0.1
    np.testing.assert_allclose(kg.simulate(read_case(name), 1, times, fault=fault).phases, expected, atol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "stride"), [("kundur", 4), ("wecc", 35)])
@pytest.mark.users_compiler
def test_clearing_times_equal_scipys(name, stride):
    result, reference = kg.clearing_time(read_case(name)), Classical(andes_system(*kg.datasets.case_files(name)))
    rows = result.ranking[: np.count_nonzero(~np.isnan(result.time)) : stride]
    expected = [reference.clearing_time(result.faults[row]) for row in rows]
    np.testing.assert_allclose(result.time[rows], expected, atol=0.002)


def test_lists_executors_and_checkpoints(tmp_path):
    heavier = NINE.replace(inertia=4 * NINE.inertia)
    with ThreadPoolExecutor(2) as executor:
        result = kg.clearing_time([NINE, heavier], executor=executor, checkpoint=tmp_path / "c.npz")
    assert result.axes == ("grid", "fault") and result.time.shape == (2, 18)
    assert np.nanmin(result.time[1]) == pytest.approx(2 * np.nanmin(result.time[0]), abs=0.01)

    class Refusing(ThreadPoolExecutor):
        def submit(self, *arguments):
            raise AssertionError("the checkpoint holds everything")

    assert kg.clearing_time([NINE, heavier], executor=Refusing(), checkpoint=tmp_path / "c.npz") == result
    with pytest.raises(ValueError, match="faults"):
        kg.clearing_time([NINE, heavier], TEXTBOOK, checkpoint=tmp_path / "c.npz")


def test_a_plan_lengthens_the_worst_time_and_its_file_agrees(tmp_path):
    plan = kg.plan(NINE, max_changes=1, mode="add", objective="clearing_time")
    before, after = (np.nanmin(kg.clearing_time(grid).time) for grid in plan.grid)
    assert after > before + 0.01
    kg.io.apply(plan.changes[1], NINE_FILE, to=tmp_path / "planned.m")
    written = kg.read(tmp_path / "planned.m", model="classical", machines=TABLE)
    assert np.nanmin(kg.clearing_time(written).time) == pytest.approx(after, abs=0.002)
    kg.report(plan, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "east damped mode" in page and f"{1e3 * before:.0f} ms" in page and f"{1e3 * after:.0f} ms" in page


@pytest.mark.slow
def test_assess_shows_the_machines():
    text = repr(kg.assess(kg.datasets.wscc9("physical"), samples=4))
    assert "1.38 Hz, undamped" in text and "163 ms: fault at 8 (230 kV), opening 8–9" in text
    assert "classical model. Against ANDES" in text


@pytest.mark.slow
def test_faults_that_are_unstable_at_once_lead_both_reports(tmp_path):
    grid = one_machine(tmp_path, weak=2)
    for result in (kg.clearing_time(grid), kg.assess(grid, samples=4, max_frequency=1)):
        kg.report(result, tmp_path / "report.html")
        page = (tmp_path / "report.html").read_text("utf-8")
        assert '<p class="lead ">2 faults are unstable at once' in page and "Against ANDES" in page


def test_the_command_writes_a_table_and_a_report(tmp_path):
    path = edited(tmp_path, "% from to", "mpc.bus_name = {'=A';'<b>';'c';'d';'e';'f';'g';'h';'i'};\n% from to")
    (tmp_path / "m.csv").write_text("bus,H,xd\n1,23.64,0.0608\n2,6.4,0.1198\n3,3.01,0.1813\n")
    arguments = ["faults", path, "--machines", tmp_path / "m.csv", "--out", tmp_path / "out"]
    result = CliRunner().invoke(main, list(map(str, arguments)))
    assert result.exit_code == 0, result.output
    rows = list(csv.reader((tmp_path / "out" / "faults.csv").read_text("utf-8").splitlines()))
    assert len(rows) == 19 and "0.163" in rows[1] and not any(cell.startswith("=") for row in rows for cell in row)
    assert "&lt;b&gt;" in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert kg.load(tmp_path / "out" / "result.nc").time.shape == (18,)


def test_plots():
    modes, swings = kg.modes(NINE), kg.simulate(NINE, 1, np.linspace(0, 1, 11), fault=TEXTBOOK)
    assert "Hz" in kg.plot.spectrum(modes).get_ylabel() and "1.38 Hz" in kg.plot.mode_shape(modes).get_title()
    assert len(kg.plot.swing_curves(swings).lines) >= 3
