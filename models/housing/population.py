"""The households of the housing model: made up, or taken from a user's table."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

import lfi

PRICE_TO_INCOME = 2.6  # a median home, in median yearly incomes


class Households(NamedTuple):
    """Money is in median homes at their first price; ``quality`` is that of the home lived in."""

    region: np.ndarray
    income: np.ndarray
    savings: np.ndarray
    owner: np.ndarray
    quality: np.ndarray
    loan: np.ndarray


def synthetic_households(
    count: int = 10_000, regions: Mapping[str, float] | None = None, seed: int = 0
) -> pd.DataFrame:
    """Households whose savings and ownership rise with age and income; ``regions`` gives shares."""
    rng = np.random.default_rng(seed)
    age = rng.integers(22, 80, count)
    income = 58_000 * rng.lognormal(-0.4 * ((age - 50) / 28) ** 2 + 0.13, 0.5)
    savings = income * (age / 50) * rng.lognormal(-0.2, 0.5, count)
    odds = np.exp(0.5 + (age - 50) / 18 + np.log(income / 58_000))
    table = pd.DataFrame(
        {
            "age": age,
            "income": income.round(),
            "savings": savings.round(),
            "owner": (rng.random(count) < odds / (1 + odds)).astype(int),
        }
    )
    if regions:
        shares = np.array(list(regions.values()))
        table["region"] = rng.choice(list(regions), count, p=shares / shares.sum())
    return table


def read_households(table: pd.DataFrame, regions: list[str]) -> Households:
    """``income`` is needed; ``savings``, ``owner``, ``home_value``, ``mortgage`` are used if
    there."""
    if not isinstance(table, pd.DataFrame) or "income" not in table:
        raise lfi.DataError("The housing model needs a table of agents with a column 'income'.")
    rng = np.random.default_rng(0)  # the population is the same in every run

    def column(name: str, default: np.ndarray | float) -> np.ndarray:
        values = table[name].to_numpy(float) if name in table else np.full(len(table), np.nan)
        return np.where(np.isnan(values), default, values)

    typical = table["income"].median()
    if not typical > 0:
        raise lfi.DataError(f"The households' median income must be above zero, got {typical}.")
    income = np.maximum(column("income", typical), 0.05 * typical)
    owner = column("owner", rng.random(len(table)) < 0.6) > 0
    quality = np.sqrt(income / typical) * rng.lognormal(0, 0.2, len(table))
    value = column("home_value", 0.0)
    if (valued := owner & (value > 0)).any():
        quality[valued] = value[valued] / np.median(value[valued])
    unit = PRICE_TO_INCOME * typical
    loan = column("mortgage", 0.6 * quality * rng.random(len(table)) * unit) / unit
    return Households(
        region=_regions(table, regions),
        income=income / unit,
        savings=np.maximum(column("savings", 0.8 * income), 0.0) / unit,
        owner=owner,
        quality=quality,
        loan=np.where(owner, np.minimum(loan, 0.9 * quality), 0.0),
    )


def _regions(table: pd.DataFrame, regions: list[str]) -> np.ndarray:
    if len(regions) < 2:
        return np.zeros(len(table), np.int64)
    if "region" not in table:
        raise lfi.DataError(f"A market of {len(regions)} regions needs a column 'region'.")
    codes = pd.Index(regions).get_indexer(table["region"]).astype(np.int64)
    if (codes < 0).any():
        stray = table["region"].iloc[int(np.argmin(codes))]
        raise lfi.DataError(f"A household lives in {stray!r}, which is not one of {regions}.")
    return codes
