"""The default method against exact posteriors, on single noisy runs."""

import contextlib
import runpy
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lfi
from experiments import exact, wrong
from lfi.calibrators import Auto, Bayes
from lfi_models.suite import EXACT

X = np.linspace(0, 1, 20)


def noisy(curve, sd=0.2):
    return lambda p, seed: {"y": curve(p) + np.random.default_rng(seed).normal(0, sd, X.size)}


def fit(simulate, parameters, truth, budget=150, **options):
    return lfi.calibrate(
        lfi.Problem(simulate, parameters, simulate(truth, 99), **options), budget=budget
    )


def said(result, words):
    return [note for note in result.notes if words in note]


@pytest.mark.parametrize(
    "name",
    [
        *("growth", "dying_out", "compartments", "noisy_ode", "two_modes", "no_time"),
        *("distant_lag", "two_flows"),
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("chaos", "spike_at_zero", "ceiling")
        ),
    ],
)
def test_the_default_is_the_exact_posterior(name):
    case = EXACT[name]
    data = case.data(2)
    result = lfi.calibrate(case.problem(data), budget=300)
    off, width = exact.off_and_width(result.posterior, case.posterior(data, 500))
    assert said(result, "auto chose 'bayes'") and off < 0.8 and 0.7 < width < 1.5
    assert bool(result.details["noise"]) == (name == "noisy_ode")
    assert bool(said(result, "The other series determine 'I'")) == (name == "compartments")
    if name == "two_modes":
        assert 0.2 < (result.posterior["a"] > 0).mean() < 0.8 and abs(result.best["a"]) > 1


def test_a_network_takes_over_where_the_next_step_is_sharply_bent():
    def step(p, x):
        return p["a"] * np.sin(6 * x)

    def simulate(p, seed):
        x = [0.1]
        for shock in np.random.default_rng(seed).normal(0, 0.1, 30):
            x.append(step(p, x[-1]) + shock)
        return {"x": x[1:]}

    x = np.append(0.1, simulate({"a": 1.0}, 99)["x"])
    slope = step({"a": 1}, x[:-1])
    mean, sd = slope @ x[1:] / (slope @ slope), 0.1 / np.linalg.norm(slope)
    result = fit(simulate, {"a": lfi.Real(0.5, 1.5)}, {"a": 1.0}, 300)
    assert result.details["networks"] == ["x"]
    assert result.posterior["a"].mean() == pytest.approx(mean, abs=sd)
    assert 0.7 < result.posterior["a"].std() / sd < 2


def test_nist_intervals_are_the_certified_ones(reference):
    problem, values, sds, points = exact.nist("Misra1a")
    found = lfi.calibrate(problem, budget=300).intervals()
    half = stats.t.ppf(0.95, points - 2) * sds
    assert (found["high"] - found["low"]).to_numpy() / 2 == pytest.approx(half, rel=0.25)
    assert (abs(found["median"] - values) < 0.3 * sds).all()


def test_priors_gaps_and_standard_errors_give_the_conjugate_posterior():
    sd = np.where(X < 0.5, 0.3, 3.0)
    y = 2 + sd * np.random.default_rng(1).normal(size=X.size)
    y[[2, 3, 11]] = np.nan
    precision = 1 / sd[~np.isnan(y)] ** 2
    total = precision.sum() + 1 / 0.15**2
    problem = lfi.Problem(
        lambda p, seed: {"y": np.full(X.size, p["a"])},
        {"a": lfi.Real(0, 4, prior=stats.norm(1.7, 0.15))},
        {"y": y, "se": sd},
        observe={"y": lfi.Observe(sd="se")},
    )
    found = lfi.calibrate(problem, budget=120).posterior["a"]
    mean = (precision @ y[~np.isnan(y)] + 1.7 / 0.15**2) / total
    assert found.mean() == pytest.approx(mean, abs=0.2 / np.sqrt(total))
    assert found.std() == pytest.approx(1 / np.sqrt(total), rel=0.12)


