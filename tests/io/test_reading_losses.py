"""Lags, shifts and nodes without inertia, read from files and saved again."""

import networkx as nx
import numpy as np
import powerio
import pytest
from click.testing import CliRunner
from pypower.api import case9, case118, ext2int, makeYbus, ppoption, runpf

import kuragrid as kg
from kuragrid.cli import main
from kuragrid.grid.circuit_changes import CircuitChange
from kuragrid.io.apply.fitting import edits_for

TRIANGLE = "source,target,x,r\na,b,0.2,0.05\nb,c,0.1,0.04\nc,a,0.3,0.03\nb,a,0.4,0.3\n"


def quiet_read(source, **options):
    return kg.io.inspect(source, **options).grid


@pytest.fixture
def listed(tmp_path):
    def write(text, name="lines.csv"):
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return write


def sent(grid, phases):
    """What each node sends into its lines at K = 1, by the model's equation."""
    total = np.zeros(grid.n_nodes)
    for (i, j), weight, lag, shift in zip(grid.edges, grid.weights, grid.lag, grid.shift, strict=True):
        total[i] += weight * (np.sin(lag) + np.sin(phases[i] - phases[j] - shift - lag))
        total[j] += weight * (np.sin(lag) + np.sin(phases[j] - phases[i] + shift - lag))
    return total


def ac_sent(admittance, phases):
    voltages = np.exp(1j * phases)
    return (voltages * np.conj(admittance @ voltages)).real


def random_phases(n):
    return np.random.default_rng(0).uniform(-1, 1, n)


def test_flows_equal_pypowers_at_unit_voltages(matpower_cases):
    """case118 has parallel circuits and taps."""
    case, grid = ext2int(case118()), kg.read(matpower_cases / "case118.m", losses=True)
    admittance, phases = makeYbus(case["baseMVA"], case["bus"], case["branch"])[0], random_phases(118)
    np.testing.assert_allclose(sent(grid, phases), ac_sent(admittance, phases), atol=1e-9)
    assert grid.is_lossy and not kg.read(matpower_cases / "case118.m").is_lossy


def test_a_tap_scales_the_impedance_and_its_shunts_are_left_out(listed):
    grid = quiet_read(listed("source,target,x,r,tap\na,b,0.2,0.05,0.95\n"), power=0, losses=True)
    case, phases = ext2int(case9()), random_phases(2)
    branch = np.array([[0, 1, 0.05, 0.2, 0, 0, 0, 0, 0.95, 0, 1]])
    admittance = makeYbus(100, case["bus"][:2], branch)[0].toarray()
    without_shunts = admittance - np.diag(admittance.sum(axis=1))
    np.testing.assert_allclose(sent(grid, phases), ac_sent(without_shunts, phases))


def test_the_slack_supplies_what_it_does_in_pypowers_ac_flow(matpower_cases):
    case, grid = case9(), kg.read(matpower_cases / "case9.m", losses=True, balance="slack")
    # A generator of no output at every other bus holds all voltages at 1.
    case["gen"] = np.tile(case["gen"][0], (9, 1)).astype(float)
    case["gen"][:, 0], case["gen"][:, 1], case["gen"][:, 5] = range(1, 10), [0, 163, 85, *[0] * 6], 1
    case["bus"][1:, 1] = 2
    del case["gencost"]
    solved, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    assert converged and grid.power[0] == pytest.approx(solved["gen"][0, 1] / 100, abs=1e-7)
    state = kg.steady_state(grid, 1)
    assert np.ptp(state.phases - np.radians(solved["bus"][:, 8])) < 1e-6


@pytest.mark.parametrize("balance", ["scale", "slack", "mean"])
def test_a_balanced_case_locks_at_frequency_zero(matpower_cases, balance):
    grid = quiet_read(matpower_cases / "case118.m", losses=True, balance=balance)
    np.testing.assert_allclose(sent(grid, kg.steady_state(grid, 1).phases), grid.power, atol=1e-7)
    assert grid.power.sum() > 1


