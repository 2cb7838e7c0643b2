import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lfi
from lfi.validation import confusion, multi_resolution_fit, multi_resolution_loss, roc


def test_costanzas_maps(reference):
    found = multi_resolution_fit(
        *(np.loadtxt(reference / f"costanza_{m}.csv", delimiter=",") for m in "ab")
    )
    assert found.by_window.round(3).tolist() == [
        0.8,
        0.821,
        0.842,
        0.869,
        0.884,
        0.897,
        0.903,
        0.91,
        0.91,
        0.92,
    ]
    assert found.total == pytest.approx(0.8646, abs=5e-5)


@given(st.integers(0, 999), st.integers(1, 5))
def test_it_equals_a_brute_force_count_with_no_data_cells(seed, w):
    a, b = np.random.default_rng(seed).integers(0, 4, size=(2, 5, 7))
    matched = cells = 0
    for i, j in np.ndindex(6 - w, 8 - w):
        x, y = (m[i : i + w, j : j + w].ravel() for m in (a, b))
        x, y = x[x * y > 0], y[x * y > 0]
        matched += np.minimum(np.bincount(x, minlength=4), np.bincount(y, minlength=4)).sum()
        cells += x.size
    assert multi_resolution_fit(a, b, nodata=0).by_window[w - 1] == pytest.approx(matched / cells)
    layers = np.where(b == 0, np.nan, b == np.arange(4)[:, None, None])
    loss = multi_resolution_loss("m", nodata=0, windows=[w])({"m": layers}, {"m": a})
    assert loss == pytest.approx(1 - matched / cells)


def test_roc_and_kappa():
    assert roc([[0, 0, 1], [1, np.nan, 9]], [[0.1, 0.4, 0.35], [0.8, 0, 0]], nodata=9).auc == 0.75
    found = confusion(
        np.repeat([1, 1, 2, 2, 0], [20, 5, 10, 15, 7]),
        np.repeat([1, 2, 1, 2, 1], [20, 5, 10, 15, 7]),
        nodata=0,
    )
    assert found.matrix.to_numpy().tolist() == [[20, 5], [10, 15]]
    assert (found.accuracy, found.kappa) == pytest.approx((0.7, 0.4))


@pytest.mark.parametrize("compare", [multi_resolution_fit, roc, confusion])
def test_maps_of_different_shapes_are_refused(compare):
    with pytest.raises(lfi.ProblemError, match="one shape"):
        compare(np.eye(3), np.eye(4))


@pytest.mark.slow
def test_the_land_use_models_tastes_are_recovered():
    problem = lfi.example("land_use")
    start, run = problem.simulate.built, problem.run(problem.truth)["built"]
    assert np.nansum(run - start) == 500 and np.array_equal(np.isnan(run), np.isnan(start))
    best = lfi.calibrate(problem, budget=150).best
    assert best["households"] == pytest.approx(500, rel=0.2)
    assert (best["taste"] < 0).all()
