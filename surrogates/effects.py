"""An effect's posterior, from noisy measurements of it at draws of the parameters.

A measurement is the effect at its draw plus Monte Carlo noise. Only the first is doubt about
the effect, so the two are told apart: by replications, and by its slope in the parameters.
"""

import numpy as np

SAMPLES = 4000
RATIOS = np.geomspace(1e-4, 1e8, 97)  # the effect's variance over the noise's, all equally likely
ROUGH = {0.01: 0.4, 0.1: 0.3, 0.4: 0.2, 1.0: 0.1}  # its share that is not linear, with the prior
TAIL = 3  # the outermost draws, whose reach sets that of an exponential tail beyond them


def representatives(features: np.ndarray, count: int) -> np.ndarray:
    """Rows in an order in which the first few, however many, are spread as all are.

    Each is the one that most lowers the energy distance of the margins and main axes.
    """
    from scipy.spatial.distance import cdist
    from scipy.stats import rankdata

    axes = np.linalg.svd(features - features.mean(axis=0), full_matrices=False)[0][:, :4]
    ranks = rankdata(np.hstack([axes, features[:, :: -(-features.shape[1] // 24)]]), axis=0)
    apart = cdist(ranks, ranks, "cityblock")
    typical, taken, order = apart.mean(axis=1), np.zeros(len(ranks)), list[int]()
    for size in range(1, min(count, len(ranks)) + 1):
        cost = size * typical - taken
        cost[order] = np.inf
        order.append(int(cost.argmin()))
        taken += apart[order[-1]]
    return np.array(order)


def at_draws(
    values: np.ndarray, draws: np.ndarray, features: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Samples × distinct draws: the effect at each, without the noise.

    ``draws`` has each value's row of ``features``, which are centred.
    """
    rows, draws, counts = np.unique(draws, return_inverse=True, return_counts=True)
    means = np.bincount(draws, values) / counts
    within, freedom = ((values - means[draws]) ** 2).sum(), len(values) - 1
    if np.ptp(values) == 0 or within <= 1e-7 * means.var() * (len(values) - len(rows)):
        return np.tile(means, (SAMPLES, 1))
    if len(rows) == 1:
        error = np.sqrt(within / freedom / len(values))
        return np.asarray(means + error * rng.standard_t(freedom, (SAMPLES, 1)))
    linear, root = features[rows] @ features[rows].T, np.sqrt(counts)
    linear /= linear.diagonal().mean() or 1.0
    fits = [
        _Fit(means, root, rough * np.eye(len(rows)) + (1 - rough) * linear, within, freedom)
        for rough in ROUGH
    ]
    evidence = np.array([fit.evidence for fit in fits]) + np.log([*ROUGH.values()])[:, None]
    chances = np.exp(evidence - evidence.max()).ravel()
    drawn = rng.choice(chances.size, SAMPLES, p=chances / chances.sum())
    kind, ratio = np.divmod(drawn, len(RATIOS))
    samples = np.empty((SAMPLES, len(rows)))
    for place, fit in enumerate(fits):
        samples[kind == place] = fit.sample(ratio[kind == place], rng)
    return samples


class _Fit:
    """A Gaussian process at every ratio, with its level and the noise's variance integrated out."""

    def __init__(
        self, means: np.ndarray, root: np.ndarray, kernel: np.ndarray, within: float, freedom: int
    ) -> None:
        scales, axes = np.linalg.eigh(kernel * np.outer(root, root))
        self._values, self._ones, self._back = (means * root) @ axes, root @ axes, axes.T / root
        self._kept = kept = 1 / (1 + RATIOS[:, None] * scales.clip(0))
        self._precision, self._freedom = kept @ self._ones**2, freedom
        self._level = kept @ (self._ones * self._values) / self._precision
        errors = self._values - self._level[:, None] * self._ones
        self._squares = (kept * errors**2).sum(axis=1) + within
        self.evidence = (
            np.log(kept).sum(axis=1) - np.log(self._precision) - freedom * np.log(self._squares)
        ) / 2

    def sample(self, ratio: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        noise = np.sqrt(self._squares[ratio] / rng.chisquare(self._freedom, len(ratio)))
        level = rng.normal(self._level[ratio], noise / np.sqrt(self._precision[ratio]))[:, None]
        share = 1 - self._kept[ratio]
        mean = share * (self._values - level * self._ones)
        return np.asarray(level + rng.normal(mean, noise[:, None] * np.sqrt(share)) @ self._back)


def at_another_draw(effects: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One sample for each row: a further draw is as likely in any gap, or beyond either end."""
    count, size = effects.shape
    ordered, rows = np.sort(effects, axis=1), np.arange(count)
    gap, share = np.divmod((rng.permutation(count) + 0.5) / count * (size + 1), 1)
    below, above = (ordered[rows, (gap.astype(int) - k).clip(0, size - 1)] for k in (1, 0))
    k = min(TAIL, size - 1)
    down, up = ((side[:, :k] - side[:, [k]]).sum(axis=1) for side in (ordered, ordered[:, ::-1]))
    reach = np.select([gap == 0, gap == size], [down, up]) / max(k, 1)
    return np.asarray(below + share * (above - below) - reach * np.log1p(-share))


def chances_of_best(
    values: np.ndarray, draws: np.ndarray, features: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The chances of the lowest effect, and of the highest: of no change, then of each column.

    The columns share their noise, so their principal axes are what is modelled apart. Ties split.
    """
    axes = np.linalg.eigh(np.atleast_2d(np.cov(values.T)))[1]
    parts = [at_draws(column, draws, features, rng) for column in (values @ axes).T]
    rows = np.arange(SAMPLES)
    effects = np.column_stack([part[rows, rows % part.shape[1]] for part in parts]) @ axes.T
    effects, rounding = np.pad(effects, ((0, 0), (1, 0))), 1e-9 * np.abs(values).max()
    sides = np.array([effects, -effects])
    best = sides <= sides.min(axis=2, keepdims=True) + rounding
    return np.asarray((best / best.sum(axis=2, keepdims=True)).mean(axis=1))
