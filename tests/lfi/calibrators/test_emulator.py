"""Each test is one kind of difficulty, with a known answer."""

import numpy as np
import pandas as pd
import pytest

import lfi
from lfi.calibrators import Emulator
from lfi.calibrators.emulator.descent import Descent
from lfi_surrogates.emulator import OutputEmulator, Shape
from lfi_surrogates.lags import Lagged, LagModel

T = np.linspace(0, 1, 40)
BOX = {"a": lfi.Real(0, 5), "b": lfi.Real(0, 5)}
pytestmark = [
    pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)]),
    pytest.mark.filterwarnings("ignore:MAPE is undefined"),
]


def fit(model, parameters, truth, seed, budget=150, noise=0.0, **options):
    def simulate(params, seed):
        rng = np.random.default_rng(seed)
        return {k: v * (1 + noise * rng.normal(size=np.shape(v))) for k, v in model(params).items()}

    options = {"observed": model(truth), "loss": "mape"} | options
    return lfi.calibrate(lfi.Problem(simulate, parameters, **options), budget=budget, seed=seed)


def decay(params):
    return {"y": params["a"] * np.exp(-params["b"] * T)}


@pytest.mark.parametrize("loss", ["mape", "smape", "mae", "rmse", "sse"])
def test_a_model_without_noise_is_fitted_precisely(loss, seed):
    truth = {"a": 1.3, "b": 3.7}
    result = fit(decay, BOX, truth, seed, loss=loss)
    assert result.best == pytest.approx(truth, 1e-4)
    assert result.notes[0].startswith("auto chose 'emulator'")


def test_signs_scales_and_gaps(seed):
    def model(p):
        return {"tiny": 1e-9 * (p["a"] * T - 1), "huge": -1e12 * np.exp(p["b"] * T), "zero": 0 * T}

    truth = {"a": 3.1, "b": 0.8}
    observed = {
        name: np.where(np.arange(40) % 3, values, np.nan) for name, values in model(truth).items()
    }
    assert fit(model, BOX, truth, seed, noise=0.02, observed=observed).best == pytest.approx(
        truth, 0.02
    )


def test_small_counts_are_fitted_by_their_mean(seed):
    def simulate(params, seed):
        return {"y": np.random.default_rng(seed).poisson(decay(params)["y"])}

    truth = {"a": 3.0, "b": 2.0}
    # Noise as large as the signal scatters single answers; this tests that they are not biased.
    problem = lfi.Problem(simulate, BOX, decay(truth), loss="mape")
    answers = [lfi.calibrate(problem, budget=200, seed=9 * seed + i).best for i in range(9)]
    assert dict(pd.DataFrame(answers).median()) == pytest.approx(truth, 0.15)


def test_integers_and_choices(seed):
    def model(p):
        shape = {"flat": 1 + 0 * T, "rising": 1 + T, "wavy": 2 + np.sin(6 * T)}[p["shape"]]
        return {
            "y": p["a"] * shape + 3 * (np.arange(40) % p["period"] == 0),
            "size": p["size"] + 0.0,
        }

    parameters = {
        "a": BOX["a"],
        "shape": lfi.Choice(["wavy", "flat", "rising"]),
        "period": lfi.Integer(2, 6),
        "size": lfi.Integer(1, 500),
    }
    best = fit(
        model, parameters, {"a": 1.5, "shape": "wavy", "period": 5, "size": 77}, seed, 250, 0.001
    ).best
    assert best == {"a": pytest.approx(1.5, 0.01), "shape": "wavy", "period": 5, "size": 77}


def test_the_best_point_on_a_constraint(seed):
    def model(p):
        return {"y": np.array([p["a"], p["b"]])}

    best = fit(model, BOX, {"a": 4.0, "b": 2.0}, seed, loss="sse", constraints="a + b <= 4").best
    assert best == pytest.approx({"a": 3, "b": 1}, abs=0.05)


def test_a_path_that_may_only_rise(seed):
    truth, parameters = {"a": np.repeat([1.0, 4.0], [25, 15])}, {"a": lfi.Real(0, 5, varies="time")}
    result = fit(
        lambda p: {"y": p["a"]}, parameters, truth, seed, 200, constraints="a[1:] >= a[:-1]"
    )
    assert result.loss < 0.05


