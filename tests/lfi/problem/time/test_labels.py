import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lfi

A = {"a": lfi.Real(0, 2)}
DAYS = pd.date_range("2020-02-01", periods=40)
N = np.arange(40.0) + 1
SITES = ["north", "east", "south"]


def constant(outputs, observed, **options):
    return lfi.Problem(lambda params, seed: outputs, A, observed, **{"loss": "mae"} | options)


def exact(outputs, observed, **options):
    return lfi.score(constant(outputs, observed, **options), runs=2) == 0


@pytest.mark.parametrize(
    "outputs",
    [
        pd.DataFrame({"date": DAYS, "n": N}),
        pd.DataFrame({"date": DAYS, "n": N})[::-1],
        pd.DataFrame({"n": N}, DAYS),
        pd.DataFrame({"n": N}, DAYS.to_period()),
        pd.DataFrame({"n": N}, DAYS.tz_localize("Asia/Tokyo")),
        pd.DataFrame({"n": N}, DAYS + pd.Timedelta(hours=12)),
        pd.DataFrame({"year": DAYS.year, "month": DAYS.month, "day": DAYS.day, "n": N}),
        pd.Series(N, DAYS, name="n"),
        {"n": pd.Series(N, DAYS), "other": pd.Series(N[:3], DAYS[5:8])},
        {"t": N, "when": list(DAYS.date), "n": N},
        {"date": list(DAYS.astype(str)), "n": N},
    ],
)
def test_dated_outputs_meet_data_that_starts_late(outputs):
    assert exact(outputs, pd.DataFrame({"date": DAYS, "n": N})[29:36])


@pytest.mark.parametrize(
    ("ours", "theirs", "rows"),
    [
        ({"year": range(1990, 2030)}, {"year": [2000, 2001]}, [10, 11]),
        ({"year": 1990 + np.arange(40) / 12}, {"year": [1990.08, 1990.17]}, [1, 2]),
        (
            {"year": range(1990, 2030)},
            {"date": pd.to_datetime(["2000-12-31", "2001-12-31"])},
            [10, 11],
        ),
        ({"date": pd.date_range("1990", periods=40, freq="YE")}, {"year": [2000, 2001]}, [10, 11]),
        (
            {"date": pd.date_range("2020", periods=40, freq="ME")},
            {"year": 2021, "month": [1, 2]},
            [12, 13],
        ),
        (
            {"date": pd.date_range("2019-12-29", periods=40, freq="W")},
            {"year": 2020, "week": [2, 3]},
            [1, 2],
        ),
        ({"day": range(40)}, {"day": [28, 0, 1, 7, 3]}, [28, 0, 1, 7, 3]),
        ({"t": range(40)}, {"day": [7, 14, 21]}, [7, 14, 21]),
        ({"step": range(40)}, {"year": range(1990, 2030)}, range(40)),
        ({"t": range(40)}, {"day": range(1, 41)}, range(40)),
    ],
)
def test_years_months_weeks_and_numbers(ours, theirs, rows):
    assert exact(pd.DataFrame(ours).assign(n=N), pd.DataFrame(theirs).assign(n=N[list(rows)]))


@pytest.mark.parametrize(("year", "weeks"), [(2031, 52), (2020, 53), (2014, 53), (2015, 52)])
def test_a_season_runs_over_the_new_year(year, weeks):
    rows = [(year, week) for week in range(40, weeks + 1)] + [(year + 1, w) for w in range(1, 21)]
    table = pd.DataFrame(rows, columns=["YEAR", "WEEK"]).assign(n=range(len(rows)))
    assert constant({}, table.sample(frac=1, random_state=0)).observed["n"].tolist() == [
        *table["n"]
    ]
    with pytest.raises(lfi.DataError, match="add a column 'year'"):
        constant({}, table.drop(columns="YEAR"))


