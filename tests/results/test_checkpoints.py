"""Long runs survive interrupts, signals and full disks."""

import errno
import multiprocessing
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
import workloads

import kuragrid as kg
from kuragrid.results import checkpoint
from kuragrid.support.errors import KuragridWarning

GRID = workloads.GRIDS[0]
SHORT = kg.HillClimb(16, max_steps=3)


def assert_same(found, expected):
    for name, values in expected.items():
        np.testing.assert_array_equal(found[name], values, err_msg=name)


@pytest.fixture
def steps(monkeypatch):
    """The steps taken so far. Setting `.fail_at` crashes the run after that many."""

    class Steps(list):
        fail_at = None

    taken, reached = Steps(), checkpoint.Keeper.reached

    def counted(keeper, state):
        reached(keeper, state)
        taken.append(None)
        if len(taken) == taken.fail_at:
            raise MemoryError

    monkeypatch.setattr(checkpoint.Keeper, "reached", counted)
    return taken


def plan(path):
    result = kg.plan(GRID, 3, max_changes=3, checkpoint=path)
    return {"r": result.r, "edges": [grid.edges for grid in result.grid]}


@pytest.mark.slow
@pytest.mark.parametrize("run", [workloads.climb, workloads.continuation, workloads.basins, plan])
def test_a_crashed_run_resumes_without_repeating_work(run, steps, tmp_path):
    unbroken, total = run(None), len(steps)
    steps.fail_at = total + total // 2
    with pytest.raises(MemoryError):
        run(tmp_path / "run.npz")
    assert_same(run(tmp_path / "run.npz"), unbroken)
    assert len(steps) == 2 * total
    assert_same(run(tmp_path / "run.npz"), unbroken)
    assert len(steps) == 2 * total


@pytest.mark.slow
def test_no_digit_depends_on_where_a_stretch_of_a_continuation_begins(steps, tmp_path):
    steps.fail_at = 11
    with pytest.raises(MemoryError):
        workloads.continuation(tmp_path / "run.npz")
    assert_same(workloads.continuation(tmp_path / "run.npz", stretch=32), workloads.continuation(None, stretch=32))


@pytest.mark.parametrize(
    "other",
    [
        {"K": 4},
        {"seed": 1},
        {"grids": GRID.replace(damping=2)},
        {"method": kg.HillClimb(16, max_steps=4)},
        {"constraints": [kg.constraints.MaxDegree(9), lambda grid: grid.n_lines > 0]},
        {"constraints": [kg.constraints.MaxDegree(10), lambda grid: grid.n_lines > 1]},
    ],
    ids=lambda other: next(iter(other)),
)
def test_a_checkpoint_from_other_inputs_is_refused_by_name(other, tmp_path):
    path, limits = tmp_path / "run.npz", [kg.constraints.MaxDegree(10), lambda grid: grid.n_lines > 0]
    call = {"grids": GRID, "K": 3, "method": SHORT, "constraints": limits, "checkpoint": path}
    kg.optimize(**call)
    saved = path.read_bytes()
    with pytest.raises(ValueError, match=f"run with other {next(iter(other))};"):
        kg.optimize(**call | other)
    assert path.read_bytes() == saved


def test_other_files_are_refused_and_left_alone(tmp_path, monkeypatch):
    path = tmp_path / "run.npz"
    kg.continuation(GRID, [3], checkpoint=path)
    whole = path.read_bytes()
    with pytest.raises(ValueError, match="from continuation, not from optimize"):
        kg.optimize(GRID, 3, checkpoint=path)
    for content in (whole[: len(whole) // 2], b"", b"my notes"):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="damaged or is another kind of file"):
            kg.continuation(GRID, [3], checkpoint=path)
        assert path.read_bytes() == content
    path.write_bytes(whole)
    monkeypatch.setattr(checkpoint, "FORMAT_VERSION", 0)
    with pytest.raises(ValueError, match=r"format version \d; upgrade"):
        kg.continuation(GRID, [3], checkpoint=path)
    with pytest.raises(FileNotFoundError, match="does not exist"):
        kg.continuation(GRID, [3], checkpoint=tmp_path / "absent" / "run.npz")


def test_a_full_disk_leaves_the_last_checkpoint_whole(tmp_path, monkeypatch, steps):
    unbroken, total, path, savez = workloads.continuation(None), len(steps), tmp_path / "run.npz", np.savez

    def filling_up(file, **arrays):
        savez(file, **arrays)
        if len(steps) >= total + 10:
            file.truncate(100)
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.warns(KuragridWarning, match="No space left.*last one is whole"):
        patch.setattr(np, "savez", filling_up)
        assert_same(workloads.continuation(kg.Checkpoint(path, every=0)), unbroken)
    assert list(tmp_path.iterdir()) == [path]
    assert_same(workloads.continuation(path), unbroken)
    assert len(steps) == 3 * total - 10


def test_sigterm_saves_first(tmp_path, run_workload, steps):
    out, path = tmp_path / "out.npz", tmp_path / "run.npz"
    unbroken, total = workloads.continuation(None), len(steps)
    assert run_workload("continuation", out, path, "SIGTERM", 10, 1.0, 10).returncode == -signal.SIGTERM
    assert_same(workloads.continuation(path), unbroken)
    assert len(steps) == 2 * total - 10


@pytest.mark.slow
@pytest.mark.parametrize("name", ["optimize", "continuation", "basins"])
def test_twenty_sigkills_change_nothing(name, tmp_path, run_workload):
    out, path, rng = tmp_path / "out.npz", tmp_path / "run.npz", np.random.default_rng(0)
    total, step_seconds = map(float, run_workload(name, tmp_path / "unbroken.npz", tmp_path / "own.npz").stdout.split())
    most = int(total // 21)
    # Each victim is forked from a process that has done the imports, which take as long as its run.
    processes = multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload(["kuragrid.analysis.basin_stability", "kuragrid.search.optimize", "networkx"])
    for _ in range(20):
        stop = "SIGKILL", rng.integers(1, most + 1), rng.random() * step_seconds, most
        killed = processes.Process(target=workloads.main, args=(name, out, path, *stop))
        killed.start()
        killed.join()
        assert killed.exitcode == -signal.SIGKILL
    assert 0 < int(run_workload(name, out, path).stdout.split()[0]) < total
    assert_same(np.load(out), np.load(tmp_path / "unbroken.npz"))
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("version", range(1, checkpoint.FORMAT_VERSION + 1))
def test_a_checkpoint_of_every_version_resumes(tmp_path, steps, version):
    """Each fixture holds the first 30 of the climb's steps."""
    path = shutil.copy(Path(__file__).parents[1] / "fixtures" / f"version{version}" / "checkpoint.npz", tmp_path)
    found = workloads.climb(path)
    assert len(steps) == 71 - 30
    assert found["r"] == pytest.approx(workloads.climb(None)["r"], abs=1e-4)
