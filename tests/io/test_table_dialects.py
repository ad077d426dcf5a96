"""Units, names, separators and chosen columns, in tables and in graph files."""

import random

import networkx as nx
import numpy as np
import pytest
from click.testing import CliRunner

import kuragrid as kg
from kuragrid.cli import main

PAIR = "id,power\nnorth,1\nsouth,-1\n"
MEGAWATTS = "bus,P (MW),voltage (kV)\nnorth,100,220\nsouth,-100,220\n"
OHMS = "from,to,x (ohm)\nnorth,south,96.8\n"  # 220² / 96.8 = 500 MW


@pytest.fixture
def load(tmp_path):
    def load(lines, nodes=PAIR, name="edges.csv", **options):
        for file, text in ((name, lines), ("nodes.csv", nodes)):
            if text is not None:
                (tmp_path / file).write_text(text, "utf-8")
        return kg.io.inspect(tmp_path / name, **options)

    return load


def loading(reading):
    """The share of a single line's weight that it carries, which is K_c."""
    return reading.grid.power[0] / reading.grid.weights.sum()


def warnings_of(reading):
    return " ".join(note.text for note in reading.notes if not note.routine)


@pytest.mark.parametrize(
    ("lines", "nodes", "warning"),
    [
        (OHMS, MEGAWATTS, ""),
        (OHMS, "bus,p_kw,V_nom (V)\nnorth,1e5,220000\nsouth,-1e5,220000\n", ""),
        (OHMS, "bus,MW Gen,Load [kW],kV\nnorth,100,0,220\nsouth,0,1e5,220\n", ""),
        ("from,to,X in Ω,base_mva\nnorth,south,96.8,37\n", MEGAWATTS, ""),
        ("from,to,x_ohm_per_km,length (m)\nnorth,south,0.4,242000\n", MEGAWATTS, ""),
        ("from,to,x (ohm),kV\nnorth,south,24.2,110\n", MEGAWATTS, ""),
        (f"from,to,susceptance (S)\nnorth,south,{1 / 96.8}\n", MEGAWATTS, ""),
        ("from,to,weight (GW)\nnorth,south,0.5\n", MEGAWATTS, ""),
        ("from,to,x (%),base_mva\nnorth,south,10,50\n", MEGAWATTS, ""),
        ("from,to,weight,base_mva\nnorth,south,10,50\n", MEGAWATTS, ""),
        ("from,to,x [p.u.]\nnorth,south,0.2\n", MEGAWATTS, "base of 100 MVA"),
        ("from,to,weight\nnorth,south,500\n", MEGAWATTS, "weights as MW"),
        (OHMS, "id,power,kV\nnorth,1,220\nsouth,-1,220\n", "base of 100 MVA"),
        (OHMS, MEGAWATTS.replace(",220", ",110;220"), "highest voltage"),
    ],
)
def test_units(load, lines, nodes, warning):
    reading = load(lines, nodes)
    assert loading(reading) == pytest.approx(0.2)
    assert warning in warnings_of(reading) if warning else not warnings_of(reading)


def test_a_missing_voltage_or_base_can_be_passed(load):
    nodes = "id,P (MW)\nnorth,100\nsouth,-100\n"
    with pytest.raises(kg.io.ReadError, match="pass voltage="):
        load(OHMS, nodes)
    assert loading(load(OHMS, nodes, voltage=220)) == pytest.approx(0.2)
    assert loading(load("from,to,x\nnorth,south,0.1\n", nodes, base_power=50)) == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("lines", "nodes", "message"),
    [
        ("from,to,x (mH)\nnorth,south,3\n", PAIR, "the unit 'mh' of the reactance"),
        (OHMS, MEGAWATTS.replace("MW", "MWh"), "the unit 'mwh' of the power"),
        ("from,to,x (ohm/km)\nnorth,south,3\n", MEGAWATTS, "has no length"),
        ("von,nach,eins,zwei\nnorth,south,1,2\n", PAIR, "columns=.*delimiter="),
        ("from~to\nnorth~south\n", PAIR, "delimiter="),
    ],
)
def test_what_cannot_be_told_is_asked(load, lines, nodes, message):
    with pytest.raises(kg.io.ReadError, match=message):
        load(lines, nodes)


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        ("from,to,weight,voltage\n" + "north,south,0.2,380;220\n" * 25, {}),
        ("v_id_1#v_id_2#weight#tags\nnorth#south#5#a,b;c|d\n", {}),
        ("north#south#5\n", {}),
        ("north south 5 # the only line\n", {}),
        ("'from';'to';'weight'\n'north';'south';'5,0'\n", {}),
        ('src_bus_id,dst_bus_id,tags,weight\nnorth,south,\'"a"=>"b", "it\'\'s"=>"d"\',5\n', {}),
        ("From Number,To Number,Status,X\nnorth,south,Closed,0.2\nsouth,north,Open,1\n", {}),
        ("ｆｒｏｍ,ｔｏ,ｗｅｉｇｈｔ\nnorth,south,５．０\n", {}),
        ("from~to~weight\nnorth~south~5\n", {"delimiter": "~"}),
        ("a;von;nach;x;B\n1;north;south;9;0,2\n", {"columns": {"source": "von", "target": "Nach", "x": "B"}}),
        ("von,nach,B\nnorth,south,20\n", {"columns": {"von": "source", "nach": "target", "x (%)": "B"}}),
        ("7,north,3,south,5\n", {"columns": {"source": 1, "target": 3, "weight": 4}}),
        ("a,b,c,d,e\n7,north,3,south,5\n", {"columns": {"source": 1, "target": 3, "weight": 4}}),
    ],
)
def test_dialects(load, lines, options):
    assert loading(load(lines, **options)) == pytest.approx(0.2)


