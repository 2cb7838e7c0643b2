"""The step models and their parts, on arrays and against closed forms."""

import numpy as np
import pytest
from scipy import stats

from lfi_surrogates.autoregressive import checks, outliers
from lfi_surrogates.autoregressive.arrangement import arrange
from lfi_surrogates.autoregressive.distributions import Counts, Student
from lfi_surrogates.autoregressive.examples import Examples
from lfi_surrogates.autoregressive.history import History, Reader
from lfi_surrogates.autoregressive.inputs import Basis, Points
from lfi_surrogates.autoregressive.likelihood import Likelihood
from lfi_surrogates.autoregressive.mixed import Mixed
from lfi_surrogates.autoregressive.regression import Regression
from lfi_surrogates.autoregressive.step_model import Inputs
from lfi_surrogates.autoregressive.training import TrainingSet, absorbing
from lfi_surrogates.observation import Noise
from lfi_surrogates.runtime import seeded_torch
from lfi_surrogates.series import Kind, Scale, Series, describe

with seeded_torch(0):  # its import warns
    from lfi_surrogates.autoregressive.network import Network

LOGS = Scale(0, 0.5, 0, 1e3)


def points(theta):
    theta, none = np.reshape(theta, (-1, 1)), np.empty((np.size(theta), 0, 1))
    return Points(theta, theta, none, none)


def training_set(theta, vectors, names=("y",)):
    """The last of the vectors is the data."""
    count, runs, weights = vectors.shape[1] // len(names), vectors[:-1], np.ones(len(vectors) - 1)
    steps = np.arange(count)
    series = [Series(name, count * i + steps, steps, 0.0 * steps) for i, name in enumerate(names)]
    basis = Basis(points(theta[:-1]), weights, np.full(1, 1e-9))
    parts = runs, runs, runs, np.ones(runs.shape, bool), vectors[-1], np.zeros(1, int)
    return arrange(series, runs, vectors[-1], True), TrainingSet(
        points(theta[:-1]), basis, weights, *parts
    )


def autoregression(lag=1, ceiling=np.inf, runs=200, steps=60):
    """y[t] = θ y[t - lag] + a standard normal, and the data's θ is 0.6."""
    rng = np.random.default_rng(0)
    theta, y = np.append(rng.uniform(0.3, 0.9, runs), 0.6), np.zeros((runs + 1, steps + lag))
    for t in range(lag, steps + lag):
        y[:, t] = np.minimum(theta * y[:, t - lag] + rng.normal(size=runs + 1), ceiling)
    return training_set(theta, y[:, lag:])


def on_data(model, training, theta=0.6):
    past = Reader(model.history, training.observed[None]).read(count := training.observed.size)
    return model.predict(Inputs(training.basis.encode(points(theta)), past, slice(0, count)))


def likelihood_of(every, training, data=None):
    data = training.observed if data is None else data
    models = {series.name: Regression(series, Noise()).fit(training) for series in every}
    return Likelihood(
        every, models, training, {"y": Noise()}, data, np.zeros(data.size, bool), data
    )


@pytest.mark.parametrize(("lag", "steps"), [(1, 60), (17, 60), (1, 1300)])  # the last in two blocks
def test_a_regression_is_the_exact_conditional_density_at_any_lag(lag, steps):
    (series,), training = autoregression(lag, steps=steps)
    model, y = Regression(series, Noise()).fit(training), training.observed[:, None]
    exact, found = (
        stats.norm(0.6 * np.vstack([np.zeros((lag, 1)), y[:-lag]])),
        on_data(model, training),
    )
    assert np.abs(found.log_prob(y) - exact.logpdf(y)).mean() < 0.08
    assert np.abs(found.cdf(y) - exact.cdf(y)).mean() < 0.025
    assert model.history.lags == [(0, lag)] * (lag > 1)
    rng = np.random.default_rng(0)
    assert Examples.of(model, training, 5000, rng).room(rng) < 0.01


def slope_error(every, training, exact):
    """Of the location in θ, at the data's steps."""
    model = Regression(every[0], Noise()).fit(training)
    slope = np.diff(on_data(model, training, [0.55, 0.65]).location)[:, 0] / 0.1
    return np.sqrt(np.mean((slope - exact) ** 2))