def test_integers_choices_constraints_and_failed_runs_are_respected():
    shapes = {"rise": X, "fall": 1 - X, "flat": 0 * X + 0.5}

    def curve(p):
        if p["level"] > 2.5:
            raise ValueError("no equilibrium")
        return p["level"] + p["size"] * shapes[p["shape"]]

    parameters = {
        "level": lfi.Real(0, 2.7),
        "size": lfi.Integer(1, 6),
        "shape": lfi.Choice(list(shapes)),
    }
    truth = {"level": 1.0, "size": 3, "shape": "fall"}
    result = fit(noisy(curve), parameters, truth, 200, constraints="level < size / 3")
    assert (result.best["shape"], result.best["size"]) == ("fall", 3)
    assert (result.posterior["level"] < result.posterior["size"] / 3).all()
    assert result.best["level"] > 0.85 and (result.posterior["size"] == 3).mean() > 0.9


def test_it_names_what_the_data_leaves_open_and_finds_no_regimes_without_an_effect():
    parameters = {name: lfi.Real(0, 2) for name in ("a", "b", "unused")}
    parameters["idle"] = lfi.Real(0, 1, varies="time")
    result = fit(noisy(lambda p: (p["a"] + p["b"]) * X), parameters, {"a": 1, "b": 1}, 200)
    assert said(result, "fixes 'a', 'b' only in combination")
    assert "'unused'" in said(result, "next to nothing")[0]
    assert not result.regimes["idle"].any()
    assert ((result.paths["idle"]["high"] - result.paths["idle"]["low"]) > 0.7).all()


def test_a_path_is_narrow_where_the_data_speaks_and_wide_behind_a_lag():
    truth = np.where(X < 0.35, 1.0, 3.0)
    simulate = noisy(lambda p: np.append(np.zeros(6), p["rate"][:-6]))
    result = fit(simulate, {"rate": lfi.Real(0, 4, varies="time")}, {"rate": truth}, 200)
    band = result.paths["rate"]
    width = (band["high"] - band["low"]).to_numpy()
    assert ((band["low"] - 0.1 < truth) & (truth < band["high"] + 0.1)).all()
    assert width[:13].max() < 0.5 and width[-1] > 1
    assert np.flatnonzero(np.diff(result.regimes["rate"])).tolist() == [6]


def test_each_cluster_of_agents_gets_its_interval():
    def simulate(p, seed):
        answers = np.random.default_rng(seed).normal(p["mood"], 1)
        return {"young": answers[:100].mean(), "old": answers[100:].mean()}

    truth = {"mood": np.repeat([1.0, -1.0], [100, 25])}
    options = {"agents": {"young": truth["mood"] > 0}, "clusters": "young"}
    found = fit(simulate, {"mood": lfi.Real(-3, 3, varies="agent")}, truth, 300, **options)
    assert found.intervals()["std"].to_numpy() == pytest.approx([0.2, 0.1], rel=0.3)
    assert found.intervals()["mean"][f"mood[{found.clusters[0]}]"] == pytest.approx(1, abs=0.3)


def test_a_small_sample_keeps_its_own_luck_however_many_agents_are_simulated():
    incomes = np.random.default_rng(4).normal(1, 1, 25)
    problem = lfi.Problem(
        lambda p, seed: {"incomes": np.random.default_rng(seed).normal(p["mean"], 1, 5000)},
        {"mean": lfi.Real(-3, 3)},
        {"incomes": lfi.Sample(incomes)},
    )
    found = lfi.calibrate(problem, budget=200).posterior["mean"]
    assert found.mean() == pytest.approx(incomes.mean(), abs=0.12) and 0.15 < found.std() < 0.3


