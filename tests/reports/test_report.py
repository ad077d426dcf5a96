"""The HTML report: its numbers against independent ones, its words, and its behaviour in a browser."""

import html
import re
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, optimize
from scipy.integrate import solve_ivp

import kuragrid as kg
from kuragrid.analysis.assessing.machines import with_machines
from kuragrid.analysis.circuits.operating_point import OperatingPoint
from kuragrid.reports.page import Bullets, Colouring, Highlight, Map, Page, Section, Table, Text
from kuragrid.statics import swings

HOSTILE = "</script><script>alert(1)</script><img src=//x $\\frac{$ {{7*7}}"
EDGES = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 0)]


def ring(**changes):
    """Six 380 kV buses about 70 km apart, with a 600 MW plant whose two lines are overloaded."""
    turn = np.arange(6) * np.pi / 3
    arguments = {
        "power": [6, -1, -1, -2, -1, -1],
        "weights": 80.0,
        "labels": list("abcdef"),
        "names": ["<script>", HOSTILE, "", "Town", "", ""],
        "positions": np.c_[10 + np.cos(turn), 50 + 0.64 * np.sin(turn)],
        "geographic": True,
        "voltage": 380,
        "base_power": 100,
        "circuits": {"line": range(6), "weight": 80.0, "rating": 280.0, "length": [70, 70, 70, 70, 70, 160]},
    }
    return kg.Grid(EDGES, **arguments | changes)


@pytest.fixture(scope="module")
def plan():
    return kg.plan(ring(), max_changes=2, mode="add")


