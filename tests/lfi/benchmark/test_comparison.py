import subprocess
import sys
import time
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import lfi
from lfi.calibrators import Calibrator, Cma, Estimate


def test_answers_are_rescored_alike_and_a_second_call_runs_nothing(line, tmp_path):
    calls = []
    problem = line(lambda *_: calls.append(1), truth={"a": 3, "b": 1})
    options = {"budget": 60, "seeds": 3, "store": tmp_path / "runs.lfi", "target": 0.004}
    found = lfi.compare(problem, ["random", "auto"], **options)
    spent = len(calls)
    assert lfi.compare(problem, ["random", "auto"], **options).table.equals(found.table)
    assert len(calls) == spent + 3  # one check of the model for all the trials
    assert list(found.table.index) == ["auto", "random"]
    assert found.table["runs_to_target"]["auto"] <= 60
    assert found.table["runs_to_target"]["random"] == np.inf
    assert found.floor == lfi.score(problem, problem.truth)
    for trial in found.trials.itertuples():
        assert trial.loss == lfi.score(problem, found.results[trial.method, trial.seed].best)
    assert "not reached" in str(found)


def test_labels_stay_text_in_the_csv_and_the_plot(line, tmp_path):
    found = lfi.compare(line(), {"=1+1": Cma(), "$\\bad$": Cma(sigma=0.1)}, 20, [4], score_runs=2)
    found.to_csv(tmp_path / "trials.csv")
    assert "\n'=1+1,4," in (tmp_path / "trials.csv").read_text()
    texts = found.plot(tmp_path / "plot.png").legends[0].texts
    assert [text.get_text() for text in texts[:2]] == ["=1+1", r"\$\bad\$"]


@pytest.mark.parametrize("methods", [["random", "cmaa"], ["cma", Cma(sigma=0.1)], []])
def test_bad_methods_are_refused_before_any_run(line, methods):
    with pytest.raises(lfi.LfiError, match="ethod"):
        lfi.compare(line(lambda *_: pytest.fail("ran")), methods)


@dataclass(frozen=True)
class Says(Calibrator):
    """Answers as it is told, so that every score has a closed form."""

    name = "says"
    a: float
    spread: float = 0.0

    def search(self, task):
        task.evaluate([best := task.start | {"a": self.a, "b": 1.0}])
        draws = np.random.default_rng(0).normal([self.a, 1], self.spread, (4000, 2))
        return Estimate(
            best, posterior=pd.DataFrame(draws, columns=["a", "b"]) if self.spread else None
        )


QUICK = {"score_runs": 2, "checkpoints": 1}
METHODS = {"far": Says(1.0), "right": Says(3.0), "near": Says(2.6)}


def test_many_problems_and_budgets_are_ranked_and_resume(line, tmp_path):
    calls, truth = [], {"a": 3, "b": 1}
    problems = {
        "one/../$x$": line(lambda *_: calls.append(1), truth=truth),
        "50% | <b>": lambda seed: line(observed={"y": np.linspace(3, 4, 10) + seed / 100}),
    }
    options = {"budget": [20, 40], "seeds": 2, "store": tmp_path / "all", **QUICK}
    found = lfi.compare(problems, METHODS, **options)
    spent = len(calls)
    assert list(found.ranks.index) == ["right", "near", "far"]
    assert list(found.ranks["mean_rank"]) == [1, 2, 3] and "too few seeds" in str(found)
    assert len(found.trials) == len(list((tmp_path / "all").glob("*.lfi"))) == 24
    errors = found.trials.groupby(["problem", "method"])["parameter_error"].mean()
    assert errors["one/../$x$", "near"] == pytest.approx(0.1 / np.sqrt(2))
    assert errors["50% | <b>"].isna().all() and found.floor is None
    assert found.profile.iloc[-1].to_dict() == {"right": 1, "near": 0, "far": 0}
    assert found.results["50% | <b>", "far", 40, 1].observed["y"][0] == 3.01
    assert lfi.compare(problems, METHODS, **options).trials.equals(found.trials)
    assert len(calls) - spent <= 3 * 12  # a store repeats a few runs, to check the model
    assert len(found.export(tmp_path / "out")) == 11
    assert r"50\% \textbar{} \textless{}b" in (tmp_path / "out/table.tex").read_text()
    assert r"| 50% \| \<b\> | 20 | right |" in (tmp_path / "out/table.md").read_text()
    assert "<b>" not in found._repr_html_()