def test_each_series_of_a_dict_keeps_its_own_dates():
    n = pd.Series(N, DAYS)
    assert exact({"a": N[:15], "b": -N[:15]}, {"a": n[:10][::-1].drop(DAYS[3:6]), "b": -n[5:15]})
    data = constant({}, {"day": [3, 2, 1], "by_age": [[3, 3], [2, 2], [1, 1]]}).observed
    assert data["by_age"][:, 0].tolist() == [1, 2, 3]


def test_without_labels_both_readings_are_named_and_the_advice_holds():
    late = pd.DataFrame({"date": DAYS, "n": N})[29:]
    with pytest.raises(lfi.ProblemError, match=r"give clock=.*Only if its first row is 2020-03-01"):
        exact({"n": N}, late)
    assert exact({"n": N}, late, clock=lfi.Clock("2020-02-01", "1 day"))
    notes = lfi.calibrate(constant({"n": N[29:]}, late), "random", 5).notes
    assert any("a row of the data is a step" in note for note in notes)
    with pytest.warns(lfi.DataWarning, match="unevenly spaced"):
        lfi.calibrate(constant({"n": N[:3]}, {"day": [0, 1, 9], "n": N[:3]}), "random", 5)
    assert exact({"day": N[:3], "n": N[:3]}, {"day": [0, 1, 2], "n": N[:3]}, clock=False)


def stepped(params, seed, steps):
    return {"day": np.arange(steps), "n": 10 + np.cumsum(params["a"] * np.ones(steps))}


@pytest.mark.parametrize("method", ["emulator", "dynamic", "random"])
def test_a_by_time_parameter_has_a_value_for_each_step_of_the_model(method, tmp_path):
    def problem():
        data = {"day": [14, 21, 28], "n": [25, 32, 39]}
        simulate = lambda p, seed, steps: calls.append(1) or stepped(p, seed, steps)  # noqa: E731
        return lfi.Problem(simulate, {"a": lfi.Real(0, 3, varies="time")}, data, loss="mae")

    calls, first = [], problem()
    result = lfi.calibrate(first, method, 40, store=tmp_path / "a.lfi")
    assert len(calls) <= 40 and first.objective.step.tolist() == [14, 21, 28]
    assert result.best["a"].shape == (29,) and result.model_time.tolist() == [*range(29)]
    assert result.fitted["n"] == pytest.approx(stepped(result.best, 0, 29)["n"][14::7])
    assert lfi.calibrate(first, method, 40).loss == result.loss
    spent = len(calls)
    again = lfi.calibrate(problem(), method, 40, store=tmp_path / "a.lfi")
    assert (again.loss, len(calls)) == (result.loss, spent + 3)  # repeats, to check the model


def test_labels_survive_workers_batches_and_the_store(tmp_path):
    def many(params, seeds):
        return {"date": DAYS, "n": params["a"][:, None] * N}

    data = pd.DataFrame({"date": DAYS, "n": N})[20::3]
    problem = lfi.Problem(lfi.batched_simulator(many), A, data, loss="mae")
    lfi.calibrate(problem, "random", 8, isolate=True, store=tmp_path / "a.lfi")
    fresh = lfi.Problem(lfi.batched_simulator(many), A, data, loss="mae")
    history = lfi.calibrate(fresh, "random", 14, store=tmp_path / "a.lfi").history
    assert history["loss"].tolist() == pytest.approx(abs(history["a"] - 1) * data["n"].mean())


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"clock": lfi.Clock(1, 1)}, "the clock changed"),
        ({"observed": {"day": [3, 4], "n": [1, 2]}}, "time labels changed"),
        ({"observe": {"n": lfi.Observe(noise="poisson")}}, "observe changed"),
        ({"observe": {"n": lfi.Observe(sd=2)}}, "standard errors changed"),
    ],
)
def test_a_store_notices_another_matching(change, words, tmp_path):
    problem = constant({"n": N}, {"day": [2, 3], "n": [1, 2]}, clock=lfi.Clock(0, 1), steps=40)
    lfi.calibrate(problem, "random", 5, store=tmp_path / "a.lfi")
    with pytest.raises(lfi.StoreError, match=words):
        lfi.calibrate(problem.replace(**change), "random", 9, store=tmp_path / "a.lfi")


