"""From each run's prediction to each scenario's change."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lfi_surrogates.effects import at_another_draw, at_draws, chances_of_best

from ..errors import SimulatorError

ENDS = (0.05, 0.95)
FEWEST_PAIRS = 3


class Estimates:
    """From ``values``, blocks × arms. Without ``ranked``, there are no chances of being best.

    Attributes:
        table: A row for the fitted model, then one a scenario.
        effects: For each scenario, the draws that it ran at, and samples of its change at each.
        saving: How many times as many runs independent seeds would need; None without any noise.
    """

    def __init__(
        self,
        values: np.ndarray,
        draws: np.ndarray,
        features: np.ndarray,
        names: Sequence[str],
        ranked: bool = True,
    ) -> None:
        changes, rows = values[:, 1:] - values[:, :1], [{"change": 0.0}]
        self.effects: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        self.saving: dict[str, float | None] = {}
        for arm, name in enumerate(names[1:], 1):
            good = ~np.isnan(changes[:, arm - 1])
            if good.sum() < FEWEST_PAIRS:
                raise SimulatorError(
                    f"Scenario {name!r} cannot be judged: it and the fitted model both ran with "
                    f"only {good.sum()} of {len(good)} seeds."
                )
            measured, at, rng = changes[good, arm - 1], draws[good], np.random.default_rng(0)
            effects = at_draws(measured, at, features, rng)
            ends = np.quantile(at_another_draw(effects, rng), ENDS)
            least, most = np.quantile(
                measured, ENDS, method="weibull"
            )  # noise only adds to the doubt
            rows.append(
                {"change": measured.mean(), "low": ends[0], "high": ends[1]}
                | {"run_low": min(least, ends[0]), "run_high": max(most, ends[1])}
            )
            self.effects[name] = np.unique(at), effects
            apart = _noise(values[good, 0], at) + _noise(values[good, arm], at)
            paired = _noise(measured, at)
            self.saving[name] = apart / max(paired, 1e-6 * apart) if apart else None
        table = pd.DataFrame(rows, pd.Index(names, name="scenario"))
        table.insert(0, "prediction", np.nanmean(values[:, 0]) + table["change"])
        whole, chances = ~np.isnan(changes).any(axis=1), np.full((2, len(names)), np.nan)
        if ranked and whole.sum() >= FEWEST_PAIRS:
            rng = np.random.default_rng(0)
            chances = chances_of_best(changes[whole], draws[whole], features, rng)
        self.table = table.assign(best_if_lower=chances[0], best_if_higher=chances[1])


def by_site(
    values: np.ndarray,
    draws: np.ndarray,
    features: np.ndarray,
    names: Sequence[str],
    sites: Sequence[str],
) -> pd.DataFrame:
    """A row for each scenario and site, from blocks × arms × sites."""
    parts = [
        Estimates(values[..., place], draws, features, names, ranked=False).table.assign(site=site)
        for place, site in enumerate(sites)
    ]
    columns = ["site", "prediction", "change", "low", "high", "run_low", "run_high"]
    return pd.concat(parts).loc[list(names[1:]), columns]


def _noise(values: np.ndarray, draws: np.ndarray) -> float:
    """The sum of squares within draws."""
    return float(((values - pd.Series(values).groupby(draws).transform("mean")) ** 2).sum())
