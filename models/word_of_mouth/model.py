"""The word-of-mouth model's rules."""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..compiled import njit

AGENTS, WEEKS = 500, 52
STRANGERS = 5  # conversations a day outside the groups
CAMPAIGN_DAYS, CAMPAIGN_REST = 75, 0.25
FROM_COMPANY = 0.8

TRUTH = {
    "liking": 75.0,
    "disliking": -75.0,
    "criterion": 65.0,
    "exposure": 0.25,
    "talk": 0.1,
    "forgetting": 0.01,
}
# Knowledge, preference and influence of the company, then of independent sources. The paper
# leaves them out; these were fitted to its five sales figures.
SOURCES = np.array([[67.6, 61.7, 15.0], [40.0, 100.0, 13.1]])


def simulate(params: dict[str, Any], seed: int, steps: int = WEEKS) -> dict[str, Any]:
    """Cumulative sales at the end of each week. Parameters that are not given take the paper's."""
    given: dict[str, Any] = TRUTH | {"sources": SOURCES} | params
    rng = np.random.default_rng(seed)
    likes = rng.random(AGENTS) < 0.9
    liking = _restricted(rng, given["liking"], 15, 35, 95)
    disliking = _restricted(rng, given["disliking"], 15, -95, -35)
    sales = _run(
        rng,
        np.where(likes, liking, disliking),
        _restricted(rng, 10.0, 3, 0, 20),
        _restricted(rng, given["criterion"], 10, 0, 100),
        rng.random(AGENTS) * given["exposure"],
        np.asarray(given["sources"], float),
        float(given["talk"]),
        float(given["forgetting"]),
        7 * steps,
    )
    return {"sales": sales[6::7]}


def _restricted(
    rng: np.random.Generator, mean: float, sd: float, low: float, high: float
) -> np.ndarray:
    first, last = ndtr((np.array([low, high]) - mean) / sd)
    return np.asarray(mean + sd * ndtri(rng.uniform(first, last, AGENTS))).clip(low, high)


@njit(cache=True, inline="always", fastmath=True, error_model="numpy")
def _learnt(knowledge: float, preference: float, taste: float, new: float) -> float:
    """The preference once knowledge has become ``new`` (equation 2)."""
    return preference + taste * (new - knowledge) * 0.2 / (
        20 + abs(preference - taste * knowledge * 0.01)
    )


@njit(cache=True, inline="always", fastmath=True, error_model="numpy")
def _heard(
    own: tuple[float, float, float], other: tuple[float, float, float], taste: float, alpha: float
) -> tuple[float, float]:
    """Knowledge and preference after hearing ``other``; both are (K, P, I). Equations 1 to 3."""
    knowledge = own[0] + alpha * (100 - own[0]) * other[0] * 0.01
    preference = _learnt(own[0], own[1], taste, knowledge)
    pull = (100 + other[0] - own[0]) * 0.005 * min(max((10 + other[2] - own[2]) * 0.05, 0.0), 1.0)
    return knowledge, preference + alpha * (other[1] - preference) * pull


@njit(cache=True)
def _friends(rng: np.random.Generator) -> np.ndarray:
    """Every pair within groups of 2 to 8."""
    pairs, first = [], 0
    while first < AGENTS:
        stop = min(first + 2 + int(7 * rng.random()), AGENTS)
        stop += AGENTS - stop == 1
        pairs.extend([(a, b) for a in range(first, stop) for b in range(a + 1, stop)])
        first = stop
    return np.array(pairs)


@njit(cache=True, fastmath=True, error_model="numpy")
def _run(
    rng: np.random.Generator,
    taste: np.ndarray,
    influence: np.ndarray,
    criterion: np.ndarray,
    exposure: np.ndarray,
    sources: np.ndarray,
    talk: float,
    forgetting: float,
    days: int,
) -> np.ndarray:
    k, p, waiting = np.zeros(AGENTS), np.zeros(AGENTS), criterion.copy()
    pairs, sales, sold, most = _friends(rng), np.zeros(days), 0, exposure.max()
    # Skipping ahead to the next event costs one draw an event, not one a pair or agent.
    talk_skip = -1 / np.log1p(-min(max(talk, 1e-12), 1 - 1e-12))
    for day in range(days):
        reach = most * (1 - (1 - CAMPAIGN_REST) * min(day / CAMPAIGN_DAYS, 1.0))
        skip = -1 / np.log1p(-min(max(reach, 1e-12), 1 - 1e-12))
        a = int(rng.standard_exponential() * skip)
        while a < AGENTS:
            if rng.random() * most < exposure[a]:
                s = int(rng.random() >= FROM_COMPANY)
                source = sources[s, 0], sources[s, 1], sources[s, 2]
                k[a], p[a] = _heard(
                    (k[a], p[a], influence[a]), source, taste[a], 0.01 + 0.14 * rng.random()
                )
            a += 1 + int(rng.standard_exponential() * skip)
        turn = -STRANGERS
        while turn < len(pairs):
            if turn < 0:
                a = int(rng.random() * AGENTS)
                b = (a + 1 + int(rng.random() * (AGENTS - 1))) % AGENTS
            else:
                a, b = pairs[turn, 0], pairs[turn, 1]
            one, other, alpha = (
                (k[a], p[a], influence[a]),
                (k[b], p[b], influence[b]),
                0.01 + 0.14 * rng.random(),
            )
            k[a], p[a] = _heard(one, other, taste[a], alpha)
            k[b], p[b] = _heard(other, one, taste[b], alpha)
            turn += 1
            if turn >= 0:
                turn += int(rng.standard_exponential() * talk_skip)
        for a in range(AGENTS):
            if p[a] >= waiting[a]:
                waiting[a], sold, informed = 1e9, sold + 1, (k[a] + 100) / 2
                k[a], p[a] = informed, _learnt(k[a], p[a], taste[a], informed)
        for a in range(AGENTS):
            kept = k[a] * (1 - forgetting)
            k[a], p[a] = kept, _learnt(k[a], p[a], taste[a], kept)
        sales[day] = sold
    return sales
