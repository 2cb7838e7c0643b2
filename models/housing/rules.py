"""The monthly rules of one region's housing market, compiled."""

from typing import NamedTuple

import numpy as np

from ..compiled import njit
from .population import Households

SALE, LEASE = 0, 1
NOBODY = -1
VIEWS = 8  # listings that a household sees in a month
LEASE_MONTHS = 24
LEASE_DEPOSIT = 0.3  # of the home's value
MOVE_AT_EXPIRY = 0.06  # the other tenants renew
ENOUGH_DEALT = 0.15  # the share of listings dealt at which prices rise in full
WITHDRAWAL = 0.12  # the monthly chance that an unsold listing is withdrawn
SEARCH_ENDS = 0.5  # the monthly chance that a household stops looking
SAVING_RATE = 0.03
LOAN_MONTHS, INTEREST = 300, 0.05 / 12
ANNUITY = (1 - (1 + INTEREST) ** -LOAN_MONTHS) / INTEREST  # the loan that 1 a month repays
STATISTICS = ("sale_index", "sale_deals", "lease_index", "lease_deals", "listings", "median_price")

# Helpers allocate nothing, and counting references to their many arrays would triple the time.
helper = njit(cache=True, _nrt=False, error_model="numpy")


class Conditions(NamedTuple):
    """A value a month, then a value a household, then constants."""

    participation: np.ndarray
    increase: np.ndarray
    decrease: np.ndarray
    supply: np.ndarray
    premium: np.ndarray
    willing: np.ndarray
    purchase: np.ndarray
    listed: float
    ltv: float
    dti: float


class Listings(NamedTuple):
    """Vacant homes on offer in each market. ``ask`` is per unit of quality."""

    size: np.ndarray
    quality: np.ndarray
    ask: np.ndarray
    seller: np.ndarray


@njit(cache=True, error_model="numpy")
def run_region(rng: np.random.Generator, people: Households, rules: Conditions) -> np.ndarray:
    """The statistics, a row a month. ``people`` is changed in place."""
    count, months = people.income.size, rules.participation.size
    room = int(count * (1.1 + rules.listed + rules.supply.max() / WITHDRAWAL * 2)) + 100
    offers = Listings(
        np.zeros(2, np.int64),
        np.empty((2, room)),
        np.empty((2, room)),
        np.empty((2, room), np.int64),
    )
    level = np.ones(2)  # the appraisal of a unit of quality
    settled = np.zeros(count, np.int64)  # the month up to which savings and loan are counted
    looking = np.zeros(count, np.bool_)
    seekers, n_seekers = np.empty(count, np.int64), 0
    # The month of the cycle in which a lease ends. Bytes stay in the cache.
    signed = (np.arange(count) % LEASE_MONTHS).astype(np.int8)
    prices = np.empty(count)
    _build(rng, offers, people, SALE, rules.listed * count, 1.0)
    _build(rng, offers, people, LEASE, 0.02 * count, 1.0)
    out = np.zeros((months, len(STATISTICS)))
    for t in range(months):
        _build(rng, offers, people, SALE, rules.supply[t] * count, level[SALE])
        _build(rng, offers, people, LEASE, 0.02 * count - offers.size[LEASE], level[LEASE])
        n_seekers = _enter(
            rng, people, rules.participation[t], t, signed, looking, seekers, n_seekers
        )
        on_offer = np.maximum(offers.size, 1)
        deals, paid = np.zeros(2, np.int64), np.zeros(2)
        still = 0
        for i in seekers[:n_seekers]:
            _settle(people, settled, i, t)
            market = SALE if rng.random() < rules.purchase[i] else LEASE
            k = _choose(rng, offers, people, rules, i, market, level[SALE], rules.premium[t])
            if k != NOBODY:
                if market == SALE:
                    prices[deals[SALE]] = offers.ask[SALE, k] * offers.quality[SALE, k]
                deals[market] += 1
                paid[market] += offers.ask[market, k]
                _move(offers, people, rules, i, market, k, level, rules.premium[t])
                signed[i] = t % LEASE_MONTHS
            looking[i] = k == NOBODY and rng.random() >= SEARCH_ENDS
            if looking[i]:
                seekers[still] = i
                still += 1
        n_seekers = still
        for market in (SALE, LEASE):
            if deals[market]:
                level[market] = paid[market] / deals[market]
            out[t, 2 * market], out[t, 2 * market + 1] = level[market], deals[market]
            rise = 1 + rules.increase[t] * min(1.0, deals[market] / on_offer[market] / ENOUGH_DEALT)
            level[market] *= rise
            _age(rng, offers, people, market, rise * (1 - rules.decrease[t]))
        median = np.median(prices[: deals[SALE]]) if deals[SALE] else level[SALE]
        out[t, 4], out[t, 5] = offers.size[SALE], median * rules.premium[t]
    return out