def test_a_loss_and_summaries_see_the_matched_rows():
    table = pd.DataFrame({"date": DAYS, "n": N})
    assert exact(table, table[29:35], loss=lambda out, obs: abs(out["n"] - obs["n"]).sum())
    assert exact(table, table[29:], loss=lambda out, obs: abs(out["n"][29:] - obs["n"]).sum())
    assert exact(table, table[29:35], summaries={"mean": lambda out: out["n"].mean()})


def test_masks_are_gaps_and_a_summary_must_skip_them():
    flow = np.ma.masked_equal([2, -9999, 6], -9999)
    assert exact({"y": [2, 4, 6]}, {"y": flow}) and lfi.Sample(flow).values.tolist() == [2, 6]
    with pytest.raises(lfi.DataError, match=r"'mean' is nan.*np\.nanmean"):
        constant({}, {"y": flow}, summaries={"mean": lambda out: out["y"].mean()})
    assert exact({"y": [2, 9, 6]}, {"y": flow}, summaries={"m": lambda out: np.nanmean(out["y"])})


def stops(params, seed):
    return {"y": [5, 4, 3, 2][: 2 + seed % 3], "other": [1, 2, 3, 4][: 2 + seed % 3]}


@pytest.mark.parametrize(("rule", "rest"), [("last", 4), ("zero", 0), ({"y": 7}, 7)])
def test_a_short_run_goes_on_as_the_problem_says(rule, rest):
    problem = lfi.Problem(stops, A, {"y": [5, 4, 3, 2]}, after_stop=rule)
    assert problem.objective.match("y", problem.run()).tolist() == [5, 4, rest, rest]
    result = lfi.calibrate(problem, "random", 20, check_runs=8)
    assert result.failures == 0 and result.fitted["other"][:2].tolist() == [1, 2]
    assert any("runs ended before the data does" in note for note in result.notes)


def test_a_guess_about_short_runs_is_warned_of_and_a_model_that_is_too_short_is_refused():
    problem = lfi.Problem(stops, A, {"y": [5, 4, 3, 2]})
    with pytest.warns(lfi.DataWarning, match="'y' kept its last value"):
        lfi.calibrate(problem, "random", 20)
    assert lfi.calibrate(problem.replace(after_stop="fail"), "random", 20).failures > 0
    with pytest.raises(lfi.ProblemError, match="first 10 runs all end after 2 steps"):
        lfi.calibrate(constant({"y": [1, 1]}, {"y": [1, 1, 1]}), "random", 99)
    assert exact({"y": [1, 1]}, {"y": [1, 1, 1]}, after_stop="last")


WIDE = pd.DataFrame({site: N + 100 * i for i, site in enumerate(SITES)}, DAYS.rename("date"))
LONG = WIDE.reset_index().melt("date", var_name="site", value_name="n")
FORMS = {
    "long": lambda long: long,
    "index": lambda long: long.set_index(["site", "date"]),
    "dict": lambda long: {name: column.tolist() for name, column in long.items()},
    "series": lambda long: {"n": long.set_index(["date", "site"])["n"]},
    "frame": lambda long: {"n": long.pivot(index="date", columns="site", values="n").iloc[:, ::-1]},
    "wide": lambda long: long.pivot(index="date", columns="site", values="n").iloc[::-1, ::-1],
}


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.sets(st.integers(0, len(LONG) - 1), min_size=2),
    st.integers(0, 99),
    st.sampled_from(list(FORMS)),
    st.sampled_from(list(FORMS)),
)
@pytest.mark.filterwarnings("ignore::lfi.DataWarning")
def test_no_order_or_choice_of_rows_changes_which_values_meet(rows, seed, ours, theirs):
    rng = np.random.default_rng(seed)
    data, model = (
        table.sample(frac=1, random_state=rng)[rng.permutation(table.columns)]
        for table in (LONG.iloc[sorted(rows)], LONG)
    )
    problem = constant(FORMS[ours](model), FORMS[theirs](data), by="site")
    objective = problem.objective
    assert sorted(objective.values) == sorted(data["n"])
    assert objective.score_run(problem.run()).vector.tolist() == objective.values.tolist()


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.sets(st.integers(1, 12), min_size=2))
def test_dropping_weeks_never_widens_a_period(weeks):
    ends = [7 * week - 1 for week in weeks]
    data = {"date": lfi.Clock("2020-02-01", "1 day").labels(84)[ends], "n": np.full(len(ends), 7)}
    rule = {
        "n": lfi.Observe(over="sum", period=None if np.gcd.reduce(np.diff(ends)) == 7 else "7 days")
    }
    assert exact({"n": np.ones(84)}, data, clock=lfi.Clock("2020-02-01", "1 day"), observe=rule)


