"""MATPOWER's spellings and further tables, ANDES's cases, and the checks on powerio's other formats."""

import json
import random
from collections import Counter
from pathlib import Path

import numpy as np
import openpyxl
import powerio
import pytest
from scipy.io import savemat

import kuragrid as kg
from kuragrid.io.formats.powerio import cross_checks
from kuragrid.io.formats.powerio.parsing import parse
from tests.io.test_psse import damaged, warnings_of

CASE = """function mpc = small
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
 1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
 2 1 40 0 0 0 1 1 0 230 1 1.1 0.9;
 3 1 60 0 0 0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [
 1 100 0 99 -99 1 100 1 200 0;
];
mpc.branch = [
 1 2 0 0.5 0 0 0 0 0 0 1 -360 360;
 2 3 0 0.25 0 0 0 0 0 0 1 -360 360;
];
mpc.bus_name = {'A'; 'B}'; 'C'};
"""
DC_TABLES = """
mpc.dcbus = [1 1 0; 2 1 0; 3 1 0];
%column_names% busac_i busdc_i type_dc P_g status
mpc.dcconv = [1 1 2 0 1; 2 2 1 10 1; 3 3 1 20 1; 3 3 1 99 0];
mpc.dcbranch = [1 2 0 0 0 0 0 0 1; 2 3 0 0 0 0 0 0 1];
"""


@pytest.fixture
def read(tmp_path):
    def read(text, name="a.m"):
        (tmp_path / name).write_text(text)
        return kg.io.inspect(tmp_path / name, balance="none")

    return read


def by_powerio(text):
    return parse(Path("a.m"), text.partition("mpc.bus_name")[0], None, []).network


def emitted(format, text=CASE):
    return powerio.emit(powerio.PioModule.from_value(by_powerio(text)), format).text


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (" 1 2 0 0.5 0", " 1, 2,0 ,1/2,0"),
        ("0.25 0", "0.25 ... it's [continued]\n 0"),
        ("1 100 1 200", "1 100 3 200"),
        ("0 1 -360", "0 2 -360"),
        (" -360 360", ""),
        ("0.9;\n 2", "0.9; 2"),
        ("0.9;", "0.9,"),
        ("'2'", '"2"'),
        ("200 0;", "200 0; 2 50 0 0 0 1 100 -1 90 0"),
        ("mpc.gen =", "mpc.gencost = [2 0 0 2 1 0];\nmpc.reserves.req = 5;\nmpc.extra = [];\nmpc.gen = ...\n"),
    ],
)
def test_other_spellings_give_the_same_grid(read, old, new):
    reading = read(CASE.replace(old, new))
    assert reading.grid == read(CASE).grid and reading.grid.names == ("A", "B}", "C")
    assert not warnings_of(reading)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2 1 40 0", "2 1 40", "line 6: .*12 cells"),
        ("2 1 40", "2 1 4O", "line 6: '4O' in mpc.bus"),
        ("2 1 40", "2 1 NaN", "line 6: .*no finite number"),
        ("2 1 40", "1 1 40", "line 6: .*listed twice"),
        ("1 100 0 99", "1 100,5 0 99", "line 10: .*decimal commas"),
        ("2 3 0 0.25", "2 4 0 0.25", "line 14: .*not in mpc.bus"),
    ],
)
def test_faults_are_named(read, old, new, message):
    with pytest.raises(kg.io.ReadError, match=f"a.m, {message}"):
        read(CASE.replace(old, new))


def test_an_unknown_table_is_reported(read):
    assert "'load3p' of mpc" in warnings_of(read(CASE + "mpc.load3p = [1 2 3];"))
    document = json.loads(emitted("powermodels-json")) | {"pump": {"1": {"bus": 2}}}
    assert "'pump'" in warnings_of(read(json.dumps(document), "a.json"))


def test_the_converter_that_holds_the_voltage_supplies_the_others(read):
    np.testing.assert_allclose(read(CASE + DC_TABLES).grid.power, [0.7, -0.3, -0.4])


