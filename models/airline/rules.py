"""Customers, forecasts and inventory control, compiled."""

from typing import NamedTuple

import numpy as np

from ..compiled import njit

SMOOTHING = 0.15  # the weight of the last departure in the forecast
SOLVE_EVERY = 10  # departures between two solutions of the dynamic programme
LEAST_OPEN = 0.25  # bookings of a class that was seldom open are scaled up by at most 1 / this


# These are called for every customer, so without reference counting.
helper = njit(cache=True, _nrt=False, error_model="numpy")


class Flight(NamedTuple):
    """Classes are in order of falling fare within each compartment."""

    fares: np.ndarray
    compartment: np.ndarray
    seats: np.ndarray


class Customers(NamedTuple):
    """By type and slice: the arrival rate, each class's utility, and what a full flight adds."""

    rates: np.ndarray
    utility: np.ndarray
    urgency: np.ndarray


class Control(NamedTuple):
    """By slice and class: it is open while ``fare_factor · fare > bid_factor · bid + bid_shift``.

    ``softness``, a share of the fare, blurs that rule as an airline's many small overrides do.
    """

    fare_factor: np.ndarray
    bid_factor: np.ndarray
    bid_shift: np.ndarray
    softness: float


@njit(cache=True, error_model="numpy")
def bid_prices(demand: np.ndarray, values: np.ndarray, flight: Flight) -> np.ndarray:
    """The value of a seat, by slice, compartment and seats left, in the middle of each slice.

    Backward induction in stages so short that at most one request comes in each.
    """
    slices, classes = demand.shape
    bids = np.zeros((slices, flight.seats.size, flight.seats.max() + 1))
    for cabin, seats in enumerate(flight.seats):
        worth, bid = np.zeros(seats + 1), np.zeros(seats + 1)
        for t in range(slices - 1, -1, -1):
            stages = 2 * int(0.6 * (demand[t] * (flight.compartment == cabin)).sum() + 1)
            for stage in range(stages):
                for left in range(seats):
                    bid[left + 1] = worth[left + 1] - worth[left]
                if stage == stages // 2:
                    bids[t, cabin, : seats + 1] = bid
                for c in range(classes):
                    if flight.compartment[c] == cabin:
                        chance, value = demand[t, c] / stages, values[t, c]
                        for left in range(seats):  # counting from 0 lets it be vectorised
                            worth[left + 1] += chance * max(value - bid[left + 1], 0.0)
    return bids


@helper
def is_open(rng: np.random.Generator, value: float, hurdle: float, blur: float) -> bool:
    if blur == 0.0:
        return value > hurdle
    return rng.random() * (1 + np.exp((hurdle - value) / blur)) < 1


@helper
def choose(rng: np.random.Generator, appeal: np.ndarray, staying_home: float) -> int:
    """The class of highest utility under Gumbel noise, or -1. A closed class has appeal 0."""
    total = staying_home
    for value in appeal:
        total += value
    pick = rng.random() * total
    for c in range(appeal.size):
        pick -= appeal[c]
        if pick < 0:
            return c
    return -1


@njit(cache=True, error_model="numpy")
def sell(
    rng: np.random.Generator,
    flight: Flight,
    customers: Customers,
    control: Control,
    forecast: np.ndarray,
    values: np.ndarray,
    departures: int,
    learn: bool,
) -> np.ndarray:
    """Mean bookings by slice and class. With ``learn``, ``forecast`` follows them, in place."""
    slices, classes = forecast.shape
    fares, cabins, total = flight.fares, flight.compartment, flight.seats.sum()
    rates, urgency, appeal = customers.rates, customers.urgency, np.exp(customers.utility)
    worth, factor, shift = control.fare_factor * values, control.bid_factor, control.bid_shift
    sold, offered = np.zeros((slices, classes)), np.zeros(classes)
    booked, seen = np.zeros(classes), np.zeros(classes)
    bids = bid_prices(forecast, values, flight)
    for departure in range(departures):
        if learn and departure and departure % SOLVE_EVERY == 0:
            bids = bid_prices(forecast, values, flight)
        left, taken = flight.seats.copy(), 0
        for t in range(slices):
            rate = rates[:, t].sum()
            arrivals = rng.poisson(rate)
            booked[:], seen[:] = 0.0, 0.0
            for _ in range(arrivals):
                kind, pick = 0, rng.random() * rate - rates[0, t]
                while pick > 0 and kind < len(rates) - 1:
                    kind += 1
                    pick -= rates[kind, t]
                for c in range(classes):
                    seats = left[cabins[c]]
                    hurdle = factor[t, c] * bids[t, cabins[c], seats] + shift[t, c]
                    on_sale = seats > 0 and is_open(
                        rng, worth[t, c], hurdle, control.softness * fares[c]
                    )
                    offered[c] = appeal[kind, t, c] * on_sale
                    seen[c] += on_sale
                c = choose(rng, offered, np.exp(-urgency[kind, t] * taken / total))
                if c >= 0:
                    left[cabins[c]] -= 1
                    booked[c] += 1
                    taken += 1
            for c in range(classes):
                sold[t, c] += booked[c]
                if learn and seen[c]:  # a closed class says nothing of its demand
                    unconstrained = booked[c] / max(seen[c] / arrivals, LEAST_OPEN)
                    forecast[t, c] += SMOOTHING * (unconstrained - forecast[t, c])
    return sold / departures


@njit(cache=True, error_model="numpy")
def choices(
    rng: np.random.Generator,
    utility: np.ndarray,
    urgency: np.ndarray,
    offered: np.ndarray,
    count: int,
) -> np.ndarray:
    """What ``count`` customers a slice buy, when shown the classes in ``offered``."""
    bought = np.zeros(utility.shape)
    for t in range(len(utility)):
        appeal, staying_home = np.exp(utility[t]) * offered[t], np.exp(-urgency[t])
        for _ in range(count):
            c = choose(rng, appeal, staying_home)
            if c >= 0:
                bought[t, c] += 1
    return bought


def psychic_forecast(flight: Flight, customers: Customers) -> tuple[np.ndarray, np.ndarray]:
    """Demand and marginal fares from the customers' true preferences, at a half-full flight.

    Opening a cheaper class wins new customers but lets others buy down. Its marginal fare is the
    revenue gained for each seat gained, along the efficient offers.
    """
    appeal = np.exp(customers.utility + customers.urgency[:, :, None] / 2)
    demand, values = np.zeros((2, *appeal.shape[1:]))
    for cabin in range(flight.seats.size):
        own = np.flatnonzero(flight.compartment == cabin)
        elsewhere = 1 + np.delete(appeal, own, axis=2).sum(axis=2, keepdims=True)
        reach = customers.rates[:, :, None] / (elsewhere + appeal[:, :, own].cumsum(axis=2))
        seats = np.pad((reach * appeal[:, :, own].cumsum(axis=2)).sum(axis=0), ((0, 0), (1, 0)))
        money = np.pad(
            (reach * (appeal * flight.fares)[:, :, own].cumsum(axis=2)).sum(axis=0),
            ((0, 0), (1, 0)),
        )
        for t in range(len(seats)):
            at = 0
            while at < own.size:
                slopes = (money[t, at + 1 :] - money[t, at]) / np.maximum(
                    seats[t, at + 1 :] - seats[t, at], 1e-12
                )
                to = at + 1 + int(slopes.argmax())
                values[t, own[at:to]], demand[t, own[to - 1]] = (
                    slopes.max(),
                    seats[t, to] - seats[t, at],
                )
                at = to
    return demand, values
