"""An epidemic among 20,000 people. Put your own model in its place."""

import numpy as np

PEOPLE = 20_000


def simulate(params: dict, seed: int, steps: int) -> dict:
    """One run. Draw all randomness from ``seed``, and name the outputs as the data's columns."""
    rng = np.random.default_rng(seed)
    susceptible = np.arange(PEOPLE) >= 300
    ill = ~susceptible
    cases, sick = np.zeros(steps), np.zeros(steps)
    for day in range(steps):
        risk = params["beta"][day] * ill.mean()
        luck = rng.random(PEOPLE)
        caught = susceptible & (luck < risk)
        ill = caught | (ill & (luck >= params["gamma"]))
        susceptible &= ~caught
        cases[day], sick[day] = caught.sum(), ill.sum()
    return {"cases": cases, "ill": sick}
