"""PyPSA folders and NetCDF files that are written here, so that PyPSA itself is not needed."""

import random

import h5py
import numpy as np
import pytest
import xarray as xr

import kuragrid as kg

CHAIN = {
    "buses": "name,v_nom,carrier\na,100,AC\nb,100,AC\nc,100,AC",
    "lines": "name,bus0,bus1,x\nab,a,b,10\nbc,b,c,50",
    "generators": "name,bus,p_set,p_nom\ng,a,150,300\nh,b,50,100",
    "loads": "name,bus,p_set\nl,c,200",
}
TWO_HOURS = ",snapshot\n0,night\n1,day"
PERIODS = ",period,timestep\n0,2020,winter\n1,2020,summer\n2,2040,winter\n3,2040,summer"


@pytest.fixture
def folder(tmp_path):
    def write(**tables):
        """A double underscore in a name stands for the hyphen of a time series."""
        for name, text in (CHAIN | tables).items():
            (tmp_path / f"{name.replace('__', '-')}.csv").write_text(text + "\n")
        return tmp_path

    return write


def megawatts(source, **options):
    return pytest.approx(list(100 * kg.io.inspect(source, balance="none", **options).grid.power))


def warnings_of(source, **options):
    return "; ".join(note.text for note in kg.io.inspect(source, **options).notes if not note.routine)


def test_an_ordinary_folder_is_checked_and_gives_no_warning(folder):
    reading = kg.io.inspect(folder(carriers="name,color\nAC,red"))
    assert not warnings_of(folder())
    assert reading.checks and all(check.agrees for check in reading.checks)
    assert {(part.name, part.fate) for part in reading.parts} >= {("carriers", "irrelevant"), ("p_set", "used")}


def test_unknown_tables_and_series_are_reported(folder):
    path = folder(wormholes="name,bus\nw,a", loads__boost=",l\n0,2", loads__p_set=",m\n0,5")
    for name in ("'wormholes'", "'loads-boost'", "values for 'm'"):
        assert name in warnings_of(path)


def test_every_port_of_a_link_counts_with_its_efficiency_at_that_time(folder):
    path = folder(
        snapshots=TWO_HOURS,
        links="name,bus0,bus1,bus2,bus3,p_set,efficiency,efficiency3\nk,a,b,c,b,100,0.2,-0.1\nm,a,b,,,10,1,1",
        links__efficiency2=",k\n0,0.7\n1,0.5",
    )
    assert megawatts(path, snapshot="night") == [40, 70, -130]
    assert megawatts(path, snapshot="day") == [40, 70, -150]


def test_a_process_has_a_rate_at_each_port(folder):
    assert megawatts(folder(processes="name,bus0,bus1,bus2,p_set,rate0,rate2\nk,a,b,c,10,-3,1.5")) == [120, 60, -185]


def test_storage_shunts_signs_and_inactive_elements(folder):
    path = folder(
        generators="name,bus,p_set,sign,active\ng,a,150000,0.001,True\npump,b,5,-1,True\noff,b,99,1,False",
        storage_units="name,bus,p_set\ns,b,-20",
        stores="name,bus,p_set,sign\ne,c,7,1\nf,c,2,-1",
        shunt_impedances="name,bus,g,sign\nx,a,0.001,-1\ny,c,0.0001,1",
    )
    assert megawatts(path) == [140, -25, -194]


def test_buses_of_other_carriers_are_no_nodes(folder):
    tables = {
        "buses": CHAIN["buses"] + "\ngas,1,gas\nheat,1,heat\nd,100,DC\ne,100,DC",
        "lines": "name,bus0,bus1,x,r\nab,a,b,10,0\nbc,b,c,50,0\nde,d,e,0,1",
        "generators": "name,bus,p_set\nwell,gas,500",
        "links": "name,bus0,bus1,bus2,p_set,p_nom,efficiency,efficiency2\n"
        "chp,gas,a,heat,500,600,0.4,0.3\nin,a,d,,30,50,1,1\nout,e,c,,30,50,1,1",
    }
    path = folder(**tables, loads="name,bus,p_set\nl,c,200\nwarmth,heat,150")
    assert megawatts(path, islands="keep") == [170, 0, -170]
    assert not warnings_of(path)
    assert kg.read(path, H=5, model="structure_preserving").inertia.nonzero()[0].tolist() == [0]
    assert "no link carries 40 MW" in warnings_of(folder(**tables, loads="name,bus,p_set\nl,c,200\nwarmth,heat,190"))