def test_several_keys_and_keys_without_time():
    both = pd.concat([LONG.assign(age=age, n=LONG["n"] + age / 100) for age in (65, 5, 18)])
    ours = both.assign(site=both["site"].str.upper(), age=both["age"].astype(str))
    assert exact(ours, both[both["date"] > "2020-03"][::-1], by=["site", "age"])
    final = {"site": SITES, "n": [1, 2, 3]}
    assert exact({"n": dict(zip(SITES[::-1], [3, 2, 1], strict=True))}, final, by="site")
    assert exact({"site": SITES, "date": DAYS, "n": WIDE.to_numpy()}, LONG, by="site")


def test_a_long_table_names_its_key_and_following_the_advice_works():
    table = LONG.assign(code=LONG["site"].map(SITES.index))
    with pytest.raises(lfi.DataError, match=r"by='site'.*where=\{'site': 'north'\}"):
        constant(LONG, table)
    result = lfi.calibrate(constant(LONG, table, by="site"), "random", 5)
    assert result.loss == 0 and result.keys == sorted(SITES) and "'code'" in " ".join(result.notes)
    with pytest.raises(lfi.ProblemError, match="site 'south' is observed"):
        exact(LONG[:80], LONG, by="site")
    with pytest.warns(lfi.DataWarning, match="neither the data nor the outputs"):
        lfi.calibrate(constant(WIDE, WIDE, by="site"), "random", 5)
    with pytest.warns(lfi.DataWarning, match="sorted order: east, north, south"):
        lfi.calibrate(constant({"n": WIDE.to_numpy()}, LONG, by="site"), "random", 5)


def test_matching_is_worked_out_once(monkeypatch):
    from lfi.problem import matching

    made, make = [], matching.make_plan
    monkeypatch.setattr(matching, "make_plan", lambda *args: made.append(1) or make(*args))
    lfi.calibrate(constant(LONG, LONG[5:], by="site"), "random", 20)
    assert len(made) == 1


def test_calls_that_need_no_matching_are_left_as_they_are():
    table = pd.DataFrame({"date": DAYS, "n": N})
    assert exact(table, table[:9], steps=40, loss=lambda out, obs: out["n"][-1] - 40)
    assert exact(table, table[:9], steps=40, loss=lambda out, obs: sum(out["n"] - obs["n"]))
    assert exact({"n": N[:4]}, table, loss=lambda out, obs: len(out["n"]) - 4)
    assert exact({"n": N[:3], "time": [0.7, 0.1, 0.33]}, {"time": [1, 2, 3], "n": N[:3]})
    assert exact({"n": N, "m": -N}, {"n": pd.Series(N, DAYS), "m": -N})
    rolling = {"r": lambda out: pd.Series(out["n"]).rolling(3).mean().to_numpy()}
    assert exact(table, table, summaries=rolling)


def test_an_index_of_years_or_written_dates_needs_no_name():
    years = pd.Series(N, range(1990, 2030))
    assert exact({"n": years}, {"n": years[[2002, 2000, 2001]]})
    written = pd.DataFrame({"n": N}, DAYS.astype(str))
    assert exact(written, written[5:9]) and exact(written, {"n": written["n"][5:9]})


