import numpy as np
import pytest

import lfi
from lfi.validation import replications_needed, sensitivity


def problem(response, parameters, noise=0.0):
    def simulate(params, seed):
        return {"y": response(params) + noise * np.random.default_rng(seed).normal()}

    return lfi.Problem(simulate, parameters, {"y": 1.0})


def test_ishigamis_sobol_indices():
    def ishigami(p):
        return np.sin(p["x"][0]) * (1 + 0.1 * p["x"][2] ** 4) + 7 * np.sin(p["x"][1]) ** 2

    found = sensitivity(
        problem(ishigami, {"x": lfi.Real(-np.pi, np.pi, shape=3)}), "sobol", 10_300, output="y"
    )
    table = found.table.sort_index()
    np.testing.assert_allclose(table["first_order"], [0.3139, 0.4424, 0], atol=0.03)
    np.testing.assert_allclose(table["effect"], [0.5576, 0.4424, 0.2437], atol=0.03)
    assert found.fixable == []


@pytest.mark.parametrize("seed", range(3))
def test_bifurcation_finds_5_planted_factors_among_128(seed):
    rng = np.random.default_rng(seed)
    planted, signs, effects = (
        rng.choice(128, 5, replace=False),
        rng.choice([-1, 1], 128),
        np.full(128, 0.002),
    )
    effects[planted] = [3, 4, 5, 7, 10]
    task = problem(
        lambda p: p["x"] @ (signs * effects), {"x": lfi.Real(0, 1, shape=128)}, noise=0.4
    )
    found = sensitivity(task, "bifurcation", output="y", signs={"x": signs}, seed=seed)
    assert set(found.table.index[~found.table["can_fix"]]) == {f"x[{i}]" for i in planted}
    assert found.points < 80
    with pytest.raises(lfi.ProblemError, match="sign is wrong"):
        sensitivity(task, "bifurcation", output="y", signs={"x": -signs})


@pytest.mark.parametrize(
    ("method", "budget"),
    [("morris", 200), ("one-at-a-time", 60), ("factorial", 30), ("factorial", 22)],
)
def test_linear_effects_and_what_can_be_fixed(method, budget):
    parameters = {name: lfi.Real(0, 2) for name in "abcd"}
    task = problem(lambda p: 5 * p["a"] - 2 * p["b"] + 0.01 * p["c"], parameters, noise=0.02)
    found = sensitivity(task, method, budget, output="y")
    np.testing.assert_allclose(found.table["effect"][["a", "b"]], [10, 4], atol=0.1)
    assert (found.fixable, found.result.runs <= budget) == (["c", "d"], True)


def test_a_pure_interaction_is_not_called_fixable():
    task = problem(lambda p: p["a"] * p["b"] + p["c"], {name: lfi.Real(-1, 1) for name in "abcd"})
    assert sensitivity(task, "factorial", output="y").fixable == ["d"]


def test_noise_alone_fixes_nothing_and_says_so():
    found = sensitivity(
        problem(lambda p: 0, {name: lfi.Real(0, 1) for name in "ab"}, 1.0), "factorial", output="y"
    )
    assert found.fixable == [] and "stands out from the noise" in str(found)


def test_replications_for_a_standard_error_of_5_percent():
    task = problem(lambda p: 10, {"a": lfi.Real(0, 1)}, noise=3.0)
    assert replications_needed(task, runs=2000)["y"] == pytest.approx(36, abs=3)


@pytest.mark.parametrize(
    ("method", "words"), [("sobol", "at least 48 points"), ("bifurcation", "signs=")]
)
def test_what_a_design_lacks_is_named(method, words):
    with pytest.raises(lfi.ProblemError, match=words):
        sensitivity(problem(lambda p: 0, {"a": lfi.Real(0, 1)}), method, 30)
