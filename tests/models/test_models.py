import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import lfi
from lfi_models import epidemic, housing, wealth


@pytest.mark.parametrize("name", ["wealth", "epidemic", "housing"])
def test_a_seed_reproduces_a_run(name):
    problem = lfi.example(name)
    a, b, c = (np.concatenate(list(problem.run(seed=seed).values())) for seed in (1, 1, 2))
    assert (a == b).all() and (a != c).any()


def test_wealth_stands_still_when_income_equals_consumption():
    agents = pd.DataFrame({"initial_wealth": [3.0, 1.0, 2.0]})
    outputs = wealth.simulate({"income": 0.5, "consumption": 0.5}, 0, 4, agents)
    assert {name: v[-1] for name, v in outputs.items()} == pytest.approx(
        {"low": 1, "middle": 2, "high": 3, "gini": 2 / 9}
    )


def test_the_epidemic_reaches_the_final_size_of_theory():
    share = (
        epidemic.simulate({"beta": 0.4, "gamma": 0.2}, 0, 300, seeded=100)["cases"].sum() / 300_000
    )
    assert share == pytest.approx(brentq(lambda z: 1 - np.exp(-2 * z) - z, 0.1, 1), abs=0.01)


@pytest.fixture(scope="module")
def market():
    return housing.Market(housing.synthetic_households(20_000))


@pytest.mark.parametrize(
    ("name", "low", "high", "output", "rises"),
    [
        ("participation", 0.005, 0.02, "sale_deals", True),
        ("price_increase", 0.0, 0.012, "sale_index", True),
        ("price_decrease", 0.0, 0.01, "sale_index", False),
        ("willing_to_pay", 0.3, 0.9, "sale_deals", True),
        ("purchase_rate", 0.3, 0.9, "lease_deals", False),
        ("supply", 0.0, 0.005, "listings", True),
        ("ltv", 0.0, 0.9, "sale_deals", True),
        ("dti", 0.02, 0.6, "sale_deals", True),
    ],
)
def test_each_housing_parameter_acts_as_documented(market, name, low, high, output, rises):
    before, after = (market({name: value}, 0, 36)[output][12:].mean() for value in (low, high))
    assert after / before > 1.05 if rises else after / before < 0.95


def test_prices_move_only_through_trades(market):
    outputs = market({"purchase_rate": 0.0}, 0, 24)
    assert not outputs["sale_deals"].any()
    assert (outputs["sale_index"] == 100).all()


def test_regions_are_separate_markets():
    table = housing.synthetic_households(8000, {"north": 3, "south": 1})
    outputs = housing.Market(table, 80_000, ["north", "south"])({}, 0, 60)
    assert outputs["north_sale_deals"].sum() / outputs["south_sale_deals"].sum() == pytest.approx(
        3, 0.2
    )
    with pytest.raises(lfi.DataError, match="lives in 'south'"):
        housing.Market(table, regions=["north", "east"])


def test_dallas_has_its_flat_line_and_takes_real_households(reference):
    problem = lfi.example("housing", households=lfi.read_table(reference / "households_1991.csv"))
    assert round(problem.objective.flat_line_loss(), 3) == 0.124
    assert problem.run()["sale_deals"].min() > 0


def test_the_recipe_for_another_place_reaches_its_prices_or_says_what_to_free():
    households, months = housing.synthetic_households(3000), np.arange(24)
    data = {"median_price": 400_000 + 4000 * months}
    market = housing.Market(households, 20e6)
    problem = lfi.Problem(market, housing.parameters(400_000), data, agents=households, loss="mape")
    assert lfi.calibrate(problem, budget=80).loss < problem.objective.flat_line_loss()
    stuck = lfi.calibrate(problem.replace(parameters=housing.parameters()), "random", 10)
    assert "'median_price' is about 1" in str(stuck) and "Free or widen" in " ".join(stuck.notes)