@pytest.fixture(scope="module")
def written(plan, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    check = SimpleNamespace(rows=lambda: [("losses <b>", "9 MW", "7 MW")], notes=["by <i>Newton</i>"])
    kg.report(plan, path, title=HOSTILE, power_flow=check, notes=[HOSTILE])
    return path


def words(path):
    """What a reader sees, with table cells ended by bars."""
    body = re.sub(r"<(script|style)\b.*?</\1>", "", path.read_text("utf-8"), flags=re.S)
    return html.unescape(re.sub(r"<[^>]*>", "", re.sub(r"</t[dh]>", "|", body)))


def accelerating_power(grid, phases, K=1.0):
    weights = np.zeros((grid.n_nodes, grid.n_nodes))
    weights[tuple(grid.edges.T)] = grid.weights
    return grid.power + K * ((weights + weights.T) * np.sin(phases[None] - phases[:, None])).sum(axis=1)


def solved_phases(grid):
    free = optimize.fsolve(lambda x: accelerating_power(grid, np.r_[0, x])[1:], np.zeros(grid.n_nodes - 1))
    return np.r_[0, free]


def test_the_page_gives_the_flows_and_angles_of_an_independent_solution(plan, written):
    text, (before, after) = words(written), (solved_phases(plan.grid[k]) for k in (0, -1))
    assert f"across the grid|{np.degrees(np.ptp(before)):.1f}°|{np.degrees(np.ptp(after)):.1f}°|" in text
    assert "Heaviest loading of a circuit|107%|" in text  # by symmetry, 300 MW on 280 MVA
    assert "Overloaded circuits|2|0|" in text and "Flow above ratings, in all|40 MW|0 MW|" in text
    assert len(plan.changes[-1].works) == 2
    for work in plan.changes[-1].works:
        source, target = ("abcdef".index(label) for label in (work.source, work.target))
        megawatts = 380**2 / work.ohms * abs(np.sin(after[source] - after[target]))
        assert f"|380|{work.length:.3g}|{work.ohms:.3g}|{work.rating:.0f}|{megawatts:.3g}|" in text
    assert "H = 5 s" in text and "loses its net infeed of 600 MW" in text and "bound" not in text


def test_users_text_stays_text(written):
    source, text = written.read_text("utf-8"), words(written)
    assert source.count("<script") == source.count("</script>") == 2  # the map's data, and the page's own script
    assert "<img src=//" not in source and "default-src &#39;none&#39;" in source
    assert text.count(HOSTILE) >= 3 and "losses <b>|9 MW|7 MW|" in text and "by <i>Newton</i>" in text


def test_a_loaded_plan_gives_the_same_page(plan, tmp_path):
    plan.save(tmp_path / "plan.nc")
    kg.report(plan, tmp_path / "fresh.html")
    kg.report(kg.load(tmp_path / "plan.nc"), tmp_path / "loaded.html")
    assert (tmp_path / "fresh.html").read_bytes() == (tmp_path / "loaded.html").read_bytes()


def test_no_change_comes_with_its_reason(tmp_path):
    result = kg.optimize(ring(nominal_frequency=60), mode="remove")
    kg.report(result, tmp_path / "report.html")
    text = words(tmp_path / "report.html")
    assert not result.changes and f"No change: {result.stop_reason.removeprefix('no change: ')}." in text
    assert "at 60 Hz" in text and "typical" not in text


def test_a_list_at_another_coupling_is_flagged(tmp_path):
    grids = [ring(), ring(power=[3, -1, -1, 1, -1, -1])]
    kg.report(kg.optimize(grids, K=[3, 2], mode="add", max_changes=1), tmp_path / "report.html")
    text = words(tmp_path / "report.html")
    assert "2 of 2 grids" in text and "Grid 1: Changes" in text and "These figures are for K = 2," in text


@pytest.mark.parametrize("kind", ["Plan", "Optimization"])
def test_idealised_results_of_the_first_format_get_no_invented_units(kind, tmp_path):
    kg.report(kg.load(Path(__file__).parents[1] / "fixtures" / "version1" / f"{kind}.nc"), tmp_path / "report.html")
    text = words(tmp_path / "report.html")
    assert "model's own units" in text and not re.search(r"\b(MW|MVA|Hz|kV|km|nan)\b", text)


def test_bad_input_is_named_and_overwrites_nothing(plan, tmp_path):
    path = tmp_path / "report.html"
    path.write_text("mine")
    with pytest.raises(TypeError, match="Optimization, Plan, Assessment, ClearingTimes; got Grid"):
        kg.report(ring(), path)
    with pytest.raises(ValueError, match="must end in .html"):
        kg.report(plan, tmp_path / "case.m")
    with pytest.raises(ValueError, match="3 headings"):
        kg.report(plan, path, power_flow=SimpleNamespace(rows=lambda: [("losses", "9 MW")], notes=[]))
    with pytest.raises(ValueError, match="each of the 6 lines"):
        Map(ring(), [Colouring("load", [1, 2])])
    assert path.read_text() == "mine" and list(tmp_path.iterdir()) == [path]


@pytest.mark.slow
def test_no_submodule_shadows_the_function():
    program = "import kuragrid.reports.report, kuragrid as kg; assert callable(kg.report) and callable(kg.assess)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


@given(st.lists(st.floats(-1e6, 1e6, width=32) | st.sampled_from([np.nan, np.inf]), min_size=1, max_size=20))
def test_every_value_gets_exactly_one_colour(values):
    members = np.concatenate([each.members for each in Colouring("value", values).classes()])
    assert sorted(members) == list(range(len(values)))


def test_parallel_circuits_share_a_flow_by_weight():
    circuits = {"line": [0, 0], "weight": [10, 30], "rating": [20, np.nan]}
    point = OperatingPoint(kg.Grid([(0, 1)], [1, -1], weights=40, base_power=100, circuits=circuits), K=2.0)
    np.testing.assert_allclose(point.flows, [25, 75])
    np.testing.assert_allclose(point.line_loading(), [1.25])


def test_the_slowest_mode_of_two_machines_and_of_a_long_chain():
    pair = kg.Grid([(0, 1)], [1, -1], weights=2, inertia=[1, 3])
    expected = np.sqrt(2 * np.cos(np.pi / 6) * (1 + 1 / 3))
    assert 2 * np.pi * swings.slowest_mode(pair, solved_phases(pair), 1) == pytest.approx(expected)
    n = 500  # long enough for the sparse method
    chain = kg.Grid(np.c_[np.arange(n - 1), np.arange(1, n)], np.zeros(n), inertia=2)
    assert 2 * np.pi * swings.slowest_mode(chain, np.zeros(n), 8) == pytest.approx(4 * np.sin(np.pi / (2 * n)))


def assert_response_matches(grid, phases, node, change, angles_at):
    response = swings.step_response(grid, phases, 1.0, node, change)
    angles, lag = angles_at(response.times), round(swings.METER_WINDOW / swings.TIME_STEP)
    hertz = (angles - np.r_[np.zeros((lag, grid.n_nodes)), angles[:-lag]]) / swings.METER_WINDOW / (2 * np.pi)
    swing = np.abs(hertz - np.average(hertz, axis=1, weights=grid.inertia)[:, None]).max(axis=1)
    np.testing.assert_allclose(response.local, hertz[:, node], atol=0.01 * np.abs(hertz).max())
    assert response.largest.max() == pytest.approx(np.abs(hertz).max(), rel=0.01)
    assert response.swing.max() == pytest.approx(swing.max(), rel=0.03)
    band = swing.max() / 10
    assert response.settling_time(band) == pytest.approx(response.times[swing > band].max(), abs=0.3)
    assert response.settling_time(0) == np.inf


def test_a_small_step_follows_the_nonlinear_swing_equation():
    grid = with_machines(ring(weights=5.0, circuits=None, power=[6, -3, -1, 2, -3, -1]))[0]
    assert grid.inertia[0] == pytest.approx(2 * 5 * 6 / (2 * np.pi * 50))
    phases, stepped = solved_phases(grid), grid.replace(power=grid.power - 1e-3 * np.eye(6)[0])

    def rates(t, state):
        return np.r_[state[6:], (accelerating_power(stepped, state[:6]) - grid.damping * state[6:]) / grid.inertia]

    def angles_at(times):
        run = solve_ivp(rates, times[[0, -1]], np.r_[phases, np.zeros(6)], "DOP853", times, rtol=1e-9, atol=1e-11)
        return run.y[:6].T - phases

    assert_response_matches(grid, phases, 0, -1e-3, angles_at)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::kuragrid.errors.KuragridWarning")
def test_a_stiff_real_grid_follows_the_exact_sum_of_its_modes(data):
    grid = with_machines(kg.read(data / "scigrid_de"))[0]
    phases, node = kg.steady_state(grid, 1).phases, grid.power.argmax()
    squares, shapes = linalg.eigh(swings.stiffness(grid, phases, 1).toarray(), np.diag(grid.inertia))
    assert swings.slowest_mode(grid, phases, 1) == pytest.approx(np.sqrt(squares[1]) / (2 * np.pi))

    def angles_at(times):
        """Each mode obeys q'' + q' + square·q = force."""
        t, turning = times[:, None], np.sqrt(squares[1:] - 0.25)
        swinging = (1 - np.exp(-t / 2) * (np.cos(turning * t) + np.sin(turning * t) / (2 * turning))) / squares[1:]
        return (np.c_[t - 1 + np.exp(-t), swinging] * -shapes[node]) @ shapes.T

    assert_response_matches(grid, phases, node, -1.0, angles_at)


@pytest.fixture
def open_page():
    """Opens a file in chromium; afterwards, there must have been no error, dialog or other request."""
    if not (chromium := shutil.which("chromium")):
        pytest.skip("there is no chromium on the PATH")
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    trouble = []
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)

        def open_file(path, width=1200):
            page = browser.new_page(viewport={"width": width, "height": 900})
            for event in ("console", "pageerror"):
                page.on(event, lambda message: trouble.append(str(message)))
            page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
            page.on("request", lambda request: request.url == path.as_uri() or trouble.append(request.url))
            page.goto(path.as_uri())
            page.locator(".drawing").scroll_into_view_if_needed()
            return page

        yield open_file
        browser.close()
    assert trouble == []