def test_more_runs_leave_a_smaller_error():
    errors = []
    for runs in (100, 1600):
        every, training = autoregression(runs=runs, steps=200)
        errors.append(slope_error(every, training, np.append(0, training.observed[:-1])))
    assert errors[1] < min(0.5 * errors[0], 0.05)


def test_steps_in_the_same_season_share_their_slope():
    rng, season = np.random.default_rng(0), 3 * np.cos(2 * np.pi * np.arange(260) / 26)
    theta, y = np.append(rng.uniform(0.3, 0.9, 100), 0.6), np.zeros((101, 261))
    for t, effect in enumerate(season):
        y[:, t + 1] = 0.5 * y[:, t] + theta * effect + rng.normal(size=101)
    # A slope for each step would be off by 1 / (10 × the spread of θ), which is 0.58.
    assert slope_error(*training_set(theta, y[:, 1:]), season) < 0.35


def test_networks_learn_the_mass_at_a_ceiling_that_a_regression_misses():
    (series,), training = autoregression(ceiling=0.3)
    regression, rng = Regression(series, Noise()).fit(training), np.random.default_rng(0)
    assert series.kind.ceiling == 0.3
    assert Examples.of(regression, training, 5000, rng).room(rng) > 0.02
    network, y = Network(regression, 300, 0).fit(training), training.observed[:, None]
    exact = stats.norm(0.6 * np.vstack([[0], y[:-1]]))
    right = np.where(y < 0.3, exact.logpdf(y), exact.logsf(0.3))
    plain, learnt = (
        np.abs(on_data(m, training).log_prob(y) - right).mean() for m in (regression, network)
    )
    assert learnt < 0.1 < 0.25 < plain and network.share > 0.7
    many = on_data(network, training, np.full(2000, 0.6))
    draws = many.sample(rng)
    assert np.abs((draws == 0.3).mean(axis=1) - exact.sf(0.3)[:, 0]).mean() < 0.05
    residuals = many.quantile_residual(draws, rng.random(draws.shape))
    assert (residuals.mean(), residuals.std()) == pytest.approx((0, 1), abs=0.03)


def test_held_out_runs_show_a_model_that_is_too_sure(monkeypatch):
    likelihood, rng = likelihood_of(*autoregression(runs=400)), np.random.default_rng(0)
    posterior = points(rng.normal(0.6, 0.1, 200))
    assert 0.6 < checks.sandwich_ratio(likelihood, posterior, rng).ratio < 1.6
    monkeypatch.setattr(
        Student,
        "at",
        lambda d, at, log_variance: Student(
            kind=d.kind,
            scale=d.scale,
            freedom=100,
            location=at,
            dispersion=log_variance - np.log(4),
        ),
    )
    assert checks.sandwich_ratio(likelihood, posterior, rng).ratio > 2


@pytest.mark.parametrize(("change", "found"), [("wild", [30]), ("shock", []), ("shift", [])])
def test_a_wild_value_is_told_from_a_shock_that_lasts_and_from_a_new_level(change, found):
    every, training = autoregression()
    since = np.arange(60) - 30
    added = {"wild": since == 0, "shock": (since >= 0) * 0.6 ** since.clip(0), "shift": since >= 0}
    likelihood = likelihood_of(every, training, training.observed + 9 * added[change])
    screened = outliers.screened(likelihood, points(np.linspace(0.5, 0.7, 9)))
    assert np.flatnonzero(screened.outliers).tolist() == found
    assert (screened.cleaned != screened.reported).sum() == len(found)


def test_steps_share_what_is_common_and_keep_what_is_their_own():
    rng = np.random.default_rng(0)
    x, slopes = rng.normal(size=(30, 80, 2)), np.linspace(-1, 1, 30)
    y = 2 * x[..., 0] + slopes[:, None] * x[..., 1] + rng.normal(0, 0.1, (30, 80))
    mixed = Mixed(np.arange(2), np.arange(1), 1.0)

    def design(steps):
        return x[steps].transpose(2, 0, 1)[[0, 1, 0]]

    mixed.fit(design, y, np.full(y.shape, 100.0), 8)
    assert mixed.common == pytest.approx([2], abs=0.01) and abs(mixed.own[:, 0]).max() < 0.01
    assert mixed.own[:, 1] == pytest.approx(slopes, abs=0.04)
    assert (y - mixed.left_out).std() == pytest.approx(0.1, rel=0.06)
    mixed.fit(design, y - slopes[:, None] * x[..., 1], np.full(y.shape, 100.0), 8)
    assert not mixed.own.any()


