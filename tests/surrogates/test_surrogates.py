import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics import adjusted_rand_score

import lfi
from lfi.problem.agents import agent_features, profile_clusters
from lfi_surrogates import partition
from lfi_surrogates.beta import Beta
from lfi_surrogates.clusters import cluster_agents
from lfi_surrogates.emulator import OutputEmulator, Shape
from lfi_surrogates.gp import MaternGP, weighted_improvement
from lfi_surrogates.likelihood import log_likelihood, normalised
from lfi_surrogates.regimes import shared_regimes


def test_beta_recovers_its_shapes_and_does_not_collapse():
    values = stats.beta(3, 7).ppf((np.arange(4000) + 0.5) / 4000)
    np.testing.assert_allclose(Beta.fit(values, np.ones(4000)).shapes(), (3, 7), rtol=0.01)
    assert Beta.fit(np.ones(3), np.ones(3), jitter=0.05).shapes()[1] > 0.1


def test_likelihood_weights():
    assert log_likelihood(np.array(1.5), np.array(4.0)) == pytest.approx(
        stats.norm.logpdf(1.5, scale=2)
    )
    np.testing.assert_allclose(normalised(np.array([-1e6, -1e6 + np.log(3)])), [0.25, 0.75])


def test_regimes_are_shared_states_and_need_not_be_contiguous():
    rng = np.random.default_rng(0)
    first, second = np.repeat([0, 1, 0, 1], 15), np.repeat([0, 0, 0, 1], 15)
    residuals = [states[:, None] + rng.normal(0, 0.05, (60, 2)) for states in (first, second)]
    assert adjusted_rand_score(shared_regimes(residuals, 2), first + second) == 1


def test_the_gp_interpolates_and_half_weight_is_expected_improvement():
    x, gp = np.linspace(0, 0.6, 15)[:, None], MaternGP()
    gp.fit(x, np.sin(6 * x[:, 0]))
    mean, sd = gp.predict(np.array([[0.33], [1.0]]))
    assert mean[0] == pytest.approx(np.sin(1.98), abs=0.02)
    assert sd[1] > 5 * sd[0]
    expected = stats.norm(0.3, 0.7).expect(lambda gain: gain, lb=0)
    assert 2 * weighted_improvement(np.array(0.3), np.array(0.7), 0.5) == pytest.approx(expected)


def test_the_emulator_gives_values_slopes_and_each_outputs_noise():
    rng = np.random.default_rng(0)
    x = rng.normal(0, 0.6, (150, 2))
    y = np.column_stack([np.sin(x[:, 0]) + x[:, 1], x[:, 0] + rng.normal(0, 0.2, 150)])
    emulator, point = OutputEmulator(x, y, Shape()), np.array([0.3, 0.1])
    assert emulator.predict(point[None])[0, 0] == pytest.approx(np.sin(0.3) + 0.1, abs=1e-4)
    np.testing.assert_allclose(emulator.jacobian(point, np.eye(2))[0], [np.cos(0.3), 1], atol=1e-3)
    np.testing.assert_allclose(emulator.errors.std(axis=0), [0, 0.2], atol=0.03)


@pytest.mark.parametrize("count", [2, 3, 5])
def test_planted_clusters_are_found(count):
    rng, truth = np.random.default_rng(count), np.arange(600) % count
    table = np.eye(5)[truth] * 8 + rng.normal(size=(600, 5))
    assert adjusted_rand_score(cluster_agents(agent_features(table[:, :count])), truth) > 0.97


@pytest.mark.parametrize("count", [2, 3, 4, 5])
def test_clusters_along_a_single_column_are_found(count):
    truth = np.arange(600) % count
    column = truth + np.random.default_rng(count).normal(0, 0.08, 600)
    assert adjusted_rand_score(cluster_agents(agent_features(column)), truth) > 0.97


def test_agents_that_form_no_groups_are_split_evenly():
    sizes = np.bincount(
        cluster_agents(agent_features(np.random.default_rng(0).normal(size=(900, 2))))
    )
    assert (sizes.size, sizes.min() > 200) == (3, True)


@pytest.mark.slow
def test_real_households_cluster_alike_for_any_seed(reference):
    table = lfi.read_table(reference / "households_1991.csv")
    labels = [cluster_agents(agent_features(table), seed=seed) for seed in range(4)]
    assert min(adjusted_rand_score(a, b) for a, b in itertools.combinations(labels, 2)) > 0.9
    assert all("owner = " in words for words in profile_clusters(table, labels[0])["description"])


@given(st.integers(0, 10_000))
def test_each_moves_closed_form_matches_a_fresh_fit(seed):
    rng = np.random.default_rng(seed)
    design, data = rng.normal(size=(30, 12)), rng.normal(size=30)
    fit = partition.Quadratic(design.T @ design, design.T @ data, data @ data)
    chains = [partition.Chain(0, 8, True), partition.Chain(8, 11, False)]
    labels = np.unique(
        [*rng.integers(3, size=8), *rng.integers(3, 5, size=3), 5], return_inverse=True
    )[1]
    for move in (m for chain in chains for m in partition._State(fit, labels).moves(chain)):
        after = labels.copy()
        after[move.members] = move.group
        tied = design @ partition.indicator(np.unique(after, return_inverse=True)[1])
        assert move.squares == pytest.approx(np.linalg.lstsq(tied, data, rcond=None)[1][0])
        assert move.cost == partition.cost(after, chains) - partition.cost(labels, chains)


def test_a_noisy_step_function_is_segmented():
    truth = np.repeat([0, 1, 0, 2], [7, 13, 20, 10])
    path = np.array([0.2, 0.8, 0.5])[truth] + np.random.default_rng(0).normal(0, 0.03, 50)
    assert adjusted_rand_score(partition.segment(path, 0.03, 0.04), truth) == 1
