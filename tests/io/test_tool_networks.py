"""Networks that PyPSA and pandapower build, against those tools' own power flows."""

import numpy as np
import pandas as pd
import pytest

import kuragrid as kg

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]
VECTOR_GROUP = np.pi / 6


def dc_error(grid, expected):
    """The largest difference in radians across a line from the angles `expected` by label, vector groups aside."""
    incidence = np.zeros((grid.n_lines, grid.n_nodes))
    np.put_along_axis(incidence, np.asarray(grid.edges), [1, -1], axis=1)
    weighted = incidence.T * grid.weights
    phases = np.linalg.solve((weighted @ incidence)[1:, 1:], (grid.power + weighted @ grid.shift)[1:])
    errors = incidence @ (np.r_[0, phases] - [expected[label] for label in grid.labels])
    return np.abs(errors - VECTOR_GROUP * np.rint(errors / VECTOR_GROUP)).max()


def slack_reading(source, **options):
    reading = kg.io.inspect(source, balance="slack", **options)
    assert reading.checks and all(check.agrees for check in reading.checks), reading.checks
    assert not [part for part in reading.parts if part.fate == "unread"]
    return reading


@pytest.fixture
def network():
    network = pytest.importorskip("pypsa").Network()
    network.set_snapshots(pd.date_range("2030-01-01", periods=2, freq="h"))
    network.add("Bus", list("abcd"), v_nom=220)
    network.add("Line", ["ab", "bc", "ca"], bus0=list("abc"), bus1=list("bca"), x=[10, 20, 30], r=1, s_nom=900)
    network.add("Transformer", "t", bus0="c", bus1="d", x=0.1, s_nom=900, tap_ratio=1.05)
    network.add("Generator", "dear", bus="b", p_nom=500, marginal_cost=9)
    network.add("Generator", "cheap", bus="a", p_nom=500, marginal_cost=1, control="Slack")
    network.add("Load", "l", bus="d", p_set=[140, 190])
    return network


def every_form(network, folder):
    network.export_to_netcdf(folder / "network.nc")
    network.export_to_csv_folder(folder / "csv")
    return network, folder / "network.nc", folder / "csv"


def test_every_pypsa_component_before_and_after_its_power_flow(network, tmp_path):
    network.add("Bus", "heat", carrier="heat")
    network.add("Bus", ["+", "-"], carrier="DC", v_nom=400)
    network.add("Line", "cable", bus0="+", bus1="-", r=2)
    network.add("Line", "off", bus0="a", bus1="d", x=1, active=False)
    network.add("Transformer", "shifter", bus0="d", bus1="b", x=0.2, s_nom=300, phase_shift=7)
    network.add("Generator", "second slack", bus="c", p_set=12, control="Slack")
    network.add("Generator", "pump", bus="c", p_set=3, sign=-1)
    network.add("StorageUnit", "s", bus="b", p_set=[5, -8])
    network.add("Store", "e", bus="c", p_set=4)
    network.add("ShuntImpedance", "x", bus="d", g=1e-4)
    network.add("Link", ["in", "out"], bus0=["a", "-"], bus1=["+", "d"], p_set=25)
    network.add("Link", "k", bus0="b", bus1="heat", bus2="d", p_set=30, efficiency=0.3, efficiency2=[0.5, 0.6])
    network.add("Process", "p", bus0="c", bus1="b", bus2="heat", p_set=10, rate0=-2, rate1=[1.0, 1.5], rate2=0.2)
    grids = [slack_reading(source, snapshot=1).grid for source in every_form(network, tmp_path)]
    network.lpf()
    for source in every_form(network, tmp_path):
        reading = slack_reading(source, snapshot="2030-01-01 01:00")
        assert {"solved flows", "solved angles"} <= {check.what for check in reading.checks}
        grids.append(reading.grid)
    for grid in grids:
        assert grid.labels == tuple("abcd") and dc_error(grid, network.buses_t.v_ang.iloc[1]) < 1e-9


def test_an_optimised_pypsa_network_with_periods(network, tmp_path):
    network.investment_periods = [2030, 2040]
    network.generators.loc["cheap", ["build_year", "lifetime"]] = 2000, 35
    network.add("Line", "new", bus0="b", bus1="d", x=15, s_nom=900, build_year=2040)
    network.optimize(multi_investment_periods=True, log_to_console=False)
    for source in every_form(network, tmp_path):
        early, late = (slack_reading(source, snapshot=(year, 1)).grid for year in (2030, 2040))
        assert (early.n_lines, late.n_lines) == (4, 5)
        assert [*early.power, *late.power] == pytest.approx([1.9, 0, 0, -1.9, 0, 1.9, 0, -1.9])


def test_pypsa_scenarios(network, tmp_path):
    network.set_scenarios({"low": 0.5, "high": 0.5})
    network.loads_t.p_set["high", "l"] *= 2
    network.export_to_netcdf(tmp_path / "network.nc")
    for source in (network, tmp_path / "network.nc"):
        loads = [-slack_reading(source, snapshot=choice).grid.power[3] for choice in (None, "high", ("high", 1))]
        assert loads == pytest.approx([1.4, 2.8, 3.8])


@pytest.fixture
def pandapower():
    return pytest.importorskip("pandapower")