@pytest.mark.parametrize("set_point", [{"P_g": 30}, {"P_g": 0.3}, {"P_g": 0.3, "Pacrated": 1}])
def test_powermodels_statuses_and_dc_tables(read, set_point):
    document = json.loads(emitted("powermodels-json"))
    document["gen"]["1"]["gen_status"] = document["branch"]["1"]["br_status"] = 2
    document["busdc"] = {str(bus): {"busdc_i": bus} for bus in (1, 2)}
    document["branchdc"] = {"1": {"fbusdc": 1, "tbusdc": 2, "status": 1}}
    document["convdc"] = {
        "1": {"busdc_i": 1, "busac_i": 1, "type_dc": 2, "P_g": 0},
        "2": {"busdc_i": 2, "busac_i": 3, "type_dc": 1} | set_point,
    }
    np.testing.assert_allclose(read(json.dumps(document), "a.json").grid.power, [0.7, -0.4, -0.3])


def test_solved_flows_reach_the_check(read):
    solved = CASE.replace("360;\n 2", "360 100 0 -100 0;\n 2").replace("360;\n]", "360 {0} 0 -{0} 0;\n]")
    right, wrong = (read(solved.replace("{0}", flow)).checks for flow in ("60", "10"))
    assert all(check.agrees for check in right) and not all(check.agrees for check in wrong)


@pytest.mark.parametrize("in_struct", [True, False])
def test_mat_files(read, tmp_path, in_struct):
    tables = by_powerio(CASE).to_ppc()
    fields = {name: tables[name] for name in ("baseMVA", "bus", "gen", "branch")}
    fields["bus_name"] = np.array(["A", "B}", "C"], object)
    savemat(tmp_path / "a.mat", {"mpc": fields} if in_struct else fields, do_compression=in_struct)
    assert kg.read(tmp_path / "a.mat", balance="none") == read(CASE).grid


def test_mat_files_that_are_refused(tmp_path, monkeypatch):
    savemat(path := tmp_path / "a.mat", {"zeros": np.zeros(100_000)}, do_compression=True)
    whole = path.read_bytes()
    for data, message in ((whole, "no struct"), (whole[:200], "not a whole"), (b"MATLAB 7.3" + whole[10:], "-v7")):
        path.write_bytes(data)
        with pytest.raises(kg.io.ReadError, match=message):
            kg.read(path)
    path.write_bytes(whole)
    monkeypatch.setattr("kuragrid.io.text.MAX_BYTES", 100_000)
    with pytest.raises(kg.io.ReadError, match="size limit"):
        kg.read(path)


def test_a_plan_is_written_into_a_file_with_commas(read, tmp_path):
    text = CASE.replace(" 0 ", ", 0,").replace("0.25", "0.25 ...\n")
    changes = kg.plan(read(text).grid, max_changes=1, mode="add").changes[1]
    kg.io.apply(changes, tmp_path / "a.m", to=tmp_path / "b.m")
    assert len(kg.read(tmp_path / "b.m").circuits) == 3


@pytest.mark.parametrize(("format", "name"), [("powerworld", "a.aux"), ("pslf", "a.epc"), ("egret-json", "a.json")])
def test_other_formats_are_checked(read, format, name):
    reading = read(emitted(format), name)
    assert len(reading.checks) >= 4 and not warnings_of(reading)


def test_a_raw_file_that_powerio_wrote_reads_as_its_source(read):
    reading = read(emitted("psse35"), "a.raw")
    source = read(CASE).grid
    assert not warnings_of(reading)
    np.testing.assert_allclose([*reading.grid.power, *reading.grid.weights], [*source.power, *source.weights])


def test_a_case_with_nothing_to_check_against_says_so(read):
    reading = read(CASE)
    assert not reading.checks and not warnings_of(reading)
    assert any("unverified" in note.text for note in reading.notes)


def test_a_record_that_goes_missing_is_noticed(read):
    text = emitted("pslf").replace("load data [2]", "load data [3]")
    assert "disagrees with the file's loads" in warnings_of(read(text, "a.epc"))


