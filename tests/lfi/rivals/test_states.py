import numpy as np
import pandas as pd
import pytest

import lfi
from lfi.states import States


@pytest.fixture
def result(rivals):
    return rivals["remembers"]


def test_a_state_is_the_kalman_smoothers_and_goes_on_as_its_forecast(result, exact):
    _, mean, covariance = exact
    band, sd = result.states["x"], np.sqrt(np.diag(covariance))
    assert band.index.equals(pd.date_range("2030-01-01", periods=46))
    off, width = (band["median"] - mean) / sd, (band["high"] - band["low"]) / (3.29 * sd)
    # Over 16 fits the past was 0.07 to 0.21 off, and the forecast, which is one error, up to 0.6.
    for part, most in ((slice(40), 0.4), (slice(40, None), 1.0)):
        assert np.sqrt((off.iloc[part] ** 2).mean()) < most
        assert 0.8 < width.iloc[part].median() < 1.3
    assert 0.84 < result.states.held("x") < 0.96
    later = result.forecast.query("output == 'x'")
    assert later[["low", "high"]].equals(band[["low", "high"]].iloc[40:])
    assert result.forecast_paths("x").index.equals(later.index)


def test_a_total_has_its_band_from_the_paths_or_as_an_output(result, exact):
    mean, sd = exact[1][:40].sum(), np.sqrt(exact[2][:40, :40].sum())
    # As an output it is learnt from one value a run, and was up to 1.9 off over 16 fits.
    of_paths, output = result.states.paths("x").iloc[:40].sum(), result.states.paths("sum").iloc[0]
    for totals, most in ((of_paths, 1.2), (output, 3)):
        assert abs(totals.mean() - mean) < most * sd and 0.7 < totals.std() / sd < 2


def test_paths_of_one_number_belong_together(result):
    assert result.states["wards"].index.names == ["site", "date"]
    first, second = (result.states.paths(f"wards[{i}]") for i in range(2))
    assert np.corrcoef(first.iloc[9], second.iloc[9])[0, 1] < -0.9


def test_odd_outputs_keep_their_kind_or_are_left_out_with_the_cause(result):
    states = result.states
    assert list(states) == ["x", "sum", "wards", "busy", "gappy", "same"]
    assert set(np.unique(states.paths("busy"))) == {0, 1} and (states["same"] == 7).all(axis=None)
    assert list(states["gappy"]["median"].isna()) == [True] * 3 + [False] * 43
    for name, why in {
        "ragged": "size differs",
        "large": "10,001 values",
        "seen": "no unobs",
    }.items():
        with pytest.raises(lfi.ProblemError, match=why):
            states[name]
    assert states.get("text") is None


def test_a_store_gives_the_same_states(result):
    assert lfi.load(result.store).states["x"].equals(result.states["x"])


def test_a_state_beyond_all_runs_is_a_warning(result):
    arrays = result._arrays | {"ensemble/values": result._arrays["ensemble/values"].copy()}
    arrays["ensemble/values"][-1] += 30
    with pytest.warns(lfi.ConvergenceWarning, match="may be far off"):
        States(arrays, result.details["states"], result.labels, None)["x"]


def test_nothing_is_kept_without_an_unobserved_output(rivals):
    assert not rivals["forgets"].states and "states" not in rivals["forgets"].details
