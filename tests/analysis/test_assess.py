import re

import numpy as np
import pytest
from click.testing import CliRunner

import kuragrid as kg
from kuragrid.analysis.assessing.screening import screen
from kuragrid.analysis.assessing.wording import settled_loading
from kuragrid.cli import main
from kuragrid.plot.safety import assessment_panels
from kuragrid.reports.assessment import assessment_page
from kuragrid.results.checkpoint import Keeper

MEGAWATTS = [300, -150, 120, -170, -160, 60]
# From, to, reactance on 100 MVA, and rating. Bus 6 hangs on one long line.
BRANCHES = [
    (1, 2, 0.10, 150),
    (1, 2, 0.15, 110),
    (2, 3, 0.12, 200),
    (3, 4, 0.10, 260),
    (4, 5, 0.14, 250),
    (5, 1, 0.08, 330),
    (2, 4, 0.20, 200),
    (6, 4, 1.20, 200),
]


def write_case(path, base=100, rated=True, stretch=1):
    buses = [
        f"{bus} {3 if bus == 1 else 2 if power > 0 else 1} {max(-power, 0)} 0 0 0 1 1 0 230 1 1.1 0.9;"
        for bus, power in enumerate(MEGAWATTS, 1)
    ]
    plants = [f"{bus} {power} 0 99 -99 1 100 1 {power} 0;" for bus, power in enumerate(MEGAWATTS, 1) if power > 0]
    branches = [
        f"{a} {b} 0 {stretch * x * base / 100} 0 {mva * rated} 0 0 0 0 1 -360 360;" for a, b, x, mva in BRANCHES
    ]
    tables = {"bus": buses, "gen": plants, "branch": branches}
    path.write_text(
        f"function mpc = case\nmpc.version = '2';\nmpc.baseMVA = {base};\n"
        + "".join(f"mpc.{name} = [\n" + "\n".join(rows) + "\n];\n" for name, rows in tables.items())
    )
    return path


@pytest.fixture
def case(tmp_path):
    return lambda **options: kg.read(write_case(tmp_path / "case.m", **options))


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda command: CliRunner().invoke(main, command, catch_exceptions=False)


def dc_angles(grid, weights, power):
    """Across each circuit row, by a dense pseudo-inverse."""
    incidence = np.diff(np.eye(grid.n_nodes)[grid.edges[grid.circuits.line]], axis=1)[:, 0]
    return -incidence @ np.linalg.pinv(incidence.T * weights @ incidence, rcond=1e-10) @ power


@pytest.mark.parametrize("seed", range(4))
def test_screening_equals_a_power_flow_without_each_circuit(seed):
    rng, plain = np.random.default_rng(seed), kg.generate.spatial(12, 13, seed=seed)
    line, power = np.r_[np.arange(13), rng.integers(13, size=2)], rng.normal(size=12)
    weight, parallel = rng.uniform(1, 5, 15), rng.choice([1, 1, 1, 3], 15)
    table = {"line": line, "weight": weight, "parallel": parallel}
    grid = plain.replace(power=power - power.mean(), weights=np.bincount(line, weight), circuits=table)
    flows = weight * dc_angles(grid, weight, grid.power)
    limits = np.abs(flows) + rng.uniform(0.1, 1, 15)
    # With equal damping each island shares out its surplus equally, as the pseudo-inverse does.
    left = weight * (1 - np.diag(1 / parallel))
    after = np.array([np.abs(weight * (row > 0) * dc_angles(grid, row, grid.power)) for row in left])
    found = screen(grid, flows, limits)
    np.testing.assert_allclose(found.highest_flow, np.maximum(after.max(axis=0), np.abs(flows)), atol=1e-9)
    np.testing.assert_allclose(found.most_loaded_flow / limits[found.most_loaded], (after / limits).max(axis=1))
    np.testing.assert_array_equal(found.n_over_limit, (after >= limits).sum(axis=1))
    splits = [not plain.replace(edges=plain.edges[np.unique(line[row > 0])], weights=1).is_connected for row in left]
    np.testing.assert_allclose(found.cut_off, np.abs(flows) * splits)
    assert any(splits) and found.n_over_limit.any()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*inertia and damping")
