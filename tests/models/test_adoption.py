import numpy as np
import pytest

import lfi
from lfi.problem.outputs import same_outputs


@pytest.fixture(scope="module")
def problem():
    return lfi.example("adoption")


def test_without_imitation_households_are_independent_markov_chains(problem):
    params = {"adverts": 0.1, "imitation": 0.0, "churn": 0.3}
    users = np.array([problem.run(params, seed)["users"] for seed in range(20)])
    share = 0.25 * (1 - 0.6 ** np.arange(1, 41))
    assert users.mean(axis=0) / 20_000 == pytest.approx(share, abs=0.003)
    assert users[:, 10:].var(axis=0, ddof=1).mean() == pytest.approx(20_000 * 0.25 * 0.75, rel=0.25)


def test_a_run_is_the_same_in_any_batch(problem):
    together = problem.simulator.many([problem.start, problem.truth], [4, 5])
    assert same_outputs(together[1], problem.run(problem.truth, 5))


@pytest.mark.slow
def test_its_truth_is_recovered(problem):
    best = lfi.calibrate(problem, budget=150).best
    for name, value in problem.truth.items():
        assert np.abs(best[name] / value - 1).mean() < 0.15