@pytest.mark.filterwarnings("ignore:The model is far from the data")
@pytest.mark.parametrize(("kind", "words"), [("noisier", "lacks"), ("seven-day mean", "widened")])
def test_data_reported_in_a_way_that_the_model_lacks_widens_the_answer(kind, words):
    problem, truth = wrong.reported(kind, 1)
    result = lfi.calibrate(problem, budget=200)
    found = result.intervals()
    assert said(result, words)
    assert all(abs(found["mean"][n] - truth[n]) < 2.5 * found["std"][n] for n in truth)


def test_a_drift_in_reporting_is_not_taken_for_the_dynamics():
    problem, truth = wrong.reported("drift", 22)
    result = lfi.calibrate(problem, budget=200)
    found = result.intervals()
    assert result.details["drift"]["cases"] > 0.9
    assert all(abs(found["mean"][n] - truth[n]) < 3.5 * found["std"][n] for n in truth)


def test_a_model_far_from_the_data_is_not_sure():
    t = np.linspace(0, 1, 60)
    problem = lfi.Problem(
        lambda p, seed: {"y": p["a"] * t}, {"a": lfi.Real(-5, 5)}, {"y": np.sin(5 * t)}
    )
    with pytest.warns(lfi.ConvergenceWarning, match="far from the data in 'y'"):
        assert lfi.calibrate(problem, budget=100).details["misfit"]["y"] > 3


def test_a_loss_is_refused_or_said_to_be_unused(line):
    with pytest.raises(lfi.MethodError, match="loss of your own"):
        lfi.calibrate(line(loss=lambda out, obs: 0.0), "bayes")
    assert said(lfi.calibrate(line(loss="mae"), Bayes(batch_size=30), 63), "only scores")


def test_auto_minimises_a_named_loss_and_fits_a_weighted_point_on_a_small_budget():
    shape = np.exp(-(((np.arange(60) - 30) / 15) ** 2))

    def simulate(p, seed):
        return {"deaths": np.random.default_rng(seed).poisson(3 * p["scale"] * shape)}

    data = simulate({"scale": 1}, 0)
    problem = lfi.Problem(simulate, {"scale": lfi.Real(0.05, 3)}, data)
    likeliest = data["deaths"].sum() / shape.sum() / 3  # its standard deviation is 0.12
    points = [lfi.calibrate(problem, budget=50, seed=seed) for seed in range(5)]
    assert points[0].posterior is None and said(points[0], "needs a budget of at least 55")
    assert np.median([p.best["scale"] for p in points]) == pytest.approx(likeliest, abs=0.24)
    found = pd.concat(lfi.calibrate(problem, budget=55, seed=s).posterior for s in range(5))
    assert found["scale"].mean() == pytest.approx(likeliest, abs=0.06)  # one seed scatters by 0.04
    assert found["scale"].std() == pytest.approx(0.12, abs=0.04)
    assert problem.loss == "mape"
    for named, method in ((problem.replace(loss="rmse"), "auto"), (problem, Auto(aim="loss"))):
        assert lfi.calibrate(named, method, 100).details["chosen"] == "emulator"


@pytest.mark.parametrize("unit", [1, 0.37])  # as counts, and as a rate
def test_steps_with_very_rare_counts_do_not_bias_the_answer(unit):
    shape = np.maximum(4 * np.exp(-np.arange(80) / 5), 0.1)

    def simulate(p, seed):
        return {"deaths": np.random.default_rng(seed).poisson(p["scale"] * shape) * unit}

    offs = []
    for seed in range(10, 13):
        data = simulate({"scale": 1}, seed)
        problem = lfi.Problem(simulate, {"scale": lfi.Real(0.05, 3)}, data)
        count = 1 + data["deaths"].sum() / unit  # the exact posterior is a gamma distribution
        mean = lfi.calibrate(problem, budget=150, seed=seed).posterior["scale"].mean()
        offs.append((mean * shape.sum() - count) / np.sqrt(count))
    assert np.median(np.abs(offs)) < 0.5


