"""What the methods make of a start, a loss of the user's own, growth and sparse data."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lfi
from lfi_surrogates.regression import adjusted

quiet = pytest.mark.filterwarnings("ignore::lfi.ConvergenceWarning")
X = np.linspace(650, 750, 41)


def peak(noise, start=700, **options):
    def simulate(params, seed):
        mean = params["height"] * np.exp(-0.5 * ((X - params["centre"]) / 6) ** 2)
        return {"y": mean + np.random.default_rng(seed).normal(0, noise, X.size)}

    parameters = {"height": lfi.Real(0.25, 25, start=2.5), "centre": lfi.Real(70, 7e4, start=start)}
    return lfi.Problem(simulate, parameters, {"y": 3 * np.exp(-((X - 703) ** 2) / 72)}, **options)


@pytest.mark.parametrize(("noise", "start"), [(0, 700), (0, 691), (0.05, 700)])
def test_the_emulator_finds_a_narrow_peak_from_a_good_start(noise, start):
    best = lfi.calibrate(peak(noise, start, loss="sse"), "emulator", 150).best
    assert best == pytest.approx({"height": 3, "centre": 703}, abs=1e-4 + 2 * noise)


@quiet
@pytest.mark.parametrize("method", ["smc-abc", "synthetic-likelihood"])
def test_a_posterior_is_found_from_a_good_start(method):
    centre = lfi.calibrate(peak(0.2), method, 600).posterior["centre"]
    exact = 0.274  # from the Fisher information
    assert centre.mean() == pytest.approx(703, abs=exact)
    assert centre.std() == pytest.approx(exact, rel=0.4)


def test_synthetic_likelihood_follows_exponential_growth():
    steps = np.arange(20)

    def simulate(params, seed):
        mean = params["start"] * np.exp(params["rate"] * steps)
        return {"y": np.random.default_rng(seed).poisson(mean)}

    data = simulate({"start": 20, "rate": 0.2}, 1)
    parameters = {"start": lfi.Real(5, 50), "rate": lfi.Real(0, 0.5)}
    found = lfi.calibrate(lfi.Problem(simulate, parameters, data), "synthetic-likelihood", 600)
    starts, rates = np.meshgrid(np.linspace(15, 25, 60), np.linspace(0.18, 0.22, 60))
    means = starts[..., None] * np.exp(rates[..., None] * steps)
    weights = np.exp(stats.poisson.logpmf(data["y"], means).sum(axis=-1))
    mean = np.average(rates, weights=weights)
    sd = np.sqrt(np.average((rates - mean) ** 2, weights=weights))
    assert found.posterior["rate"].mean() == pytest.approx(mean, abs=0.5 * sd)
    assert found.posterior["rate"].std() == pytest.approx(sd, rel=0.3)


def line(params, seed):
    return {"y": params["k"] * np.arange(1, 9) + np.random.default_rng(seed).normal(0, 0.1, 8)}


@quiet
@pytest.mark.parametrize("method", ["smc-abc", "neural"])
def test_a_loss_of_your_own_weighs_the_points_of_a_posterior(method):
    data = {"y": [2, 4, 6, 8, 10, 18, 21, 24.0], "se": [0.1] * 5 + [10] * 3}

    def loss(outputs, observed):
        return (((outputs["y"] - observed["y"]) / observed["se"]) ** 2).sum()

    result = lfi.calibrate(lfi.Problem(line, {"k": lfi.Real(0, 10)}, data, loss=loss), method, 400)
    assert result.posterior["k"].mean() == pytest.approx(2, abs=0.02)
    assert result.posterior["k"].std() < 0.05
    notes = " ".join(result.notes)
    assert "Runs failed" not in notes
    assert ("ran in its place" in notes) == (method == "neural")


@quiet
@pytest.mark.parametrize("named", [{}, {"loss": "rmse"}])
def test_a_posterior_says_that_a_named_loss_only_scores_it(named):
    problem = lfi.Problem(line, {"k": lfi.Real(0, 10)}, line({"k": 2}, 0), **named)
    notes = lfi.calibrate(problem, "smc-abc", 40).notes
    assert any("only scores" in note for note in notes) == bool(named)


def test_each_mode_is_adjusted_by_its_own_slope():
    rng = np.random.default_rng(0)
    offsets, signs = rng.uniform(-0.2, 0.2, (200, 1)), rng.choice([-1, 1], (200, 1))
    moved = adjusted(signs * (1 + offsets + rng.normal(0, 0.01, (200, 1))), offsets)
    assert np.abs(moved - signs).std() < 0.01


@pytest.mark.parametrize("seed", [1, 3])
def test_a_parameter_without_effect_gets_no_clusters(seed):
    t = np.arange(40)

    def simulate(params, seed):
        mean = params["a"] * t / 4 + 5 * params["b"] + 1
        return {"y": mean * np.random.default_rng(seed).normal(1, 0.1, 40)}

    parameters = dict.fromkeys("ab", lfi.Real(0, 1)) | {"idle": lfi.Real(0, 1, varies="agent")}
    data = {"y": simulate({"a": 0.4, "b": 0.6}, 99)["y"] * (1 + 0.1 * np.sin(t / 3))}
    agents = pd.DataFrame({"kind": list("abcd") * 3})
    problem = lfi.Problem(simulate, parameters, data, loss="mape", agents=agents, clusters="kind")
    assert np.ptp(lfi.calibrate(problem, "emulator", 100 + 40 * seed, seed).best["idle"]) == 0


def test_weekly_totals_that_start_late_place_a_daily_models_change():
    def simulate(params, seed):
        return {"y": np.random.default_rng(seed).poisson(1000 * params["rate"])}

    days = pd.date_range("2020-01-06", periods=140, name="date")
    daily = pd.DataFrame(simulate({"rate": np.where(np.arange(140) < 91, 0.7, 0.3)}, 9), days)
    problem = lfi.Problem(
        simulate,
        {"rate": lfi.Real(0, 1, varies="time")},
        daily.resample("W").sum()[6:],
        clock=lfi.Clock(days[0], "1 day"),
        observe={"y": lfi.Observe(over="sum")},
        loss="mape",
    )
    rate = lfi.calibrate(problem, "emulator", 100).best["rate"]
    assert np.flatnonzero(np.abs(np.diff(rate)) > 0.05).tolist() == [90]
    assert rate[[0, -1]] == pytest.approx([0.7, 0.3], abs=0.02)
