import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import io as scipy_io
from scipy import sparse

import kuragrid as kg

MATRIX = np.array([[0, 1.5, 0, 2], [1.5, 0, 1, 0], [0, 1, 0, 0], [2, 0, 0, 0]])
POWER = [3.0, -1, -1, -1]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)


WRITERS = {
    "a.graphml": lambda path: nx.write_graphml(nx.Graph(MATRIX), path),
    "directed.graphml": lambda path: nx.write_graphml(nx.DiGraph(MATRIX), path),
    "a.gml": lambda path: nx.write_gml(nx.Graph(MATRIX), path),
    "a.mtx": lambda path: scipy_io.mmwrite(path, sparse.coo_array(MATRIX)),
    "dense.mtx": lambda path: scipy_io.mmwrite(path, MATRIX),
    "bare.mtx": lambda path: path.write_text("4 4 3\n2 1 1.5\n4 1 2\n3 2 1\n"),
    "out.a": lambda path: path.write_text("% sym posweighted\n% 3 4 4\n1 2 1.5\n1 4 2\n2 3 1\n"),
    "a.npy": lambda path: np.save(path, np.triu(MATRIX)),
    "a.npz": lambda path: sparse.save_npz(path, sparse.csr_array(MATRIX)),
    "matrix.txt": lambda path: np.savetxt(path, MATRIX),
    "matrix.csv": lambda path: pd.DataFrame(MATRIX).to_csv(path, sep=";", decimal=","),
    "named.csv": lambda path: pd.DataFrame(MATRIX, list("abcd"), list("abcd")).to_csv(path),
    "matrix.xlsx": lambda path: workbook(path, one=MATRIX.tolist()),
    "a.xlsx": lambda path: workbook(
        path, one=[["Title"], [], ["From", "To", "Weight"], [1, 2, 1.5], [1.0, 4, 2], [2, 3, 1]]
    ),
}


def matrix_of(grid):
    return nx.to_numpy_array(grid.to_networkx())


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_grid(tmp_path, name):
    WRITERS[name](tmp_path / name)
    np.testing.assert_array_equal(matrix_of(kg.read(tmp_path / name, power=POWER)), MATRIX)
    with pytest.raises(kg.io.MissingPowerError, match=name):
        kg.read(tmp_path / name)


@pytest.mark.parametrize("format", [None, "adjacency"])
@pytest.mark.parametrize(
    ("text", "flaw"),
    [
        ("0,1,0,1\n1,0,l,0\n0,1,0,1\n1,0,1,0\n", "line 2 holds 'l'"),
        ("0,1,0,1\n1,0,1\n0,1,0,1\n1,0,1,0\n", "line 2 has 3 values, and there are 4 rows"),
        ("0,1,0,1\n1,0,1,0\n0,1,0,1\n", "line 1 has 4 values, and there are 3 rows"),
        (",a,b,c\na,0,1,1\nb,1,0,n/a\nc,1,1,0\n", "line 3 holds 'n/a'"),
    ],
)
def test_a_damaged_matrix_is_refused_with_its_flaw(tmp_path, text, flaw, format):
    (tmp_path / "matrix.csv").write_text(text)
    with pytest.raises(kg.io.ReadError, match=flaw):
        kg.read(tmp_path / "matrix.csv", format=format)


@pytest.mark.parametrize(
    "text",
    [",1.5,,2\n1.5,,1,\n,1,,\n2,,,\n", "0,1.5,0,2,\n1.5,0,1,0,\n0,1,0,0,\n2,0,0,0,\n"],
    ids=["blanks", "trailing"],
)
def test_a_matrix_with_blank_cells(tmp_path, text):
    (tmp_path / "matrix.csv").write_text(text)
    np.testing.assert_array_equal(matrix_of(kg.read(tmp_path / "matrix.csv", power=POWER)), MATRIX)


@pytest.mark.parametrize("first", ["1.5", "5"])
def test_numbers_that_could_be_names_or_weights_get_a_warning(tmp_path, first):
    path = tmp_path / "matrix.csv"
    path.write_text(f",{first},3,2\n{first},,1,4\n3,1,,6\n2,4,6,\n")
    with pytest.warns(kg.KuragridWarning, match="put 0 in the first cell"):
        assert kg.read(path, power=[2, -1, -1]).n_nodes == 3
    path.write_text("0" + path.read_text())
    assert kg.read(path, power=POWER).n_lines == 6


@pytest.mark.parametrize("text", ["0,1,2,,\n1,2,1,,\n2,3,1,,\n3,0,1,,\n", "0,1,,,\n1,2,,,\n2,3,,,\n3,0,,,\n"])
def test_empty_columns_do_not_make_a_line_list_a_matrix(tmp_path, text):
    (tmp_path / "lines.csv").write_text(text)
    assert kg.read(tmp_path / "lines.csv", power=POWER).edges.tolist() == [[0, 1], [1, 2], [2, 3], [3, 0]]


