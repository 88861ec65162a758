import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import bullwhip as bw
from bullwhip.support.parallel import run_chunks

LOOP = bw.Echelon(bw.DampedTrend(0.3, 0.2, 0.9), bw.APVIOBPCS(4, 3), 2)
ADAPTIVE = bw.Echelon(bw.TriggLeach(), bw.OrderUpTo(), 1)
GRID = {"lead_time": [1, 3], "alpha": np.linspace(-1, 2, 901), "beta": np.linspace(0, 1, 701)}
TABLE = [bw.ARIMA([0.6], mean=50).sample(40 + i % 3, seed=i) for i in range(6)]


@pytest.fixture(scope="module")
def client(not_under_wine):
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


@pytest.fixture(params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "dask":
        yield request.getfixturevalue("client")
    elif request.param == "threads":
        with ThreadPoolExecutor(3) as pool:
            yield pool
    else:
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            yield pool


def test_results_do_not_depend_on_where_they_are_computed(executor):
    xr.testing.assert_identical(bw.sweep(LOOP, GRID, executor=executor), bw.sweep(LOOP, GRID))
    random = {
        "grid": {"smoothing": np.linspace(0.05, 0.5, 900)},
        "paths": 70,
        "periods": 40,
        "warmup": 900,
    }
    xr.testing.assert_identical(
        bw.sweep(ADAPTIVE, executor=executor, **random), bw.sweep(ADAPTIVE, **random)
    )
    for call in (
        lambda **where: bw.tune(LOOP, TABLE, parameters=["alpha", "ti"], **where),
        lambda **where: bw.monte_carlo(ADAPTIVE, seed=3, **where),
    ):
        pd.testing.assert_frame_equal(
            call(executor=executor).to_frame(), call().to_frame(), check_exact=True
        )


def test_a_block_from_a_script_travels_to_the_cluster(client):
    @dataclass(frozen=True)
    class Scaled(bw.Forecaster):
        gain: float

        def step(self, state, demand, horizon):
            return [], self.gain * demand

    grid = bw.sweep(bw.Echelon(Scaled(0.5), bw.OrderUpTo(), 0), {"gain": [0.5, 2]}, executor=client)
    np.testing.assert_allclose(grid.nsamp, [1.25, 5])


def test_work_inside_a_chunk_starts_no_more_threads():
    def threads_used(_):
        return set(run_chunks(lambda _: threading.get_ident(), range(20))) - {threading.get_ident()}

    with ThreadPoolExecutor(2) as pool:
        assert list(run_chunks(threads_used, range(4), executor=pool)) == [set()] * 4


def test_a_lazy_grid_reduces_and_stores(client, tmp_path):
    chain, metrics = bw.Chain([LOOP] * 2), ["stable", "nsamp"]
    grid = {"*lead_time": [1, 3], "0.alpha": GRID["alpha"][::9], "1.beta": GRID["beta"]}
    lazy, eager = (bw.sweep(chain, grid, metrics=metrics, lazy=flag) for flag in (True, False))
    assert lazy.nsamp.min().compute(scheduler=client) == eager.nsamp.min()
    lazy.to_zarr(tmp_path / "grid.zarr", consolidated=False)
    xr.testing.assert_identical(
        xr.open_zarr(tmp_path / "grid.zarr", consolidated=False).load(), eager
    )


def test_a_lazy_grid_can_be_larger_than_memory():
    values = np.linspace(0.1, 0.9, 2500)
    lazy = bw.sweep(LOOP, dict.fromkeys(["alpha", "beta", "phi"], values), lazy=True)
    assert lazy.nbytes > 2e11
    assert float(lazy.nsamp[0, -1, -1]) == bw.variances(LOOP.replace(alpha=0.1, beta=0.9)).nsamp


def test_a_sweep_survives_a_stopped_worker(client):
    grid, workers = GRID | {"lead_time": range(1, 13)}, client.run(os.getpid)
    victim = next(iter(workers))

    class Sabotaged:
        """Kills one worker as soon as it is running part of the sweep."""

        inner, sent, killed = client.get_executor(pure=False), 0, False

        def submit(self, *task):
            self.sent += 1
            future = self.inner.submit(*task)
            if self.sent == 20:
                while not client.processing()[victim]:
                    assert not future.done()
                os.kill(workers[victim], signal.SIGTERM)
                self.killed = True
            return future

    executor = Sabotaged()
    xr.testing.assert_identical(bw.sweep(LOOP, grid, executor=executor), bw.sweep(LOOP, grid))
    assert executor.killed
    assert victim not in client.scheduler_info()["workers"]


def test_calls_from_several_threads_at_once():
    def work(lead_time):
        loop = bw.Echelon(bw.Holt(0.21, 0.13), bw.APVIOBPCS(9, 7, 0.3), 11 + lead_time % 5)
        return bw.sweep(loop, {"alpha": np.linspace(0, 1, 70_000)}).nsamp.values

    with ThreadPoolExecutor(8) as pool:
        together = list(pool.map(work, range(16)))
    np.testing.assert_array_equal(together, list(map(work, range(16))))


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_an_interrupt_stops_a_long_sweep():
    script = """
import os, signal, threading, numpy as np, bullwhip as bw
loop = bw.Echelon(bw.Holt(0.2, 0.1), bw.APVIOBPCS(900, 500), 1000)
bw.sweep(loop, {"alpha": [0.1]})
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
bw.sweep(loop, {"alpha": np.linspace(0.1, 0.9, 3000), "beta": np.linspace(0.1, 0.9, 3000)})
"""  # an hour's work, if it ran on
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=120
    )
    assert "KeyboardInterrupt" in done.stderr
