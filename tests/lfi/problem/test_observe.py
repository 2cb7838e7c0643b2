import numpy as np
import pandas as pd
import pytest

import lfi
from lfi import Clock, Observe

A = {"a": lfi.Real(0, 2)}
DAILY = Clock("2020-02-01", "1 day")


def counting(params, seed, steps):
    return {"n": params["a"] * np.arange(1.0, steps + 1)}


def observing(labels, rule, clock=DAILY, parameters=A, values=1.0, **options):
    table = pd.DataFrame(labels if isinstance(labels, dict) else {"date": pd.to_datetime(labels)})
    return lfi.Problem(
        counting, parameters, table.assign(y=values), clock=clock, observe={"y": rule}, **options
    )


def met(problem, **params):
    return problem.objective.score_run(problem.run(params)).vector.tolist()


def total(first, last):
    return sum(range(first, last + 1))


@pytest.mark.parametrize(
    ("labels", "options", "spans"),
    [
        (["2020-02-07", "2020-02-14", "2020-02-21"], {}, [(1, 7), (8, 14), (15, 21)]),
        (["2020-02-14", "2020-02-21"], {}, [(8, 14), (15, 21)]),
        (["2020-02-14", "2020-02-21"], {"label": "start"}, [(14, 20), (21, 27)]),
        (["2020-02-01", "2020-02-08"], {}, [(1, 7), (8, 14)]),
        (["2020-02-07", "2020-02-14", "2020-03-06"], {}, [(1, 7), (8, 14), (29, 35)]),
        (["2020-02-14", "2020-02-28"], {"period": "1 week"}, [(8, 14), (22, 28)]),
        (
            ["2020-02-07", "2020-02-14", "2020-02-28"],
            {"period": "irregular"},
            [(1, 7), (8, 14), (15, 28)],
        ),
        (["2020-02-03", "2020-02-08", "2020-02-10"], {}, [(1, 3), (4, 8), (9, 10)]),
        (["2020-02-01", "2020-03-01", "2020-04-01"], {}, [(1, 29), (30, 60), (61, 90)]),
        (["2020-02-29", "2020-03-31", "2020-04-30"], {}, [(1, 29), (30, 60), (61, 90)]),
        ({"year": 2020, "month": [3, 4]}, {}, [(30, 60), (61, 90)]),
        ({"year": 2020, "month": ["Mar", "Apr"]}, {}, [(30, 60), (61, 90)]),
        ({"year": 2020, "quarter": ["Q2", "Q3"]}, {}, [(61, 151), (152, 243)]),
        ({"year": 2020, "week": [6, 7]}, {}, [(3, 9), (10, 16)]),
        ({"mmwr_year": 2020, "mmwr_week": [6, 7]}, {}, [(2, 8), (9, 15)]),
        ({"week": ["2020-W06", "2020-W07"]}, {}, [(3, 9), (10, 16)]),
        ({"week_start": pd.to_datetime(["2020-02-03", "2020-02-10"])}, {}, [(3, 9), (10, 16)]),
        ({"year": [2021, 2022]}, {}, [(336, 700), (701, 1065)]),
    ],
)
def test_a_total_is_of_the_rows_period(labels, options, spans):
    problem = observing(labels, Observe("n", over="sum", **options))
    assert met(problem) == [total(*span) for span in spans]
    assert problem.objective.step.tolist() == [last - 1 for _, last in spans]
    assert problem.steps == spans[-1][1]


def test_means_last_values_hours_and_numbers():
    weeks = ["2020-02-07", "2020-02-14"]
    assert met(observing(weeks, Observe("n", over="mean"))) == [4, 11]
    assert met(observing(weeks, Observe("n", over="last"))) == [7, 14]
    hours, rule = Clock("2020-02-01", "12 hours"), Observe("n", over="sum")
    assert met(observing(weeks, rule, hours)) == [total(1, 14), total(15, 28)]
    assert met(observing(["2020-02-01", "2020-02-02"], rule, hours)) == [3, 7]
    assert met(observing({"year": [1990, 1991]}, rule, Clock(1990, 0.25))) == [10, 26]
    assert met(observing({"day": [6, 13]}, rule, Clock(0, 1))) == [28, 77]


def test_both_readings_of_a_week_are_named_and_a_partial_period_is_warned_of():
    rule = Observe("n", over="sum")
    notes = lfi.calibrate(observing(["2020-02-14", "2020-02-21"], rule), "random", 5).notes
    assert any("that ends at its label" in note and "label='start'" in note for note in notes)
    with pytest.warns(lfi.DataWarning, match="only 2 steps"):
        lfi.calibrate(observing(["2020-02-02", "2020-02-09"], rule), "random", 5)


def test_an_irregular_series_that_starts_late_needs_its_first_bound():
    dates, rule = ["2020-03-01", "2020-03-04", "2020-03-09"], Observe("n", over="sum")
    with pytest.raises(lfi.ProblemError, match="where its first period begins"):
        observing(dates, rule)
    assert met(observing(dates, rule, values=[None, 1, 1])) == [total(31, 33), total(34, 38)]


