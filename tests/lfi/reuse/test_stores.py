"""Runs of other stores: which can be used, and that the answer stays right."""

import numpy as np
import pandas as pd
import pytest

import lfi

X = np.arange(40) / 40
WIDE = {"a": lfi.Real(0, 4), "b": lfi.Real(0, 4)}
DATA = 3 + X + np.random.default_rng(7).normal(0, 0.2, 40)


def simulate(params, seed, steps):
    noise = np.random.default_rng(seed).normal(0, 0.2, steps)
    return {"y": params["a"] + params.get("b", 1) * np.arange(steps) / 40 + noise}


def problem(rows=40, simulate=simulate, parameters=WIDE, **options):
    return lfi.Problem(simulate, parameters, {"y": DATA[:rows]}, **options)


def assert_exact(*results):
    """A straight line's posterior is that of least squares. Of several, the median is."""
    design = np.column_stack([np.ones(40), X])
    mean, sd = (
        np.linalg.lstsq(design, DATA, rcond=None)[0],
        0.2 * np.diag(np.linalg.inv(design.T @ design)) ** 0.5,
    )
    found = pd.concat([result.intervals() for result in results]).groupby(level=0).median()
    assert (abs(found["mean"] - mean) < 0.7 * sd).all()
    assert (abs(np.log(found["std"] / sd)) < np.log(1.4)).all()


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    return lfi.calibrate(problem(), "random", 43, store=tmp_path_factory.mktemp("old") / "old.lfi")


def reusing(old, new, **options):
    return lfi.calibrate(new, "random", 5, reuse=old, **options).details["reuse"]


@pytest.fixture(scope="module")
def narrow():
    """A point fit's runs, on less data and within a bound that hides the answer."""
    before = problem(32, parameters=WIDE | {"a": lfi.Real(0, 2.8)}, loss="mae")
    return lfi.calibrate(before, budget=200)


@pytest.mark.filterwarnings("ignore:The runs cover only part")  # said of one fit in four
def test_a_posterior_after_more_data_and_a_wider_bound(narrow):
    result = lfi.calibrate(problem(), budget=30, reuse=narrow)
    assert result.runs == 30 and result.details["reuse"]["short"] == 200
    assert not set(result.history["seed"]) & set(narrow.history["seed"])
    band = result.tables["bands"]
    assert (band["high"] - band["low"]).mean() == pytest.approx(3.29 * 0.2, rel=0.25)
    assert_exact(result)


def test_a_loss_after_more_data_and_a_wider_bound(narrow):
    fits = [lfi.calibrate(problem(loss="rmse"), "auto", 30, s, reuse=narrow) for s in range(3)]
    assert np.median([over_the_least(fit.best) for fit in fits]) < 1.1


def test_the_luck_of_the_best_reused_run_does_not_hold_the_search():
    before = problem(32, parameters=WIDE | {"a": lfi.Real(0, 2.8)}, loss="mae", steps=40)
    old = lfi.calibrate(before, budget=200)
    fits = [lfi.calibrate(problem(loss="rmse"), "auto", 30, s, reuse=old) for s in range(4)]
    assert np.mean([over_the_least(fit.best) for fit in fits]) < 1.05


def test_a_change_within_the_new_data_is_found():
    def stock(params, seed, steps):
        noise = np.random.default_rng(seed).normal(0, 0.02, steps)
        return {"y": np.convolve(params["a"], 0.5 ** np.arange(steps))[:steps] + noise}

    truth = np.repeat([1.0, 2.0], [21, 4])
    data, parameters = stock({"a": truth}, 0, 25)["y"], {"a": lfi.Real(0, 3, varies="time")}
    old, new = (lfi.Problem(stock, parameters, {"y": data[:n]}, loss="mae") for n in (20, 25))
    result = lfi.calibrate(new, budget=30, reuse=lfi.calibrate(old, budget=60))
    assert result.best["a"] == pytest.approx(truth, abs=0.1)


