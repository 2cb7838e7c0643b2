import contextlib
import types

import numpy as np
import pandas as pd
import pytest

import lfi
from lfi.calibrators import Meta
from lfi.cli import main

PRICE = np.linspace(1, 3, 60)
SEASON = np.sin(np.arange(60))
TRUTH = {"level": 10.0, "slope": 2.0, "markup": 1.5, "fee": 0.7, "size": 3.0}


def noise(seed):
    return np.random.default_rng(seed).normal(0, 0.1, PRICE.size)


def buyer(params, seed):
    return {"bought": params["level"] - params["slope"] * PRICE + noise(seed)}


def seller(params, seed):
    return {"asked": params["markup"] * PRICE + params["fee"] + noise(seed)}


def market(params, seed):
    asked = params["markup"] * PRICE + params["fee"]
    return {
        "sold": params["size"] * (params["level"] - params["slope"] * asked / 2) + 3 * noise(seed)
    }


def problem(fault=None, whole=market, buyer_model=buyer, pull=1.0):
    def data(model, name, seed, size):
        return {k: v + (fault == name) * size * SEASON for k, v in model(TRUTH, seed).items()}

    parameters = {name: lfi.Real(0, 15 if name == "level" else 5) for name in TRUTH}
    components = {
        "buyer": lfi.Component(buyer_model, ["level", "slope"], data(buyer, "buyer", 1, 0.25)),
        "seller": lfi.Component(seller, ["markup", "fee"], data(seller, "seller", 2, 0.25)),
    }
    observed = {"sold": data(market, "environment", 3, 0.75)["sold"] * pull ** (PRICE - 2)}
    return lfi.Problem(whole, parameters, observed, loss="sse", components=components)


@pytest.mark.parametrize("fault", [None, "buyer", "seller", "environment"])
def test_the_planted_fault_is_blamed_and_nothing_else(fault):
    calls = []
    result = lfi.calibrate(
        problem(fault, lambda p, seed: calls.append(1) or market(p, seed)), "meta", 250
    )
    assert result.details["at_fault"] == ([fault] if fault else [])
    assert len(calls) == result.runs <= 250 < result.runs + result.details["agent_runs"]
    assert list(result.verdicts.index) == ["buyer", "seller", "whole"]
    assert result.verdicts[["statistic", "p_value", "power"]].notna().all(axis=None)
    assert result.tables["tests"].query("test == 'f-test'")["valid"].all()  # it alone sees nothing
    assert ("environment's structure" in str(result).replace("\n", " ")) == (fault == "environment")
    if fault is None:
        assert result.best == pytest.approx(TRUTH, abs=0.15)


@pytest.mark.parametrize(
    "optimiser", ["emulator", "nsga2", "cma", "genetic", "dynamic", "heterogeneous", "random"]
)
def test_agents_stay_valid_while_the_whole_pulls_them_away(optimiser):
    method = Meta(
        optimiser=optimiser,
        optimisers={"environment": {"method": "emulator", "batch_size": 4}},
        agent_budget=120 if optimiser == "heterogeneous" else 600,
        restarts=1,
    )
    result = lfi.calibrate(problem(pull=1.5), method, 200)
    alone = result.verdicts["valid"].drop("whole")
    assert not result.verdicts["valid"]["whole"]
    assert alone.all() or optimiser in (
        "random",
        "dynamic",
        "heterogeneous",
    )  # too coarse to fit them
    assert result.best["slope"] == pytest.approx(2, abs=0.5)
    visits = result.tables["visits"]
    assert visits[visits["accepted"]]["loss"].is_monotonic_decreasing


@pytest.mark.parametrize("test", ["f-test", "bic", "confidence-region", "lack-of-fit"])
def test_each_test_can_stand_alone(test):
    verdicts = lfi.calibrate(problem(), Meta(tests=test), 120).verdicts
    assert set(verdicts["test"]) == {test}
    assert verdicts["valid"].all()


def test_a_test_of_the_users_own():
    def strict(fit):
        return types.SimpleNamespace(valid=fit.ssr < 1e-9, statistic=fit.ssr)

    result = lfi.calibrate(problem(), Meta(tests=strict), 60)
    assert result.details["at_fault"] == ["buyer", "seller"]


