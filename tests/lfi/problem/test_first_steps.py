"""The mistakes of a first attempt, whose messages must lead to a problem that works."""

import pytest

import lfi

RATE = {"rate": lfi.Real(0, 2)}


@pytest.mark.parametrize(
    "run",
    [lambda rate=1.0, seed=None: {"y": 2 * rate}, lambda size, rate, seed: {"y": 2 * rate}],
    ids=["with defaults", "without"],
)
def test_a_function_with_an_argument_for_each_parameter_is_told_how_to_wrap_it(run):
    with pytest.raises((TypeError, lfi.ProblemError), match=r"yours\(\*\*params, seed=seed\)"):
        lfi.Problem(run, RATE, {"y": 1}).run()


def test_another_type_error_is_left_as_it_is():
    with pytest.raises(TypeError, match=r"'dict'$"):
        lfi.Problem(lambda params, seed: 2 * params, RATE, {"y": 1}).run()


def test_a_column_of_another_name_is_told_of_observe():
    problem = lfi.Problem(lambda params, seed: {"quits": params["rate"]}, RATE, {"Kündigungen": 1})
    with pytest.raises(lfi.LfiError, match=r'observe = \{ "Kündigungen" = '):
        lfi.score(problem, runs=1)
    assert lfi.score(problem.replace(observe={"Kündigungen": "quits"}), runs=1) == 0
