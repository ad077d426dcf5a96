"""A fault study and a written case give a new line the same resistance and charging."""

import pytest

import kuragrid as kg
from kuragrid.grid.circuit_changes import CircuitChange, after_works
from kuragrid.io.apply.fitting import edits_for
from kuragrid.io.formats.matpower.apply import MatpowerFile

# Buses 4 and 5 are at 110 kV, where there is no line.
CASE = """function mpc = small
mpc.baseMVA = 100;
mpc.bus = [
 1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
 2 1 40 0 0 0 1 1 0 230 1 1.1 0.9;
 3 1 20 0 0 0 1 1 0 230 1 1.1 0.9;
 4 1 20 0 0 0 1 1 0 110 1 1.1 0.9;
 5 1 20 0 0 0 1 1 0 110 1 1.1 0.9;
];
mpc.gen = [1 100 0 99 -99 1 100 1 200 0];
mpc.branch = [
 1 2 0.01 0.1 0.02 0 0 0 0 0 1;
 2 3 0.06 0.2 0.08 0 0 0 0 0 1;
 2 4 0 0.1 0 0 0 0 1 0 1;
 3 5 0 0.1 0 0 0 0 1 0 1;
];
"""


class OneLine:
    base_power = 100.0

    def __init__(self, source, target):
        self.works = [CircuitChange("build", source, target, "new", weight=2.0)]


@pytest.mark.filterwarnings("ignore:the case has no line at 110 kV")
@pytest.mark.parametrize(
    ("ends", "resistance", "charging"),
    [((1, 2), 0.05, 0.1), ((1, 3), 0.1, 0.15), ((4, 5), 0.15, 0.5 * 1e-5 * 121**2)],
    ids=["beside a line", "median of the nearest", "typical"],
)
def test_both_follow_one_rule(tmp_path, ends, resistance, charging):
    path = tmp_path / "small.m"
    path.write_text(CASE)
    grid = kg.read(path, H=5)
    changes = OneLine(*ends)
    studied = after_works(grid, changes.works).case.branches[-1]
    (written,) = edits_for(changes, grid, MatpowerFile(path, None).lines).built
    assert (studied.resistance, 2 * studied.source_susceptance) == pytest.approx((resistance, charging))
    assert (written.resistance * 100, written.charging / 100) == pytest.approx((resistance, charging))
