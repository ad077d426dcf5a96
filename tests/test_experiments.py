"""The experiments and notebooks run from start to end."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.slow


def run_module(name, *arguments):
    done = subprocess.run(
        [sys.executable, "-m", name, *arguments], cwd=ROOT, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_quick_paper_run_and_its_reuse(tmp_path):
    assert "computed optimize" in run_module("experiments.paper", "--quick", "--out", tmp_path)
    assert len(list(tmp_path.glob("*.png"))) == 10
    report = (tmp_path / "claims.md").read_text("utf-8")
    assert "Synthetic" in report and "| holds |" in report
    (tmp_path / "figure7.png").unlink()
    assert "computed" not in run_module("experiments.paper.figure7", "--quick", "--out", tmp_path)
    assert (tmp_path / "figure7.png").exists()
    assert "| optimised | 2 |" in run_module("experiments.paper.hysteresis", "--quick", "--out", tmp_path)
    assert "| for basin stability |" in run_module("experiments.safety", "--quick", "--out", tmp_path)


def test_quick_run_with_losses(tmp_path):
    rows = [line.split(" | ") for line in run_module("experiments.losses", "--quick", "--out", tmp_path).splitlines()]
    assert (tmp_path / "losses.png").exists()
    leads = [row for row in rows if len(row) == 7 and "→" in row[3]]
    assert [row[:2] for row in leads] == [["| 1", "0"], ["| 1", "0.2"], ["| 0", "0.2"]]
    for row in leads:
        before, after = map(float, row[3].split(" → "))
        assert 0.25 <= after < before  # K_c, which is 0.25 at best


def test_quick_run_of_plans_against_faults(tmp_path):
    table = run_module("experiments.clearing_times", "--quick", "--out", tmp_path)
    built, for_r, aimed = ([float(cell) for cell in line.split("|")[3:-1]] for line in table.splitlines()[2:])
    assert for_r[0] > built[0] and for_r[0] >= aimed[0]  # r
    assert aimed[-1] > built[-1]  # the mean of the worst clearing times
    assert (tmp_path / "clearing_times.png").exists()


def test_quick_run_against_full_models():
    row = run_module("experiments.full_models", "--quick").splitlines()[-1]
    classical, full = map(float, row.split("|")[3:5])
    assert classical == pytest.approx(full, rel=0.1)


def test_plans_with_and_without_reactors_are_judged_in_pypower():
    table = run_module("experiments.ac_safeguard", "case24_ieee_rts", "case33bw", "--no-reports")
    compensated, plain = ([int(cell) for cell in row.split(", ")[1:]] for row in table.splitlines()[1:])
    assert compensated[:2] == [10, 2] and plain[:2] == [10, 0]  # lines and reactors
    assert compensated[-1] == plain[-1] == 0  # new violations


def test_a_data_set_is_written_in_parts_and_not_computed_twice(tmp_path):
    arguments = "experiments.nauck", "--nodes", "10", "--grids", "3", "--samples", "8", "--out", tmp_path
    assert "3 of 3 grids lock" in (first := run_module(*arguments)) and "It took" in first
    assert first.startswith(run_module(*arguments).strip())
    (path,) = tmp_path.iterdir()
    assert xr.load_dataset(path).stability.shape == (3, 10)


def test_the_ends_of_lost_kicks_are_told_apart():
    from experiments.losses import classify

    power, frequencies = np.repeat([1.0, -1.0], 10), np.zeros((6, 20))
    frequencies[0, 0], frequencies[1, 10], frequencies[2, 1] = 9, -9, -7
    frequencies[3, :5], frequencies[4, :6], frequencies[5, 0] = 9, 9, 0.01
    ends, runaways = classify(frequencies, power)
    assert list(ends.values()) == [2, 1, 1, 1, 1]
    assert runaways.tolist() == [[1, 9], [-1, -9], [1, -7]]


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebook_runs(path, tmp_path):
    import nbclient
    import nbformat

    notebook = nbclient.execute(nbformat.read(path, as_version=4), cwd=tmp_path, timeout=900)
    shown = {kind for cell in notebook.cells for output in cell.get("outputs", []) for kind in output.get("data", {})}
    assert {"image/png", "text/html"} <= shown
