import numpy as np
import pytest
from scipy import stats

import lfi
from lfi.calibrators import Genetic
from lfi.calibrators.genetic import breeding
from lfi.report.plots import plot_generations


def test_roulette_favours_low_losses_by_their_lead():
    np.testing.assert_allclose(
        breeding.roulette(np.array([-103, -101, np.inf]), -100), [0.75, 0.25, 0]
    )
    np.testing.assert_allclose(breeding.roulette(np.array([2.0, 2.0]), 2.0), [0.5, 0.5])


@pytest.mark.parametrize(
    ("name", "mean"),
    [("arithmetic", np.mean), ("geometric", stats.gmean), ("harmonic", stats.hmean)],
)
def test_the_means_are_defined_at_the_lower_bound(name, mean):
    child = breeding.holder_mean(np.array(0.0), np.array(0.8), breeding.POWERS[name])
    assert child + breeding.SHIFT == pytest.approx(mean(np.array([0.0, 0.8]) + breeding.SHIFT))


def test_blend_reaches_alpha_beyond_the_parents():
    children = breeding.blend(np.full(5000, 0.6), np.full(5000, 0.4), 0.5, np.random.default_rng(0))
    assert (children.min(), children.max()) == pytest.approx((0.3, 0.7), abs=0.001)


def test_named_groups_are_passed_on_whole_and_ranks_are_recorded():
    parameters = {name: lfi.Real(0, 1, start=0.3) for name in "abcd"}
    problem = lfi.Problem(lambda p, seed: {"y": sum(p.values())}, parameters, {"y": 3})
    method = Genetic(
        batch_size=12,
        operators=["group"],
        groups={"one": ["a", "c"], "two": ["b", "d"]},
        sigma=0,
        final_sigma=0,
        spread=0.05,
    )
    result = lfi.calibrate(problem, method, 60)
    runs = result.history.round(9)
    assert runs.loc[0, list("abcd")].tolist() == [0.3] * 4
    for pair in (["a", "c"], ["b", "d"]):
        assert len(runs[pair][:12].merge(runs[pair][12:48])) == 36
    assert len(runs[list("abcd")][:48].drop_duplicates()) > 12
    assert result.tables["individuals"].query("generation == 1")["rank"].tolist() == list(
        range(1, 13)
    )
    assert list(result.tables["operators"].index) == ["group"]
    assert plot_generations(result).axes[0].get_xlabel() == "generation"


def test_a_misspelt_group_is_refused(line):
    with pytest.raises(lfi.MethodError, match="Did you mean 'a'"):
        lfi.calibrate(line(), Genetic(groups={"x": ["aa"]}))


@pytest.mark.parametrize(
    ("values", "outputs", "chosen"), [(50, 1, "genetic"), (50, 9, "emulator"), (9, 1, "emulator")]
)
def test_auto_breeds_where_many_values_are_judged_by_one_number(values, outputs, chosen):
    problem = lfi.Problem(
        lambda params, seed: {"y": np.full(outputs, (params["x"] ** 2).sum())},
        {"x": lfi.Real(-1, 2, shape=values)},
        loss=lambda out, _: out["y"].sum(),
    )
    result = lfi.calibrate(problem, budget=40)
    assert result.details["chosen"] == chosen