def assert_equals_dc_flow(pandapower, net, folder):
    pandapower.rundcpp(net)
    pandapower.to_json(net, str(folder / "net.json"))
    for source in (net, folder / "net.json"):
        assert dc_error(slack_reading(source).grid, np.radians(net.res_bus.va_degree)) < 1e-6


@pytest.mark.parametrize("name", ["case89pegase", "example_multivoltage", "create_cigre_network_hv", "mv_oberrhein"])
def test_pandapowers_networks_with_their_shifts(pandapower, tmp_path, name):
    assert_equals_dc_flow(pandapower, getattr(pytest.importorskip("pandapower.networks"), name)(), tmp_path)


@pytest.fixture
def net(pandapower):
    net = pandapower.create_empty_network(sn_mva=10)
    pandapower.create_buses(net, 4, 110)
    pandapower.create_ext_grid(net, 0)
    pandapower.create_lines_from_parameters(net, [0, 1, 2], [1, 2, 3], 30, 0.01, 0.4, 0, 1)
    pandapower.create_load(net, 3, 30, scaling=0.9)
    return net


TAPS = [
    {"tap_changer_type": "Ideal", "tap_step_degree": 2},
    {"tap_changer_type": "Ideal", "tap_step_percent": 2},
    {"tap_changer_type": "Symmetrical", "tap_step_percent": 2, "tap_step_degree": 90},
    {"tap_changer_type": "Ratio", "tap_step_percent": 2, "tap_step_degree": 60},
]


def test_pandapowers_phase_shifters(pandapower, net, tmp_path):
    position = {"tap_neutral": 1, "tap_pos": 3}
    for tap in TAPS:
        for side in ("hv", "lv"):
            data = 0, 2, 40, 110, 112, 0.3, 12, 20, 0.1
            pandapower.create_transformer_from_parameters(net, *data, shift_degree=1, tap_side=side, **position, **tap)
    assert_equals_dc_flow(pandapower, net, tmp_path)


@pytest.mark.parametrize(("tap", "at_star"), [(TAPS[0], False), (TAPS[3], False), (TAPS[3], True)])
def test_pandapowers_three_winding_phase_shifters(pandapower, net, tmp_path, tap, at_star):
    data = 0, 2, 3, 110, 111, 109, 60, 40, 30, 10, 11, 12, 0.3, 0.3, 0.3, 20, 0.1
    for steps, side in enumerate(("hv", "mv", "lv"), 1):
        taps = {"tap_side": side, "tap_neutral": 0, "tap_pos": steps, "tap_at_star_point": at_star, **tap}
        pandapower.create_transformer3w_from_parameters(net, *data, shift_mv_degree=2, shift_lv_degree=-3, **taps)
    assert_equals_dc_flow(pandapower, net, tmp_path)


def test_pandapowers_other_elements(pandapower, net, tmp_path):
    tap = {"tap_side": "lv", "tap_neutral": 0, "tap_pos": 1, "tap_changer_type": "Tabular"}
    table = {"tap_dependency_table": True, "id_characteristic_table": 0}
    pandapower.create_transformer_from_parameters(net, 0, 2, 40, 110, 110, 0.3, 12, 0, 0, **tap, **table)
    entries = {"id_characteristic": 0, "step": [0, 1], "voltage_ratio": [1, 1.04], "angle_deg": [0, 3]}
    net["trafo_characteristic_table"] = pd.DataFrame(entries | {"vk_percent": [12, 14], "vkr_percent": 0.3})
    pandapower.create_motor(net, 1, 2, 0.9, efficiency_percent=90, loading_percent=80, scaling=0.5)
    pandapower.create_storage(net, 2, -3, 10, scaling=2)
    pandapower.create_sgen(net, 2, 7, scaling=0.3)
    pandapower.create_ward(net, 1, 1, 0, 2, 0)
    pandapower.create_xward(net, 2, 1, 0, 2, 0, 1, 5, 1)
    pandapower.create_shunt(net, 3, 1, p_mw=0.5, step=2, max_step=2, vn_kv=100)
    pandapower.create_impedance(net, 1, 3, 0.01, 0.2, 50)
    pandapower.create_dcline(net, 3, 1, -9, 2, 0.1, 1, 1)
    pandapower.create_svc(net, 2, 1, -10, 1, 140)
    assert_equals_dc_flow(pandapower, net, tmp_path)


def test_converters_and_series_capacitors_against_pandapowers_ac_flow(pandapower, net):
    """Its DC flow leaves out a TCSC, so the small errors here are those of voltage and resistance."""
    ends = [pandapower.create_bus_dc(net, 150) for _ in range(2)]
    pandapower.create_line_dc_from_parameters(net, *ends, 10, 0.01, 1)
    for bus, end, mode, value in zip((1, 3), ends, ("vm_pu", "p_mw"), (1, 12), strict=True):
        controls = {"control_mode_ac": "q_mvar", "control_value_ac": 0, "control_mode_dc": mode}
        pandapower.create_vsc(net, bus, end, 0.01, 5, 0.01, control_value_dc=value, **controls)
    pandapower.create_tcsc(net, 0, 2, 10, -100, 0, 100, controllable=False)
    before = slack_reading(net).grid
    pandapower.runpp(net, numba=False)
    for grid in (before, slack_reading(net).grid):
        assert dc_error(grid, np.radians(net.res_bus.va_degree)) < 1e-4
