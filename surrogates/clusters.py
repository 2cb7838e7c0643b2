"""Clusters of agents: a Gaussian mixture on a VAE's embedding."""

import warnings

import numpy as np
from scipy.special import entr
from threadpoolctl import threadpool_limits

MOST_CLUSTERS = 8
SMALLEST_SHARE = 0.01
MOST_ROWS = 3000  # that the mixture is fitted to
MOST_FEATURES = 64
MIN_GAIN = 0.1  # in log-likelihood an agent: with thousands of agents BIC alone never stops


def cluster_agents(features: np.ndarray, n_clusters: int | None = None, seed: int = 0) -> np.ndarray:
    """A label for each row of ``features``, which are centred and of about unit variance."""
    if not features.shape[1] or n_clusters == 1:
        return np.zeros(len(features), int)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from sklearn.decomposition import PCA

        from .vae import embed

        with threadpool_limits(1):
            if features.shape[1] > MOST_FEATURES:
                features = PCA(min(MOST_FEATURES, len(features)), random_state=0).fit_transform(features)
            # Many columns that say the same (a trajectory) must not count as finer detail.
            features = features / max(1.0, np.linalg.norm(features, 2) / np.sqrt(4 * len(features)))
            labels = _mixture(embed(features, seed), n_clusters, seed)
    # Number the clusters by their first feature, whatever order the mixture found them in.
    used, labels = np.unique(labels, return_inverse=True)
    means = [features[labels == k, 0].mean() for k in range(used.size)]
    return np.argsort(np.argsort(means, kind="stable"))[labels]


def _mixture(latent: np.ndarray, n_clusters: int | None, seed: int) -> np.ndarray:
    from sklearn.mixture import GaussianMixture

    rows = latent[np.sort(np.random.default_rng(0).permutation(len(latent))[:MOST_ROWS])]
    distinct = len(np.unique(rows.round(4), axis=0))
    if distinct < 2:
        return np.zeros(len(latent), int)

    def fit(count: int, starts: int) -> GaussianMixture:
        # A component is no narrower than the encoder's uncertainty, which is 1 here.
        return GaussianMixture(count, reg_covar=1.0, n_init=starts, random_state=seed).fit(rows)

    def criterion(count: int) -> float:
        # The entropy term (ICL) counts against overlapping components, which differ by seed.
        mixture = fit(count, 4)
        overlap = entr(mixture.predict_proba(rows)).sum()
        return float(mixture.bic(rows) + 2 * overlap + 2 * MIN_GAIN * len(rows) * count)

    counts = range(2, min(MOST_CLUSTERS, distinct) + 1)
    count = min(n_clusters, distinct) if n_clusters else min(counts, key=criterion)
    mixture = fit(count, 8)
    labels = mixture.predict(latent)
    if n_clusters is None:
        large = np.flatnonzero(np.bincount(labels, minlength=count) >= SMALLEST_SHARE * len(latent))
        nearest = np.linalg.norm(latent[:, None] - mixture.means_[large], axis=2).argmin(axis=1)
        labels = np.where(np.isin(labels, large), labels, large[nearest])
    return np.asarray(labels)
