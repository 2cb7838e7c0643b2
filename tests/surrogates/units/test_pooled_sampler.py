"""The sampler with an exact likelihood, against quadrature."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from lfi_models.suite.populations import POPULATIONS
from lfi_surrogates.inference.priors import Prior
from lfi_surrogates.units.likelihood import Slopes
from lfi_surrogates.units.pooling import Conditional, Level, Quadratic
from lfi_surrogates.units.sampler import Draws, Posterior


class Pooled:
    """Entries: the noise, the mean and the spread, all between 0 and 1."""

    prior, bounded, averages = Prior(3), 1, np.empty(0, int)

    def level(self, z):
        noise, mean, sd = ndtr(z).T[..., None]
        return Level(noise, mean, (np.maximum(sd / 2, 1e-4) ** -2)[..., None], np.zeros(len(z)))


class Normal:
    def __init__(self, case, data):
        self.case, self.data, self.size = case, data, data.size

    def _errors(self, shared, own):
        sd = np.interp(shared, (0, 1), self.case.shared)[..., None]
        return (self.data.T - np.interp(own, (0, 1), self.case.rate)) / sd, sd

    def __call__(self, shared, own):
        r, sd = self._errors(shared, own)
        return (-(r**2) / 2 - np.log(sd)).sum(axis=2), np.zeros(len(shared))

    def slopes(self, shared, own, rng, plain=False):
        (r, sd), found = self._errors(shared, own), Slopes.zeros(shared, own)
        a, b = np.ptp(self.case.shared) / sd, np.ptp(self.case.rate) / sd
        found.value += self(shared, own)[0].sum(axis=1)
        found.shared += (a * (r**2 - 1)).sum(axis=(1, 2))[:, None]
        found.local += (b * r).sum(axis=2, keepdims=True)
        found.information += 2 * r[0].size * (a**2).mean()
        found.within += r.shape[2] * (b**2).mean()
        return found


@pytest.mark.parametrize(
    "truth",
    [(0.5, 1.0, 0.5), (1.2, 0.0, 0.3), (0.5, 3.8, 1.0)],
    ids=["usual", "weak", "at a bound"],
)
def test_pooled_values_have_the_exact_posterior(truth):
    case, rng = POPULATIONS["two_values"](), np.random.default_rng(0)
    data = case.data(0, truth)
    z = rng.normal(size=(128, 3))
    start = Draws(z, ndtr(z[:, :1]), rng.random((128, 52, 1)))
    draws, ess, _ = Posterior(Pooled(), Normal(case, data), start, rng).fit(cold=True).exact(8e6)
    unit = np.hstack([ndtr(draws.z), draws.local[..., 0]])
    ends = np.array([case.shared, case.rate, (0, 4), *[case.rate] * 52])
    found = ends[:, 0] + unit * np.diff(ends)[:, 0]
    mean, sd = np.transpose(list(case.posterior(data).values()))
    assert ess > 40
    assert (np.abs(found.mean(axis=0) - mean) / sd).max() < 0.45
    assert found.std(axis=0) / sd == pytest.approx(1, abs=0.27)


def test_own_values_are_integrated_out_as_the_closed_form_says():
    rng = np.random.default_rng(1)
    roots = rng.normal(size=(3, 3, 3))
    whole, slope = roots @ roots.swapaxes(1, 2), rng.normal(size=(3, 3))
    quadratic = Quadratic(
        slope[:, :1].sum(0),
        slope[:, 1:],
        whole[:, :1, :1].sum(0),
        whole[:, 1:, :1],
        whole[:, 1:, 1:],
    )
    covariance, mean, shared = np.array([[0.5, 0.2], [0.2, 0.3]]), np.array([0.1, 0.6]), 0.4
    level = Level(np.array([[shared]]), mean[None], np.linalg.inv(covariance)[None], np.zeros(1))
    own = stats.multivariate_normal(mean, covariance).rvs((200_000, 3), random_state=rng)
    v = np.concatenate([np.full((len(own), 3, 1), shared), own], axis=2)
    weights = np.exp((v * slope).sum(2) - np.einsum("nui,uij,nuj->nu", v, whole, v) / 2)
    given = Conditional(quadratic, level, 0)
    assert given.log_marginal[0] == pytest.approx(np.log(weights.mean(axis=0)).sum(), abs=0.03)
    means = (weights[..., None] * own).sum(axis=0) / weights.sum(axis=0)[:, None]
    assert given.draw(None, 2)[0][0] == pytest.approx(means, abs=0.02)
