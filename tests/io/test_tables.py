import csv

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st

import kuragrid as kg

LINES = "source,target,weight\nCádiz,León,1.5\nLeón,Vigo,2\n"
NODES = "id,power,latitude,longitude\nCádiz,1.25,36.5,-6.3\nLeón,-0.5,42.6,-5.6\nVigo,-0.75,42.2,-8.7\n"
CLEAN = kg.Grid(
    [(0, 1), (1, 2)],
    [1.25, -0.5, -0.75],
    weights=[1.5, 2],
    labels=["Cádiz", "León", "Vigo"],
    positions=[(-6.3, 36.5), (-5.6, 42.6), (-8.7, 42.2)],
    geographic=True,
)


@pytest.fixture
def load(tmp_path):
    def load(lines=LINES, nodes=NODES, saved_as="utf-8", **options):
        for name, text in (("edges.csv", lines), ("nodes.csv", nodes)):
            if text is not None:
                (tmp_path / name).write_bytes(text.encode(saved_as))
        return kg.io.inspect(tmp_path / "edges.csv", **options)

    return load


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings(load, encoding):
    reading = load(saved_as=encoding)
    assert reading.grid == CLEAN
    assert any(not note.routine for note in reading.notes) == (encoding == "cp1252")


@pytest.mark.parametrize(
    "restyle",
    [
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "\t"),
        lambda text: text.replace(",", "   "),
        lambda text: text.replace(",", " , ").replace("\n", "\r\n"),
        lambda text: "sep=|\n" + text.replace(",", "|"),
        lambda text: "Grid of Spain, 2024\n\n" + text,
        lambda text: '# a "comment\n' + text.replace("\n", "\n,,\n% more\n"),
        lambda text: "#" + text,
        lambda text: text.replace("source,target", "From Bus,TO_BUS").replace("id,power", "Node,P (MW)"),
        lambda text: text.replace("-", "−"),
    ],
)
def test_tables_as_people_save_them(load, restyle):
    assert load(restyle(LINES), restyle(NODES)).grid == CLEAN


def test_no_header_and_both_directions(load):
    assert load("Cádiz,León,1.5\nLeón,Cádiz,1.5\nLeón,Vigo,2\nVigo,León,2\n").grid == CLEAN


@pytest.mark.parametrize("first", [0, 1])
def test_integer_ids_keep_their_values(load, first):
    grid = load(f"{first + 1} {first + 2}\n{first} {first + 1}\n", None, power=[1, 0, -1]).grid
    assert (grid.labels, grid.edges.tolist()) == ((first, first + 1, first + 2), [[1, 2], [0, 1]])


def test_reactances_parallel_circuits_and_status(load):
    lines = "from,to,x,tap,status\nCádiz,León,2,0,1\nCádiz,León,0.5,2,1\nLeón,Vigo,0.5,,1\nVigo,Cádiz,1,,0\n"
    grid = load(lines).grid
    assert grid.replace(circuits=None) == CLEAN
    assert (grid.circuit_arrays.id, grid.circuit_arrays.kind) == ((1, 2, 3), ("line", "transformer", "line"))


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"lines": LINES + "Vigo,Lugo,1\n"}, r"edges.csv, line 4: node 'Lugo' is not in the node table"),
        ({"lines": LINES + "Vigo,Vigo,1\n"}, "line 4: a self-loop"),
        ({"lines": LINES + "Vigo,León,2\n"}, "line 4.*both directions.*repeated='sum'"),
        ({"lines": LINES + "Vigo,Cádiz,1,5\n"}, "line 4: 4 cells where 3"),
        ({"lines": LINES + "Vigo,Cádiz\n"}, "line 4: the weight is missing"),
        ({"lines": LINES + "Vigo,Cádiz,-1\n"}, "line 4: the weight must be positive"),
        ({"lines": LINES + 'Vigo,"Cádiz,1\n'}, "line 4: a quote is opened"),
        ({"lines": 'source,target,weight\nLeón,Vigo,"1,234"\n'}, "line 2.*thousands or decimals"),
        ({"lines": "León,Vigo,1,2\n"}, "line 1: cannot tell what the columns"),
        ({"lines": ""}, "holds no rows"),
        ({"nodes": NODES.replace("-0.5", "nan")}, r"nodes.csv, line 3: the power 'nan'"),
        ({"nodes": NODES + "Vigo,0,1,1\n"}, "line 5: node 'Vigo' is already listed on line 4"),
        ({"nodes": None}, "gives no powers"),
    ],
)
def test_problems_name_file_line_and_cause(load, files, message):
    with pytest.raises(kg.io.ReadError, match=message):
        load(**files)


@pytest.mark.parametrize(
    ("balance", "power"), [("scale", [1.25, -0.5, -0.75]), ("mean", [1.75, -0.75, -1]), ("none", [2, -0.5, -0.75])]
)
def test_balance(load, balance, power):
    np.testing.assert_allclose(load(nodes=NODES.replace("1.25", "2"), balance=balance).grid.power, power)


def test_rescaling_a_users_table_is_announced(load, tmp_path):
    load(nodes=NODES.replace("1.25", "2"))
    with pytest.warns(kg.KuragridWarning, match="scaled generation by 0.625"):
        kg.read(tmp_path)


LABELS = (
    st.text(max_size=6)
    | st.integers()
    | st.tuples(st.integers(), st.text(max_size=2))
    | st.sampled_from(["=1+1", "#1", "007", "7", "7.0", "source", "target", "a,b", "a;b", '"', "-", "<b>", "$x$", 1.5])
)


@settings(max_examples=200)
@given(
    st.lists(LABELS, min_size=5, max_size=5, unique=True),
    st.sampled_from(["g.csv", "g.tsv", "g", "g.graphml"]),
    st.integers(0, 99),
)
def test_round_trip(tmp_path_factory, labels, name, seed):
    positions = np.random.default_rng(seed).normal(size=(5, 2)) if seed % 3 else None
    grid = reference.mixed_grid(seed, 5, 7, imbalance=0.1).replace(
        labels=labels, positions=positions, geographic=seed % 2
    )
    grid = grid.replace(names=labels[::-1] if seed % 5 < 2 else None)
    path = tmp_path_factory.mktemp("trip") / name
    kg.write(grid, path)
    assert kg.read(path) == grid


def test_names_that_look_like_formulas_are_written_as_text(tmp_path):
    kg.write(CLEAN.replace(labels=["=SUM(A1)", "@x", "+1"]), tmp_path)
    for name in ("edges.csv", "nodes.csv"):
        rows = list(csv.reader((tmp_path / name).read_text("utf-8").splitlines()))
        assert not any(cell.startswith(("=", "@", "+")) for row in rows for cell in row)


def test_a_failed_write_keeps_the_old_files(tmp_path):
    kg.write(CLEAN, tmp_path)
    with pytest.raises(TypeError, match="cannot be saved"):
        kg.write(CLEAN.replace(labels=[object(), 1, 2]), tmp_path)
    assert kg.read(tmp_path) == CLEAN
    assert len(list(tmp_path.iterdir())) == 2