@pytest.mark.parametrize("snapshot", [3, "2040", 2040, (2040, "summer"), "2040, 1"])
def test_assets_exist_from_their_build_year_for_their_lifetime(folder, snapshot):
    path = folder(
        snapshots=PERIODS,
        lines="name,bus0,bus1,x,build_year\nab,a,b,10,0\nbc,b,c,50,2020\nac,a,c,20,2021",
        generators="name,bus,p_set,build_year,lifetime\nold,a,200,2000,40\nnew,b,200,2040,inf",
    )
    assert megawatts(path) == [200, 0, -200] and kg.io.inspect(path).grid.n_lines == 2
    assert "investment period 2020" in warnings_of(path)
    assert megawatts(path, snapshot=snapshot) == [0, 200, -200]
    assert kg.io.inspect(path, snapshot=snapshot).grid.n_lines == 3


def test_years_do_not_count_without_periods(folder):
    assert megawatts(folder(generators="name,bus,p_set,build_year,lifetime\ng,a,200,2050,1")) == [200, 0, -200]


def test_a_result_that_is_left_out_is_zero_but_only_where_solved(folder):
    path = folder(snapshots=TWO_HOURS, generators__p=",g\n0,200\n1,0", links="name,bus0,bus1,p_set\nk,a,c,10")
    assert megawatts(path, snapshot=0) == [200, 0, -200]
    assert megawatts(path, snapshot=1) == [140, 50, -190]


def test_solved_flows_and_angles_are_checked(folder):
    solved = {"lines__p0": ",ab,bc\n0,15,20", "buses__v_ang": ",b,c\n0,-0.015,-0.115", "generators__p": ",g,h\n0,15,5"}
    checks = kg.io.inspect(folder(**solved, loads="name,bus,p_set\nl,c,20")).checks
    assert {check.what for check in checks if check.agrees} >= {"solved flows", "solved angles"}
    assert "solved flows" in warnings_of(folder(**solved, loads="name,bus,p_set\nl,b,20"))


def test_changing_the_lines_of_a_solved_network_gives_no_warning(folder):
    path = folder(
        lines="name,bus0,bus1,x,active\nab,a,b,10,True\nbc,b,c,50,False\nac,a,c,5,True",
        lines__p0=",ab,bc\n0,150,200",
        buses__v_ang=",b,c\n0,-0.15,-1.15",
        generators__p=",g,h\n0,150,50",
    )
    assert not warnings_of(path) and "solved flows" in {check.what for check in kg.io.inspect(path).checks}


def test_rows_of_a_series_are_matched_by_label(folder):
    assert megawatts(folder(snapshots=TWO_HOURS, loads__p_set=",l\n1,90\n0,40"), snapshot="night") == [150, 50, -40]


def test_a_spreadsheets_spellings(folder):
    path = folder(generators="Name,Bus,P_SET ,Active,,\n\ng,a, 150,TRUE,,\n,,,,,\nh,b,50,FALSE,,")
    assert megawatts(path) == [150, 0, -200]
    path = folder(generators="P Set,bus,name\n150,a,g", loads__p_set=", L\n0,70")
    assert megawatts(path) == [150, 0, -70]


def test_a_blank_voltage_is_reported(folder):
    assert "v_nom is blank, at bus 'a'" in warnings_of(folder(buses="name,v_nom\na,\nb,100\nc,100"))


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"loads": "name,bus,p_set\nl,c,2OO"}, r"loads.csv, line 2: p_set must be a number"),
        ({"loads": "name,bus,p_set\nl,C,200"}, r"loads.csv, line 2: its bus is 'C'"),
        ({"loads": "name,bus,p_set\nl,c,1,5"}, r"loads.csv, line 2: 4 cells"),
        ({"loads": "name,bus,p_set\nl,c,1\nl,b,1"}, r"loads.csv, line 3: 'l' is listed twice"),
        ({"loads": "name,bus,p_set (kW)\nl,c,1"}, r"loads.csv, line 2: .*fixed units"),
        ({"loads": "name,bus,active\nl,c,off"}, r"loads.csv, line 2: active must be True or False"),
        ({"buses": "name;v_nom\na;100"}, r"buses.csv, line 1: .*commas"),
        ({"buses": "Buses,\nname,v_nom\na,100"}, r"buses.csv, line 2: .*header must come first"),
        ({"transformers": "name,bus0,bus1,x\nt,a,c,0.1"}, r"transformers.csv, line 2: .*s_nom"),
        ({"snapshots": TWO_HOURS, "loads__p_set": ",l\n0,1"}, r"loads-p_set.csv has 1 row for 2 snapshots"),
    ],
)
def test_errors_name_the_place(folder, tables, message):
    with pytest.raises(kg.io.ReadError, match=message):
        kg.read(folder(**tables))