def over_the_least(best):
    least = np.polyval(np.polyfit(X, DATA, 1), X) - DATA
    return np.sqrt(((best["a"] + best["b"] * X - DATA) ** 2).mean() / (least**2).mean())


@pytest.mark.filterwarnings("ignore::lfi.ConvergenceWarning")
def test_a_method_that_needs_whole_runs_says_so(narrow):
    result = lfi.calibrate(problem(), "smc-abc", 20, reuse=narrow)
    assert any("part of the data were not used" in note for note in result.notes)


def test_a_freed_parameter_is_explored_before_it_is_judged():
    fixed = lfi.calibrate(problem(parameters=WIDE | {"b": 1.5}), "random", 100)
    assert_exact(*(lfi.calibrate(problem(), "auto", 80, seed, reuse=fixed) for seed in range(3)))
    with pytest.raises(lfi.MethodError, match="never vary 'b'"):
        lfi.calibrate(problem(simulate=None), reuse=fixed)


def test_it_says_why_runs_are_left_out(old):
    runs = old.history
    inside = runs["a"] <= 3.5
    new = problem(parameters=WIDE | {"a": lfi.Real(0, 3.5)}, constraints="a + b < 5", loss="mae")
    result = lfi.calibrate(new, "random", 5, reuse=[old.store, old])
    usable = int((inside & (runs["a"] + runs["b"] < 5)).sum())
    assert result.details["reuse"]["unused"] == {
        "are there twice": usable,
        "lie outside the bounds of 'a'": 2 * (~inside).sum(),
        "break a constraint": 2 * (inside.sum() - usable),
    }
    assert result.notes[0].startswith(f"Reused {usable} of the 86 runs in old.lfi")


def test_after_fixing_a_parameter_only_runs_at_its_value_count(old):
    assert reusing(old, problem(parameters=WIDE | {"b": old.best["b"]}))["used"] == 4
    with pytest.warns(lfi.LfiWarning, match="43 had another value of 'b', which is fixed"):
        result = lfi.calibrate(problem(parameters=WIDE | {"b": 0.123}), "random", 5, reuse=old)
    assert result.history["a"][0] == old.best["a"]


def test_a_constant_that_became_a_parameter_is_vouched_for_by_a_repeat():
    before = lfi.calibrate(problem(parameters={"a": WIDE["a"]}), "random", 10)
    assert reusing(before, problem(parameters=WIDE | {"b": lfi.Real(0, 4, start=1)}))["used"] == 10
    with pytest.warns(lfi.LfiWarning, match="10 are of another model"):
        reusing(before, problem())
    with pytest.warns(lfi.LfiWarning, match="differ in having 'b'"):
        reusing(before, problem(), recheck=False)


def test_a_new_observe_rule_meets_the_old_runs(old):
    parameters = WIDE | {"seen": lfi.Real(0.1, 1)}
    new = problem(parameters=parameters, observe={"y": lfi.Observe(scale="seen")}, loss="mae")
    result = lfi.calibrate(new, budget=0, reuse=old)
    assert result.details["reuse"]["used"] == 43 and result.runs == 0
    assert lfi.score(new, result.best) < 0.3 < lfi.score(new)


@pytest.mark.parametrize("rows", [32, 40])
@pytest.mark.parametrize(
    "edited",
    [
        lambda p, seed, steps: simulate(p | {"a": p["a"] + 0.01}, seed, steps),
        lambda p, seed, steps: simulate(p, seed + 1, steps),
    ],
)
def test_runs_of_another_model_are_not_used(edited, rows):
    before = lfi.calibrate(problem(rows), "random", 10)
    with pytest.warns(lfi.LfiWarning, match="Reused 0 of the 10 .* another model"):
        reusing(before, problem(simulate=edited))