def test_a_case_that_cannot_carry_its_load_says_so(listed):
    with pytest.warns(kg.KuragridWarning, match="no operating point with losses"):
        grid = kg.read(listed("source,target,x,r\na,b,1,0.5\n"), power=[2, -2], losses=True)
    assert grid.power.tolist() == [2, -2]


def test_each_island_covers_its_own_losses(listed):
    path = listed("source,target,x,r\na,b,1,0.5\nc,d,1,0.5\n")
    grid = quiet_read(path, power=[0.2, -0.2, 0.1, -0.1], losses=True)
    weight, lag = grid.weights[0], grid.lag[0]
    angles = np.arcsin(np.sin(lag) + np.array([0.2, 0.1]) / weight) - lag
    np.testing.assert_allclose(grid.power[::2], weight * (np.sin(lag) + np.sin(angles - lag)))


def test_pandapower_with_a_three_winding_transformer():
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network(sn_mva=100)
    for kilovolts in (110, 20, 10, 110):
        pp.create_bus(net, kilovolts)
    pp.create_ext_grid(net, 3)
    pp.create_load(net, 1, 10)
    pp.create_line_from_parameters(net, 3, 0, 30, 0.12, 0.39, 0, 1, parallel=2)
    pp.create_transformer3w_from_parameters(net, 0, 1, 2, 110, 20, 10, 63, 40, 25, 10, 11, 12, 0.8, 0.9, 1.1, 0, 0)
    pp.runpp(net, numba=False)
    whole, phases = net._ppc["internal"]["Ybus"].toarray(), random_phases(4)
    without_star = whole[:4, :4] - np.outer(whole[:4, 4], whole[4, :4]) / whole[4, 4]
    np.testing.assert_allclose(sent(quiet_read(net, losses=True), phases), ac_sent(without_star, phases), atol=1e-9)


def test_pypsa():
    net = pytest.importorskip("pypsa").Network()
    net.add("Bus", ["a", "b"], v_nom=380)
    net.add("Line", "ab", bus0="a", bus1="b", x=40, r=30)
    grid = quiet_read(net, losses=True, power=[1, -1])
    np.testing.assert_allclose([grid.weights[0], grid.lag[0]], [380**2 / 100 / 50, np.arctan(0.75)])


def test_psse_gives_the_same_lines_as_matpower(matpower_cases, tmp_path):
    (tmp_path / "case.raw").write_text(powerio.emit(powerio.parse(str(matpower_cases / "case9.m")), "psse").text)
    first, second = (quiet_read(path, losses=True) for path in (matpower_cases / "case9.m", tmp_path / "case.raw"))
    np.testing.assert_allclose([second.lag, second.weights], [first.lag, first.weights])


def test_parallel_circuits_add_as_admittances_and_keep_their_reactances(listed):
    grid = quiet_read(listed(TRIANGLE), power=[1, -0.5, -0.5], repeated="sum", losses=True)
    impedance = 1 / (1 / (0.05 + 0.2j) + 1 / (0.3 + 0.4j))
    assert grid.weights[0] == pytest.approx(1 / abs(impedance))
    assert grid.lag[0] == pytest.approx(np.arctan(impedance.real / impedance.imag))
    np.testing.assert_allclose(grid.circuits.groupby("line").weight.sum(), grid.weights)
    np.testing.assert_allclose(grid.circuit_arrays.series_reactance, [0.2, 0.1, 0.3, 0.4])
    assert "reactance" not in quiet_read(listed(TRIANGLE), power=0, repeated="sum").circuits


