"""Results do not depend on chunks, devices or executors, and the kernels suit a GPU."""

import os
import re
import signal
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from click.testing import CliRunner
from reference import random_swaps
from workloads import GRIDS, SWINGING, assert_agree, ensemble

import kuragrid as kg
from kuragrid.analysis.observers.trajectories import Trajectories
from kuragrid.cli import main
from kuragrid.engine import batching, compiling, devices
from kuragrid.engine.chunks import cut_into_chunks
from kuragrid.engine.members import Members
from kuragrid.engine.numerics import Numerics
from kuragrid.search.methods import anneal
from kuragrid.search.tuning import gradient


@pytest.fixture(scope="module")
def expected():
    return ensemble()


@pytest.mark.parametrize("elements", [0, 10**6])
@pytest.mark.slow
def test_chunk_size_changes_nothing(elements, expected, monkeypatch):
    room = replace(devices.capacity(), elements=elements, least_members=1, workers=1)
    monkeypatch.setattr(devices, "capacity", lambda: room)
    assert_agree(ensemble(), expected)


def gpu_plan(monkeypatch, memory=8 << 30):
    monkeypatch.setattr(devices, "capacity", lambda: devices.gpu_capacity(tuple(jax.devices()), memory))


class Weighted(kg.Model):
    """One sum with the angle, the lag and a neighbour's value. A CPU takes minutes to compile several as a GPU's."""

    def mismatch(self, t, state, grid, K):
        def term(angle, lag, other):
            return other * kg.dynamics.sine(angle - lag)

        return grid.power - K * kg.dynamics.neighbour_sum(grid, term, state["phases"], 1 + 0.1 * grid.power)


@pytest.mark.slow
def test_the_gpu_plan_gives_the_same_answers(expected, monkeypatch):
    hubs = kg.generate.barabasi_albert(150, 2).replace(lag=0.1, shift=0.05)
    swaps = random_swaps(hubs, 8)

    def others():
        return {
            "loop": kg.continuation(GRIDS, [2, 3, 4]).backward.r,
            "model": kg.score_swaps(hubs, swaps, 6, model=Weighted()).r,
            "exact_refills": kg.basin_stability(SWINGING, 3, nodes=[0], samples=600, max_frequency=3).verdict,
        }

    expected = expected | others()
    gpu_plan(monkeypatch)
    assert_agree(ensemble() | others(), expected)


def chunks_sent(monkeypatch, call, refuses=lambda lanes: False):
    """The setup and the buffers of each chunk that the device ran, and the call's result."""
    sent = []

    def watched(*key):
        def kernel(manifest, buffers):
            if refuses(manifest.setup.lanes):
                raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
            sent.append((manifest.setup, buffers))
            return compiling.compiled(*key)(manifest, buffers)

        return kernel

    monkeypatch.setattr(batching, "compiled", watched)
    return sent, call()


def test_running_out_of_memory_halves_the_chunk(monkeypatch):
    K = np.linspace(3, 4, 64)
    sent, result = chunks_sent(monkeypatch, lambda: kg.synchrony(GRIDS[0], K), lambda lanes: lanes > 16)
    assert {setup.lanes for setup, _ in sent} == {16}
    np.testing.assert_allclose(result.r, kg.steady_state(GRIDS[0], K).r, atol=1e-6)
    with pytest.raises(MemoryError, match="no room for one simulation of 20 nodes"):
        chunks_sent(monkeypatch, lambda: kg.synchrony(GRIDS[0], K), lambda lanes: True)


def test_a_chunk_leaves_room_for_its_saved_times():
    plan = Trajectories(numerics=Numerics(), times=np.linspace(0, 10, 5000))
    members, card = Members.on(GRIDS[0], np.ones(50_000)), 6 << 30
    capacity = devices.gpu_capacity(tuple(jax.devices()), card)
    chunks = cut_into_chunks(plan, [members], [plan.method(members)], [np.arange(len(members))], capacity)
    saved = max(chunk.shape.tiles * chunk.shape.queue for chunk in chunks) * 5000 * 20 * 2 * 8
    assert card / 30 < saved < card / capacity.threads / 2
    assert sum(len(tile.members) for chunk in chunks for tile in chunk.tiles) == len(members)


def test_a_stiff_member_changes_no_other(monkeypatch):
    alone = kg.synchrony(GRIDS[0], 0.6).r
    sent, result = chunks_sent(monkeypatch, lambda: kg.synchrony(GRIDS[0], [0.6, 400]))
    assert result.r[0] == alone and sorted("d" in buffers for _, buffers in sent) == [False, True]


def test_threads_nest_and_pass_on_an_error():
    def row(first):
        return devices.in_threads(lambda second: first / second, [1, 2, 4], 3)

    assert devices.in_threads(row, [4, 8], 2) == [[4, 2, 1], [8, 4, 2]]
    with pytest.raises(ZeroDivisionError):
        devices.in_threads(lambda number: 1 / number, [1, 0, 2, 3], 2)


