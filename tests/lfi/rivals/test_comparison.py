import copy
import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import lfi
from lfi_surrogates.scores import ATOM, left_out, stacking_weights


def said(found):
    return " ".join(finding.text for finding in found.findings)


def edited(result, log_score=0.0, cells=None, **evidence):
    """The result as if each point had scored more, or had another cell."""
    twin = dataclasses.replace(result, details=copy.deepcopy(result.details))
    twin.details["evidence"] |= evidence
    scores = result.tables["log_scores"]
    twin.tables = result.tables | {
        "log_scores": scores.assign(log_score=scores["log_score"] + log_score)
    }
    if cells is not None:
        twin._arrays = result._arrays | {"pointwise/cells": np.asarray(cells, float)}
    return twin


def test_the_evidences_are_the_exact_ones(rivals, exact, data):
    logs = stats.norm(0, np.linspace(0.5, 4, 500)[:, None]).logpdf(data["seen"]).sum(axis=1)
    found = lfi.compare_models(rivals)
    assert list(found.table) == ["log_evidence", "se", "probability", "log_score", "weight"]
    assert list(found.table.index) == ["remembers", "forgets"] and found.best is rivals["remembers"]
    errors = found.table["log_evidence"] - [exact[0], special.logsumexp(logs) - np.log(500)]
    assert (errors.abs() < 3).all() and found.table["se"].between(0.3, 3).all()
    assert found.table.loc["forgets", "log_evidence"] == pytest.approx(
        rivals["forgets"].log_evidence
    )
    assert found.table["probability"].iloc[0] > 0.99 and found.table["weight"].iloc[0] > 0.6
    assert found.findings[0].grade == "good" and "validate 'remembers'" in said(found)


def counts(params, seed):
    return {"y": np.random.default_rng(seed).poisson(params["mean"], 25)}


@pytest.mark.parametrize("constraints", [None, "mean > 15"])
def test_the_prior_is_that_within_the_constraints(fit, constraints):
    y = counts({"mean": 18}, 1)["y"]
    result = fit(
        counts,
        {"mean": lfi.Real(-185, 20) if constraints else lfi.Real(15, 20)},
        {"y": y},
        constraints=constraints,
    )
    logs = stats.poisson(np.linspace(15, 20, 200)[:, None]).logpmf(y).sum(axis=1)
    assert result.log_evidence == pytest.approx(special.logsumexp(logs) - np.log(200), abs=2)


def test_an_outlier_still_costs_its_probability(fit):
    y = np.where(np.arange(25) == 12, 150, counts({"mean": 18}, 1)["y"])
    result = fit(counts, {"mean": lfi.Real(15, 20)}, {"y": y})
    others = stats.poisson(18).logpmf(np.delete(y, 12)).sum()
    assert result.details["outliers"] and result.details["evidence"]["log"] < others - 8


def test_a_lead_within_its_error_or_from_the_priors_is_called_so(rivals):
    one = edited(rivals["forgets"], log=-50.0, se=0.5)
    assert "within its error" in said(lfi.compare_models({"a": one, "b": edited(one, log=-51.0)}))
    wide = edited(one, log=-56.0)
    assert "rests on the priors' widths" in said(lfi.compare_models({"a": one, "b": wide}))
    assert "rests on" not in said(lfi.compare_models({"a": one, "b": edited(wide, -0.15)}))


def test_a_best_model_that_fails_validation_is_called_so(rivals, data):
    result = rivals["forgets"]
    problem = lfi.Problem(
        lambda params, seed: {"seen": np.random.default_rng(seed).normal(5, params["sd"], 40)},
        result.parameters,
        data,
    )
    checked = lfi.validation.validate(problem, result, 80, holdout=0.001, store=None)
    found = lfi.compare_models({"a": result, "b": edited(result, log=-999.0)}, [checked])
    assert "Even the best model, 'a', fails validation" in said(found)


def test_cells_are_made_alike_and_unscored_points_count_for_none(rivals):
    one = rivals["forgets"]
    rounded = edited(one, np.log(0.1), [0.1] * 40, log=one.log_evidence + 40 * np.log(0.1))
    table = lfi.compare_models({"density": one, "mass": rounded}).table
    assert list(table["probability"]) == pytest.approx([0.5, 0.5])
    found = lfi.compare_models({"a": one, "b": edited(one, cells=[np.nan] + [0] * 39)})
    expected = one.log_evidence - one.tables["log_scores"]["log_score"][0]
    assert found.table["log_evidence"]["a"] == pytest.approx(expected, abs=0.05)
    assert len(found.points) == 39 and "'seen' at row 0" in found.notes[0]


