"""Plans made of real circuits, against dense linear algebra, exhaustive search and the tools' own power flows."""

import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kuragrid as kg
from kuragrid.grid.circuit_changes import after_works
from kuragrid.results.checkpoint import Keeper
from kuragrid.search import constraints as limits

pytestmark = pytest.mark.filterwarnings("ignore::kuragrid.errors.KuragridWarning")
N_MINUS_1 = kg.Objective("line_load", outages="all")


def great_circle(first, second):
    (lon1, lat1), (lon2, lat2) = np.radians(first).T, np.radians(second).T
    cosine = np.sin(lat1) * np.sin(lat2) + np.cos(lat1) * np.cos(lat2) * np.cos(lon1 - lon2)
    return 6371.0088 * np.arccos(np.minimum(cosine, 1))


def mapped_grid(seed=0, n=12, rating=900.0):
    """A 380 kV grid at 0.25 Ω/km with one double circuit."""
    plain = kg.generate.spatial(n, n + 4, seed=seed)
    positions = plain.positions * 3 + [8, 49]
    line = np.r_[np.arange(plain.n_lines), 0]
    km = np.maximum(great_circle(*positions[plain.edges[line].T]), 1)
    weight = 380**2 / (100 * 0.25 * km)
    return plain.replace(
        power=2 * plain.power,
        weights=np.bincount(line, weight),
        positions=positions,
        geographic=True,
        voltage=380,
        base_power=100,
        circuits={"line": line, "weight": weight, "rating": rating, "length": km},
    )


def rows_of(grid):
    """Each circuit as (node, node, weight, rating)."""
    table = grid.circuits
    return np.c_[grid.edges[table.line], table.weight, table.rating]


def locked_phases(rows, power):
    """Dense Newton; None if the circuits do not connect the grid."""
    incidence = np.eye(len(power))[rows[:, 0].astype(int)] - np.eye(len(power))[rows[:, 1].astype(int)]
    if np.linalg.matrix_rank(incidence) < len(power) - 1:
        return None
    phases = np.zeros(len(power))
    for _ in range(5):
        angles = incidence @ phases
        jacobian = incidence.T * (rows[:, 2] * np.cos(angles)) @ incidence + 1
        phases += np.linalg.solve(jacobian, power - incidence.T @ (rows[:, 2] * np.sin(angles)))
    return phases


def loads(rows, phases):
    return (
        np.abs(100 * rows[:, 2] * np.sin(phases[rows[:, 0].astype(int)] - phases[rows[:, 1].astype(int)])) / rows[:, 3]
    )


def true_cost(rows, power, objective):
    if (phases := locked_phases(rows, power)) is None:
        return np.inf
    if objective == "r":
        return 1 - abs(np.exp(1j * phases).mean())
    cases = [rows, *(np.delete(rows, out, 0) for out in range(len(rows)))]
    return max(loads(case, state).max() for case in cases if (state := locked_phases(case, power)) is not None)


def exhaustive(grid, mode, count, objective):
    ranking, rows = kg.rank_lines(grid), rows_of(grid)
    new = np.c_[ranking.pairs, ranking.weight, ranking.rating]
    removable = np.flatnonzero(grid.circuits.kind == "line")
    built = itertools.combinations(range(len(new)), count * (mode != "remove"))
    removed = itertools.combinations(removable, count * (mode != "add"))
    return min(
        true_cost(np.r_[np.delete(rows, list(out), 0), new[list(chosen)]], grid.power, objective)
        for chosen, out in itertools.product(built, removed)
    )


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("case", "mode", "objective"),
    [
        ("case9", "add", "r"),
        ("case9", "add", N_MINUS_1),
        ("case14", "remove", "r"),
        slow("case9", "swap", "r"),
        slow("case9", "swap", N_MINUS_1),
        slow("case14", "add", "r"),
        slow("case14", "swap", "r"),
        slow("case24_ieee_rts", "add", "r"),
        slow("case24_ieee_rts", "add", N_MINUS_1),
        slow("case30", "add", "r"),
        slow("case30", "remove", N_MINUS_1),
    ],
    ids=str,
)
def test_one_and_two_changes_equal_exhaustive_search(matpower_cases, case, mode, objective):
    grid = kg.read(matpower_cases / f"{case}.m")
    plan = kg.plan(grid, max_changes=2, mode=mode, objective=objective, safeguards=False)
    best = np.minimum.accumulate([exhaustive(grid, mode, count, objective) for count in range(3)])
    np.testing.assert_allclose(plan.cost, best, rtol=2e-6)


