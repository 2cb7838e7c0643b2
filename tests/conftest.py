import gc
import os
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from hypothesis import settings

import lfi
from lfi.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
gc.set_threshold(20_000)  # with torch and pandas loaded, each full pass is slow


@pytest.fixture
def reference():
    folder = os.environ.get("LFI_REFERENCE_DATA")
    if not folder:
        pytest.skip("LFI_REFERENCE_DATA does not name the folder of reference data")
    return Path(folder)


@pytest.fixture
def line():
    """Makes a noisy line whose truth is a = 3, b = 1. ``before`` is called ahead of each run."""

    def make(before=None, **options):
        x = np.linspace(0, 1, 10)

        def simulate(params, seed):
            if before:
                before(params, seed)
            noise = np.random.default_rng(seed).normal(0, 0.02, x.size)
            return {"y": params["a"] + params["b"] * x + noise}

        parameters = {"a": lfi.Real(0, 4), "b": lfi.Real(0, 4)}
        return lfi.Problem(
            simulate, **({"parameters": parameters, "observed": {"y": 3 + x}} | options)
        )

    return make


@pytest.fixture
def same():
    def check(a, b):
        assert a.history.drop(columns="seconds").equals(b.history.drop(columns="seconds"))
        assert a.loss == b.loss
        for name in a.best:
            np.testing.assert_array_equal(a.best[name], b.best[name])

    return check


@pytest.fixture
def gone():
    """Waits until none of some processes is alive."""

    def alive(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    def wait(pids):
        pids, deadline = list(map(int, pids)), time.monotonic() + 30
        assert pids
        while left := list(filter(alive, pids)):
            assert time.monotonic() < deadline, f"still running: {left}"
            time.sleep(0.02)

    return wait


@pytest.fixture
def cli():
    """Runs a command, and gives None for success or else the error's text."""

    def run(*args):
        with pytest.raises(SystemExit) as stop:
            main([str(arg) for arg in args])
        return stop.value.code or None

    return run


@pytest.fixture(scope="module")  # an idle cluster takes a tenth of a core
def dask_client():
    """A scheduler and two worker processes on loopback."""
    import distributed

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client
