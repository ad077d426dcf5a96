"""Power-flow cases, checked against each format's own tools."""

import json
import pickle
import re
import warnings

import numpy as np
import powerio
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import kuragrid as kg


def quiet_read(source, **options):
    return kg.io.inspect(source, **options).grid


def notes(source, **options):
    return "\n".join(note.text for note in kg.io.inspect(source, **options).notes)


def dc_phases(grid):
    """The small-angle phases at K = 1."""
    incidence = sparse.csc_array(
        (np.tile([1, -1], grid.n_lines), (grid.edges.ravel(), np.arange(grid.n_lines).repeat(2)))
    )
    laplacian = (incidence * grid.weights) @ incidence.T
    pulls = grid.power + incidence @ (grid.weights * grid.shift)
    return np.r_[0, spsolve(laplacian.tocsc()[1:, 1:], pulls[1:])]


def assert_dc_phases(grid, expected, tolerance=1e-6):
    """`expected` maps labels to radians."""
    assert np.ptp(dc_phases(grid) - [expected[label] for label in grid.labels]) < tolerance


def test_case118(matpower_cases):
    grid = kg.read(matpower_cases / "case118.m")
    assert (grid.n_nodes, grid.n_lines, grid.labels[:2], grid.names[0]) == (118, 179, (1, 2), "Riversde V2")
    assert grid.weights[0] == pytest.approx(1 / 0.0999)
    assert grid.power[0] == pytest.approx(-0.51)
    assert abs(grid.power.sum()) < 1e-10


def test_uniform_model(matpower_cases):
    physical, uniform = (kg.read(matpower_cases / "case118.m", model=model) for model in ("physical", "uniform"))
    generators = physical.power > 0
    assert (uniform.weights == 1).all() and (uniform.power[~generators] == -1).all()
    np.testing.assert_allclose(uniform.power[generators], (~generators).sum() / generators.sum())


def matpower_tables(path):
    """The case as PYPOWER takes it, parsed without powerio."""
    text, names = re.sub(r"%.*", "", path.read_text(errors="replace")), {"sqrt": np.sqrt}
    case = {"version": "2", "baseMVA": float(eval(re.search(r"mpc.baseMVA\s*=(.*);", text)[1]))}
    for name in ("bus", "gen", "branch"):
        rows = re.split(r"[;\n]", re.search(rf"mpc\.{name}\s*=\s*\[(.*?)\]", text, re.DOTALL)[1])
        case[name] = np.array(
            [[eval(w, names) if "/" in w else float(w) for w in row.split()] for row in rows if row.strip()]
        )
    if "Vbase^2" in text:
        case["branch"][:, 2:4] /= case["bus"][0, 9] ** 2 / case["baseMVA"]
    if "[PD, QD]) / 1e3" in text:
        case["bus"][:, 2] *= 0.85e-3 if "pf = 0.85" in text else 1e-3
    return case


def check_against_pypower(path):
    """Returns whether the phases are equal. If not, a note must give the error of the negative lines that remain."""
    import networkx as nx

    pypower, case = pytest.importorskip("pypower.api"), matpower_tables(path)
    live = case["branch"][case["branch"][:, 10] > 0]
    graph = nx.Graph(live[:, :2].tolist())
    graph = graph.subgraph(max(nx.connected_components(graph), key=len))
    reading = kg.io.inspect(path, balance="slack")
    grid, said = reading.grid, " ".join(note.text for note in reading.notes)
    assert all(check.agrees for check in reading.checks), path.name
    assert 0 < kg.critical_coupling(grid) < np.inf, path.name
    if (live[:, 3] > 0).all():
        assert (grid.n_nodes, grid.n_lines) == (len(graph), graph.size()), path.name
    case["gen"] = np.pad(case["gen"], [(0, 0), (0, max(0, 21 - case["gen"].shape[1]))])
    with warnings.catch_warnings(action="ignore"):
        solved = pypower.rundcpf(case, pypower.ppoption(VERBOSE=0, OUT_ALL=0))[0]["bus"]
    expected = dict(zip(solved[:, 0], np.radians(solved[:, 8]), strict=True))
    if stated := re.search(r"could not be eliminated .*? by up to ([\d.e-]+)°", said):
        errors = (dc_phases(grid) - [expected[label] for label in grid.labels])[grid.edges]
        assert np.degrees(np.ptp(errors, axis=1).max()) == pytest.approx(float(stated[1]), rel=0.25), path.name
        return False
    assert_dc_phases(grid, expected)
    return True


@pytest.mark.parametrize(
    "name",
    [
        "case9",
        "case14",
        "case118",
        "case89pegase",
        "case145",
        "case300",
        "case33bw",
        "case141",
        "case533mt_hi",
        "case16ci",
    ],
)
def test_phases_equal_pypowers(matpower_cases, name):
    assert check_against_pypower(matpower_cases / f"{name}.m")