def test_threads_keep_the_default_device():
    with jax.default_device(device := jax.devices()[0]):
        assert devices.in_threads(lambda _: jax.default_device.value, [0, 1], 2) == [device] * 2


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda: kg.synchrony(GRIDS, 1, initial="random", samples=10**12), "lower samples"),
        (lambda: kg.simulate(GRIDS, np.ones(10**5), np.arange(10**6)), "fewer times"),
        (lambda: kg.basin_stability(GRIDS, 3, samples=10**12), "lower samples"),
        (lambda: kg.fluctuate(GRIDS, 3, 0.1, samples=10**12), "lower samples"),
    ],
)
def test_what_cannot_fit_is_refused_with_its_size(call, remedy):
    with pytest.raises(MemoryError, match=rf"would take [\d,.]+ GB.*{remedy}"):
        call()


@pytest.mark.slow
@pytest.mark.users_compiler
def test_the_device_check_prints_its_table():
    done = CliRunner().invoke(main, "devices --check", catch_exceptions=False)
    assert done.exit_code == 0 and done.output.count(" yes ") == 6 and "compared with itself" in done.output


@pytest.mark.slow
def test_threads_as_executor_change_nothing(expected):
    with ThreadPoolExecutor(2) as pool:
        assert_agree(ensemble(executor=pool), expected)
    with pytest.raises(TypeError, match="executor must have a submit method"):
        kg.synchrony(GRIDS, 1, executor=4)


@pytest.mark.slow
def test_three_devices_change_nothing(expected, run_workload, tmp_path):
    done = run_workload("ensemble", tmp_path / "out.npz", JAX_NUM_CPU_DEVICES="3", JAX_LOG_COMPILES="1")
    assert done.returncode == 0, done.stderr[-2000:]
    assert "jit(on_all)" in done.stderr
    assert_agree(np.load(tmp_path / "out.npz"), expected)


@pytest.mark.slow
def test_a_dask_worker_that_is_killed_changes_nothing(expected):
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        executor, killed = client.get_executor(), []

        def submit(*call):
            future = executor.submit(*call)
            while not killed and not future.done():
                for address in [address for address, tasks in client.processing().items() if tasks]:
                    killed.append(pids[address])
                    os.kill(killed[0], signal.SIGKILL)
            return future

        pids = client.run(os.getpid)
        assert_agree(ensemble(executor=SimpleNamespace(submit=submit)), expected)
        assert killed and killed[0] not in client.run(os.getpid).values()


def test_chunks_are_sized_to_the_smallest_gpu(monkeypatch):
    def capacity(*gigabytes):
        cards = [SimpleNamespace(platform="gpu", memory_stats={"bytes_limit": size << 30}.copy) for size in gigabytes]
        monkeypatch.setattr(jax, "local_devices", lambda backend: cards)
        return devices.capacity()

    assert capacity(8, 80).memory == capacity(8).memory == pytest.approx(capacity(80).memory / 10)
    assert capacity(8, 80).workers == 2


class Lowered(Exception):
    pass


KERNELS = {
    "synchrony": lambda: kg.synchrony(GRIDS, [1, 2, 3, 4]),
    "adaptive": lambda: kg.synchrony(GRIDS, [1, 2, 3, 4], precision="high"),
    "swaps": lambda: kg.score_swaps(GRIDS[0], [[0, *GRIDS[0].edges[0]]] * 16, 1),
    "simulate": lambda: kg.simulate(GRIDS, 1, [1, 2]),
    "basins": lambda: kg.basin_stability(GRIDS[0], 3, samples=4),
    "cascade": lambda: kg.cascade(GRIDS[0], 3, "all", 2, 10),
    "noise": lambda: kg.fluctuate(GRIDS[0], 3, 0.1),
    "anneal": lambda: kg.optimize(GRIDS[0], 3, method=kg.Anneal()),
    "gradient": lambda: kg.tune(GRIDS[0], 3),
}


@pytest.mark.parametrize("name", KERNELS)
def test_kernels_lower_for_cuda_at_full_precision_with_no_callback(name, monkeypatch):
    def lowering(function, platform=None):
        def call(*arguments):
            raise Lowered(jax.jit(function, static_argnums=0).trace(*arguments).lower(lowering_platforms=("cuda",)))

        return call

    gpu_plan(monkeypatch)
    for module in (batching, anneal, gradient):
        assert module.compiled is compiling.compiled
        monkeypatch.setattr(module, "compiled", lowering)
    with pytest.raises(Lowered) as caught:
        KERNELS[name]()
    text = caught.value.args[0].as_text()
    assert "stablehlo.multiply" in text and "callback" not in text
    # A GPU rounds the factors of a 32-bit product to 10 bits unless told otherwise.
    assert all("HIGHEST" in line for line in re.findall(r"stablehlo.dot_general.*f32>", text))