def test_posteriors_are_scored_by_coverage_and_against_a_reference(line):
    exact = np.random.default_rng(1).normal([3, 1], 0.1, (4000, 2))
    case = lfi.Case(line(truth={"a": 3, "b": 1}), pd.DataFrame(exact, columns=["a", "b"]))
    methods = {"exact": Says(3, 0.1), "sure": Says(3.2, 0.05), "point": Says(3)}
    found = lfi.compare(case, methods, 20, 1, **QUICK)
    table = found.table.loc[list(methods)]
    assert table["coverage"].tolist()[:2] == [1, 0.5]
    assert table["off"].tolist() == pytest.approx([0, np.sqrt(2), 0], abs=0.06)
    assert table["width"].tolist() == pytest.approx([1, 0.5, 0], abs=0.03)
    assert table["distance"]["point"] == pytest.approx(np.sqrt(2 / np.pi), abs=0.02)
    assert found.ranked("distance").index[0] == "exact"
    with pytest.raises(lfi.ProblemError, match="column 'c'"):
        lfi.compare(lfi.Case(line(), {"c": [1, 2]}), methods, 20, 1, **QUICK)


def test_held_out_rows_are_hidden_from_the_fit_and_scored_alone():
    def simulate(params, seed, steps):
        return {"y": np.full(steps, params["a"])}

    problem = lfi.Problem(simulate, {"a": lfi.Real(0, 4)}, {"y": [1.0] * 8 + [3, 3]}, loss="rmse")
    (trial,) = lfi.compare(problem, "auto", 40, 1, holdout=0.2, **QUICK).trials.itertuples()
    assert (trial.loss, trial.held_out_loss) == pytest.approx((0, 2), abs=0.01)
    with pytest.raises(lfi.ProblemError, match="nothing to fit or to score"):
        lfi.compare(problem, "auto", 40, holdout=0.01)


def test_rows_are_held_out_beside_an_ignored_number():
    def simulate(params, seed, steps):
        return {"y": np.full(steps, 1.0), "peak": params["a"]}

    observed = {"y": [1.0] * 8 + [3, 3], "peak": 3.0}
    problem = lfi.Problem(
        simulate, {"a": lfi.Real(0, 4)}, observed, loss="rmse", weights={"peak": 0}
    )
    (trial,) = lfi.compare(problem, "random", 5, 1, holdout=0.2, **QUICK).trials.itertuples()
    assert (trial.loss, trial.held_out_loss) == pytest.approx((0, 2))


@pytest.mark.parametrize("place", ["workers", "cluster"])
def test_whole_trials_on_workers_give_the_same(line, place, request):
    running = {place: 2 if place == "workers" else request.getfixturevalue("dask_client")}
    call = {"a": line(constraints="a > b")}, ["random", "cma"], [20, 30], 1
    here, there = lfi.compare(*call, **QUICK), lfi.compare(*call, **QUICK, **running)
    assert there.trials.drop(columns="seconds").equals(here.trials.drop(columns="seconds"))
    assert (
        there.results["a", "cma", 30, 0].run(3).seed == here.results["a", "cma", 30, 0].run(3).seed
    )


def test_a_plug_in_meets_two_peers_on_the_suite_by_a_command_that_survives_a_kill(tmp_path):
    (tmp_path / "guess-1.dist-info").mkdir()
    (tmp_path / "guess-1.dist-info/METADATA").write_text("Name: guess\nVersion: 1\n")
    (tmp_path / "guess-1.dist-info/entry_points.txt").write_text(
        "[lfi.calibrators]\nguess = guess:Guess\n"
    )
    (tmp_path / "guess.py").write_text(
        "import lfi\nclass Guess(lfi.calibrators.Calibrator):\n"
        "    name = 'guess'\n    def search(self, task): task.evaluate([task.start])\n"
    )
    flags = "--suite losses/cascade --methods guess,optuna-tpe,dfo-ls --budget 60 --seeds 1"
    command = [sys.executable, "-m", "lfi", "compare", *flags.split(), "--checkpoints", "1"]
    with subprocess.Popen(command, cwd=tmp_path) as first:
        while first.poll() is None and not list(tmp_path.glob("comparison/*optuna*.lfi")):
            time.sleep(0.02)
        first.kill()
    assert not (tmp_path / "comparison/tables").exists()
    subprocess.run(command, cwd=tmp_path, check=True)
    ranks = pd.read_csv(tmp_path / "comparison/tables/ranks.csv")
    assert ranks["method"].tolist() == ["dfo-ls", "optuna-tpe", "guess"]


def test_the_suites_give_each_seed_its_own_data():
    case = lfi.suite("posteriors")["growth"]
    assert (case.draw(0).observed["cases"] != case.draw(1).observed["cases"]).any()
    assert case.samples(0)["rate"].mean() == pytest.approx(0.2, abs=0.01)
    with pytest.raises(lfi.ProblemError, match="Did you mean 'cascade'"):
        lfi.suite("losses/cascades")
