import numpy as np
import pytest
from PIL import Image

import lfi
from lfi import validation

WALKS = np.random.default_rng(0).normal(size=(600, 40, 30)).cumsum(axis=2)


@pytest.mark.parametrize(
    ("test", "runs", "fault"),
    [
        (validation.mean_test, WALKS, lambda y: y + 15),
        (validation.variance_test, WALKS, lambda y: 5 * y),
        (validation.distribution_test, np.exp(np.diff(WALKS) / 2), lambda y: y + 0.6),
    ],
)
def test_each_test_has_its_false_alarm_rate_and_catches_a_fault(test, runs, fault):
    assert 0.025 < np.mean([not test(own[0], own[1:]).valid for own in runs]) < 0.08
    assert np.mean([test(fault(own[0]), own[1:]).valid for own in runs[:100]]) < 0.1


def test_equivalence_is_claimed_at_the_margin_no_more_often_than_alpha():
    a, b = np.random.default_rng(1).normal(size=(2, 800, 30))

    def share(gap, count=30):
        return np.mean(
            [
                validation.equivalence_test(x[:count], y[:count] + gap, 1).valid
                for x, y in zip(a, b, strict=True)
            ]
        )

    assert 0.03 < share(1.0) < 0.075
    assert share(0.0) > 0.95
    assert share(0.0, 3) < 0.1  # too few runs prove nothing


def test_docking_and_artefacts(line):
    def variant(shift, noise=0.02):
        return lambda p, seed: {
            "y": p["a"]
            + shift
            + p["b"] * np.linspace(0, 1, 10)
            + np.random.default_rng(seed).normal(0, noise, 10)
        }

    assert validation.dock(line(), variant(0.05)).equivalent
    table = validation.artefacts(
        line(), {"order": variant(0), "edges": variant(0.3), "loud": variant(0, 3)}
    )
    assert table["verdict"].tolist() == ["equivalent", "different", "inconclusive"]
    assert table["difference"]["edges"] == pytest.approx(0.1, abs=0.01)


def test_verification(line):
    assert validation.verify(line())
    assert not validation.verify(
        line(lambda params, seed: params.update(a=np.random.default_rng().random()))
    )


def test_the_turing_key_points_at_the_real_series(tmp_path):
    real = np.array([1, np.nan, 3, 4])
    runs = [{"=y": np.arange(6) + 0.3 + i} for i in range(5)]
    figure = validation.turing_sheet(
        {"=y": real}, runs, tmp_path / "sheet.png", tmp_path / "key.csv", 3
    )
    name, letter = (tmp_path / "key.csv").read_text().split()[1].split(",")
    drawn = np.array([ax.lines[0].get_ydata() for ax in figure.axes])
    assert name == "'=y"
    np.testing.assert_array_equal(drawn[ord(letter) - 65], real)
    assert np.isnan(drawn[:, 1]).all() and not np.nansum(drawn % 1)


def test_traces_show_the_strangest_agent_and_an_animation_has_every_frame(tmp_path):
    traces = np.random.default_rng(0).normal(size=(20, 50)) + 9 * (np.arange(50) == 17)
    assert "agent 17" in validation.plot_traces(traces).axes[0].get_legend_handles_labels()[1]
    validation.animate(lfi.example("land_use", frames=True).run()["frames"], tmp_path / "run.gif")
    with Image.open(tmp_path / "run.gif") as image:
        assert image.n_frames == 7