def test_a_line_list_that_starts_with_zeros_is_no_damaged_matrix(tmp_path):
    (tmp_path / "lines.csv").write_text("source,target,lag,status\n0,1,0,on\n2,0,0,on\n1,2,0,on\n2,3,0,on\n")
    assert kg.read(tmp_path / "lines.csv", power=POWER).n_lines == 4


@pytest.mark.parametrize("wrap", [np.array, sparse.csc_array, pd.DataFrame, np.ndarray.tolist])
def test_matrices_in_memory(wrap):
    np.testing.assert_array_equal(matrix_of(kg.read(wrap(MATRIX), power=POWER)), MATRIX)


def test_node_tables_go_with_graphs_and_workbooks(tmp_path):
    rows = [["Bus", "Name", "P", "H"], [3, "d", -1, None], [0, "a", 3, 5], [1, "b", -1, None], [2, "c", -1, None]]
    workbook(tmp_path / "a.xlsx", Lines=[["from", "to"], [0, 1], [0, 3], [1, 2]], Nodes=rows, notes=[["text"]])
    WRITERS["a.gml"](tmp_path / "a.gml")
    grid = kg.read(tmp_path / "a.gml", nodes=tmp_path / "a.xlsx")
    assert (grid.power.tolist(), grid.names) == (POWER, tuple("abcd"))
    np.testing.assert_allclose(grid.inertia, np.array([1, 0.1, 0.1, 0.1]) * 5 / (50 * np.pi))
    assert kg.read(tmp_path / "a.xlsx").names == tuple("dabc")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.txt", "0 1 0\n1 0 1\n0 2 0\n", "row 1, column 2 differs from its mirror image"),
        ("a.txt", "1 -1 0 0\n-1 2 -1 0\n0 -1 2 -1\n0 0 -1 1\n", "is it a Laplacian"),
        (
            "a.mtx",
            "%%MatrixMarket matrix coordinate pattern symmetric\n3 3 2\n2 1\n",
            "announces 2 entries but lists 1",
        ),
        ("a.mtx", "3 3\n2 1\n4 1\n", "line 3: nodes must be whole numbers from 1 to 3"),
        ("a.mtx", "3000000000 3000000000\n2 1\n", "up to 1000000 rows"),
        ("out.a", "% sym unweighted\n% 3 4 4\n1 2\n", "is it truncated"),
        ("out.a", "% bip unweighted\n1 2\n", "bipartite"),
        ("a.gml", "graph [ node [ id 0 ] edge [ source 0 target 1 ] ]", "not valid GML"),
        ("a.graphml", "<graphml><graph>", "not valid GraphML"),
        ("a.graphml", '<!DOCTYPE a [<!ENTITY b "c">]><graphml/>', "XML entities"),
        ("a.xlsx", "PK\x03\x04 cut short", "damaged, and cannot be unpacked"),
        ("a.json", '{"bus": ', "a.json"),
    ],
)
def test_broken_files_name_the_cause(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(kg.io.ReadError, match=message):
        kg.read(tmp_path / name, power=0)


def test_pickled_arrays_and_oversized_files_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}]), allow_pickle=True)
    with pytest.raises(kg.io.ReadError, match="not a plain NumPy"):
        kg.read(tmp_path / "a.npy")
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(201_000_000)
    with pytest.raises(kg.io.ReadError, match="size limit of 200 MB"):
        kg.read(tmp_path / "big.csv")


def renumbering(first, second):
    """A candidate isomorphism, by refining node colours and splitting ties. networkx's search is too slow here."""
    n, rng = first.n_nodes, np.random.default_rng(0)
    links = sparse.block_diag([nx.adjacency_matrix(grid.to_networkx()) for grid in (first, second)], "csr", np.int64)
    colours = np.zeros(2 * n, int)
    while colours.max() < n - 1:
        codes = rng.integers(2**50, size=(2, n))
        refined = np.unique(codes[0, colours] + links @ codes[1, colours], return_inverse=True)[1]
        if refined.max() == colours.max():
            tied = refined == np.argmax(np.bincount(refined) > 2)
            refined[[np.argmax(tied[:n]), n + np.argmax(tied[n:])]] = refined.max() + 1
        colours = refined
    return np.argsort(colours[n:])[colours[:n]]


def test_the_three_western_us_files_hold_one_grid(data):
    folder = data / "western_us"
    gml, mtx, konect = (
        kg.read(folder / name, power="decentralised")
        for name in ("power.gml", "power-US-Grid.mtx", "out.opsahl-powergrid")
    )

    def lines(edges):
        return set(map(frozenset, edges.tolist()))

    assert {(grid.n_nodes, grid.n_lines, grid.weights.max()) for grid in (gml, mtx, konect)} == {(4941, 6594, 1)}
    assert lines(gml.edges) == lines(konect.edges) and (gml.power == konect.power).all()
    assert lines(renumbering(gml, mtx)[gml.edges]) == lines(mtx.edges)  # the .mtx numbers its nodes differently
