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
from workloads import GRIDS, assert_agree, ensemble

import kuragrid as kg
from kuragrid.engine import batching, compiling, devices
from kuragrid.search.rewiring import anneal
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

    monkeypatch.setattr(devices, "capacity", lambda: devices.gpu_capacity(tuple(jax.devices()), 8 << 30))
    for module in (batching, anneal, gradient):
        assert module.compiled is compiling.compiled
        monkeypatch.setattr(module, "compiled", lowering)
    with pytest.raises(Lowered) as caught:
        KERNELS[name]()
    text = caught.value.args[0].as_text()
    assert "stablehlo.multiply" in text and "callback" not in text
    # A GPU rounds the factors of a 32-bit product to 10 bits unless told otherwise.
    assert all("HIGHEST" in line for line in re.findall(r"stablehlo.dot_general.*f32>", text))