def test_the_safeguards_leave_the_best_safe_pair():
    grid = mapped_grid(3, 9, rating=170.0)
    ranking, rows, start_K_c = kg.rank_lines(grid), rows_of(grid), kg.critical_coupling(grid)
    new, held = np.c_[ranking.pairs, ranking.weight, ranking.rating], loads(rows, locked_phases(rows, grid.power)) <= 1

    def is_safe(after):
        merged = pd.Series(after[:, 2]).groupby(list(np.sort(after[:, :2]).astype(int).T)).sum()
        K_c = kg.critical_coupling(kg.Grid(list(merged.index), grid.power, weights=merged.values))
        within = loads(after, locked_phases(after, grid.power))[np.r_[held, True, True]].max() <= 1
        return within and K_c <= start_K_c * (1 + 1e-8)

    options = sorted(
        (np.r_[rows, pair] for pair in itertools.combinations(new, 2)),
        key=lambda each: true_cost(each, grid.power, "r"),
    )
    best = next(filter(is_safe, options))
    assert best is not options[0]
    assert kg.plan(grid, max_changes=2, mode="add").cost[2] == pytest.approx(true_cost(best, grid.power, "r"))


@pytest.mark.slow
@settings(max_examples=6)
@given(st.integers(0, 99), st.sampled_from(["add", "swap", "remove"]))
def test_plans_can_be_built_and_harm_nothing(seed, mode):
    grid = mapped_grid(seed, 34)
    result = kg.optimize(grid, max_changes=2, mode=mode)
    for work in result.changes.works:
        km = great_circle(*grid.positions[[work.source, work.target]])
        assert work.ohms == pytest.approx(0.25 * max(km, 1), rel=1e-5) == 380**2 / 100 / work.weight
        assert work.length <= grid.circuits.length.max() * (1 + 1e-9)
    before, after = (rows_of(each) for each in (grid, result.grid))
    assert len(after) - len(before) == len(result.changes) * {"add": 1, "swap": 0, "remove": -1}[mode]
    bridges = [set(map(frozenset, nx.bridges(nx.MultiGraph(rows[:, :2].tolist())))) for rows in (before, after)]
    overloads = [
        set(each.circuits.id[loads(rows, locked_phases(rows, grid.power)) > 1])
        for each, rows in ((grid, before), (result.grid, after))
    ]
    assert bridges[1] <= bridges[0] and overloads[1] <= overloads[0]
    assert kg.critical_coupling(result.grid) <= kg.critical_coupling(grid) * (1 + 1e-7)
    assert result.K == 1 and 1 - result.r == pytest.approx(true_cost(after, grid.power, "r"))
    assert result.history.end == result.grid == after_works(grid, result.changes.works)
    assert "bound" not in repr(result)


def test_without_a_map_a_line_follows_the_shortest_route(matpower_cases):
    from pypower.case118 import case118

    grid, case = kg.read(matpower_cases / "case118.m"), case118()
    routes = nx.MultiGraph()
    for source, target, x, tap in case["branch"][:, [0, 1, 3, 8]]:
        if not tap and len(set(grid.voltage[[int(source) - 1, int(target) - 1]])) == 1:
            routes.add_edge(source, target, x=x)
    ranking = kg.rank_lines(grid)
    expected = [nx.shortest_path_length(routes, *line, weight="x") for line in ranking.lines]
    np.testing.assert_allclose(1 / ranking.weight, expected, rtol=1e-9)
    assert max(expected) <= max(x for *_, x in routes.edges(data="x")) + 1e-9
    removable = kg.rank_lines(grid, mode="remove").circuit
    assert set(grid.circuits.kind[removable]) == {"line"}


