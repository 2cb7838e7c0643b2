import numpy as np
import pytest

import lfi
from experiments import problems, regression, trials


def test_trials_are_kept_beside_others_until_the_code_changes(tmp_path, monkeypatch):
    made, scores = [], trials._scores
    monkeypatch.setattr(trials, "LOSSES", tmp_path / "losses.csv")
    monkeypatch.setattr(trials, "_scores", lambda trial: made.append(trial) or scores(trial))
    first, second = (trials.Trial("cascade", "random", 8, seed) for seed in (0, 1))
    trials.run([first])
    trials.run([second])
    assert trials.run([first, second])["floor"].nunique() == 2  # each has its own data
    monkeypatch.setattr(trials, "code", lambda: "edited")
    trials.run([first], stale=True)
    trials.run([second])
    assert made == [first, second, second]
    assert len(trials.finished()) == 2


def test_blocks_are_the_same_model():
    problem = problems.problem_for("warehouse", 0)
    blocks, levels = problems.on_blocks(problem, 4), np.array([8e3, 9e3, 7e3, 6e3])
    path = np.repeat(levels, 13)
    assert lfi.score(blocks, {"demand": levels}, 2) == lfi.score(problem, {"demand": path}, 2)


def test_the_regression_finds_a_trend_and_season_without_the_hidden_steps(monkeypatch):
    monkeypatch.setattr(regression, "MOST_KNOTS", 3)
    t = np.arange(36)
    y, hidden = 20 + 0.5 * t + 3 * np.sin(np.pi * t / 6), t % 7 == 3
    data = {"flat": np.full(36, 4.0), "y": y * (1 + hidden)}
    problem = lfi.Problem(lambda p, seed: data, {"a": lfi.Real(0, 1)}, data, loss="mape")
    found = regression.trend_and_season(problem, 5, 12, hidden)
    assert found == pytest.approx(np.append(data["flat"], y))
