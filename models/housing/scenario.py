"""The housing model's parameters, and its fit to Dallas."""

from importlib.resources import as_file, files
from typing import Any

import pandas as pd

import lfi

from .market import Market
from .population import synthetic_households

DALLAS_HOUSEHOLDS = 1_500_000  # a round figure for the listing area; it only scales the rates


def parameters(price: float | None = None) -> dict[str, Any]:
    """The five parameters of Kim, Yun, Moon and Bae, and the season.

    With a place's usual ``price`` of a home, also those that set its prices and listings. Without
    them ``median_price`` starts at 1.
    """
    local = price and {
        "supply": lfi.Real(0, 0.006, varies="time"),
        "price_season": lfi.Real(0, 0.4),
        "initial_listings": lfi.Real(0.005, 0.04),
        "initial_price": lfi.Real(price / 1.5, price * 2, log=True),
    }
    return {
        "participation": lfi.Real(0.002, 0.05, log=True, varies="time"),
        "price_increase": lfi.Real(0, 0.012, varies="time"),
        "price_decrease": lfi.Real(0, 0.01, varies="time"),
        "willing_to_pay": lfi.Real(0.3, 0.9, varies="agent"),
        "purchase_rate": lfi.Real(0.3, 0.9, varies="agent"),
        "season": lfi.Real(-0.3, 0.3, shape=(4,)),
    } | (local or {})


def dallas(households: pd.DataFrame | int = 30_000) -> lfi.Problem:
    """Monthly median price, sales and listings in Dallas, 2006–2011.

    ``households`` is a table of your own, or how many to make up.
    """
    if isinstance(households, int):
        households = synthetic_households(households)
    with as_file(files(__package__) / "dallas.csv") as path:
        observed = lfi.read_table(path).rename(columns={"sales": "sale_deals"})
    market = Market(households, DALLAS_HOUSEHOLDS)
    return lfi.Problem(
        market, parameters(price=150_000), observed, agents=households, name="Dallas housing"
    )
