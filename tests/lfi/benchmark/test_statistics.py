import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lfi.benchmark import statistics


def wide(losses):
    """From an array by problem, seed and method."""
    index = pd.MultiIndex.from_product(
        [range(len(losses)), [100], range(losses.shape[1])], names=["problem", "budget", "seed"]
    )
    return pd.DataFrame(losses.reshape(len(index), -1), index, list("abc"[: losses.shape[2]]))


@pytest.mark.parametrize("count", [6, 15, 250])
def test_the_test_is_wilcoxons_and_the_interval_agrees_with_it(count):
    differences = np.random.default_rng(count).normal(0.1, 1, count)
    expected = stats.wilcoxon(differences).pvalue
    assert statistics.signed_rank(differences) == pytest.approx(expected, abs=1e-3)
    low = statistics.shift(differences)[1]
    assert statistics.signed_rank(differences - low + 1e-9) <= 0.05
    assert statistics.signed_rank(differences - low - 1e-9) > 0.05


def test_copies_are_called_different_no_more_often_than_the_level_even_on_twin_problems():
    rng, alarms = np.random.default_rng(0), []
    for _ in range(60):
        twins = wide(np.repeat(rng.lognormal(size=(1, 12, 3)), 2, axis=0))
        alarms.append(
            [statistics.ranks(twins)["beats"].any(), statistics.pairs(twins)["differ"].any()]
        )
    assert (np.sum(alarms, axis=0) <= stats.binom.ppf(0.99, 60, 0.05)).all()


def test_a_clean_sweep_counts_from_the_fewest_seeds_and_a_failure_loses():
    for methods in (2, 3):
        needed = statistics.fewest_seeds(methods)
        losses = np.random.default_rng(0).random((1, needed, methods)) + np.arange(methods)
        losses[0, :2, -1] = np.inf
        assert statistics.ranks(wide(losses))["beats"]["a"] == ", ".join("bc"[: methods - 1])
        assert statistics.pairs(wide(losses))["differ"].all()
        assert not statistics.ranks(wide(losses[:, 1:]))["beats"].any()
