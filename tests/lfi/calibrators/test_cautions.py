import numpy as np
import pandas as pd
import pytest

import lfi
from lfi.calibrators import Calibrator, Estimate

SHAPE = np.exp(-(((np.arange(30) - 15) / 12) ** 2))
SAMPLES = np.random.default_rng(0).normal(size=2000)


class Given(Calibrator):
    """Answers with a value, or with samples and their median."""

    def __init__(self, values):
        self._values = values

    def search(self, task):
        posterior = pd.DataFrame({"a": self._values}) if np.ndim(self._values) else None
        return Estimate({"a": float(np.median(self._values))}, posterior=posterior)


def counts(peak, dies=0.0):
    def simulate(params, seed):
        rng = np.random.default_rng(seed)
        return {"y": rng.poisson(2 * params["a"] * peak * SHAPE * (rng.random() >= dies))}

    return simulate


def exact(params, seed):
    return {"y": 200 * params["a"] * SHAPE}


@pytest.mark.filterwarnings("ignore::lfi.DataWarning")
@pytest.mark.parametrize(
    ("simulate", "peak", "loss", "answer", "said"),
    [
        (counts(100), 100, "mape", 0.5, None),
        (counts(100), 100, "mape", 1.0, "a is at its upper bound, 1,"),
        (counts(100), 100, "mape", 0.5 + 0.05 * SAMPLES, None),
        (counts(100), 100, "mape", np.linspace(0, 1, 500), None),
        (counts(100), 100, "mape", 0.9 + 0.025 * SAMPLES.clip(-3, 3), None),
        (
            counts(100),
            100,
            "mape",
            1 - 0.03 * np.abs(SAMPLES - 1) ** 1.5,
            "piled against its upper",
        ),
        (exact, 100, "rmse", 0.5, None),
        (exact, 100, "rmse", 0.5 + 0.01 * SAMPLES, "different seeds gave the same outputs"),
        (
            counts(1e-6),
            1,
            "rmse",
            0.5 + 0.1 * SAMPLES,
            "no fit",
        ),  # equal zeros say nothing of seeds
        (counts(3), 3, "mape", 0.5, "MAPE fits small counts too low"),
        (counts(3), 3, "rmse", 0.5, None),
        (counts(3), 3, "mape", 0.5 + 0.05 * SAMPLES, None),
        (counts(0.1), 0.1, "rmse", 0.5, None),
        (counts(100), 10_000, "rmse", 0.5, "Free or widen a parameter that sets its level"),
        (counts(10_000), 100, "rmse", 0.5 + 0.05 * SAMPLES, "so this is no fit"),
        (counts(100, 0.3), 100, "rmse", 0.5, "runs die out"),
        (counts(100, 0.3), 100, "rmse", 0.5 + 0.05 * SAMPLES, None),
    ],
)
def test_a_caution_is_given_where_it_is_due_and_nowhere_else(simulate, peak, loss, answer, said):
    problem = lfi.Problem(simulate, {"a": lfi.Real(0, 1)}, counts(peak)({"a": 0.5}, 1), loss=loss)
    result = lfi.calibrate(problem, Given(answer), 21, check_runs=20)
    found = result.details.get("cautions", [])
    assert [said in sentence for sentence in found] == ([True] if said else [])
    assert set(found) <= set(result.notes)