def stochastic_dataset():
    def static(component, values):
        return ("scenario", f"{component}_i"), np.array([values, values])

    names = {
        "buses_i": ["a", "b"],
        "lines_i": ["ab"],
        "generators_i": ["g"],
        "loads_i": ["l"],
        "loads_t_p_set_i": ["l"],
    }
    variables = {
        "snapshots_snapshot": ("snapshots", np.array(["2030-01-01T00", "2030-01-01T12"], "datetime64[ns]")),
        "buses_v_nom": static("buses", [100.0, 100.0]),
        "lines_bus0": static("lines", ["a"]),
        "lines_bus1": static("lines", ["b"]),
        "lines_x": (("scenario", "lines_i"), [[10.0], [20.0]]),
        "generators_bus": static("generators", ["a"]),
        "generators_p_set": static("generators", [10.0]),
        "loads_bus": static("loads", ["b"]),
        "loads_t_p_set": (("snapshots", "scenario", "loads_t_p_set_i"), [[[1.0], [2.0]], [[3.0], [4.0]]]),
    }
    return xr.Dataset(variables, names | {"snapshots": [0, 1], "scenario": ["low", "high"]})


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_netcdf_with_scenarios(tmp_path, engine):
    stochastic_dataset().to_netcdf(path := tmp_path / "network.nc", engine=engine)
    assert megawatts(path) == [10, -1] and "took scenario 'low' of 2" in warnings_of(path)
    for snapshot, load in ((1, 3), ("high", 2), (("high", 1), 4), ("high, 2030-01-01 12:00", 4)):
        assert megawatts(path, snapshot=snapshot) == [10, -load]
    assert kg.read(path, snapshot=("high", 0), balance="slack").weights == pytest.approx([5])
    with pytest.raises(ValueError, match=r"a scenario \(low, high\)"):
        kg.read(path, snapshot="middle")


def test_other_hdf5_files_are_refused(tmp_path):
    def refusal(fill):
        with h5py.File(path := tmp_path / "file.nc", "w") as file:
            fill(file)
        with pytest.raises(kg.io.ReadError) as caught:
            kg.read(path)
        return str(caught.value)

    assert "not a PyPSA network" in refusal(lambda file: file.create_dataset("rain", data=[1]))
    assert "kg.load" in refusal(lambda file: file.attrs.create("kuragrid_format", 3))
    assert "pickles" in refusal(lambda file: file.attrs.create("PYTABLES_FORMAT_VERSION", "2.1"))
    assert "size limit" in refusal(lambda file: file.create_dataset("buses_i", (10**10,), float, compression="gzip"))
    assert "link to other data" in refusal(lambda file: file.update(buses_i=h5py.ExternalLink("other.nc", "/x")))


def outcome(path):
    try:
        return "grid" if np.isfinite(kg.io.inspect(path).grid.power).all() else "not finite"
    except kg.io.ReadError:
        return "refused"


def test_damaged_folders_give_a_grid_or_a_read_error(folder):
    tables = CHAIN | {
        "snapshots": PERIODS,
        "loads__p_set": ",l\n0,1\n1,2\n2,3\n3,4",
        "links": "name,bus0,bus1,bus2,p_set,efficiency2,lifetime\nk,a,b,c,10,0.5,9999",
        "transformers": "name,bus0,bus1,x,s_nom,tap_ratio,phase_shift\nt,a,c,0.1,100,1.1,5",
    }
    pieces = ["", ",", "\n", '"', "-", "0", "nan", "inf", "1e-320", "1e99", "DC", "é", " "]
    generator, outcomes = random.Random(0), set()
    for _ in range(200):
        name = generator.choice(list(tables))
        start = generator.randrange(len(text := tables[name]))
        damaged = text[:start] + generator.choice(pieces) + text[start + generator.choice([0, 1, 3, 99]) :]
        outcomes.add(outcome(folder(**tables | {name: damaged})))
    assert outcomes == {"grid", "refused"}


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
@pytest.mark.filterwarnings("ignore:Cannot close a netcdf_file", "ignore::xarray.SerializationWarning")
def test_damaged_netcdf_gives_a_grid_or_a_read_error(tmp_path, engine):
    stochastic_dataset().to_netcdf(whole := tmp_path / "whole.nc", engine=engine)
    generator, data, outcomes = random.Random(0), whole.read_bytes(), set()
    for trial in range(12):
        start = generator.randrange(8, len(data))
        (path := tmp_path / f"{trial}.nc").write_bytes(data[:start] + (b"\1" + data[start + 1 :]) * (trial % 3 > 0))
        outcomes.add(outcome(path))
    assert "refused" in outcomes and outcomes <= {"grid", "refused"}


def test_apply_says_what_to_do_with_netcdf(tmp_path):
    from kuragrid.io.apply.tools import tool_of

    stochastic_dataset().to_netcdf(path := tmp_path / "network.nc", engine="scipy")
    assert kg.io.can_apply(path) is None
    with pytest.raises(ValueError, match=r"open a NetCDF file with pypsa\.Network"):
        tool_of(path)
