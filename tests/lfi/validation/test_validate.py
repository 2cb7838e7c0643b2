import dataclasses

import numpy as np
import pandas as pd
import pytest

import lfi
from lfi import validation
from lfi.report.verdict import COLUMNS, TITLES, findings

DAYS = np.arange(70)
DATES = pd.date_range("2021-03-01", periods=70, name="date")
rng = np.random.default_rng


def growth(params, seed, steps):
    t = np.arange(steps)
    return {
        "y": params["level"]
        + params.get("twin", 0)
        + params["rate"] * t
        + np.random.default_rng(seed).normal(0, 0.3, steps)
    }


def checked(observed=None, budget=120, answer=None, **parameters):
    observed = growth({"level": 10, "rate": 0.5}, 0, 40) if observed is None else {"y": observed}
    parameters = {"level": lfi.Real(0, 20), "rate": lfi.Real(0, 1)} | parameters
    problem = lfi.Problem(growth, parameters, observed, loss="mape")
    result = lfi.calibrate(problem, budget=budget)
    result.best |= answer or {}
    found = validation.validate(problem, result, 200)
    assert found.runs <= 200
    return found, " ".join(f.text for f in found.findings if f.grade != "good")


def test_a_right_model_passes_everything():
    found, complaints = checked()
    assert complaints == ""
    assert found.tables["outputs"]["coverage"]["y"] > 0.8
    assert (
        found.tables["forecast"]["forecast_MAPE"]["y"]
        < found.tables["forecast"]["last_value_MAPE"]["y"] / 3
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (
            {"observed": 10 + 0.5 * np.minimum(np.arange(40), 30)},
            "does not beat repeating the last value",
        ),
        (
            {"observed": 12 + 0.5 * np.arange(40) + 2 * np.sin(np.arange(40))},
            "leaves something out",
        ),
        ({"rate": lfi.Real(0, 0.45)}, "rate sits on its upper bound"),
        ({"twin": lfi.Real(-5, 5)}, "does not pin down level, twin:"),
        (
            {
                "level": lfi.Real(0, 20, varies="time"),
                "answer": {"level": np.repeat([9.97, 10.03], 20), "rate": 0.5},
            },
            "regimes of level may only be fitting noise",
        ),
    ],
)
def test_a_planted_fault_is_named(options, words):
    assert words in checked(**options)[1]


def test_real_regimes_are_not_called_noise():
    observed = growth({"level": np.repeat([8, 13], 20), "rate": 0.5}, 0, 40)["y"]
    assert "noise:" not in checked(observed, level=lfi.Real(0, 20, varies="time"))[1]


def answered(problem, **best):
    """A result whose answer is given."""
    return dataclasses.replace(lfi.calibrate(problem, "random", 4), best=best, details={})


def fit_checked(problem, **best):
    """All but the forecast, which has no rows to hold out."""
    return validation.validate(problem, answered(problem, **best), holdout=0.001)


def complaints(found):
    return " ".join(f.text for f in found.findings if f.grade in ("bad", "care"))


def clinic(params, seed):
    visits = params["rate"] * (1 + 2 * np.exp(-(((DAYS - 20) / 6) ** 2)))
    return {"calls": rng(seed).poisson(50, 70), "visits": rng([seed, 1]).poisson(visits)}


def of_clinic(fault=lambda y: y, **options):
    data = clinic({"rate": 100}, 7)
    data["visits"] = np.round(fault(data["visits"]))
    table = pd.DataFrame(data, DATES).reset_index()
    return lfi.Problem(clinic, {"rate": lfi.Real(10, 300)}, table, **({"loss": "rmse"} | options))


@pytest.mark.parametrize("seed", [6, 22, 23])  # whose cycle check fails too
def test_smoothed_data_is_not_taken_for_a_cycle(seed):
    noisy = np.pad(clinic({"rate": 100}, seed)["visits"], 2, "edge")
    problem = of_clinic(lambda y: np.convolve(noisy, np.ones(5) / 5, "valid"))
    assert fit_checked(problem, rate=100).tables["misses"]["kind"].tolist() == ["spread"]