def test_labels_pass_through_averages_and_other_problems():
    def dated(params, seed):
        return {"date": DAYS, "n": N}

    late = {"date": DAYS[9:20], "n": N[9:20]}
    inner = lfi.Problem(dated, A, late)
    for simulate in (lfi.average_models([dated, dated]), inner.run):
        assert lfi.score(lfi.Problem(simulate, A, late), runs=1) == 0


def test_counts_under_other_names():
    assert lfi.score(lfi.Problem(stepped, A, {"day": [7, 14], "n": [18, 25]}), runs=1) == 0

    def ticks(params, seed, steps):
        return {"t": range(steps), "n": N[:steps]}

    assert lfi.score(lfi.Problem(ticks, A, {"step": [7, 14], "n": [8, 15]}), runs=1) == 0
    with pytest.warns(lfi.DataWarning, match="'day' may not be the data's 'date'"):
        lfi.calibrate(lfi.Problem(stepped, A, {"date": DAYS[::7], "n": N[::7]}), "random", 5)


@pytest.mark.parametrize(
    ("outputs", "options", "words"),
    [
        ({"date": DAYS[5:], "n": N[5:]}, {}, r"before the model's first step \(2020-02-06"),
        ({"date": DAYS[::2], "n": N[::2]}, {}, "2020-02-02, where the model has no step"),
        (LONG, {}, "more than one row for 2020-02-01"),
    ],
)
def test_outputs_that_cannot_meet_the_data_are_named(outputs, options, words):
    with pytest.raises(lfi.ProblemError, match=words):
        exact(outputs, {"date": DAYS, "n": N}, **options)


def test_a_forecast_has_a_band_for_each_key(tmp_path):
    result = lfi.calibrate(
        constant(LONG, LONG[LONG["date"] < DAYS[38]], by="site"), "random", 9, check_runs=5
    )
    assert (
        result.forecast.query("output == 'n[east]'")["high"].to_dict()
        == WIDE["east"][38:].to_dict()
    )
    result.export(tmp_path)
    fit = pd.read_csv(tmp_path / "fit.csv").set_index(["time", "key"])["fitted"]
    assert fit["2020-02-03", "south"] == WIDE["south"].iloc[2]
    assert len(result.plot().axes[0].collections) == 3


def test_a_method_never_sees_the_problem_change():
    class Looking(lfi.calibrators.Calibrator):
        def search(self, task):
            before = task.objective.step.tolist()
            task.evaluate([task.start] * task.remaining)
            seen.append((before, task.objective.step.tolist()))

    def simulate(params, seed):
        calls.append(seed)
        return stepped(params, seed, 20)

    seen, calls, rounds = [], [], []
    problem = lfi.Problem(simulate, A, {"day": [7, 14], "n": [18, 25]})
    result = lfi.calibrate(problem, Looking(), 4, callback=rounds.append)
    assert seen == [([7, 14], [7, 14])] and len(rounds) == 1
    assert calls == result.history["seed"].tolist()


def test_a_store_of_another_model_does_not_settle_the_problem(tmp_path):
    def every(days):
        simulate = lambda p, seed, steps: {"day": days * np.arange(steps), "n": N[:steps]}  # noqa: E731
        return lfi.Problem(simulate, A, {"day": [14, 28], "n": [3, 5]}, loss="mae")

    lfi.calibrate(every(1), "random", 5, store=tmp_path / "a.lfi")
    with pytest.raises(lfi.StoreError, match="simulator has changed"):
        lfi.calibrate(weekly := every(7), "random", 5, store=tmp_path / "a.lfi")
    assert lfi.calibrate(weekly, "random", 5).loss == 0 and weekly.steps == 5


