"""The housing model as a simulator."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .population import Households, read_households
from .rules import STATISTICS, Conditions, run_region

DEFAULTS: dict[str, Any] = {
    "participation": 0.01,
    "price_increase": 0.006,
    "price_decrease": 0.005,
    "willing_to_pay": 0.6,
    "purchase_rate": 0.6,
    "supply": 0.002,
    "season": (0.0, 0.0, 0.0, 0.0),
    "price_season": 0.0,
    "initial_listings": 0.015,
    "initial_price": 1.0,
    "ltv": 0.7,
    "dti": 0.6,
}


class Market:
    """A simulator of one or more regions. Parameters that are not given take their default.

    Args:
        households: The table of households.
        represents: How many real households they stand for; counts are scaled to that.
        regions: The values of the table's ``region`` column. With more than one, each output's
            name starts with its region's.
        first_month: The calendar month of the first step, 1 for January.
    """

    def __init__(
        self,
        households: pd.DataFrame,
        represents: float | None = None,
        regions: Sequence[str] = (),
        first_month: int = 1,
    ) -> None:
        self.regions, self.first_month = list(regions), first_month
        everyone = read_households(households, self.regions)
        self.count = len(households)
        self.scale = (represents or self.count) / self.count
        self._members = [np.flatnonzero(everyone.region == r) for r in range(max(len(regions), 1))]
        self._people = [Households(*(column[m] for column in everyone)) for m in self._members]

    def __call__(self, params: Mapping[str, Any], seed: int, steps: int) -> dict[str, np.ndarray]:
        given = DEFAULTS | dict(params)
        rng = np.random.default_rng(seed)
        outputs = {}
        for r, (members, people) in enumerate(zip(self._members, self._people, strict=True)):
            if not members.size:
                continue
            fresh = Households(*(column.copy() for column in people))
            table = run_region(rng, fresh, self._conditions(given, steps, members))
            factors = (100, self.scale, 100, self.scale, self.scale, given["initial_price"])
            prefix = f"{self.regions[r]}_" if len(self.regions) > 1 else ""
            for name, column, factor in zip(STATISTICS, table.T, factors, strict=True):
                outputs[prefix + name] = column * factor
        return outputs

    def _conditions(self, given: dict[str, Any], steps: int, members: np.ndarray) -> Conditions:
        def monthly(name: str) -> np.ndarray:
            return np.full(steps, given[name], float)

        def each(name: str) -> np.ndarray:
            return np.broadcast_to(np.asarray(given[name], float), self.count)[members]

        angle = 2 * np.pi * (np.arange(steps) + self.first_month - 1) / 12
        waves = np.array([np.cos(angle), np.sin(angle), np.cos(2 * angle), np.sin(2 * angle)])
        season = np.exp(np.asarray(given["season"]) @ waves)
        return Conditions(
            participation=np.minimum(monthly("participation") * season, 1.0),
            increase=monthly("price_increase"),
            decrease=monthly("price_decrease"),
            supply=monthly("supply") * season,
            premium=season ** given["price_season"],
            willing=each("willing_to_pay"),
            purchase=each("purchase_rate"),
            listed=float(given["initial_listings"]),
            ltv=float(given["ltv"]),
            dti=float(given["dti"]),
        )