@pytest.mark.slow
def test_every_matpower_case(matpower_cases):
    cases = [path for path in sorted(matpower_cases.glob("case*.m")) if len(matpower_tables(path)["bus"]) <= 15_000]
    compared = sum(map(check_against_pypower, cases))
    print(f"{len(cases)} cases load, {compared} compared")
    assert compared >= len(cases) - 5
    for path in set(matpower_cases.glob("*.m")) - set(matpower_cases.glob("case*.m")):
        with pytest.raises(kg.io.ReadError):
            kg.read(path)


ODD_CASE = """function mpc = odd
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
 1 3 0 0 0 0 1 1 0 220 1 1.1 0.9;
 2 1 30 0 0 0 1 1 0 220 1 1.1 0.9;
 3 1 20 0 0 0 1 1 0 220 1 1.1 0.9;
 4 1 50 0 0 0 1 1 0 220 1 1.1 0.9;
 5 4 70 0 0 0 1 1 0 220 1 1.1 0.9;
 6 1 10 0 0 0 1 1 0 220 1 1.1 0.9;
];
mpc.gen = [
 1 100 0 0 0 1 100 1 200 0;
 2 99 0 0 0 1 100 0 200 0;
];
mpc.branch = [
 1 2 0 0.1 0 0 0 0 0 0 1 -360 360;
 2 1 0 0.1 0 0 0 0 2 5 1 -360 360;
 2 3 0 0 0 0 0 0 0 0 1 -360 360;
 3 4 0 -0.25 0 0 0 0 0 0 1 -360 360;
 4 5 0 0.1 0 0 0 0 0 0 1 -360 360;
 4 6 0 0.1 0 0 0 0 0 0 0 -360 360;
];
mpc.dcline = [
 1 4 1 10 10 0 0 1 1 0 20 0 0 0 0 0 0;
];
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_every_oddity_has_its_stated_treatment(tmp_path, encoding):
    (path := tmp_path / "odd.m").write_text(ODD_CASE, encoding)
    with pytest.warns(kg.KuragridWarning) as caught:
        grid = kg.read(path)
    assert grid.labels == (1, 2, 4)
    np.testing.assert_allclose([*grid.weights, *grid.power], [15, 4, 0.9, -0.5, -0.4])
    for phrase in ("isolated", "DC link", "merged 1 bus", "negative reactance", "outside the largest"):
        assert phrase in str(caught[0].message)


@pytest.mark.parametrize(
    "code", ["mpc.branch(:, 4) = mpc.branch(:, 4) * 2;", "system('touch ran');", "mpc = scale_load(2, mpc);"]
)
def test_unknown_code_is_refused(tmp_path, code):
    (path := tmp_path / "odd.m").write_text(ODD_CASE + code)
    with pytest.raises(kg.io.ReadError, match="line 27.*never executed"):
        kg.read(path)


@pytest.mark.parametrize(
    ("format", "name"),
    [
        ("psse", "a.RAW"),
        ("psse35", "a.raw"),
        ("powermodels-json", "a.json"),
        ("egret-json", "a.json"),
        ("powerworld", "a.aux"),
        ("pslf", "a.epc"),
    ],
)
def test_other_formats_give_the_same_model(matpower_cases, tmp_path, format, name):
    source = matpower_cases / "case14.m"
    (tmp_path / name).write_text(powerio.emit(powerio.parse(source), format).text)
    expected = kg.read(source)
    phases = dc_phases(expected)
    assert_dc_phases(quiet_read(tmp_path / name), dict(zip(expected.labels, phases, strict=True)))


def test_inertia_from_H(matpower_cases, tmp_path):
    module = powerio.parse(matpower_cases / "case9.m")
    (tmp_path / "a.raw").write_text(powerio.emit(module, "psse").text)
    (tmp_path / "a.dyr").write_text(
        "1 'GENCLS' 1 23.64 0 /\n2 'GENROU' 1 6 0.05 0.5 0.05\n 6.4 0 1.8 / comment\n2 'SEXS' 1 0.1 /"
    )
    document = json.loads(powerio.emit(module, "powermodels-json").text)
    document["gen"]["1"]["H"], document["gen"]["2"]["H"] = 23.64, 6.4
    (tmp_path / "a.json").write_text(json.dumps(document))
    for name in ("a.raw", "a.json"):
        np.testing.assert_allclose(
            quiet_read(tmp_path / name).inertia[:3], np.array([23.64, 6.4, 1.502]) / (np.pi * 60)
        )


def test_pickles_are_never_opened(tmp_path):
    for name in ("net.p", "net.json"):
        (tmp_path / name).write_bytes(pickle.dumps({"bus": []}))
        with pytest.raises(kg.io.ReadError, match="is a pickle"):
            kg.read(tmp_path / name)


PANDAPOWER = ["case9", "case118", "example_simple", "example_multivoltage", "create_cigre_network_mv"]
MORE_PANDAPOWER = [
    "case14",
    "case24_ieee_rts",
    "case30",
    "case33bw",
    "case39",
    "case57",
    "case_illinois200",
    "case1354pegase",
    "GBnetwork",
    "GBreducednetwork",
    "iceland",
    "mv_oberrhein",
    "create_cigre_network_hv",
    "create_cigre_network_lv",
    "simple_mv_open_ring_net",
    "create_kerber_dorfnetz",
]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name", [*PANDAPOWER, *(pytest.param(name, marks=pytest.mark.slow) for name in MORE_PANDAPOWER)]
)
def test_phases_equal_pandapowers(tmp_path, name):
    pandapower = pytest.importorskip("pandapower")
    net = getattr(pytest.importorskip("pandapower.networks"), name)()
    net.trafo["shift_degree"] = net.trafo3w["shift_mv_degree"] = net.trafo3w["shift_lv_degree"] = 0.0  # not modelled
    net.line["x_ohm_per_km"] = net.line["x_ohm_per_km"].abs()  # the stated treatment of Iceland's series capacitor
    pandapower.to_json(net, str(tmp_path / "net.json"))
    grids = [quiet_read(source, balance="slack") for source in (net, tmp_path / "net.json")]
    pandapower.rundcpp(net)
    for grid in grids:
        assert_dc_phases(grid, np.radians(net.res_bus.va_degree))
    assert quiet_read(net).is_connected


@pytest.mark.filterwarnings("ignore")
def test_pandapower_json_after_other_tools_rewrote_it(tmp_path):
    net, path = pytest.importorskip("pandapower.networks").example_multivoltage(), tmp_path / "net.json"
    content = json.loads(pytest.importorskip("pandapower").to_json(net))
    path.write_text(json.dumps(dict(reversed(content.items()))))
    assert quiet_read(path).labels == quiet_read(net).labels
    content["_object"]["sn_mva"] = "1"
    path.write_text(json.dumps(content))
    with pytest.raises(ValueError, match="net.json: .*number saved as text"):
        quiet_read(path)


@pytest.mark.filterwarnings("ignore")
def test_phases_equal_pypsas(tmp_path):
    network = pytest.importorskip("pypsa").Network()
    network.set_snapshots(["night", "day"])
    network.add("Bus", ["a", "NA", "007"], v_nom=220, x=[1, 2, 3], y=50)
    network.add("Bus", ["d", "e"], v_nom=110, x=4, y=[50, 51])
    network.add("Line", ["1", "2"], bus0=["a", "NA"], bus1=["NA", "007"], x=[10, 20])
    network.add("Line", "3", bus0="a", bus1="007", type="490-AL1/64-ST1A 220.0", length=80, num_parallel=2)
    network.add("Transformer", "t", bus0="007", bus1="d", x=0.1, s_nom=200, tap_ratio=1.05)
    network.add("Transformer", "u", bus0="NA", bus1="e", type="100 MVA 220/110 kV", tap_position=2)
    network.add("Generator", ["g", "h"], bus=["a", "e"], p_set=[10, 20], control=["Slack", "PQ"])
    network.add("Load", "l", bus="d", p_set=[40, 90])
    network.add("Link", "k", bus0="a", bus1="d", p_set=15, efficiency=0.9)
    network.export_to_csv_folder(tmp_path)
    grids = [quiet_read(source, balance="slack", snapshot=when) for source, when in ((network, 1), (tmp_path, "day"))]
    network.lpf()
    for grid in grids:
        assert_dc_phases(grid, network.buses_t.v_ang.loc["day"])
        assert grid.geographic and grid.labels[:3] == ("a", "NA", "007")
    with pytest.raises(ValueError, match="snapshot must be a position below 2"):
        kg.read(tmp_path, snapshot="noon")


def test_pantagruel(data):
    grid = quiet_read(data / "pantagruel" / "spain.json")
    assert (grid.n_nodes, grid.n_lines, grid.geographic, grid.names[0]) == (908, 1163, True, "Pierola")
    assert "pexp" in notes(data / "pantagruel" / "spain.json")


@pytest.mark.filterwarnings("ignore")
def test_scigrid(data):
    grid = quiet_read(data / "scigrid_de", snapshot="2011-01-01 12:00")
    assert (grid.n_nodes, grid.n_lines, grid.geographic) == (585, 801, True)
    assert grid != quiet_read(data / "scigrid_de")
    network = pytest.importorskip("pypsa").Network(data / "scigrid_de")
    network.calculate_dependent_values()
    assert grid.weights.sum() == pytest.approx(
        sum((0.01 / part.x_pu_eff).sum() for part in (network.lines, network.transformers))
    )


def test_re_europe_needs_powers(data):
    with pytest.raises(kg.io.MissingPowerError):
        kg.read(data / "re_europe")
    grid = kg.read(data / "re_europe", power="centralised")
    assert (grid.n_nodes, grid.n_lines, grid.geographic) == (1494, 2156, True)
