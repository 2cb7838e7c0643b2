import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import lfi
from lfi.validation import f_test, f_test_power, lack_of_fit_test


@pytest.mark.parametrize(("k", "power"), [(35, 0.7495), (50, 0.6623), (130, 0.4207)])
def test_the_papers_powers(k, power):
    assert f_test_power(800, k, 20) == pytest.approx(power, abs=5e-5)


def test_the_corrected_bound():
    observed = stats.zscore(np.arange(800), ddof=1)
    assert f_test(observed, observed, 35).bound == pytest.approx(754.35, abs=0.005)


def test_a_straight_line_agrees_with_linear_regression():
    x = np.arange(20)
    y = 0.1 * x + np.random.default_rng(0).normal(size=20)
    line = stats.linregress(x, y)
    found = f_test([*y, np.nan], [*(line.intercept + line.slope * x), 99], 2)
    assert found.p_value == pytest.approx(line.pvalue)


@given(st.integers(2, 60), st.integers(1, 500), st.floats(0.001, 0.5), st.integers(0, 999))
def test_the_bound_is_exactly_where_the_f_test_flips(k, spare, alpha, seed):
    observed, way = np.random.default_rng(seed).normal(size=(2, k + spare))
    step = way * np.sqrt(f_test(observed, observed, k, alpha).bound / (way @ way))
    inside, outside = (f_test(observed, observed + step * (1 + e), k, alpha) for e in (-1e-7, 1e-7))
    assert inside.valid and not outside.valid
    assert inside.p_value < alpha < outside.p_value


@pytest.mark.parametrize(("k", "words"), [(1, "n_parameters=1"), (3, r"more observations \(3\)")])
def test_where_the_f_test_is_undefined_it_says_so(k, words):
    with pytest.raises(lfi.ProblemError, match=words):
        f_test([1, 2, 4], [1, 2, 3], k)


@pytest.mark.parametrize("shape", ["white", "uneven", "walk"])
def test_lack_of_fit_has_its_false_alarm_rate_and_catches_a_fault(shape):
    noise = np.random.default_rng(0).normal(size=(400, 31, 50))
    noise = {
        "white": noise,
        "uneven": noise * np.geomspace(1, 20, 50),
        "walk": noise.cumsum(axis=2),
    }[shape]
    assert 0.06 < np.mean([not lack_of_fit_test(runs[0], runs[1:]).valid for runs in noise]) < 0.15
    assert (
        np.mean(
            [lack_of_fit_test(runs[0] + 3 * noise.std(), runs[1:]).valid for runs in noise[:50]]
        )
        < 0.1
    )


NIST = {
    "Misra1a": (lambda b, x: b[0] * (1 - np.exp(-b[1] * x)), [(10, 1000), (1e-5, 1e-2)]),
    "Chwirut2": (
        lambda b, x: np.exp(-b[0] * x) / (b[1] + b[2] * x),
        [(0.01, 1), (1e-4, 0.1), (1e-3, 0.1)],
    ),
    "Rat43": (
        lambda b, x: b[0] / (1 + np.exp(b[1] - b[2] * x)) ** (1 / b[3]),
        [(50, 1500), (1, 15), (0.1, 2), (0.2, 4)],
    ),
}


@pytest.mark.parametrize("name", NIST)
@pytest.mark.parametrize(("method", "log"), [("auto", False), ("auto", True), ("meta", False)])
def test_nist_certified_sums_of_squares(reference, name, method, log):
    path, (model, bounds) = reference / "nist" / f"{name}.dat", NIST[name]
    certified = float(path.read_text().partition("Residual Sum of Squares:")[2].split()[0])
    y, x = np.loadtxt(path, skiprows=60, unpack=True)
    parameters = {f"b{i}": lfi.Real(*ends, log=log) for i, ends in enumerate(bounds)}
    problem = lfi.Problem(
        lambda p, seed: {"y": model(list(p.values()), x)}, parameters, {"y": y}, loss="sse"
    )
    assert lfi.calibrate(problem, method, 300).loss == pytest.approx(certified, rel=1e-3)