@pytest.mark.parametrize("name", ["grid.csv", "grid.graphml"])
def test_a_case_keeps_or_gains_its_losses_after_saving(matpower_cases, tmp_path, name):
    lossy, path = kg.read(matpower_cases / "case118.m", losses=True), tmp_path / name
    kg.write(lossy, path)
    assert kg.read(path) == lossy == kg.read(path, losses=True)
    assert kg.Grid.from_networkx(lossy.to_networkx(), weight="weight") == lossy
    kg.write(kg.read(matpower_cases / "case118.m"), path)
    later = kg.read(path, losses=True)
    np.testing.assert_allclose([later.lag, later.weights], [lossy.lag, lossy.weights])
    np.testing.assert_allclose(sent(later, kg.steady_state(later, 1).phases), later.power, atol=1e-7)


def test_a_removal_planned_with_losses_fits_the_case(matpower_cases):
    lossy, plain = (kg.read(matpower_cases / "case9.m", losses=losses) for losses in (True, False))
    circuit = lossy.circuits.iloc[2]

    def edits(weight):
        work = CircuitChange("remove", circuit.source, circuit.target, circuit.id, weight)
        return edits_for(kg.Changes((), works=(work,), base_power=100), plain, {circuit.id: None})

    assert edits(circuit.weight).share_left == {circuit.id: 0}
    with pytest.raises(ValueError, match="times the reactance"):
        edits(0.9 * circuit.weight)


@pytest.mark.parametrize("text", ["source,target\na,b\n", "source,target,x\na,b,1\n", "source,target,x,r\na,b,1,0\n"])
def test_losses_need_resistances(listed, text):
    with pytest.raises(kg.io.ReadError, match="lines.csv: losses=True needs resistances"):
        kg.read(listed(text), power=[1, -1], losses=True)


def test_unknown_resistances_are_named(listed):
    with pytest.warns(kg.KuragridWarning, match=r"1 circuit of unknown resistance \(2\) as lossless"):
        kg.read(listed("source,target,x,r\na,b,1,0.1\nb,c,1,\n"), power=0, losses=True)
    with pytest.raises(ValueError, match="uniform model has lossless"):
        kg.read(listed(TRIANGLE), losses=True, model="uniform")


def test_the_command_line_flags(matpower_cases):
    path = str(matpower_cases / "case9.m")
    output = CliRunner().invoke(main, ["info", path, "--losses", "--model", "structure_preserving"]).output
    assert "covers the losses" in output and "6 nodes without a machine" in output and "K_c" in output


@pytest.mark.parametrize("name", ["grid.csv", "grid.tsv", "grid.graphml", "folder"])
@pytest.mark.parametrize("seed", range(3))
def test_angles_and_missing_inertia_survive_saving(tmp_path, name, seed):
    rng, grid = np.random.default_rng(seed), kg.generate.erdos_renyi(8, 14, seed=seed)
    edges = rng.permuted(rng.permutation(grid.edges), axis=1)
    grid = grid.replace(edges=edges, lag=rng.random(14), shift=rng.normal(0, 3, 14), inertia=rng.integers(0, 2, 8))
    kg.write(grid, tmp_path / name)
    assert kg.read(tmp_path / name) == grid == kg.Grid.from_networkx(grid.to_networkx())


def test_a_shift_keeps_its_direction_in_an_edited_graph():
    graph = kg.Grid([(2, 1), (0, 1)], [1, 0, -1], shift=[0.3, 0.1], labels="abc").to_networkx()
    graph.remove_node("a")
    graph.add_node("d", power=0, inertia=1, damping=1)
    graph.add_edge("c", "d")
    grid = kg.Grid.from_networkx(nx.convert_node_labels_to_integers(graph))
    assert (grid.edges.tolist(), grid.shift.tolist()) == ([[0, 1], [1, 2]], [-0.3, 0])


