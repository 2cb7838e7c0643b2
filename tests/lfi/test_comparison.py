import numpy as np
import pytest

import lfi
from lfi.calibrators import Cma


def test_answers_are_rescored_alike_and_a_second_call_runs_nothing(line, tmp_path):
    calls = []
    problem = line(lambda *_: calls.append(1), truth={"a": 3, "b": 1})
    options = {"budget": 60, "seeds": 3, "store": tmp_path / "runs.lfi", "target": 0.004}
    found = lfi.compare(problem, ["random", "auto"], **options)
    spent = len(calls)
    assert lfi.compare(problem, ["random", "auto"], **options).table.equals(found.table)
    assert len(calls) == spent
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
    assert len(found.plot(tmp_path / "plot.png").legends[0].texts) == 4


@pytest.mark.parametrize("methods", [["random", "cmaa"], ["cma", Cma(sigma=0.1)], []])
def test_bad_methods_are_refused_before_any_run(line, methods):
    with pytest.raises(lfi.LfiError, match="ethod"):
        lfi.compare(line(lambda *_: pytest.fail("ran")), methods)