def test_a_released_store_goes_on_with_the_method_that_began_it(tmp_path):
    store = shutil.copy(Path(__file__).parents[1] / "format-1-auto.store", tmp_path / "old.lfi")
    problem = lfi.Problem(
        lambda p, seed: {"y": p["a"] * np.arange(1, 6) + seed % 10 / 100},
        {"a": lfi.Real(0, 4)},
        {"y": [2, 4, 6, 8, 10]},
    )
    old = lfi.load(store)
    with pytest.warns(lfi.LfiWarning, match="revision 1 of 'emulator'"):
        assert lfi.calibrate(problem, budget=20, store=store).history.equals(old.history)
    longer = lfi.calibrate(problem, budget=120, store=store)
    assert longer.history[:20].equals(old.history) and longer.details["chosen"] == "emulator"
    assert lfi.calibrate(problem, budget=90, seed=1, store=store).details["chosen"] == "bayes"


def beds(p, seed, steps=40):
    rng, beds = np.random.default_rng(seed), [10]
    for _ in range(steps):
        beds.append(rng.binomial(beds[-1], p["stay"]) + rng.poisson(p["arrivals"]))
    return {"beds": np.array(beds[1:], float)}


BEDS = {"stay": lfi.Real(0.3, 0.98), "arrivals": lfi.Real(0.5, 10)}
STAYS = beds({"stay": 0.8, "arrivals": 3}, 1)["beds"]


@pytest.mark.parametrize(("row", "value"), [(39, 9999), (20, -5)])
def test_a_wild_value_is_named_and_moves_neither_the_posterior_nor_the_forecast(row, value):
    data = pd.DataFrame({"date": pd.date_range("2031-03-01", periods=40), "beds": STAYS})
    data.loc[row, "beds"] = value
    with pytest.warns(lfi.DataWarning, match=f"{value} in 'beds' at {data['date'][row].date()}"):
        result = lfi.calibrate(lfi.Problem(beds, BEDS, data, steps=45), budget=150)
    off, width = exact.off_and_width(
        result.posterior, EXACT["beds"].posterior({"beds": STAYS.astype(int)}, 200)
    )
    assert off < 1 and 0.7 < width < 1.7
    assert [found["row"] for found in result.details["outliers"]] == [row]
    assert 5 < result.forecast["low"].iloc[0] < result.forecast["high"].iloc[0] < 23


def test_a_wild_day_does_not_mislead_the_totals_after_it():
    case = EXACT["two_flows"]
    data = {n: y * np.where(np.arange(45) == 16, 5, 1) for n, y in case.data(1).items()}
    with pytest.warns(lfi.DataWarning, match="'cases' at row 16, .* 'discharges' at row 16"):
        found = lfi.calibrate(case.problem(data), budget=200).intervals()
    assert (abs(found["mean"] / pd.Series(case.truth) - 1) < 0.12).all()


def test_a_quiet_stretch_of_rare_counts_is_no_lasting_error():
    def simulate(p, seed, steps):
        return {"cases": np.random.default_rng(seed).poisson(p["rate"], steps)}

    cases = np.isin(np.arange(56), [3, 11, 12, 30]) * 1
    problem = lfi.Problem(simulate, {"rate": lfi.Real(0, 1)}, {"cases": cases}, steps=70)
    total = lfi.calibrate(problem, budget=200).forecast_paths().sum()
    assert total.mean() == pytest.approx(5 / 56 * 14, rel=0.4)


def test_an_ignored_seed_too_few_runs_and_a_part_of_the_bounds_get_a_warning():
    problem = lfi.Problem(beds, BEDS, {"beds": STAYS})

    def cautions(problem, **options):
        with pytest.warns(lfi.ConvergenceWarning):
            return " ".join(lfi.calibrate(problem, "bayes", **options).details["cautions"])

    def sweep(top, count, repeats):
        points = np.random.default_rng(0).uniform([0.3, 0.5], [top, 10], (count, 2))
        rows = [(p := dict(zip(BEDS, x, strict=True))) | beds(p, i) for i, x in enumerate(points)]
        table = pd.DataFrame(rows * repeats).assign(run=range(count * repeats))
        return cautions(problem.replace(simulate=None), reuse=lfi.Runs(table))

    assert "same outputs" in cautions(
        problem.replace(simulate=lambda p, seed: beds(p, 42)), budget=70
    )
    assert "needs about 60" in cautions(problem, budget=21)
    assert "only part of the bounds of 'stay'" in sweep(0.5, 100, 1)
    assert "more only repeat them), and needs about 60" in sweep(0.98, 20, 6)