@pytest.mark.parametrize(
    ("fault", "kind", "rows", "words"),
    [
        (lambda y: y + 60 * np.exp(-(((DAYS - 50) / 4) ** 2)), "level", (46, 54), "is higher from"),
        (lambda y: y * (0.8 + DAYS / 170), "trend", (0, 69), "upwards"),
        (lambda y: y * np.where(DAYS % 7 == 6, 0.6, 1), "cycle", (0, 69), "lowest on Sundays"),
        (lambda y: y * np.where(DAYS < 40, 1, 0.65), "break", (40, 40), "at 2021-04-10"),
        (lambda y: y * rng(0).gamma(16, 1 / 16, 70), "spread", (0, 69), "too little noise"),
        (lambda y: y + 90 * (DAYS == 45), "outliers", (45, 45), "at 2021-04-15"),
        (lambda y: np.roll(y, 4), "timing", (0, 69), "rows later"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*a weekly pattern")
def test_a_miss_is_named_with_its_series_and_dates(fault, kind, rows, words):
    problem = of_clinic(fault)
    found = fit_checked(problem, rate=100 * problem.observed["visits"].sum() / 9127)
    ((name, miss),) = found.tables["misses"].iterrows()
    assert (name, miss["kind"]) == ("visits", kind)
    assert (miss["first_row"], miss["last_row"]) == pytest.approx(rows, abs=2)
    assert miss["first"] == str(DATES[miss["first_row"]].date())
    assert words in complaints(found)


def test_errors_that_undo_the_last_are_named_as_memory():
    def simulate(params, seed):
        return {"y": rng(seed).normal(params["level"], 1, 400)}

    shocks = rng(0).normal(0, 0.85, 401)
    data = {"y": 10 + shocks[1:] - 0.4 * shocks[:-1]}
    found = fit_checked(lfi.Problem(simulate, {"level": lfi.Real(5, 15)}, data), level=10.0)
    assert found.tables["misses"]["kind"].tolist() == ["memory"]


def test_a_miss_that_the_posterior_allows_for_is_still_shown():
    data = {"y": rng(0).poisson(np.where(DAYS < 35, 100, 125))}
    problem = lfi.Problem(
        lambda p, seed: {"y": rng(seed).poisson(p["rate"], 70)}, {"rate": lfi.Real(10, 300)}, data
    )
    result = lfi.calibrate(problem, budget=100)
    assert "drift in reporting" in findings(result, {})[0].text
    result = dataclasses.replace(result, details=result.details | {"misfit": {"y": 2.0}})
    assert "was widened" in findings(result, {})[0].text
    found = validation.validate(problem, result, holdout=0.001)
    assert found.tables["misses"]["first_row"]["y"] == pytest.approx(35, abs=2)
    assert "break in y at step 3" in complaints(found) and "was widened" in complaints(found)


def beds(params, seed):
    own, found = rng(seed), [30]
    for _ in DAYS:
        found.append(own.binomial(found[-1], params["stay"]) + own.poisson(params["arrivals"]))
    return {"beds": np.array(found[1:])}


def of_beds(**options):
    parameters = {"stay": lfi.Real(0.05, 0.95), "arrivals": lfi.Real(0.5, 40)}
    return lfi.Problem(beds, parameters, beds({"stay": 0.8, "arrivals": 6}, 3), **options)


def test_a_right_steady_model_passes_though_a_flat_line_is_as_good():
    result = lfi.calibrate(problem := of_beds(), budget=150)
    result.loss = 1.05 * result.flat_line_loss
    assert findings(result, {})[0].grade == "open"
    found = validation.validate(problem, result)
    assert found.findings[0].grade == findings(result, {"validation": found.result})[0].grade
    assert found.findings[0].grade == "good" and found.runs <= 300
    assert found.tables["forecast"]["held"]["beds"] > 0.6
    assert "Not tested:\n  Outputs that were not observed" in str(found)
    assert {*found.tables} <= {*TITLES}
    assert {c for table in found.tables.values() for c in table.reset_index()} <= {*COLUMNS}


def test_an_answer_with_the_right_mean_and_the_wrong_memory_is_flagged():
    found = fit_checked(of_beds(loss="rmse"), stay=0.1, arrivals=27.0)
    assert "misses" in found.tables and "does not pin down stay, arrivals" in complaints(found)


@pytest.mark.parametrize(("off", "flagged"), [(2, False), (-11, True)])
def test_a_far_answer_is_blamed_on_the_search_and_not_on_the_model(off, flagged):
    problem = of_clinic()
    total = problem.observed["visits"].sum()
    found = fit_checked(problem, rate=(total + off * total**0.5) * 100 / 9127)
    assert ("from a better fit" in found.findings[0].text) == bool(complaints(found)) == flagged
    assert found.tables["checks"]["level"].min() > 0.01
    assert found.result.details["distance"] == pytest.approx(abs(off), rel=0.3)


def test_a_model_that_explains_nothing_is_rejected():
    assert fit_checked(of_clinic(lambda y: y[::-1]), rate=100.0).findings[0].grade == "bad"


@pytest.mark.parametrize("wrong", [False, True])
@pytest.mark.parametrize("agents", [500, 2000, 200_000])
def test_the_verdict_does_not_turn_on_the_number_of_agents(agents, wrong):
    def simulate(params, seed, agents=agents):
        own, ill = rng(seed), [agents // 10]
        for _ in DAYS:
            ill.append(own.binomial(ill[-1], 0.6) + own.binomial(agents - ill[-1], params["risk"]))
        return {"ill": np.array(ill[1:]) / agents}

    data = simulate({"risk": 0.05}, 1, 2000)["ill"] + wrong * 0.06 * (abs(DAYS - 40) < 5)
    problem = lfi.Problem(
        lambda p, seed: simulate(p, seed), {"risk": lfi.Real(0, 0.2)}, {"ill": data}, loss="rmse"
    )
    found = fit_checked(problem, risk=0.05)
    assert bool(complaints(found)) == wrong
    assert wrong or found.tables["tests"]["statistic"]["lack-of-fit"] < 2


def test_noise_that_is_declared_or_left_to_the_data_is_no_miss():
    def noisier(y):
        return y * rng(0).gamma(16, 1 / 16, 70)

    declared = of_clinic(noisier, observe={"visits": lfi.Observe(noise="negative-binomial")})
    exact = declared.replace(
        simulate=lambda p, seed: {
            "visits": p["rate"] * (1 + 2 * np.exp(-(((DAYS - 20) / 6) ** 2))),
            "calls": np.full(70, 50.0),
        },
        observe=None,
    )
    for problem in (declared, exact):
        found = fit_checked(problem, rate=100.0)
        assert not complaints(found)
        assert "The size of the noise in" in " ".join(found.untested)


@pytest.mark.parametrize("fixed_length", [False, True])
def test_a_loss_of_ones_own_is_checked_and_forecast_alike(fixed_length):
    data = growth({"level": 10, "rate": 0.5}, 0, 40)["y"] + 6 * (np.arange(40) >= 34)
    shown = []

    def loss(outputs, observed):
        shown.append(len(observed["y"]))
        errors = (outputs["y"] - (data if fixed_length else observed["y"])) / observed["se"]
        return np.abs(errors).sum()

    parameters = {"level": lfi.Real(0, 20), "rate": lfi.Real(0, 1)}
    problem = lfi.Problem(growth, parameters, {"y": data, "se": np.ones(40)}, loss=loss)
    found = validation.validate(problem, answered(problem, level=10.0, rate=0.5), 110)
    assert "break in y at step 34" in complaints(found)
    assert found.tables["forecast"]["held"]["y"] < 0.3
    assert (shown.count(32) > 30) != fixed_length
    assert ("does not take fewer rows" in str(found)) == fixed_length


def test_a_change_that_a_lag_hides_is_a_warning_for_a_point_forecast():
    def lagged(params, seed, steps):
        return {"y": rng(seed).poisson(np.pad(params["rate"], (lag, 0), "edge")[:steps])}

    parameters, data = {"rate": lfi.Real(10, 200, varies="time")}, {"y": rng(0).poisson(99, 50)}
    for lag in (0, 13):
        problem = lfi.Problem(lagged, parameters, data, steps=60, loss="rmse")
        said = complaints(fit_checked(problem, rate=np.full(60, 99.0)))
        assert ("large change in rate from step 38 on" in said) == bool(said) == bool(lag)


def test_a_sample_of_the_wrong_shape_is_named_once():
    def simulate(params, seed):
        return {"wealth": rng(seed).lognormal(params["mean"], 0.5, 1000)}

    for spread, kinds in ((0.5, []), (0.9, ["distribution"])):
        data = {"wealth": lfi.Sample(rng(5).lognormal(1, spread, 200))}
        problem = lfi.Problem(simulate, {"mean": lfi.Real(0, 3)}, data, loss="mape")
        found = fit_checked(problem, mean=1.0)
        assert list(found.tables.get("misses", {"kind": []})["kind"]) == kinds


def test_what_cannot_be_checked_is_said_and_is_no_pass():
    problem = lfi.Problem(clinic, {"rate": lfi.Real(10, 300)}, loss=lambda out, _: out["calls"][0])
    found = validation.validate(problem, answered(problem, rate=100.0), 20)
    assert found.findings[0].grade == "open"
    assert found.untested[0].startswith("Where the model misses the data")


@pytest.mark.parametrize("budget", [20, 31, 47, 75])
def test_a_small_budget_is_kept(budget):
    parameters = {"level": lfi.Real(0, 20, varies="time"), "rate": lfi.Real(0, 1)}
    problem = lfi.Problem(growth, parameters, growth({"level": 10, "rate": 0.5}, 0, 40), loss="mae")
    result = answered(problem, level=np.repeat([13.0, 14], 20), rate=0.5)
    found = validation.validate(problem, result, budget)
    assert found.runs <= budget and found.findings[0].grade in ("bad", "care")


def test_a_stored_validation_costs_no_run_and_reads_the_same(tmp_path):
    calls = []

    def counted(params, seed):
        calls.append(seed)
        return clinic(params, seed)

    problem = of_clinic(lambda y: y + 400 * (DAYS == 45)).replace(simulate=counted)
    result = answered(problem, rate=100.0)
    first = validation.validate(problem, result, 60, store=tmp_path / "a.lfi")
    calls.clear()
    again = validation.validate(problem, result, 60, store=tmp_path / "a.lfi")
    assert len(calls) < 5  # a store reruns a few, to see that the model is the same
    assert str(again) == str(first) and "2021-04-15" in again._repr_html_()