@pytest.mark.parametrize("header", ["lag (deg),Shift [°]", "lag_deg,shift_degrees", "lag°,shift (Degrees)"])
def test_degrees(listed, header):
    grid = kg.read(listed(f"source,target,{header}\na,b,9,-30\nb,c,,\n"), power=0)
    np.testing.assert_allclose([grid.lag, grid.shift], np.radians([[9, 0], [-30, 0]]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("shift\na,b,30\n", "line 2: the shift 30 is over half a turn"),
        ("lag (ms)\na,b,1\n", "unit 'ms' of the lag"),
        ("lag\na,b,some\n", "line 2: the lag 'some' is not a finite number"),
        ("shift\na,b,0.1\nb,a,0.1\n", "both directions, with different weights, lags or shifts"),
        ("lag,shift\na,b,0.1,0.1\na,b,0.1,0\n", "losses and different shifts"),
    ],
)
def test_doubtful_angles_are_refused(listed, text, message):
    with pytest.raises(kg.io.ReadError, match=message):
        kg.read(listed(f"source,target,{text}"), power=0)


def test_a_shift_beside_reactances_should_state_its_unit(listed):
    with pytest.warns(kg.KuragridWarning, match="took the shift as radians"):
        kg.read(listed("fbus,tbus,br_x,shift\n1,2,0.1,2\n"), power=0)


def test_a_line_listed_from_both_ends(listed):
    grid = kg.read(listed("source,target,lag,shift\na,b,0.1,0.2\nb,a,0.1,-0.2\n"), power=0)
    assert (grid.weights.tolist(), grid.lag.tolist(), grid.shift.tolist()) == ([1], [0.1], [0.2])


@pytest.mark.parametrize(("lags", "shifts"), [((0.1, 0.5), (0.2, -0.2)), ((0, 0), (0.2, 0.7))])
def test_parallel_rows_carry_the_sum_of_their_flows(listed, lags, shifts):
    rows = list(zip([(0, 1), (1, 0)], (1, 2), lags, shifts, strict=True))
    text = "".join(f"{i},{j},{weight},{lag},{shift}\n" for (i, j), weight, lag, shift in rows)
    grid = quiet_read(listed(f"source,target,weight,lag,shift\n{text}"), power=0, repeated="sum")
    parts = [kg.Grid([ends], [0, 0], weights=weight, lag=lag, shift=shift) for ends, weight, lag, shift in rows]
    np.testing.assert_allclose(sent(grid, [0.9, 0]), sum(sent(part, [0.9, 0]) for part in parts))


@pytest.mark.parametrize(
    "text",
    [
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">'
        '<key id="s" for="edge" attr.name="shift (deg)" attr.type="double"/><graph edgedefault="undirected">'
        '<node id="0"/><node id="1"/><edge source="1" target="0"><data key="s">30</data></edge></graph></graphml>',
        "graph [ node [ id 0 ] node [ id 1 ] edge [ source 1 target 0 shift_deg 30 ] ]",
    ],
)
def test_a_graph_files_shift_runs_from_its_source(listed, text):
    grid = kg.read(listed(text, "graph.txt"), power=0)
    np.testing.assert_allclose(sent(grid, np.radians([0, 30])), 0, atol=1e-15)


def test_a_node_table_may_give_no_inertia(listed):
    lines = listed("source,target\na,b\n")
    assert kg.read(lines, nodes=listed("id,power,inertia\na,1,2\nb,-1,0\n", "n.csv")).inertia.tolist() == [2, 0]
    with pytest.raises(kg.io.ReadError, match="'b'.*neither inertia nor damping"):
        kg.read(lines, nodes=listed("id,power,inertia,damping\na,1,2,1\nb,-1,0,0\n", "n.csv"))


@pytest.mark.parametrize("H", [None, 5])
def test_the_structure_preserving_model(matpower_cases, listed, H):
    usual, grid = (
        kg.read(matpower_cases / "case9.m", H=H, model=name) for name in ("physical", "structure_preserving")
    )
    assert usual.inertia.all() and grid == usual.replace(inertia=usual.inertia * (np.arange(9) < 3))
    small = kg.read(listed("source,target\na,b\n"), power=[-1, 1], H=H, model="structure_preserving")
    assert (small.inertia > 0).tolist() == [False, True]
    with pytest.raises(kg.io.ReadError, match="needs a generator"):
        kg.read(listed("source,target\na,b\n"), power=0, H=H, model="structure_preserving")
