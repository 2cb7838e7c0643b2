import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

import lfi

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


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
