"""Whether methods differ. A seed is the unit of evidence, since its trials share their noise."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

LEVEL = 0.05
MOST_EXACT = 200  # seeds, beyond which the rank sum is taken to be normal


def fewest_seeds(methods: int) -> int:
    """With fewer, even a clean sweep could be chance."""
    return int(np.ceil(1 + np.log2(max(methods * (methods - 1) // 2, 1) / LEVEL)))


def _at_most(ranks: np.ndarray) -> np.ndarray:
    """The chance that the sum of whole ``ranks``, each kept by a coin's toss, is at most 0, 1...

    scipy's test is exact only without ties, and gives no critical values for an interval.
    """
    if len(ranks) > MOST_EXACT:
        from scipy.special import ndtr

        sums = np.arange(ranks.sum() + 1) + np.gcd.reduce(ranks) / 2
        return np.asarray(ndtr((sums - ranks.sum() / 2) / (np.linalg.norm(ranks) / 2)))
    chances = np.ones(1)
    for rank in ranks:
        chances = (np.pad(chances, (0, rank)) + np.pad(chances, (rank, 0))) / 2
    return chances.cumsum()


def signed_rank(differences: np.ndarray) -> float:
    """The two-sided p-value of Wilcoxon's test."""
    differences = differences[differences != 0]
    ranks = (2 * pd.Series(np.abs(differences)).rank()).to_numpy(int)
    least = min(ranks[differences > 0].sum(), ranks[differences < 0].sum())
    return float(min(1.0, 2 * _at_most(ranks)[least]))


def shift(differences: np.ndarray) -> tuple[float, float, float]:
    """Hodges and Lehmann's estimate, and the interval that goes with that test."""
    first, second = np.triu_indices(len(differences))
    outside = int((_at_most(np.arange(1, len(differences) + 1)) <= LEVEL / 2).sum())
    with np.errstate(invalid="ignore"):  # each method may have an answer that cannot be run
        sums = np.nan_to_num(differences[first] + differences[second], False, 0, np.inf, -np.inf)
        means = np.sort(sums) / 2
        low, high = (means[outside - 1], means[-outside]) if outside else (-np.inf, np.inf)
        return float(np.median(means)), low, high


def holm(p_values: Sequence[float]) -> np.ndarray:
    """P-values that allow for their number."""
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    scaled = np.asarray(p_values)[order] * np.arange(len(order), 0, -1)
    adjusted[order] = np.maximum.accumulate(scaled).clip(max=1)
    return adjusted


def by_method(trials: pd.DataFrame, score: str) -> pd.DataFrame:
    """A column a method that has this score, and the rows in which all of those have it."""
    wide = trials.pivot(index=["problem", "budget", "seed"], columns="method", values=score)
    return wide[trials["method"].unique()].dropna(axis=1, how="all").dropna()


def pairs(wide: pd.DataFrame) -> pd.DataFrame:
    """Every two methods on each problem and budget, the better first."""
    columns = ["problem", "budget", "method", "against", "difference", "low", "high", "p_value"]
    rows: list[tuple] = []
    for place, part in wide.groupby(["problem", "budget"], sort=False):
        tested = []
        for a, b in itertools.combinations(part.columns, 2):
            differences = (part[a] - part[b]).fillna(0).to_numpy()
            if shift(differences)[0] > 0:
                a, b, differences = b, a, -differences
            tested.append((*place, a, b, *shift(differences), signed_rank(differences)))
        adjusted = holm([row[-1] for row in tested])
        rows += [(*row[:-1], p) for row, p in zip(tested, adjusted, strict=True)]
    table = pd.DataFrame(rows, columns=columns)
    return table.assign(differ=table["p_value"] <= LEVEL)


def ranks(wide: pd.DataFrame) -> pd.DataFrame:
    """Each pair is tested on its own wins, so that a third method cannot part or join them."""
    places = wide.rank(axis=1)
    table = pd.DataFrame({"mean_rank": places.mean(), "wins": (places == 1).mean()})
    table = table.sort_values("mean_rank", kind="stable").rename_axis("method")
    couples = list(itertools.combinations(table.index, 2))
    leads = [np.sign(places[b] - places[a]).groupby("seed").sum().to_numpy() for a, b in couples]
    adjusted = holm([signed_rank(lead) for lead in leads])
    table["p_value"], table["beats"] = np.nan, ""
    for (a, b), lead, p in zip(couples, leads, adjusted, strict=True):
        if a == table.index[0]:
            table.loc[b, "p_value"] = p
        if p <= LEVEL:
            winner, loser = (a, b) if shift(lead)[0] > 0 else (b, a)
            table.loc[winner, "beats"] += f", {loser}"
    return table.assign(beats=[names.removeprefix(", ") for names in table["beats"]])
