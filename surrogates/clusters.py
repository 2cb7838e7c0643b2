"""Clusters of agents: a Gaussian mixture on a VAE's embedding."""

import itertools
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import entr
from threadpoolctl import threadpool_limits

MOST_CLUSTERS = 8
SMALLEST_SHARE = 0.01
MOST_ROWS = 3000  # that the mixture is fitted to
MOST_FEATURES = 64
NARROWEST = 0.2  # a component's variance, in units of the encoder's own
EVEN_CLUSTERS = 3  # for agents that form no groups
MIN_GAIN = 0.1  # in log-likelihood an agent: with thousands of agents BIC alone never stops


def cluster_agents(
    features: np.ndarray, n_clusters: int | None = None, seed: int = 0, device: str = "cpu"
) -> np.ndarray:
    """A label for each row of ``features``, which are centred and of about unit variance."""
    if not features.shape[1] or n_clusters == 1:
        return np.zeros(len(features), int)
    with warnings.catch_warnings(action="ignore"):
        from sklearn.decomposition import PCA

        from .vae import embed

        with threadpool_limits(1):
            if features.shape[1] > MOST_FEATURES:
                pca = PCA(min(MOST_FEATURES, len(features)), random_state=0)
                features = pca.fit_transform(features)
            # Many columns that say the same (a trajectory) must not count as finer detail.
            features = features / max(1.0, np.linalg.norm(features, 2) / np.sqrt(4 * len(features)))
            labels = _mixture(embed(features, seed, device), n_clusters, seed)
    # Number the clusters by their first feature, whatever order the mixture found them in.
    used, labels = np.unique(labels, return_inverse=True)
    means = [features[labels == k, 0].mean() for k in range(used.size)]
    return np.argsort(np.argsort(means, kind="stable"))[labels]


def _mixture(latent: np.ndarray, n_clusters: int | None, seed: int) -> np.ndarray:
    from sklearn.cluster import KMeans
    from sklearn.mixture import GaussianMixture

    rows = latent[np.sort(np.random.default_rng(0).permutation(len(latent))[:MOST_ROWS])]
    distinct = len(np.unique(rows.round(4), axis=0))
    if distinct < 2:
        return np.zeros(len(latent), int)

    def fit(count: int, **start: Any) -> GaussianMixture:
        return GaussianMixture(count, reg_covar=NARROWEST, random_state=seed, **start).fit(rows)

    def criterion(mixture: GaussianMixture) -> float:
        # The entropy term (ICL) counts against overlapping components, which differ by seed.
        overlap = entr(mixture.predict_proba(rows)).sum()
        price = 2 * MIN_GAIN * len(rows) * mixture.n_components
        return float(mixture.bic(rows) + 2 * overlap + price)

    # Random starts often miss the best mixture; merging down from a larger one finds it.
    fewest = min(n_clusters or 2, distinct)
    mixtures = [fit(min(max(MOST_CLUSTERS, fewest), distinct), n_init=3)]
    for count in range(mixtures[0].n_components - 1, fewest - 1, -1):
        merged = [fit(count, **start) for start in _merges(rows, mixtures[-1].predict_proba(rows))]
        mixtures.append(min([fit(count, n_init=2), *merged], key=criterion))
    mixture = mixtures[-1] if n_clusters else min(mixtures, key=criterion)
    count = mixture.n_components
    if not n_clusters and criterion(fit(1)) < criterion(mixture):
        # One group, of which a mixture would only cut off a tail.
        kmeans = KMeans(min(EVEN_CLUSTERS, distinct), n_init=4, random_state=seed)
        return np.asarray(kmeans.fit(rows).predict(latent))
    labels = mixture.predict(latent)
    if n_clusters is None:
        large = np.flatnonzero(np.bincount(labels, minlength=count) >= SMALLEST_SHARE * len(latent))
        nearest = np.linalg.norm(latent[:, None] - mixture.means_[large], axis=2).argmin(axis=1)
        labels = np.where(np.isin(labels, large), labels, large[nearest])
    return np.asarray(labels)


def _merges(rows: np.ndarray, shares: np.ndarray) -> Iterator[dict[str, Any]]:
    """Starts for a mixture with one component fewer: each joins a pair that overlaps most."""
    overlap = shares.T @ shares / np.sqrt(np.outer(shares.sum(axis=0), shares.sum(axis=0)) + 1e-12)
    pairs = sorted(itertools.combinations(range(len(overlap)), 2), key=lambda pair: -overlap[pair])
    for a, b in pairs[:2]:
        others = np.delete(shares, [a, b], axis=1)
        joined = np.column_stack([others, shares[:, a] + shares[:, b]]) + 1e-12
        covariances = [
            np.cov(rows.T, aweights=w, bias=True) + NARROWEST * np.eye(rows.shape[1])
            for w in joined.T
        ]
        yield {
            "init_params": "random_from_data",
            "weights_init": joined.sum(axis=0) / joined.sum(),
            "means_init": joined.T @ rows / joined.sum(axis=0)[:, None],
            "precisions_init": np.linalg.inv(covariances),
        }
