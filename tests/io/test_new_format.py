"""A new format of power-flow cases takes one reader and one registration, and no edit to the package."""

import numpy as np
import pytest

import kuragrid as kg
from kuragrid.grid.case import Branch, Bus, Case, Load, Unit
from kuragrid.io.formats.registry import Format, Match, register, unregister
from kuragrid.io.imported_case import ImportedCase

TOY = """TOY 3
gen north 1.5
load east 0.5
load south 1.0
line north east 0.1
line east south 0.25
"""


def detect(source):
    return Match.CONTENT if source.opening.startswith("TOY ") else Match.NO


def read(source, request):
    (_, bus_count), *rows = (line.split() for line in source.text.splitlines())
    units = tuple(Unit(row[1], "1", float(row[2]), voltage=1.0) for row in rows if row[0] == "gen")
    loads = tuple(Load(row[1], float(row[2])) for row in rows if row[0] == "load")
    lines = [row[1:] for row in rows if row[0] == "line"]
    branches = tuple(Branch(start, end, f"{start}-{end}", "line", 0.0, float(x)) for start, end, x in lines)
    buses = tuple(Bus(each.bus, is_slack=each is units[0]) for each in (*units, *loads))
    imported = ImportedCase("toy", Case(100.0, 50.0, buses, branches, units, loads=loads))
    imported.log.compare("buses", int(bus_count), len(buses))
    return imported


@pytest.fixture
def path(tmp_path):
    register(Format("toy", detect, read, options=("toy",)))
    (tmp_path / "grid.txt").write_text(TOY)
    yield tmp_path / "grid.txt"
    unregister("toy")


def test_a_new_format_is_detected_and_converted(path):
    grid = kg.read(path)
    assert list(grid.labels) == ["north", "east", "south"]
    np.testing.assert_allclose(grid.power, [1.5, -0.5, -1.0])
    np.testing.assert_allclose(grid.weights, [10, 4])
    assert kg.io.inspect(path, format="toy").format == "toy"


def test_the_same_reader_gives_machines_and_checks(path):
    assert [unit.bus for unit in kg.read(path, H=5).case.machines] == ["north"]
    path.write_text(TOY.replace("TOY 3", "TOY 4"))
    with pytest.warns(UserWarning, match="4 in the file, 3 read"):
        kg.read(path)