def test_it_steers_away_from_a_failing_region(seed):
    def model(p):
        assert p["a"] < 2
        return decay(p)

    result = fit(model, BOX, {"a": 1.9, "b": 1.0}, seed, noise=0.02)
    assert result.best == pytest.approx({"a": 1.9, "b": 1.0}, 0.03)
    assert result.history["error"][40:].notna().mean() < 0.2


def test_a_custom_loss_on_the_outputs(seed):
    truth = {"a": 1.3, "b": 3.7}

    def loss(outputs, observed):
        return np.abs(np.log(outputs["y"] / observed["y"])).max() - 5

    assert fit(decay, BOX, truth, seed, noise=0.001, loss=loss).best == pytest.approx(truth, 0.02)


def test_a_single_scalar_output(seed):
    def model(p):
        return {"cost": (p["a"] - 1) ** 2 + 10 * (p["b"] - p["a"] ** 2) ** 2}

    result = fit(
        model, BOX, {"a": 0, "b": 0}, seed, 200, observed=None, loss=lambda out, _: out["cost"]
    )
    assert result.best == pytest.approx({"a": 1, "b": 1}, abs=0.05)


def test_outputs_that_change_size_under_a_custom_loss(seed):
    def simulate(params, seed):
        return {"y": np.full(1 + seed % 5, params["a"] - 1) ** 2 + (params["b"] - 4) ** 2}

    problem = lfi.Problem(simulate, BOX, loss=lambda out, _: out["y"].mean())
    assert lfi.calibrate(problem, budget=120, seed=seed).best == pytest.approx(
        {"a": 1, "b": 4}, abs=0.05
    )


def test_restarts_find_the_deepest_of_many_basins(seed):
    def model(p):
        return {"y": 5 + p["a"] * np.sin(12 * p["b"] * T + 1)}

    truth = {"a": 2.0, "b": 4.1}
    assert fit(model, BOX, truth, seed, 400, 0.01).best == pytest.approx(truth, 0.02)


def test_a_tipping_point(seed):
    def model(p):
        return {"y": 1 + p["b"] * T + 10 * (p["a"] > 4.2) * p["a"] * T**2}

    truth = {"a": 4.3, "b": 2.0}
    assert fit(model, BOX, truth, seed, 220, noise=0.01).best == pytest.approx(truth, 0.03)


def test_static_time_and_agent_parameters_together_with_a_lag(seed):
    def model(p):
        lagged = np.convolve(
            np.r_[[p["path"][0]] * 6, p["path"]], [0, 0, 0, 0.4, 0.3, 0.2, 0.1], "valid"
        )
        return {"y": lagged + p["a"] * T, "groups": p["own"][:3], "total": p["a"] + p["own"].sum()}

    parameters = {
        "a": BOX["a"],
        "path": lfi.Real(1, 5, varies="time"),
        "own": lfi.Real(1, 5, varies="agent"),
    }
    truth = {
        "a": 1.0,
        "path": np.where((T > 0.3) & (T < 0.6), 4.0, 2.0),
        "own": np.tile([1.5, 3, 4.5], 4),
    }
    agents = pd.DataFrame({"kind": list("xyz") * 4})
    options = {"agents": agents, "clusters": "kind", "observed": _noisy(model(truth))}
    results = [fit(model, parameters, truth, 3 * seed + i, 200, 0.01, **options) for i in range(3)]
    for result in results:
        np.testing.assert_allclose(result.best["own"], truth["own"], rtol=0.1)
    # Behind a lag, one search in several leaves a change point a step late.
    assert np.median([np.abs(r.best["path"] - truth["path"]).mean() for r in results]) < 0.1
    assert np.median([r.regimes["path"].max() for r in results]) <= 2


def _noisy(outputs):
    rng = np.random.default_rng(5)
    return {
        name: values * (1 + 0.01 * rng.normal(size=np.shape(values)))
        for name, values in outputs.items()
    }


def test_a_constant_path_is_one_regime(seed):
    def model(p):
        return {"y": p["path"]}

    truth = {"path": np.full(40, 2.0)}
    result = fit(
        model,
        {"path": lfi.Real(1, 5, varies="time")},
        truth,
        seed,
        noise=0.01,
        observed=_noisy(model(truth)),
    )
    assert (result.regimes["path"].max(), result.n_values) == (0, 1)