def test_own_candidates_and_a_budget_give_the_best_affordable_set():
    grid, rng = mapped_grid(1), np.random.default_rng(0)
    pairs = rng.permutation(list(itertools.combinations(range(12), 2)))[:10]
    table = pd.DataFrame({"source": pairs[:, 0], "target": pairs[:, 1], "x": rng.uniform(0.01, 0.05, 10)})
    table = table.assign(rating=2000.0, cost=rng.integers(1, 9, 10))
    plan = kg.plan(grid, max_changes=4, mode="add", new_lines=table, constraints=limits.MaxCost(9), safeguards=False)
    new = np.c_[pairs, 1 / table.x, table.rating]
    affordable = [
        list(rows)
        for size in range(5)
        for rows in itertools.combinations(range(10), size)
        if table.cost[list(rows)].sum() <= 9
    ]
    assert plan.cost[-1] == pytest.approx(
        min(true_cost(np.r_[rows_of(grid), new[rows]], grid.power, "r") for rows in affordable)
    )
    assert plan.changes[-1].to_frame().cost.sum() <= 9
    designed = kg.plan(grid, max_changes=1, mode="add", new_lines=[plan.changes[1].added[0]], safeguards=False)
    assert designed.changes[1].works[0].ohms == pytest.approx(0.25 * designed.changes[1].works[0].length)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"new_lines": [(0, "nowhere", 0.1)]}, "names the node 'nowhere'"),
        ({"new_lines": [(0, 1, -0.1)]}, "the x must be positive"),
        ({"new_lines": {"source": [0], "target": [1], "reactance": [0.1]}}, "unknown column 'reactance'"),
        ({"new_lines": "lines.csv"}, "read_candidates"),
        ({"new_lines": [(0, 5, 0.1, 500, 20)], "constraints": limits.MaxCost(10)}, r"MaxCost\(10\) buys nothing"),
        ({"new_lines": "physical", "weight": 2}, "weight goes with"),
        ({"safeguards": ["speed"]}, "safeguards must be one of"),
    ],
)
def test_bad_questions_name_their_cause(options, message):
    with pytest.raises(ValueError, match=message):
        kg.plan(mapped_grid(), mode="add", **options)


def test_limits_that_the_grid_cannot_measure_are_refused(matpower_cases):
    grid = kg.read(matpower_cases / "case118.m")
    for options, message in (
        ({"constraints": limits.MaxLength(50)}, "no coordinates"),
        ({"constraints": limits.MaxCost(50)}, "cost column"),
        ({"new_lines": [(1, 8, 0.1)]}, "138 kV and bus 8 at 345 kV"),
    ):
        with pytest.raises(ValueError, match=message):
            kg.plan(grid, mode="add", **options)
    with pytest.raises(ValueError, match="needs a grid with circuits"):
        kg.plan(kg.generate.erdos_renyi(6, 8), new_lines="physical")


def test_no_change_comes_with_its_reason(matpower_cases):
    ring = kg.plan(kg.read(matpower_cases / "case9.m"), max_changes=1, mode="remove", objective="line_load")
    tree = kg.plan(kg.read(matpower_cases / "case33bw.m"), max_changes=1, mode="remove")
    assert not ring.changes[1] and ring.stop_reason.startswith("no change")
    assert "would split the grid" in repr(tree)


def test_a_grid_that_does_not_lock_as_built_says_what_was_used():
    grid = mapped_grid()
    plan = kg.plan(grid.replace(power=grid.power * 2 / kg.critical_coupling(grid)), max_changes=1, mode="add")
    assert plan.K == 3 and "does not lock" in plan.notes[0] and "K = 3 was used" in plan.notes[0]