def test_rivals_that_cannot_be_scored_alike_are_refused(rivals, line):
    one = rivals["forgets"]
    other_data = dataclasses.replace(one, _arrays=one._arrays | {"pointwise/observed": np.ones(40)})
    for rival, why in [
        (other_data, "they differ in 'seen' at row 0"),
        (dataclasses.replace(one, time=one.time + pd.Timedelta(days=1)), "other time labels"),
        (edited(one, cells=[np.nan] * 9 + [0] * 31), "no probability to 9 of the points"),
        (edited(one, cells=[0] * 39 + [ATOM]), "at 'seen' at row 39, 'a' has a density"),
        (lfi.calibrate(line(), "random", 5), "Calibrate it with method='bayes'"),
        (dataclasses.replace(one, tables={}), "on held-out data, with lfi.backtest"),
        ("b.lfi", "what lfi.calibrate gave"),
    ]:
        with pytest.raises(lfi.LfiError, match=why):
            lfi.compare_models({"a": one, "b": rival})
    with pytest.raises(lfi.ProblemError, match="two or more"):
        lfi.compare_models({"a": one})


def test_a_path_has_an_evidence_when_asked_and_states_that_follow_it(fit):
    def simulate(params, seed):
        return {"y": np.random.default_rng(seed).poisson(params["mean"]), "mean": params["mean"]}

    y, parameters = (
        np.repeat([10, 30], 6) + np.tile([-2, 3, 0], 4),
        {"mean": lfi.Real(5, 40, varies="time")},
    )
    tuning = {"networks": False, "rounds": 3, "particles": 200}
    warm, cold = (
        fit(simulate, parameters, {"y": y}, 120, lfi.calibrators.Bayes(tuning=tuning | more))
        for more in ({}, {"cold_evidence": True})
    )
    assert warm.posterior.equals(cold.posterior)
    with pytest.warns(lfi.LfiWarning, match="cold_evidence"):
        assert np.isnan(warm.log_evidence)
    found = lfi.compare_models({"warm": warm, "cold": cold})
    assert found.table["probability"].isna().all() and "log score alone" in said(found)
    best = stats.poisson(np.repeat([10.33, 30.33], 6)).logpmf(y).sum()
    assert best - 14 < cold.details["evidence"]["log"] < best - 2
    assert np.abs(cold.states["mean"] - cold.paths["mean"]).median(axis=None) < 1.5


def test_the_forecast_is_mixed_by_the_weights(rivals):
    found = lfi.compare_models(rivals)
    found.table["weight"] = [0.75, 0.25]
    paths = found.forecast_paths()
    for name, share in found.table["weight"].items():
        assert paths.iloc[0].isin(rivals[name].forecast_paths().iloc[0]).mean() == share
    assert list(found.forecast["mean"]) == list(paths.mean(axis=1))
    assert set(found.forecast_hub("here")["horizon"]) == set(range(1, 7))


def test_the_command_writes_a_report_in_which_names_stay_text(rivals, cli, tmp_path, capsys):
    assert cli("compare-models", *(r.store for r in rivals.values()), "--folder", tmp_path) is None
    assert "The data favours 'remembers' over 'forgets'" in capsys.readouterr().out
    assert list(pd.read_csv(tmp_path / "models.csv")["model"]) == ["remembers", "forgets"]
    page = (tmp_path / "report.html").read_text()
    assert all(f">{title}</h2>" in page for title in ("Mixed forecast", "Hidden states", "Methods"))
    shown = lfi.compare_models(
        {"<b>$a_$": rivals["forgets"], "c": rivals["remembers"]}
    )._repr_html_()
    assert "&lt;b&gt;$a_$" in shown and "<b>" not in shown


def test_left_out_scores_and_stacking_weights_are_the_exact_ones():
    rng = np.random.default_rng(0)
    y = rng.normal(size=12)
    logs = stats.norm(rng.normal(y.mean(), 12**-0.5, (20_000, 1))).logpdf(y)
    exact = stats.norm((y.sum() - y) / 11, np.sqrt(1 + 1 / 11)).logpdf(y)
    assert left_out(logs) == pytest.approx(exact, abs=0.05)
    scores = np.where(np.arange(10) < 3, [[0], [-99]], [[-99], [0]])
    assert stacking_weights(scores) == pytest.approx([0.3, 0.7])