@pytest.mark.parametrize("name", ["wealth", "epidemic"])
def test_the_bundled_models_reach_their_floor_in_200_runs(name, seed):
    problem = lfi.example(name).replace(loss="mape")
    result = lfi.calibrate(problem, budget=200, seed=seed)
    assert lfi.score(problem, result.best) < 1.25 * lfi.score(problem, problem.truth)
    assert result.n_values <= 14


def test_max_values(seed):
    assert lfi.calibrate(lfi.example("wealth"), Emulator(max_values=5), 80, seed).n_values <= 5


def test_six_wide_rounds_reach_the_floor_with_regimes(seed):
    problem, rounds = lfi.example("wealth").replace(loss="mape"), []
    result = lfi.calibrate(problem, Emulator(batch_size=64), 384, seed, callback=rounds.append)
    assert len(rounds) == 6
    assert lfi.score(problem, result.best) < 1.25 * lfi.score(problem, problem.truth)


@pytest.mark.parametrize("loss", ["sse", lambda out, data: ((out["y"] - data["y"]) ** 2).sum()])
def test_wide_rounds_with_a_constraint_a_choice_and_failures(loss, seed):
    def simulate(p, seed):
        assert p["a"] < 4.5
        return {"y": np.array([p["a"], p["b"], p["mode"] == "on"])}

    parameters, data = BOX | {"mode": lfi.Choice(["off", "idle", "on"])}, {"y": [4, 2, 1]}
    problem = lfi.Problem(simulate, parameters, data, loss=loss, constraints="a + b <= 4")
    best = lfi.calibrate(problem, Emulator(batch_size=32), 200, seed).best
    assert best == pytest.approx({"a": 3, "b": 1, "mode": "on"}, abs=0.05)


def test_lags_give_a_path_s_slopes_from_fewer_runs_than_it_has_steps(seed):
    steps, rng = np.arange(60), np.random.default_rng(seed)
    slopes = np.triu(0.7 ** np.abs(steps - steps[:, None]))
    x = rng.normal(size=(15, 60))
    y = x @ slopes + 0.01 * rng.normal(size=x.shape)
    rest = OutputEmulator(x / np.sqrt(60), y, Shape())
    found = LagModel([Lagged(slice(0, 60), steps)], [steps]).slopes(x, y, rest)
    assert np.abs(found - slopes).max() < 0.1


def test_a_gap_in_the_data_hides_no_spike(seed):
    def simulate(p, _):
        return {"flow": p["rate"], "stock": 10 + p["rate"].cumsum()}

    data = simulate({"rate": np.ones(20)}, 0)
    data["stock"][10:] += 8  # a change of definition, which the model lacks
    data["flow"][10] = data["stock"][10] = np.nan
    problem = lfi.Problem(simulate, {"rate": lfi.Real(0, 10, varies="time")}, data, loss="mape")
    rate = lfi.calibrate(problem, budget=120, seed=seed).best["rate"]
    assert rate[10] == rate[11]


def test_without_noise_the_model_passes_through_the_centre_s_run(seed, monkeypatch):
    def model(p):
        return {"y": 2 + np.sin(4 * p["a"] * T + p["b"] ** 2)}

    def checked(descent, size):
        context, x = descent.context, descent.x
        predicted = context.response.restore(descent.model.predict(x[None])[0])
        gaps.append(np.abs(predicted - model(context.coordinates.decode(x))["y"]).max())
        return ask(descent, size)

    gaps, ask = [], Descent.ask
    monkeypatch.setattr(Descent, "ask", checked)
    fit(model, BOX, {"a": 1.3, "b": 3.7}, seed, 40)
    assert max(gaps) < 1e-6


def test_an_older_result_is_learnt_again_with_its_regimes(seed, tmp_path, monkeypatch):
    problem, call = lfi.example("wealth").replace(loss="mape"), {"store": tmp_path / "old.lfi"}
    old = lfi.calibrate(problem, budget=100, seed=seed, **call)
    monkeypatch.setattr(Emulator, "revision", Emulator.revision + 1)
    new = lfi.calibrate(problem, budget=100, seed=seed, relearn=True, **call)
    assert (new.runs, new.revisions["emulator"]) == (old.runs, Emulator.revision)
    assert lfi.score(problem, new.best) < 1.5 * lfi.score(problem, problem.truth)
    assert new.n_values <= 20