@pytest.mark.parametrize("method", [kg.HillClimb(16, max_steps=12), kg.Anneal(steps=12)], ids=["climb", "anneal"])
def test_single_methods_build_real_lines_too(method):
    grid = mapped_grid()
    result = kg.optimize(grid, method=method, max_changes=2, constraints=limits.MaxLength(120))
    assert result.cost < result.initial_cost and len(result.changes) <= 2
    assert all(work.length <= 120 for work in result.changes.works if work.action == "build")


@pytest.mark.slow
def test_the_papers_rule_is_still_there_for_real_grids():
    grid = mapped_grid()
    plain = kg.Grid(grid.edges, grid.power, weights=grid.weights)
    plans = [kg.plan(each, 1, max_changes=1, new_lines="same_weight") for each in (grid, plain)]
    assert plans[0].changes[1].entries == plans[1].changes[1].entries != ()


def test_outages_of_an_idealised_grid():
    grid = kg.generate.erdos_renyi(7, 11, seed=1)
    plan = kg.plan(grid, 10, max_changes=1, mode="add", objective=N_MINUS_1)
    rows = np.c_[grid.edges, np.full(11, 10), np.full(11, 1000)]
    others = [pair for pair in itertools.combinations(range(7), 2) if list(pair) not in grid.edges.tolist()]
    best = min(true_cost(np.r_[rows, [[*pair, 10, 1000]]], grid.power, N_MINUS_1) for pair in others)
    np.testing.assert_allclose(plan.cost, [true_cost(rows, grid.power, N_MINUS_1), best])


def test_an_interrupted_plan_resumes_to_the_same_end(tmp_path, monkeypatch):
    grid, reached = mapped_grid(2, 32), Keeper.reached

    def interrupt(keeper, state):
        reached(keeper, state)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Keeper, "reached", interrupt)
        assert len(kg.plan(grid, max_changes=3, mode="add", checkpoint=tmp_path / "run.npz").k) == 2
    resumed = kg.plan(grid, max_changes=3, mode="add", checkpoint=tmp_path / "run.npz")
    assert resumed == kg.plan(grid, max_changes=3, mode="add")


def n_minus_1_load(grid):
    """At a strong coupling, the flows are those of a DC power flow."""
    return kg.plan(grid, 1e4, max_changes=0, objective=N_MINUS_1).cost[0]


def test_outage_loads_match_pypower(matpower_cases):
    from pypower.api import case30, ppoption, rundcpf

    worst = []
    for out in range(41):
        case = case30()
        case["branch"][out, 10] = 0
        if nx.is_connected(graph := nx.Graph(np.delete(case["branch"][:, :2], out, 0).tolist())) and len(graph) == 30:
            solved = rundcpf(case, ppoption(VERBOSE=0, OUT_ALL=0))[0]["branch"]
            worst.append(np.abs(solved[:, 13] / solved[:, 5]).max())
    assert n_minus_1_load(kg.read(matpower_cases / "case30.m", balance="slack")) == pytest.approx(max(worst), abs=1e-6)


@pytest.mark.slow
def test_outage_loads_match_pandapower():
    pandapower = pytest.importorskip("pandapower")
    net = pytest.importorskip("pandapower.networks").case24_ieee_rts()
    grid, worst = kg.read(net, balance="slack"), []
    for table in (net.line, net.trafo):
        for index in table.index:
            table.loc[index, "in_service"] = False
            pandapower.rundcpp(net)
            if net.res_bus.va_degree.notna().all():
                ratings = 3**0.5 * net.bus.vn_kv[net.line.from_bus].values * net.line.max_i_ka
                flows = net.res_line.p_from_mw / ratings, net.res_trafo.p_hv_mw / net.trafo.sn_mva
                worst.append(pd.concat(flows).abs().max())
            table.loc[index, "in_service"] = True
    assert n_minus_1_load(grid) == pytest.approx(max(worst), abs=1e-6)