def test_a_delay_comes_before_the_scale_and_the_total():
    days = pd.date_range("2020-02-01", periods=4)
    assert met(observing(days, Observe("n", delay=[0.5, 0.25, 0.25]))) == [0.5, 1.25, 2.25, 3.25]
    assert met(observing(days, Observe("n", delay=2, scale=0.5))) == [0, 0, 0.5, 1]
    parameters = A | {"share": lfi.Real(0, 1, varies="time"), "lag": lfi.Real(0, 3)}
    rule = Observe("n", over="sum", scale="share", delay="lag")
    problem = observing(days[1::2], rule, parameters=parameters)
    assert met(problem, share=[1, 1, 0.5, 0], lag=0.5) == [0.5 + 1.5, 1.25]


@pytest.mark.parametrize("sd", ["se", [0.3, np.nan, 0.1], pd.Series([0.1, np.nan, 0.3], [2, 1, 0])])
def test_standard_errors_stay_with_their_points(sd):
    table = pd.DataFrame({"day": [2, 1, 0], "n": [3, 2, 1], "se": [0.3, np.nan, 0.1]})
    table = table if isinstance(sd, str) else table.drop(columns="se")
    rules = {"n": Observe(sd=sd, noise="normal")}
    objective = lfi.Problem(counting, A, table, observe=rules).objective
    np.testing.assert_array_equal(objective.sd, [0.1, np.nan, 0.3])
    assert (objective.noise, objective.values.tolist()) == ({"n": "normal"}, [1, 2, 3])


def test_a_share_is_recovered_and_results_are_on_the_right_labels(tmp_path):
    weeks = pd.date_range("2020-02-14", periods=12, freq="7D")
    data = [0.3 * total(7 * week + 1, 7 * week + 7) for week in range(1, 13)]
    parameters = {"a": 1.0, "share": lfi.Real(0, 1)}
    rule = Observe("n", over="sum", scale="share", noise="poisson")
    problem = observing(weeks, rule, parameters=parameters, values=data, steps=108, loss="mape")
    result = lfi.calibrate(problem, budget=30, check_runs=5, store=tmp_path / "a.lfi")
    for found in (result, lfi.load(tmp_path / "a.lfi")):
        assert found.best["share"] == pytest.approx(0.3, 1e-3)
        assert found.time.equals(weeks) and list(found.model_time) == list(DAILY.labels(108))
        later = found.forecast[found.forecast["output"] == "y"]
        assert list(later.index.astype(str)) == ["2020-05-08", "2020-05-15"]
        expected = [0.3 * total(92, 98), 0.3 * total(99, 105)]
        assert [*later["mean"], *later["high"]] == pytest.approx(expected * 2, 1e-3)
        assert str(found.forecast.query("output == 'n'").index[0].date()) == "2020-05-02"
    result.export(tmp_path)
    fit = pd.read_csv(tmp_path / "fit.csv").groupby("output")["time"].first()
    assert fit.to_dict() == {"n": "2020-02-01", "y": "2020-02-14"}
    line = result.plot().axes[0].lines[1]
    assert pd.DatetimeIndex(line.get_xdata())[:12].equals(weeks)
    checked = lfi.validation.validate(problem, result, 100)
    assert checked.tables["forecast"]["forecast_MAPE"]["y"] < 1e-3


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Clock("2020-02-01", 1), "needs a step with a unit"),
        (lambda: Clock("soon", "1 day"), "a date such as"),
        (lambda: Clock("2020-02-01", "1 fortnight"), "a length such as"),
        (lambda: Clock(0, 0), "above zero"),
        (lambda: Observe(over="total"), "one of 'sum'"),
        (lambda: Observe(delay=[1, 2]), "sum to at most 1"),
        (lambda: Observe(noise="gauss"), "one of 'normal'"),
        (lambda: Observe(label="start"), "over="),
        (lambda: observing(["2020-02-01"], Observe(scale="b")), "'b', which is no parameter"),
        (lambda: observing(["2020-02-01"], Observe(sd="se")), "no other column"),
        (lambda: observing(["2020-01-31"], Observe("n")), "before the model's first step"),
        (lambda: observing(["2020-02-09"], Observe("n"), steps=5), "at least the 9"),
        (lambda: observing({"day": [1, 2]}, Observe("n")), "must start at a number"),
        (lambda: observing({"day": [0, 3]}, Observe("n"), Clock(0, 2)), "day 2 and day 4"),
        (lambda: lfi.score(observing({"day": [6, 13]}, Observe("n", over="sum"), None)), "clock="),
        (lambda: lfi.Problem(counting, A, {"n": [1]}, observe={"m": "n"}), "not observed"),
    ],
)
def test_mistakes_are_named(make, words):
    with pytest.raises(lfi.ProblemError, match=words):
        make()


@pytest.mark.parametrize("count", [3, 4])
def test_a_scale_by_time_and_agent_cannot_scale_one_series(count):
    parameters = A | {"share": lfi.Real(0, 1, varies=("time", "agent"))}
    days, agents = pd.date_range("2020-02-01", periods=4), np.arange(count)
    problem = observing(days, Observe("n", scale="share"), parameters=parameters, agents=agents)
    with pytest.raises(lfi.ProblemError, match=rf"scale 'share' has shape \(4, {count}\)"):
        lfi.calibrate(problem, "random", 20)