@pytest.mark.parametrize("rated", [True, False])
def test_a_real_grid_gets_the_same_answers_on_any_base(case, rated):
    usual, other = (kg.assess(case(base=base, rated=rated), samples=20) for base in (100, 1))
    assert usual.summary() == other.summary()
    np.testing.assert_array_equal(usual.basins.verdict, other.basins.verdict)
    np.testing.assert_allclose(usual.outages.circuit_trip_times, other.outages.circuit_trip_times, atol=1e-4)
    assert usual.K == 1 and len(usual.outages.trip) == len(BRANCHES) and len(usual.weak_nodes)
    assert ("no ratings, so every circuit trips at" in repr(usual)) != rated and "H = 5 s" in repr(usual)
    np.testing.assert_allclose(usual.grid.inertia[0], 2 * 5 * 3.0 / (2 * np.pi * 50))


@pytest.mark.slow
def test_kicks_grow_until_one_is_lost_and_only_weak_nodes_are_listed(case):
    result = kg.assess(case(), samples=20)
    size = result.basins.settings["max_frequency"]
    listed = [text for title, text in result.summary() if title.startswith("weakest node")]
    assert listed[0].startswith("6 (230 kV): 0.") and len(listed) == (result.basins.stability < 1).sum() < 3
    assert "so they were made harder" in repr(result)
    milder = kg.assess(case(), samples=20, max_frequency=size / 2)
    assert f"none of the 60 kicks within ±{size / 4 / np.pi:g} Hz was lost" in repr(milder)
    assert "weakest" not in repr(milder)
    for _, kicks, outages in assessment_panels(result, milder):
        assert "(Hz)" in kicks.get_xlabel() and "(s)" in outages.get_xlabel()


def test_a_grid_that_does_not_lock_as_built_says_what_was_used(case):
    result = kg.assess(case(stretch=2), samples=4, max_frequency=1)
    assert result.critical_coupling == pytest.approx(0.6 * 2.4) and result.K == 2.9
    assert re.search("no locked state as built.*K = 2.9 was used", assessment_page(result).html())


@pytest.mark.slow
def test_lasting_overloads_outrank_swings_and_the_delay_rides_through_them(case):
    grid = case()
    options = {"samples": 4, "max_frequency": 1}
    # Each circuit just holds its highest settled flow, but for the second, which the loss of its twin overloads.
    ratings = 102 * kg.assess(grid, **options).highest_flow
    ratings[1] *= 0.9
    grid = grid.replace(circuits=grid.circuits.assign(rating=ratings))
    instant = kg.assess(grid, delay=0, **options)
    lasts = instant.n_over_limit > 0
    assert (instant.outages.n_tripped[~lasts] > 0).any()
    assert not lasts[instant.outages.ranking[: lasts.sum()]].all()
    assert lasts[instant.harmful_outages[: lasts.sum()]].all()
    delayed = kg.assess(grid, **options)
    assert delayed.outages.n_tripped[lasts].any() and not delayed.outages.n_tripped[~lasts].any()
    assert "0.5 s without a break" in repr(delayed)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*rating")
def test_the_heaviest_outage_is_by_rating_where_a_circuit_is_overloaded_already(case):
    grid = case()
    options = {"samples": 4, "max_frequency": 1}
    before = kg.assess(grid, **options)
    rise = before.highest_flow / np.abs(before.flows)
    overloaded = np.argmin(np.where(rise > 1.25, rise, np.inf))
    # Outages take the others further past their trip limits than this one, whose limit follows its present flow.
    ratings = 101 * np.abs(before.flows)
    ratings[overloaded] /= 1000
    result = kg.assess(grid.replace(circuits=grid.circuits.assign(rating=ratings)), **options)
    assert result.most_loaded[result.heaviest_outages[0]] != overloaded
    highest = 100 * before.highest_flow[overloaded] / ratings[overloaded]
    assert f" to {highest:.0%} of" in dict(result.summary())["N−1: which loads"]
    (position,) = np.flatnonzero(result.outages.trip == result.highest_after[overloaded])
    assert result.most_loaded[result.outages.trip[position]] != overloaded
    assert settled_loading(result, position) == f"{highest:.0%}"