@pytest.mark.slow
def test_outage_loads_match_pypsa():
    network, grid = pytest.importorskip("pypsa").Network(), mapped_grid(4, 40)
    network.add("Bus", range(40), v_nom=380)
    network.add("Generator", "slack", bus="0")
    network.add("Load", range(40), bus=list(map(str, range(40))), p_set=-100 * grid.power)
    rows = rows_of(grid)
    ends = {name: rows[:, end].astype(int).astype(str) for end, name in enumerate(("bus0", "bus1"))}
    network.add("Line", range(len(rows)), x=380**2 / 100 / rows[:, 2], s_nom=900, **ends)
    survivable = [
        str(out) for out in range(len(rows)) if locked_phases(np.delete(rows, out, 0), grid.power) is not None
    ]
    worst = []
    for line in survivable:
        network.lines["active"] = network.lines.index != line
        network.lpf()
        worst.append(network.lines_t.p0.drop(columns=line, errors="ignore").abs().max(axis=None) / 900)
    network.lines["active"] = True
    assert n_minus_1_load(kg.read(network, balance="slack")) == pytest.approx(max(worst), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("longest", [None, 150, 2000])
def test_five_german_lines_beat_greedy_choice(data, longest):
    grid = kg.read(data / "scigrid_de")
    buses, lines = (
        pd.read_csv(data / "scigrid_de" / name, index_col=0, dtype={0: str}) for name in ("buses.csv", "lines.csv")
    )
    buses, ohms_per_km = buses.loc[list(map(str, grid.labels))], {220: 0.301, 380: 0.246}
    kilovolts, places = buses.v_nom.values, buses[["x", "y"]].values
    first, second = np.nonzero(np.triu(kilovolts[:, None] == kilovolts, 1))
    km = np.maximum(great_circle(places[first], places[second]), 1)
    own_longest = lines.length.groupby(buses.v_nom[lines.bus0.astype(str)].values).max()
    allowed = km <= (own_longest[kilovolts[first]].values if longest is None else longest)
    first, second, km = first[allowed], second[allowed], km[allowed]
    weights = kilovolts[first] ** 2 / (100 * km * [ohms_per_km[each] for each in kilovolts[first]])

    def laplacian(each):
        return nx.laplacian_matrix(each.to_networkx()).toarray()

    matrix = laplacian(grid)
    for _ in range(5):
        inverse = np.linalg.pinv(matrix, hermitian=True)
        phases, square = inverse @ grid.power, inverse @ inverse
        resistance, size = (m[first, first] + m[second, second] - 2 * m[first, second] for m in (inverse, square))
        flow = weights * (phases[first] - phases[second]) / (1 + weights * resistance)
        best = np.argmin(flow * (flow * size - 2 * ((inverse @ phases)[first] - (inverse @ phases)[second])))
        dipole = np.eye(grid.n_nodes)[first[best]] - np.eye(grid.n_nodes)[second[best]]
        matrix = matrix + weights[best] * np.outer(dipole, dipole)
    reach = [] if longest is None else [limits.MaxLength(longest)]
    plan = kg.plan(grid, max_changes=5, mode="add", constraints=reach, safeguards=False)
    J = [
        np.mean((np.linalg.pinv(each, hermitian=True) @ grid.power) ** 2)
        for each in (laplacian(plan.grid[5]), matrix, laplacian(grid))
    ]
    print(longest, J[0] / J[2], J[1] / J[2])
    assert J[0] <= J[1] * (1 + 1e-9)
    for work in plan.changes[5].works:
        ends = buses.loc[[str(work.source), str(work.target)]]
        assert set(ends.v_nom) == {work.voltage} and work.length >= great_circle(*ends[["x", "y"]].values) - 1e-3
        assert work.ohms == pytest.approx(ohms_per_km[work.voltage] * work.length)