def test_agent_runs_are_stored_and_resumed(tmp_path, same):
    calls, pending = [], [KeyboardInterrupt]

    def counted(params, seed):
        calls.append(1)
        if len(calls) == 70 and pending:
            raise pending.pop()
        return buyer(params, seed)

    store = tmp_path / "runs.lfi"
    with contextlib.suppress(KeyboardInterrupt):
        lfi.calibrate(problem(buyer_model=counted), "meta", 100, store=store)
    resumed = lfi.calibrate(problem(buyer_model=counted), "meta", 100, store=store)
    assert len(calls) == resumed.verdicts["runs"]["buyer"] + 1 + 3  # cut short, and repeated
    same(resumed, lfi.calibrate(problem(), "meta", 100))
    pd.testing.assert_frame_equal(lfi.load(store).verdicts, resumed.verdicts)
    with pytest.raises(lfi.StoreError, match="component 'seller'"):
        lfi.calibrate(problem("seller", buyer_model=counted), "meta", 100, store=store)


def test_the_weights_of_averaged_models_are_fitted():
    mixed = lfi.average_models(
        [lambda p, s: {"y": PRICE}, lambda p, s: {"y": PRICE**2, "z": 1}], "mix"
    )
    fitted = lfi.Problem(
        mixed, {"mix": lfi.Real(0, 1, shape=2)}, {"y": 0.25 * PRICE + 0.75 * PRICE**2}
    )
    mix = lfi.calibrate(fitted.replace(loss="mape"), budget=80).best["mix"]
    assert mix / mix.sum() == pytest.approx([0.25, 0.75], abs=0.01)


def test_new_data_starts_from_an_earlier_result():
    def path(data):
        return lfi.Problem(
            lambda p, seed: {"y": p["a"]}, {"a": lfi.Real(0, 9, varies="time")}, {"y": data}
        ).replace(loss="mape")

    earlier = lfi.calibrate(path([2] * 10 + [7] * 10), budget=100)
    later = lfi.calibrate(path([2] * 10 + [7] * 14), "meta", 20, start=earlier)
    np.testing.assert_array_equal(
        later.run(0).params["a"], [*earlier.best["a"], *[earlier.best["a"][-1]] * 4]
    )
    assert later.loss < 0.05


@pytest.mark.parametrize(
    ("names", "words"),
    [(["levle"], "'b': There is no parameter 'levle'. Did you"), (["fee"], "belongs to 'a'")],
)
def test_wrong_components_are_named(names, words):
    parts = {
        "a": lfi.Component(seller, ["fee"], {"asked": 1}),
        "b": lfi.Component(buyer, names, {"bought": 1}),
    }
    with pytest.raises(lfi.ProblemError, match=words):
        problem().replace(components=parts)


def test_from_a_project_file(tmp_path, capsys):
    (tmp_path / "shop.py").write_text(
        "import numpy as np\n"
        "def buyer(p, seed): return "
        "{'x': p['a'] * np.arange(9) + np.random.default_rng(seed).normal(0, .1, 9)}\n"
        "def whole(p, seed): return {'y': p['b'] + buyer(p, seed)['x']}\n"
    )
    pd.DataFrame({"x": 2 * np.arange(9)}).to_csv(tmp_path / "x.csv", index=False)
    pd.DataFrame({"y": 2 * np.arange(9) + 3}).to_csv(tmp_path / "y.csv", index=False)
    (tmp_path / "project.toml").write_text(
        """
        simulator = "shop.py:whole"
        observed = "y.csv"
        parameters = { a = { low = 0, high = 5 }, b = { low = 0, high = 5 } }
        components.buyer = { simulator = "shop.py:buyer", observed = "x.csv", parameters = ["a"] }
        [calibration]
        method = "meta"
        budget = 90
        settings.optimisers.environment = "cma"
        """
    )
    with pytest.raises(SystemExit, match="0"):
        main(["calibrate", str(tmp_path)])
    assert "f-test is undefined for 'buyer'" in capsys.readouterr().out
    assert lfi.load(tmp_path / "project.lfi").best == pytest.approx({"a": 2, "b": 3}, abs=0.1)
