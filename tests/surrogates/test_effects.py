import numpy as np
import pytest

from lfi_surrogates import effects


@pytest.mark.parametrize(
    ("effect", "luck"),
    [(lambda x: x[:, 0], 0.0), (lambda x: x[:, 0], 2.0), (lambda x: np.exp(0.7 * x[:, 1]), 0.5)],
    ids=["exact", "mostly luck", "skewed"],
)
def test_intervals_hold_nine_effects_in_ten(effect, luck):
    rng, held = np.random.default_rng(0), []
    truths, draws = effect(rng.normal(size=(5000, 3))), np.repeat(np.arange(44), 3)
    for _ in range(20):
        x = rng.normal(size=(200, 3))
        x = x[effects.representatives(x, 44)]
        values = effect(x)[draws] + luck * rng.normal(size=len(draws))
        samples = effects.at_another_draw(effects.at_draws(values, draws, x, rng), rng)
        low, high = np.quantile(samples, [0.05, 0.95])
        held.append(((low < truths) & (truths < high)).mean())
    assert 0.85 < np.mean(held) < 0.95


def test_representatives_are_nested_and_nearer_than_chance():
    x = np.random.default_rng(0).normal(size=(600, 2))
    rows = effects.representatives(x, 40)
    assert len(set(rows)) == 40 and list(effects.representatives(x, 9)) == list(rows[:9])
    assert np.abs(x[rows].mean(axis=0) - x.mean(axis=0)).max() < 0.05  # by chance, about 0.16
    assert x[rows].std(axis=0) == pytest.approx(x.std(axis=0), rel=0.08)