def test_chosen_columns_must_exist(load):
    with pytest.raises(kg.io.ReadError, match="the column 'B', which no table has"):
        load("from,to,x\nnorth,south,1\n", columns={"weight": "B"})
    with pytest.raises(ValueError, match="unknown role 'colour'"):
        load("from,to,x\nnorth,south,1\n", columns={"colour": "B"})


def test_flags(tmp_path):
    (tmp_path / "edges.csv").write_text("von~nach~B\na~b~96.8\n")
    (tmp_path / "nodes.csv").write_text("Knoten~Leistung (MW)\na~100\nb~-100\n")
    columns = ["--columns", "source=von,target=nach,x (ohm)=B", "--columns", "id=Knoten,power=Leistung"]
    result = CliRunner().invoke(main, ["info", str(tmp_path), "--delimiter", "~", "--voltage", "220", *columns])
    assert result.exit_code == 0, result.output
    assert ["K_c", "0.2"] in [line.split() for line in result.output.splitlines()]


@pytest.mark.parametrize(
    ("lines", "weight"),
    [
        ("from,to,ckt,weight\nnorth,south,1,2\nsouth,north,2,3\n", 5),
        ("id,from,to,x\nL1,north,south,0.5\nL2,south,north,0.5\n", 4),
        ("id,from,to,circuit,x\n1,north,south,A,0.5\n2,south,north,a,0.5\n", 2),
    ],
)
def test_circuits_are_told_apart_by_their_ids(load, lines, weight):
    assert load(lines).grid.weights.tolist() == [weight]


def test_spellings_of_a_node(load):
    reading = load("from,to\nNORTH,ｓｏｕｔｈ\n")
    assert reading.grid.labels == ("north", "south") and "'NORTH' as 'north'" in warnings_of(reading)
    assert load("from,to\na,b\nA,b\n", "id,power\na,1\nA,1\nb,-2\n").grid.n_nodes == 3
    assert load("１ 2\n1 3\n", None, name="a.txt", power=0).grid.labels == (1, 2, 3)
    assert load("a A\nA b\n", None, name="a.txt", power=0).grid.n_nodes == 3


def test_negative_reactances_and_matpowers_shifts_in_a_table(load):
    nodes = "id,power\n1,1\n2,0\n3,-1\n"
    assert load("from,to,x\n1,2,0.3\n2,3,-0.1\n", nodes).grid.weights == pytest.approx([5])
    shifted = load("fbus,tbus,x,ratio,angle\n1,2,0.3,1,10\n2,3,0.1,0,0\n", nodes).grid
    assert np.degrees(shifted.shift) == pytest.approx([10, 0])


def test_every_column_is_accounted_for(load):
    parts = load("from,to,weight,owner\nnorth,south,1,me\n").parts
    assert {part.name for part in parts if part.fate == "unread"} == {"owner"}
    assert {part.name for part in parts if part.fate == "used"} == {"from", "to", "weight", "id", "power"}


