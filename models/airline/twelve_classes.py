"""The scenarios of Vock, Enz and Cleophas: 12 classes, 2 compartments, 13 slices, 6 customer
types."""

from typing import Any

import numpy as np

import lfi

from .rules import Control, Customers, Flight, psychic_forecast, sell

FARES = np.array([900.0, 720.0, 560.0, 420.0, 350.0, 290.0, 240.0, 195.0, 155.0, 120.0, 90.0, 65.0])
FLIGHT = Flight(FARES, np.repeat([0, 1], [3, 9]), np.array([20, 180]))
SLICES, TYPES, WARM_UP, SCORED = 13, 6, 50, 50
DATA_SEED = 2014
_GRID = (SLICES, FARES.size)
_PARTS = ("appeal", "willingness", "volume", "urgency")  # 12 + 13 + 1 + 1 values

ANALYST_GROUPS = {"supply": ["supply_influence"], "demand": ["demand_influence"]}
DEMAND_GROUPS = {f"type{k}": [f"type{k}_{part}" for part in _PARTS] for k in range(1, TYPES + 1)}

_when = np.linspace(0, 1, SLICES)
_PROFILES = np.exp(-(((_when - np.linspace(0.9, 0.15, TYPES)[:, None]) / 0.3) ** 2))
_PROFILES /= _PROFILES.sum(axis=1, keepdims=True)  # business types book late
TRUTH: dict[str, Any] = {}
for _k, (_budget, _volume) in enumerate(
    [(520, 22), (330, 30), (210, 40), (140, 52), (95, 64), (65, 78)]
):
    _comfort = np.where(FLIGHT.compartment == 0, 1.2 - 0.4 * _k, 0.0)
    _values = (
        0.6 + _comfort - 0.25 * (5 - _k) * np.linspace(0, 1, FARES.size),
        _budget * (0.85 + 0.3 * _when),
        _volume,
        0.5,
    )
    TRUTH |= dict(zip(DEMAND_GROUPS[f"type{_k + 1}"], _values, strict=True))


def _customers(params: dict[str, Any]) -> Customers:
    appeal, willingness, volume, urgency = (
        np.array([params[f"type{k + 1}_{part}"] for k in range(TYPES)], float) for part in _PARTS
    )
    utility = appeal[:, None, :] - FARES / willingness[:, :, None]
    return Customers(
        volume[:, None] * _PROFILES, utility, np.repeat(urgency[:, None], SLICES, axis=1)
    )


_UNINFLUENCED = Control(np.ones(_GRID), np.ones(_GRID), np.zeros(_GRID), 0.0)
_AVERAGE_FARE = np.bincount(FLIGHT.compartment, FARES) / np.bincount(FLIGHT.compartment)


def influenced(params: dict[str, Any], seed: int) -> dict[str, Any]:
    """Revenue a departure, once analysts adjust a system that learns from its own bookings."""
    rng, customers = np.random.default_rng(seed), _customers(TRUTH)
    forecast, fares = np.ones(_GRID), np.tile(FARES, (SLICES, 1))
    sell(rng, FLIGHT, customers, _UNINFLUENCED, forecast, fares, WARM_UP, True)
    shift = np.ascontiguousarray(
        (params["supply_influence"] * _AVERAGE_FARE)[:, FLIGHT.compartment]
    )
    control = Control(1 + params["demand_influence"], np.ones(_GRID), shift, 0.0)
    return {
        "revenue": sell(rng, FLIGHT, customers, control, forecast, fares, SCORED, True).sum(axis=0)
        @ FARES
    }


def with_psychic_forecast(params: dict[str, Any], seed: int) -> dict[str, Any]:
    """Bookings by class and revenue, a departure, where the system knows its customers."""
    customers = _customers(params)
    forecast, values = psychic_forecast(FLIGHT, customers)
    bookings = sell(
        np.random.default_rng(seed),
        FLIGHT,
        customers,
        _UNINFLUENCED,
        forecast,
        values,
        SCORED,
        False,
    ).sum(axis=0)
    return {"bookings": bookings, "revenue": bookings @ FARES}


def _lost_revenue(outputs: dict[str, Any], observed: None) -> float:
    return -float(outputs["revenue"])


def analyst() -> lfi.Problem:
    """Find the influences on bid prices and on fares that raise revenue most.

    The loss is minus it.
    """
    parameters = {
        "supply_influence": lfi.Real(-1, 1, shape=(SLICES, 2)),
        "demand_influence": lfi.Real(-1, 1, shape=_GRID),
    }
    return lfi.Problem(influenced, parameters, loss=_lost_revenue, name="airline analyst")


def benchmarks(runs: int = 60) -> dict[str, float]:
    """Mean revenue with no influences (``"base case"``), and with the ``"psychic"`` forecast."""
    problem = analyst()
    psychic = problem.replace(simulate=lambda params, seed: with_psychic_forecast(TRUTH, seed))
    return {"base case": -lfi.score(problem, runs=runs), "psychic": -lfi.score(psychic, runs=runs)}


def demand() -> lfi.Problem:
    """Fit 6 × 27 customer parameters to bookings by class, from a rough manual guess."""
    parameters: dict[str, lfi.Real] = {}
    for k, (appeal, willingness, volume, urgency) in enumerate(DEMAND_GROUPS.values()):
        parameters |= {
            appeal: lfi.Real(-3, 3, shape=(FARES.size,), start=0.0),
            willingness: lfi.Real(30, 900, log=True, shape=(SLICES,), start=400 - 60 * k),
            volume: lfi.Real(5, 120, start=40),
            urgency: lfi.Real(0, 1.5, start=0.3),
        }
    observed = {"bookings": with_psychic_forecast(TRUTH, DATA_SEED)["bookings"]}
    return lfi.Problem(
        with_psychic_forecast, parameters, observed, loss="mae", truth=TRUTH, name="airline demand"
    )