@helper
def _whole(rng: np.random.Generator, expected: float) -> int:
    return int(max(expected, 0.0) + rng.random())


@helper
def _add(offers: Listings, market: int, quality: float, ask: float, seller: int) -> None:
    k = offers.size[market]
    if k < offers.ask.shape[1]:
        offers.quality[market, k], offers.ask[market, k] = quality, ask
        offers.seller[market, k] = seller
        offers.size[market] += 1


@helper
def _remove(offers: Listings, people: Households, market: int, k: int, price: float) -> None:
    """Take a listing off the market, and pay its seller."""
    if offers.seller[market, k] != NOBODY:
        people.savings[offers.seller[market, k]] += price
    offers.size[market] -= 1
    last = offers.size[market]
    offers.quality[market, k] = offers.quality[market, last]
    offers.ask[market, k] = offers.ask[market, last]
    offers.seller[market, k] = offers.seller[market, last]


@helper
def _build(
    rng: np.random.Generator,
    offers: Listings,
    people: Households,
    market: int,
    homes: float,
    ask: float,
) -> None:
    """The builder lists homes like those that the region already has."""
    for _ in range(_whole(rng, homes)):
        _add(offers, market, people.quality[int(rng.random() * people.quality.size)], ask, NOBODY)


@helper
def _enter(
    rng: np.random.Generator,
    people: Households,
    share: float,
    t: int,
    signed: np.ndarray,
    looking: np.ndarray,
    seekers: np.ndarray,
    n_seekers: int,
) -> int:
    """A share of all households start to look, and some tenants whose lease ends."""
    count = looking.size
    movers = _whole(rng, share * count)
    for draw in range(movers + _whole(rng, MOVE_AT_EXPIRY * count)):
        i = int(rng.random() * count)
        expires = signed[i] == t % LEASE_MONTHS and not people.owner[i]
        if (draw < movers or expires) and not looking[i]:
            looking[i] = True
            seekers[n_seekers] = i
            n_seekers += 1
    return n_seekers


@helper
def _settle(people: Households, settled: np.ndarray, i: int, t: int) -> None:
    """Bring savings and loan up to date. Doing so only for movers keeps a month cheap."""
    months = t - settled[i]
    people.savings[i] += SAVING_RATE * people.income[i] / 12 * months
    people.loan[i] *= (1 - 1 / LOAN_MONTHS) ** months
    settled[i] = t


@helper
def _choose(
    rng: np.random.Generator,
    offers: Listings,
    people: Households,
    rules: Conditions,
    i: int,
    market: int,
    appraisal: float,
    premium: float,
) -> int:
    """The first of a few listings that household ``i`` can afford."""
    means = people.savings[i]
    if people.owner[i]:
        means += people.quality[i] * appraisal - people.loan[i]
    by_income = rules.dti * people.income[i] / 12 * ANNUITY
    for _ in range(VIEWS if offers.size[market] else 0):
        k = int(rng.random() * offers.size[market])
        value = offers.quality[market, k] * offers.ask[market, k] * premium
        cost = value if market == SALE else LEASE_DEPOSIT * value
        budget = rules.willing[i] * (means + min(rules.ltv * cost, by_income))
        if cost <= budget and offers.seller[market, k] != i:
            return k
    return NOBODY


@helper
def _move(
    offers: Listings,
    people: Households,
    rules: Conditions,
    i: int,
    market: int,
    k: int,
    level: np.ndarray,
    premium: float,
) -> None:
    """Household ``i`` takes listing ``k``; the home that it leaves is listed in turn."""
    quality = offers.quality[market, k]
    price = quality * offers.ask[market, k] * premium if market == SALE else 0.0
    _remove(offers, people, market, k, price)
    if people.owner[i]:
        people.savings[i] -= people.loan[i]  # bridged until the old home sells
        _add(offers, SALE, people.quality[i], level[SALE], i)
    else:
        _add(offers, LEASE, people.quality[i], level[LEASE], NOBODY)
    people.loan[i] = min(rules.ltv * price, rules.dti * people.income[i] / 12 * ANNUITY)
    people.savings[i] -= price - people.loan[i]
    people.owner[i], people.quality[i] = market == SALE, quality


@helper
def _age(
    rng: np.random.Generator, offers: Listings, people: Households, market: int, factor: float
) -> None:
    """Reprice what is left; some of it is withdrawn, and bought back by the builder."""
    asks = offers.ask[market]
    for k in range(offers.size[market]):
        asks[k] *= factor
    for _ in range(min(_whole(rng, WITHDRAWAL * offers.size[market]), offers.size[market])):
        k = int(rng.random() * offers.size[market])
        _remove(offers, people, market, k, offers.quality[market, k] * offers.ask[market, k])