@pytest.mark.parametrize("rule", [{}, {"over": "last"}, {"over": "last", "label": "end"}])
@pytest.mark.parametrize(
    ("times", "alive"),
    [
        ([0, 0.3, 0.99, 1.01, 1.7, 3.2, 4.05, 5.1], [9, 7, 5, 5, 4]),
        ([0, 0.3, 1.4, 1.75], [9, 8, 6, 6, 6]),
    ],
)
def test_a_row_meets_the_state_after_the_last_event_before_it(rule, times, alive):
    events = {"time": times, "alive": 9 - np.arange(len(times))}
    options = {"observe": {"alive": lfi.Observe(**rule)}, "after_stop": "last"}
    problem = constant(events, {"time": range(5), "alive": alive}, **options)
    result = lfi.calibrate(problem, "random", 5)
    assert result.loss == 0 and problem.steps == 5 and "taken for events" in " ".join(result.notes)


def test_events_can_be_totalled_and_a_solvers_steps_are_warned_of():
    times, data = [0, 0.3, 0.99, 1.01, 1.7, 3.4], {"time": [1, 2, 3], "n": [2, 2, 0]}
    total = {"n": lfi.Observe(over="sum", label="end")}
    assert exact({"time": times, "n": [0, 1, 1, 1, 1, 1]}, data, observe=total)
    with pytest.warns(lfi.DataWarning, match="a solver's steps"):
        lfi.calibrate(constant({"time": times, "n": np.exp(times)}, data), "random", 5)


@pytest.mark.parametrize("dated", [False, True])
def test_a_run_that_stops_is_carried_on_past_the_data(dated):
    def simulate(params, seed, steps):
        end = 4 + seed % 3 if params["cut"] else 3
        return {"total": np.minimum(N[:end], 3), "new": np.ones(end)} | labels(end)

    def labels(count):
        return {"date": DAYS[:count]} if dated else {}

    rules, parameters = {"total": "last", "new": "zero"}, A | {"cut": False}
    problem = lfi.Problem(simulate, parameters, {"total": [1, 2]} | labels(2), loss="mae", steps=9)
    question = {"on": {"cut": True}}, "sum(total[2:])", 12
    result = lfi.calibrate(whole := problem.replace(after_stop=rules), "random", 6)
    assert result.fitted["total"].tolist() == [1, 2, *[3] * 7] and result.fitted["new"].sum() == 3
    assert len(result.forecast.query("output == 'total'")) == 7
    assert lfi.what_if(whole, result, *question).table.loc["on", "prediction"] == 21
    with pytest.warns(lfi.ConvergenceWarning, match="'total' has no forecast"):
        result = lfi.calibrate(problem, "random", 6)
    with pytest.warns(lfi.ConvergenceWarning, match="give the problem after_stop="):
        lfi.what_if(problem, result, *question)


def test_components_have_calendars_of_their_own(tmp_path):
    def simulate(params, seed, steps):
        noise = np.random.default_rng(seed).normal(0, 0.1, steps)
        return {"day": np.arange(steps), "n": params["a"] * np.arange(steps) + noise}

    data = {"day": [3, 6, 9, 12], "n": [3, 6, 9, 12]}
    part = lfi.Component(simulate=simulate, parameters=["a"], observed=data)
    problem = lfi.Problem(simulate, A, data, loss="sse", components={"part": part})
    first, again = (lfi.calibrate(problem, "meta", 40, store=tmp_path / "a.lfi") for _ in "12")
    assert first.best == again.best == pytest.approx({"a": 1}, abs=0.05)


def test_labelled_runs_that_end_at_different_times_have_a_mean_for_each_row():
    def simulate(params, seed):
        steps = 4 + seed % 3
        return {"date": DAYS[:steps], "n": 9 - N[:steps]}

    problem = lfi.Problem(simulate, A, {"date": DAYS[:3], "n": [8, 7, 6]}, loss="mae")
    fitted = problem.objective.fitted([problem.run(seed=seed) for seed in (0, 2)])
    assert [run["n"].tolist() for run in fitted] == [[8, 7, 6, 5, 5, 5], [8, 7, 6, 5, 4, 3]]