def test_the_bands_runs_come_from_the_final_posterior():
    def simulate(p, seed):
        return noisy(lambda p: p["a"] * X)(p, seed) | {"used": np.full(X.size, p["a"])}

    data = {"y": simulate({"a": 1}, 99)["y"]}
    result = lfi.calibrate(lfi.Problem(simulate, {"a": lfi.Real(0, 9)}, data), budget=400)
    band, found = (
        result.tables["bands"].query("output == 'used'").iloc[0],
        result.intervals().loc["a"],
    )
    assert all(
        abs(band[end] - found[end]) < 1.5 * found["std"] for end in ("low", "median", "high")
    )
    assert 500 < result.details["ess"] <= 4000 and 0.2 < result.details["acceptance"] < 1


def test_a_remedy_can_be_switched_off_and_a_mistaken_setting_is_named():
    problem = lfi.Problem(beds, BEDS, {"beds": np.append(STAYS[:-1], 999)})
    assert not lfi.calibrate(problem, Bayes(tuning={"outliers": False}), 80).details["outliers"]
    with pytest.raises(lfi.MethodError, match="'outliers'"):
        Bayes(tuning={"outlier": False})
    with pytest.raises(lfi.ProblemError, match="rounds"):
        Bayes(tuning={"rounds": 0})


SHOWERS = """
import os, time
import numpy as np
import lfi

def simulate(params, seed):
    rng = np.random.default_rng(seed)
    time.sleep(float(os.environ.get("PAUSE", 0)))
    return {"rain": (rng.random(40) < params["wet"]) * rng.gamma(8, params["amount"] / 8)}

data = simulate({"wet": 0.5, "amount": np.repeat([3.0, 8.0], 20)}, 1)
parameters = {"wet": lfi.Real(0.2, 0.8), "amount": lfi.Real(1, 10, varies="time")}
problem = lfi.Problem(simulate, parameters, data)
method = lfi.calibrators.Bayes(tuning={"rounds": 2, "particles": 100, "updates": 250})
if __name__ == "__main__":
    lfi.calibrate(problem, method, 130, workers=2, store="cut.lfi")
"""


@pytest.mark.filterwarnings("ignore::lfi.ConvergenceWarning")
def test_with_a_path_and_networks_it_is_killed_and_resumed_on_two_workers(
    tmp_path, same, monkeypatch
):
    (tmp_path / "fit.py").write_text(SHOWERS)
    store, deadline = tmp_path / "cut.lfi", time.monotonic() + 200
    with monkeypatch.context() as patch:
        patch.setenv("PAUSE", "0.03")
        process = subprocess.Popen([sys.executable, "fit.py"], cwd=tmp_path)
    while True:
        assert time.monotonic() < deadline and process.poll() is None
        with contextlib.suppress(lfi.StoreError):
            if lfi.load(store).runs >= 80:  # within the round that the first networks drew
                break
        time.sleep(0.05)
    process.kill()
    process.wait()
    made = runpy.run_path(str(tmp_path / "fit.py"))
    assert not lfi.load(store).finished
    resumed = lfi.calibrate(made["problem"], made["method"], 130, workers=2, store=store)
    whole = lfi.calibrate(made["problem"], made["method"], 130)
    same(resumed, whole)
    assert resumed.posterior.equals(whole.posterior) and whole.details["networks"] == ["rain"]
    ends = whole.intervals()
    assert ends["low"]["wet"] < whole.best["wet"] < ends["high"]["wet"]
