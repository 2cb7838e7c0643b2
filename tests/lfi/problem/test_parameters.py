import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lfi
from lfi.problem import Layout, Space


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: lfi.Real(1, 1), "less than high"),
        (lambda: lfi.Real(0, np.inf), "finite"),
        (lambda: lfi.Real("0", 1), "finite number"),
        (lambda: lfi.Real(0, 1, log=True), "above zero"),
        (lambda: lfi.Real(0, 1, varies="day"), "'time', 'agent'"),
        (lambda: lfi.Real(0, 1, start=2), "between 0 and 1"),
        (lambda: lfi.Real(0, 1, shape=(0,)), "shape"),
        (lambda: lfi.Integer(0.5, 3), "whole number"),
        (lambda: lfi.Choice("ab"), "list"),
        (lambda: lfi.Choice(["a", "a"]), "different"),
        (lambda: lfi.Choice(["a"], start="b"), "one of 'a'"),
    ],
)
def test_mistakes_are_named(make, words):
    with pytest.raises(lfi.ProblemError, match=words):
        make()


def test_start_is_the_middle_on_the_parameters_scale():
    space = Space({"a": lfi.Real(2, 4), "b": lfi.Real(0.01, 1, log=True), "n": lfi.Integer(1, 5)})
    assert space.start == {"a": 3.0, "b": pytest.approx(0.1), "n": 3}
    assert [type(value) for value in space.start.values()] == [float, float, int]


def test_integers_are_equally_likely():
    values = lfi.Integer(2, 5).from_unit((np.arange(400) + 0.5) / 400)
    assert np.bincount(values).tolist() == [0, 0, 100, 100, 100, 100]


@given(st.lists(st.floats(0, 1), min_size=14, max_size=14))
def test_a_layout_gives_allowed_values_that_survive_the_round_trip(x):
    parameters = {
        "path": lfi.Real(0.1, 9, log=True, varies="time", shape=(2,)),
        "count": lfi.Integer(1, 50, log=True, varies="agent"),
        "grid": lfi.Real(-1, 1, shape=(2, 2)),
        "mode": lfi.Choice([None, (1, 2), "x"]),
        "modes": lfi.Choice([None, (1, 2), "x"], varies="agent"),
    }
    groups = {"path": [7, 7, 1, 7], "count": [0, 1, 2], "modes": [0, 1, 0]}
    layout = Layout(Space(parameters, 4, 3), groups=groups)
    params = layout.decode(np.array(x))
    assert all(kind.contains(params[name]) for name, kind in parameters.items())
    assert params["path"].shape == (4, 2)
    np.testing.assert_array_equal(params["path"][0], params["path"][3])
    np.testing.assert_allclose(layout.encode(params), layout.snap(np.array(x)), atol=1e-9)