def test_loads_that_are_all_alike_are_suspect():
    buses = "".join(f" {bus} 1 100 0 0 0 1 1 0 230 1 1.1 0.9;\n" for bus in range(2, 8))
    network = by_powerio(CASE.replace(CASE[CASE.index(" 2 1 40") : CASE.index("];")], buses))
    with pytest.raises(kg.io.ReadError, match="all 6 loads as 100 MW"):
        cross_checks.check_plausible(network, Path("a.PWB"), [])
    notes = []
    cross_checks.check_plausible(network, Path("a.uct"), notes)
    assert "may have misread" in notes[0].text and not notes[0].routine


def test_deep_json_is_refused(read):
    with pytest.raises(kg.io.ReadError, match="nested past the limit"):
        read('{"bus":' + "[" * 100_000 + "]" * 100_000 + "}", "a.json")


ANDES = {
    "Bus": [{"idx": 1, "Vn": 220}, {"idx": 2, "Vn": 220}],
    "Line": [
        {"idx": "L1", "u": 1, "bus1": 1, "bus2": 2, "Sn": 50, "Vn1": 110, "x": 0.4},
        {"idx": "L2", "u": 0, "bus1": 1, "bus2": 2, "Sn": 50, "Vn1": 110, "x": 0.4},
    ],
    "PQ": [{"idx": 1, "bus": 2, "p0": 1.5}],
    "Slack": [{"idx": "G", "bus": 1, "Sn": 900, "p0": 1.0}],
    "PV": [{"idx": "S", "bus": 1, "Sn": 60, "p0": 0.5}],
    "GENROU": [{"idx": 1, "bus": 1, "gen": "G", "Sn": 200, "M": 8, "fn": 50}],
    "REGCA1": [{"idx": 1, "bus": 1, "gen": "S"}],
    "TGOV1": [{"idx": 1, "syn": 1}],
}


def test_andes_bases_and_inertia(read, tmp_path):
    book = openpyxl.Workbook()
    for name, devices in ANDES.items():
        sheet = book.create_sheet(name)
        for row in (devices[0], *(device.values() for device in devices)):
            sheet.append(list(row))
    book.save(tmp_path / "a.xlsx")
    grid = kg.read(tmp_path / "a.xlsx")
    np.testing.assert_allclose([*grid.weights, *grid.power, grid.inertia[0]], [5, 1.5, -1.5, 16 / (2 * np.pi * 50)])
    assert read(json.dumps(ANDES), "a.json").grid == grid
    assert kg.io.inspect(tmp_path / "a.xlsx", H=5).grid.inertia[0] == grid.inertia[0]  # none for the converter
    assert "'Motor5'" in warnings_of(read(json.dumps(ANDES | {"Motor5": [{"bus": 2}]}), "a.json"))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["npcc/npcc", "wecc/wecc"])
def test_andes_workbooks_equal_their_raw_files(name):
    andes = pytest.importorskip("andes")
    workbook = andes.get_case(name + ("_full.xlsx" if "wecc" in name else ".xlsx"))
    first, second = (kg.io.inspect(path).grid for path in (workbook, andes.get_case(name + ".raw")))
    np.testing.assert_allclose(first.power, second.power, atol=1e-6)
    np.testing.assert_allclose(first.weights, second.weights, rtol=1e-6)


@pytest.mark.parametrize("format", ["matpower", "powermodels-json", "andes", "powerworld"])
def test_damaged_files_give_a_grid_or_a_read_error(read, format):
    texts = {"matpower": CASE + DC_TABLES, "andes": json.dumps(ANDES)}
    text, name = texts.get(format) or emitted(format), {"matpower": "a.m", "powerworld": "a.aux"}.get(format, "a.json")
    rng, outcomes = random.Random(0), Counter()
    for _ in range(150):
        try:
            outcomes[bool(np.isfinite(read(damaged(text, rng), name).grid.power).all())] += 1
        except kg.io.ReadError:
            outcomes["refused"] += 1
    assert set(outcomes) == {True, "refused"}