@pytest.mark.parametrize(
    ("mean", "ratio", "exact"),
    [
        (0.05, 1, stats.poisson(0.05)),
        (0.3, 0.7, stats.bernoulli(0.3)),
        (6, 2.5, stats.nbinom(4, 0.4)),
        (100, 0.5, stats.binom(200, 0.5)),
    ],
)
def test_counts_have_their_textbook_distributions(mean, ratio, exact):
    y, family = np.unique(exact.ppf([0.1, 0.5, 0.96])), Counts(kind=Kind(0, True, 1.0), scale=LOGS)
    one = family.at(np.log([mean]), np.log([ratio]))
    assert one.log_prob(y) == pytest.approx(exact.logpmf(y), abs=0.08)
    assert one.cdf(y) == pytest.approx(exact.cdf(y), abs=0.02)
    assert one.quantile(np.array([0.1, 0.6])) == pytest.approx(
        exact.ppf([0.1, 0.6]), abs=0.01 * mean
    )
    assert one.prob(np.array([-1.0])) == 0
    many = np.ones(20_000)
    draws = family.at(many * np.log(mean), many * np.log(ratio)).sample(np.random.default_rng(0))
    assert (draws.mean(), draws.var()) == pytest.approx(exact.stats(), rel=0.1)


@pytest.mark.parametrize("power", [0, 0.5, 1])
def test_a_measurement_has_a_density_on_every_scale(power):
    scale, y = Scale(power, 0.0, 1.0, 4.0), np.linspace(-40, 80, 60_001)
    np.testing.assert_allclose(scale.back(scale(y)), y, atol=1e-8)
    step = Student(kind=Kind(), scale=scale).at(scale(np.array([3.0])), np.array([-4.0]))
    np.testing.assert_allclose(step.prob(y).cumsum() * 0.002, step.cdf(y), atol=0.005)


def test_a_series_kind_is_read_from_the_runs():
    rng, steps = np.random.default_rng(0), np.arange(30)
    counts, normal = rng.poisson(6, (61, 30)) * 1.0, rng.normal(size=(61, 30))
    for vectors, words in [
        (counts, "counts"),
        (counts.cumsum(axis=1), "a running total of counts"),
        (counts / 400, "multiples of 0.0025"),
        (counts.clip(max=8), "counts, with a ceiling at 8"),
        (normal.clip(0), "amounts, with a floor at 0"),
        (normal, "amounts"),
    ]:
        kind = describe(Series("y", steps, steps, 0.0 * steps), vectors[:-1], vectors[-1], True)
        assert kind.words() == words


def test_a_running_total_is_not_counted_twice_and_no_step_sees_its_future():
    rng = np.random.default_rng(0)
    counts = rng.poisson(rate := rng.uniform(3, 9, (61, 1)), (61, 12)).astype(float)
    vectors = np.hstack([counts.cumsum(axis=1), counts, rng.poisson(counts + 1)])
    every, training = training_set(rate, vectors, ("total", "new", "seen"))
    assert [series.name for series in every if series.identity] in (["total"], ["new"])
    for place, series in enumerate(every):
        history, changed = History(series, LOGS, training, np.ones((12, 60))), vectors.copy()
        for i, other in enumerate(every):
            changed[:, other.columns[6 + (i < place) :]] += 5
        whole, after = (Reader(history, v).read(12) for v in (vectors, changed))
        np.testing.assert_array_equal(whole[:7], after[:7])
        assert (whole[7] != after[7]).any()
        reader = Reader(history, vectors)
        np.testing.assert_allclose(np.vstack([reader.read(1) for _ in range(12)]), whole, atol=1e-9)


def test_zeros_absorb_only_where_no_run_revives():
    rare = np.random.default_rng(0).poisson(0.1, (40, 200))
    dying = np.arange(40)[:, None] < np.arange(200) % 40
    assert absorbing(rare) > 30 and absorbing(dying * 1) == 1
