"""The scenario of Volk-Makarewicz and Cleophas: 100 seats, 5 classes, 5 slices, 130 parameters."""

from functools import cache, partial
from typing import Any

import numpy as np

import lfi

from .rules import Control, Customers, Flight, bid_prices, choices, sell

FARES = np.array([400.0, 300.0, 220.0, 150.0, 100.0])
SEATS, SLICES, FLIGHTS = 100, 5, 32  # 32 × 5 × 5 = 800 data points
WARM_UP, DEPARTURES, SURVEYED, DECISIONS = 4, 10, 100, 50
SOFTNESS = 0.25
TYPES = ("business", "holiday")
PRIOR_FORECAST = np.tile([2.0, 3.0, 5.0, 7.0, 9.0], (SLICES, 1))
DATA_SEED = 2017

_design = np.random.default_rng(DATA_SEED)
PRICE_LEVEL = _design.permutation(np.linspace(0.6, 1.4, FLIGHTS))
LOAD = _design.uniform(0.0, 0.95, (FLIGHTS, SLICES))
SHOWN = _design.random((FLIGHTS, SLICES, FARES.size)) < 0.8
WEEKEND = np.where(np.arange(FLIGHTS) % 2, 1.0, -1.0)  # which the model does not know of

_later, _class = np.linspace(0, 1, SLICES), np.linspace(0, 1, FARES.size)
TRUTH = {
    "business_utility": 1.6 - 2.0 * _class + 0.4 * _later[:, None],
    "business_price": 0.45 - 0.15 * _later,
    "business_urgency": 0.3 + 0.6 * _later,
    "holiday_utility": 0.9 + 0.5 * _class - 0.4 * _later[:, None],
    "holiday_price": 1.1 - 0.2 * _later,
    "holiday_urgency": 0.8 - 0.5 * _later,
    "fare_factor": 1.15 - 0.3 * _class * _later[:, None],
    "bid_factor": 0.85 + 0.35 * _class + 0.1 * _later[:, None],
    "arrivals": np.array([[5.0, 8.0, 12.0, 18.0, 24.0], [42.0, 34.0, 26.0, 18.0, 10.0]]),
}


def _flight(f: int) -> Flight:
    return Flight(FARES * PRICE_LEVEL[f], np.zeros(FARES.size, np.int64), np.array([SEATS]))


def _utility(params: dict[str, Any], kind: str, f: int) -> np.ndarray:
    price = params[f"{kind}_price"][:, None] * FARES * PRICE_LEVEL[f] / 100
    return np.asarray(params[f"{kind}_utility"] - price)


def whole(
    params: dict[str, Any], seed: int, weekend_arrivals: float = 0.0, weekend_taste: float = 0.0
) -> dict[str, np.ndarray]:
    """Bookings a departure, by flight, slice and class."""
    rng, bookings = np.random.default_rng(seed), []
    control = Control(
        params["fare_factor"], params["bid_factor"], np.zeros_like(PRIOR_FORECAST), SOFTNESS
    )
    urgency = np.array([params[f"{kind}_urgency"] for kind in TYPES])
    for f in range(FLIGHTS):
        utility = np.array([_utility(params, kind, f) for kind in TYPES])
        utility[0] += weekend_taste * WEEKEND[f]
        rates = params["arrivals"] * np.exp(weekend_arrivals * WEEKEND[f] * np.array([[-1], [1]]))
        flight, forecast = _flight(f), PRIOR_FORECAST.copy()
        setting = (
            flight,
            Customers(rates, utility, urgency),
            control,
            forecast,
            np.tile(flight.fares, (SLICES, 1)),
        )
        sell(rng, *setting, WARM_UP, True)
        bookings.append(sell(rng, *setting, DEPARTURES, True))
    return {"bookings": np.array(bookings)}


def customer(
    kind: str, params: dict[str, Any], seed: int, weekend_taste: float = 0.0
) -> dict[str, np.ndarray]:
    """What customers of one type buy from given offers, on a flight that is so full."""
    rng, urgency = np.random.default_rng(seed), params[f"{kind}_urgency"]
    bought = [
        choices(
            rng,
            _utility(params, kind, f) + weekend_taste * WEEKEND[f],
            urgency * LOAD[f],
            SHOWN[f],
            SURVEYED,
        )
        for f in range(FLIGHTS)
    ]
    return {"bought": np.array(bought)}


@cache
def _bids() -> np.ndarray:
    left = np.ceil(SEATS * (1 - LOAD) * np.linspace(1, 0.2, SLICES)).astype(int)
    tables = [
        bid_prices(PRIOR_FORECAST, np.tile(_flight(f).fares, (SLICES, 1)), _flight(f))
        for f in range(FLIGHTS)
    ]
    return np.array(
        [table[np.arange(SLICES), 0, seats] for table, seats in zip(tables, left, strict=True)]
    )


def airline(params: dict[str, Any], seed: int) -> dict[str, np.ndarray]:
    """How often the airline opens each class, given its fare and the seats left."""
    fares = PRICE_LEVEL[:, None, None] * FARES
    lead = params["fare_factor"] * fares - params["bid_factor"] * _bids()[:, :, None]
    return {
        "open": np.random.default_rng(seed).binomial(
            DECISIONS, 1 / (1 + np.exp(-lead / (SOFTNESS * fares)))
        )
    }


def components(fault: str | None = None, data_seed: int = DATA_SEED) -> lfi.Problem:
    """Business (35 values), holiday (35) and airline (50) as components; arrivals (10) are the
    rest.

    ``fault`` gives the data a weekend effect that the model lacks, in ``"arrivals"`` or in the
    taste of ``"business"`` customers. Each leaves about three times the noise's residual.
    """
    if fault not in (None, "arrivals", "business"):
        raise lfi.ProblemError(f"fault must be 'arrivals', 'business' or None, got {fault!r}.")
    surge, taste = 0.33 * (fault == "arrivals"), 1.2 * (fault == "business")
    grid = (SLICES, FARES.size)
    parameters: dict[str, lfi.Real] = {}
    parts = {}
    for i, kind in enumerate(TYPES):
        own = {
            f"{kind}_utility": lfi.Real(-2, 3, shape=grid),
            f"{kind}_price": lfi.Real(0, 1.5, shape=(SLICES,)),
            f"{kind}_urgency": lfi.Real(0, 1.5, shape=(SLICES,)),
        }
        parameters |= own
        observed = customer(kind, TRUTH, data_seed + 1 + i, taste * (kind == "business"))
        parts[kind] = lfi.Component(partial(customer, kind), list(own), observed)
    parameters |= {name: lfi.Real(0.5, 1.6, shape=grid) for name in ("fare_factor", "bid_factor")}
    parts["airline"] = lfi.Component(
        airline, ["fare_factor", "bid_factor"], airline(TRUTH, data_seed + 3)
    )
    parameters["arrivals"] = lfi.Real(2, 60, log=True, shape=(2, SLICES))
    observed = whole(TRUTH, data_seed, surge, taste)
    return lfi.Problem(
        whole, parameters, observed, loss="sse", components=parts, truth=TRUTH, name="airline"
    )
