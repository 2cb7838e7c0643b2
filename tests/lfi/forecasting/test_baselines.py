import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lfi.forecasting.baselines import Baselines, calendar_season
from lfi.forecasting.scores import weighted_interval_score
from lfi.forecasting.tables import HUB_LEVELS


@pytest.mark.parametrize("observed", [-4.0, 0.3, 2.0])
def test_the_score_is_the_weighted_sum_of_interval_scores(observed):
    quantiles = stats.norm.ppf(HUB_LEVELS)
    total = abs(observed) / 2
    for level, low in zip(HUB_LEVELS[:11], quantiles, strict=False):
        total += level * (-2 * low + max(abs(observed) + low, 0) / level)
    assert weighted_interval_score(quantiles, HUB_LEVELS, observed) == pytest.approx(total / 11.5)


def test_the_naive_band_is_that_of_a_random_walk():
    past = np.random.default_rng(0).normal(size=4000).cumsum()
    band = Baselines(past).quantiles(9, [0.05, 0.5, 0.95])["naive"] - past[-1]
    exact = np.sqrt([[1], [4], [9]]) * [-1.645, 0, 1.645]
    np.testing.assert_allclose(band[[0, 3, 8]], exact, rtol=0.08, atol=1e-9)


@pytest.mark.parametrize("trend", [0, 2])
@pytest.mark.parametrize("season", [7, 30])
def test_the_seasonal_rule_carries_a_pattern_on_with_gaps_or_a_trend(trend, season):
    y = np.tile([3.0, 40, 12, 90, 5, 60, 21], 7) + trend * np.arange(49) - 10
    past = y[:33].copy()
    past[3] = np.nan
    found = Baselines(past, season)  # 30 is too long, so the season is sought
    assert found.season == 7
    np.testing.assert_allclose(found.quantiles(7, [0.5])["seasonal"][:, 0], y[33:40])


@pytest.mark.parametrize("past", [[0, 0, 0, 0], [0, 1, 0, 7, np.nan], [np.nan, 5.5, 1, 2, 0.1]])
def test_a_short_past_gives_ordered_bands_of_its_own_sign(past):
    for band in Baselines(np.array(past, float), 12).quantiles(15, HUB_LEVELS).values():
        assert np.isfinite(band).all()
        assert band.min() >= 0
        assert (np.diff(band) >= 0).all()


@pytest.mark.parametrize(
    ("step", "season"), [("D", 7), ("B", 5), ("W", 52), ("MS", 12), ("QS", 4), ("YS", None)]
)
def test_dates_give_the_season(step, season):
    assert calendar_season(pd.date_range("2020", periods=20, freq=step)) == season