def test_longer_runs_may_draw_in_another_order_but_must_begin_alike():
    def shuffled(params, seed, steps):
        first, second = np.random.default_rng(seed).normal(0, 0.1, (2, steps))
        return {"y": params["a"] + params["b"] * first + second}

    def stretched(params, seed, steps):
        return {"y": params["a"] + params["b"] * np.linspace(0, 1, steps)}

    before = lfi.calibrate(problem(32, shuffled), "random", 10)
    assert reusing(before, problem(40, shuffled))["used"] == 10
    with pytest.warns(lfi.LfiWarning, match="Reused 0"):
        reusing(lfi.calibrate(problem(32, stretched), "random", 10), problem(40, stretched))


def test_dated_runs_paths_and_options_are_carried_over():
    def dated(params, seed, steps):
        days = pd.date_range("2020-01-01", periods=steps)
        return {"date": days, "y": params["rule"](params["a"], 1.5)}

    def make(weeks, rules):
        data = {"date": pd.date_range("2020-01-08", periods=weeks, freq="7D"), "y": [2] * weeks}
        parameters = {"a": lfi.Real(0, 3, varies="time"), "rule": lfi.Choice(rules)}
        return lfi.Problem(dated, parameters, data)

    before = lfi.calibrate(make(3, [np.add, np.multiply]), "random", 21)
    kept = (before.history["rule"] == np.multiply).sum()
    found = reusing(before, make(4, [np.multiply, np.subtract]))
    assert found["short"] == found["used"] == kept
    assert found["unused"] == {"had an option of 'rule' that it no longer has": 20 - kept}


def test_it_resumes_asks_and_hands_its_runs_on(old, same, tmp_path):
    def stop(progress):
        raise KeyboardInterrupt

    new, options = problem(loss="mae"), {"budget": 16, "reuse": old.store}
    with pytest.raises(KeyboardInterrupt):
        lfi.calibrate(new, store=tmp_path / "a.lfi", callback=stop, **options)
    whole = lfi.calibrate(new, **options)
    same(whole, lfi.calibrate(new, store=tmp_path / "a.lfi", **options))
    while runs := lfi.ask(new, store=tmp_path / "b.lfi", **options):
        lfi.tell(new, tmp_path / "b.lfi", {r.number: new.run(r.params, r.seed) for r in runs})
    same(whole, lfi.load(tmp_path / "b.lfi"))
    assert reusing(tmp_path / "a.lfi", new)["used"] == 43 + 16


def test_a_store_may_reuse_its_own_runs_for_another_method(same, tmp_path):
    options = {"store": tmp_path / "a.lfi", "reuse": tmp_path / "a.lfi"}
    lfi.calibrate(problem(), "random", 10, store=tmp_path / "a.lfi")
    first, again = (lfi.calibrate(problem(), "cma", 12, **options) for _ in range(2))
    same(first, again)
    assert again.details["reuse"]["used"] == 10


@pytest.mark.filterwarnings("ignore::lfi.ConvergenceWarning")
@pytest.mark.parametrize(
    "method", sorted(set(lfi.calibrators.available()) - {"heterogeneous", "neural"})
)
def test_every_method_takes_reused_runs(old, method):
    result = lfi.calibrate(problem(), method, 10, reuse=old)
    assert result.runs <= 10 and result.details["reuse"]["used"] == 43 and np.isfinite(result.loss)


def test_a_forecast_learns_nothing_from_steps_that_were_never_run():
    before = lfi.calibrate(problem(32, steps=40), "random", 150)
    result = lfi.calibrate(problem(steps=60), budget=40, reuse=before)
    assert result.details["reuse"]["short"] == 0
    assert result.forecast["mean"].iloc[-1] == pytest.approx(3 + 59 / 40, abs=0.25)


def test_longer_runs_that_draw_in_another_order_keep_their_paths_by_site():
    def shuffled(params, seed, steps):
        first, second = np.random.default_rng(seed).normal(0, 0.1, (2, steps))
        return {"y": params["a"][:, 1] + first + second}

    def by_site(rows):
        parameters = {"a": lfi.Real(2, 4, varies=("time", "site"), pooled=False)}
        return problem(rows, shuffled, parameters, by="site", sites={"site": ["north", "south"]})

    assert reusing(lfi.calibrate(by_site(32), "random", 10), by_site(40))["used"] == 10