@pytest.mark.parametrize(("name", "write"), [("a.gml", nx.write_gml), ("a.graphml", nx.write_graphml)])
def test_graphs_mean_what_tables_mean(load, tmp_path, name, write):
    nodes = "id,gen_MW,load_MW,H,rating,kV\na,90,0,5,200,220\nb,0,30,,,220\nc,0,60,,,110\n"
    lines = "from,to,x,tap,status,circuit\na,b,0.5,0,1,1\na,b,0.25,0,1,2\na,c,0.1,0,0,1\nb,c,0.2,1.25,1,1\n"
    graph = nx.MultiGraph(base_mva=50)
    for text, ends in ((nodes, 1), (lines, 2)):
        header, *rows = (line.split(",") for line in text.split())
        for row in rows:
            data = {name: float(cell) for name, cell in zip(header[ends:], row[ends:], strict=True) if cell}
            (graph.add_node if ends == 1 else graph.add_edge)(*row[:ends], **data)
    write(graph, tmp_path / name)
    grid = kg.io.inspect(tmp_path / name).grid
    assert grid == load(lines, nodes, base_power=50).grid
    assert (grid.weights.tolist(), grid.power[0]) == ([6, 4], 1.8)


GRAPHML = """<graphml><key id="p" for="node" attr.name="power"/><key id="weight"><default>2</default></key>
<graph edgedefault="undirected"><node id="a"><data key="p">1</data></node><node id="b"><data key="p">-1</data></node>
<edge id="e" source="a" target="b"/><edge id="e" source="B" target="a"><data key="weight">3</data></edge>
</graph><graph id="second"/></graphml>"""
GML = """graph [ node [ id 0 label "5e-05 [" power 2E0 ] node [ id 1 label "b" power -2e+0 ]
edge [ source 0 target 1 weight 1e1 ] ]"""


def test_graphml_defaults_shared_ids_and_further_graphs(load):
    reading = load(GRAPHML, None, "a.graphml")
    assert loading(reading) == 0.2 and "the graph 'second'" in warnings_of(reading)


def test_gml_exponents_outside_strings(load):
    reading = load(GML, None, "a.gml")
    assert loading(reading) == 0.2 and reading.grid.labels == ("5e-05 [", "b")


@pytest.mark.parametrize(("name", "text"), [("a.gml", "graph [ " + "a [ " * 10**5), ("a.graphml", "<a>" * 10**5)])
def test_deep_nesting_is_refused(load, name, text):
    with pytest.raises(kg.io.ReadError, match="more than 50 deep"):
        load(text, None, name)


SAMPLES = {
    "edges.csv": "from,to,ckt,x (ohm),status,shift,tap,km\nnorth,south,1,96.8,1,0,1,5\nsouth,north,2,9,1,.1,0,5\n",
    "nodes.csv": "id,P (MW),kV,H,rating,lon,lat\nnorth,100,220,5,200,1,2\nsouth,-100,220,,,1,3\n",
    "a.graphml": GRAPHML,
    "a.gml": GML,
    "a.mtx": "%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 1.5\n3 2 1\n",
    "out.a": "% sym posweighted\n% 2 3 3\n1 2 1.5\n2 3 1\n",
    "a.txt": "0 1 0\n1 0 2\n0 2 0\n",
}
SCRAPS = [*"\"',;#\n\t []<>/-0.e%", "1e999", "nan", "１", "9" * 30, "x", "id"]


@pytest.mark.parametrize("name", SAMPLES)
def test_damaged_files_give_a_grid_or_a_read_error(load, name, rounds=150):
    rng, outcomes = random.Random(name), set()
    for _ in range(rounds):
        text = SAMPLES[name]
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text) + 1)
            text = text[:at] + rng.choice(["", *SCRAPS]) + text[at + rng.choice([0, 0, 1, 4, 30]) :]
        files = {"edges.csv": (text, SAMPLES["nodes.csv"]), "nodes.csv": (SAMPLES["edges.csv"], text)}
        try:
            grid = load(*files[name]).grid if name in files else load(text, None, name, power=0).grid
            outcomes.add(np.isfinite(grid.weights).all() and np.isfinite(grid.power).all())
        except kg.io.ReadError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


def test_a_row_of_totals_is_a_check_and_no_node(tmp_path):
    lines, nodes = tmp_path / "edges.csv", tmp_path / "nodes.csv"
    lines.write_text("source,target\na,b\nb,c\n")
    nodes.write_text("id,generation,load\na,3,0\nb,0,1\nc,0,2\nTotal,3,3\n")
    assert kg.read(lines).power.tolist() == [3, -1, -2]
    nodes.write_text("id,generation,load\na,3,0\nb,0,1\nc,0,2\nTotal,3,4\n")
    with pytest.warns(kg.KuragridWarning, match="total load"):
        kg.read(lines)
    lines.write_text("source,target\na,Total\n")
    nodes.write_text("id,power\na,1\nTotal,-1\n")
    assert list(kg.read(lines).labels) == ["a", "Total"]
