"""The experiments and notebooks run from start to end."""

import subprocess
import sys
from pathlib import Path

import pytest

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
    assert "| best ten changes |" in run_module("experiments.safety", "--quick", "--out", tmp_path)


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebook_runs(path, tmp_path):
    import nbclient
    import nbformat

    notebook = nbclient.execute(nbformat.read(path, as_version=4), cwd=tmp_path, timeout=900)
    shown = {kind for cell in notebook.cells for output in cell.get("outputs", []) for kind in output.get("data", {})}
    assert {"image/png", "text/html"} <= shown