@pytest.mark.slow
def test_a_grid_with_no_ratings_is_not_called_free_of_overloads(case):
    result = kg.assess(case(rated=False), samples=4, max_frequency=1)
    for text in (repr(result), assessment_page(result).html()):
        assert "not judged against ratings" in text and not re.search("that overload|overloads? another", text)


def test_few_outages_are_the_gravest(case):
    result = kg.assess(case(), samples=4, max_frequency=1, most=4)
    assert set(result.outages.trip) == {7, *[row for row in result.heaviest_outages if row != 7][:3]}
    assert "4 of the 8 single outages" in repr(result)


@pytest.mark.slow
def test_an_idealised_grid_gets_the_plain_studies():
    grid = kg.generate.erdos_renyi(8, 11, seed=0).replace(damping=0.6)
    result = kg.assess(grid, samples=10)
    assert pytest.approx(2 * kg.critical_coupling(grid), rel=0.05) == result.K
    assert result.basins == kg.basin_stability(grid, result.K, samples=10)
    limit = 1.5 * np.abs(kg.steady_state(grid, result.K).flows).max()
    np.testing.assert_allclose(result.outages.trip_times, kg.cascade(grid, result.K, "all", limit, 30).trip_times)


def test_names_stay_text_and_a_calm_grid_has_no_empty_panel(case):
    grid = case().replace(names=["<script>alert(1)</script>", "$x_$", "", "", "", ""])
    result = kg.assess(grid, limit=50, samples=4, max_frequency=1, name="<b>$a_$")
    html = assessment_page(result).html()
    assert "<script>alert" not in html and "&lt;script&gt;alert" in html and "<b>$" not in html
    ((_, _, outages),) = assessment_panels(result)
    assert len(outages.patches) == len(BRANCHES) and "% of its limit" in outages.get_xlabel()
    outages.figure.canvas.draw()  # as mathematics, those names would not parse


@pytest.mark.slow
def test_the_command_compares_cases_and_resumes(run, tmp_path, monkeypatch):
    for folder, rated in (("old", True), ("new", False)):
        (tmp_path / folder).mkdir()
        write_case(tmp_path / folder / "case.m", rated=rated)
    command, reached, waves = f"assess '{tmp_path}/old/case.m' new/case.m --samples 20", Keeper.reached, []

    def interrupted(keeper, state):
        reached(keeper, state)
        waves.append(None)
        if len(waves) == 3:
            raise KeyboardInterrupt

    assert run(f"{command} --out unbroken").exit_code == 0
    text = (tmp_path / "unbroken/assessment.txt").read_text("utf-8")
    assert re.search(r"old.case\.m +new.case\.m", text) and str(tmp_path) not in text
    assert "Not every grid has ratings" in text and "Side by side" in (tmp_path / "unbroken/report.html").read_text(
        "utf-8"
    )
    monkeypatch.setattr(Keeper, "reached", interrupted)
    assert run(f"{command} --out broken").exit_code == 1 and len(list(tmp_path.glob("broken/*.npz"))) == 3
    assert run(f"{command} --out broken --resume").exit_code == 0
    assert (tmp_path / "broken/assessment.txt").read_text("utf-8") == text and not list(tmp_path.glob("*/*.npz"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"K": 0.1}, "no locked state.*needs K above"),
        ({"limit": 0.1}, "over their limit before any outage"),
        ({"limit": -1}, "limit must be positive"),
        ({"samples": 0}, "samples must be"),
        ({"most": 0}, "most must be"),
        ({"t_end": 0}, "t_end must be"),
        ({"damping": 0}, "needs lines and some damping"),
    ],
)
def test_bad_requests_name_the_cause(case, options, message):
    with pytest.raises(ValueError, match=message):
        kg.assess(case(), **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::kuragrid.KuragridWarning")
def test_a_real_snapshot_with_overloads_is_assessed(data):
    result = kg.assess(kg.read(data / "scigrid_de"), most=2, samples=2, max_frequency=1, t_end=0.5)
    assert result.K == 1 and len(result.overloaded) and result.outages.n_tripped.max() > 0
    np.testing.assert_array_equal(np.flatnonzero(result.outages.overloaded_at_start[0]), np.sort(result.overloaded))
    assert "Inertia and damping were raised" in repr(result)