def hover(page, first, second):
    """Point midway between two nodes; gives the tooltip and the place on the screen."""
    x, y = page.evaluate(
        """(nodes) => {
            const [a, b] = nodes.map((node) => JSON.parse(document.querySelector(".map script").text).points[node]);
            const middle = new DOMPoint((a[0] + b[0]) / 2, (a[1] + b[1]) / 2);
            const { x, y } = middle.matrixTransform(document.querySelector(".drawing").getScreenCTM());
            return [x, y];
        }""",
        [first, second],
    )
    page.mouse.move(x, y)
    assert page.locator(".tooltip").is_visible()
    return page.locator(".tooltip").inner_text(), (x, y)


@pytest.mark.slow
@pytest.mark.parametrize("width", [1200, 390])
def test_in_a_browser_the_map_hovers_and_zooms_and_names_stay_text(open_page, written, width):
    page = open_page(written, width)
    assert page.title() == page.locator("h1").inner_text() == HOSTILE
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert hover(page, 0, 0)[0] == "a (<script>)\n380 kV, feeds in 600 MW"
    assert HOSTILE in hover(page, 1, 1)[0]
    assert re.search(r"before: 200 MW across 1.4°, loaded to 71%\nafter: ", hover(page, 4, 5)[0])
    badge = page.locator(".highlights text").first.bounding_box()
    page.mouse.move(badge["x"] + badge["width"] / 2, badge["y"] + badge["height"] / 2)
    assert re.search(r"no. 1: build.*\n380 kV, .* km, .* Ω", page.locator(".tooltip").inner_text())

    def view():
        return np.array(page.locator(".drawing").get_attribute("viewBox").split(), float)

    whole, (_, place) = view(), hover(page, 3, 3)
    page.mouse.click(*place)
    page.mouse.wheel(0, -500)
    page.locator(".drawing.zoomed").wait_for()
    assert view()[2] == pytest.approx(whole[2] / 4)
    assert hover(page, 3, 3) == ("d (Town)\n380 kV, draws 200 MW", pytest.approx(place, abs=5))
    page.mouse.down()
    page.mouse.move(place[0] + 60, place[1])
    page.mouse.up()
    assert hover(page, 3, 3)[1][0] == pytest.approx(place[0] + 60, abs=5)
    page.get_by_role("button", name="whole grid").click()
    assert (view() == whole).all()
    page.get_by_role("button", name="voltage (kV)").click()
    assert page.locator(".key[data-colouring]:visible").inner_text().split() == ["voltage", "(kV):", "380"]


@pytest.mark.slow
def test_in_a_browser_every_part_of_a_page_shows_markup_as_text(open_page, tmp_path):
    colouring, highlight = Colouring(HOSTILE, np.arange(6), on="nodes"), Highlight([2], HOSTILE, "<b>", HOSTILE)
    drawn = Map(ring(positions=None), [colouring], [HOSTILE] * 6, highlights=[highlight], caption=HOSTILE)
    parts = [Text(HOSTILE), Bullets([HOSTILE]), Table([HOSTILE], [[HOSTILE]]), drawn]
    Page("", [Section(HOSTILE, parts)]).write(tmp_path / "page.html")
    page = open_page(tmp_path / "page.html")
    text = page.locator("body").inner_text()
    assert text.count(HOSTILE) == 8 and "Schematic" in text and page.locator("img").count() == 0
    assert hover(page, 2, 2)[0] == f"c\n{HOSTILE}"
