import numpy as np
import pytest
from scipy import stats

import lfi
from lfi_models import airline
from lfi_models.airline import rules


def one_class(seats):
    return rules.Flight(np.array([100.0]), np.array([0]), np.array([seats]))


def test_a_bid_price_is_the_fare_times_the_chance_of_selling_the_seat():
    bids = rules.bid_prices(np.full((400, 1), 0.02), np.full((400, 1), 100.0), one_class(15))
    np.testing.assert_allclose(bids[0, 0, 1:], 100 * stats.poisson(8).sf(np.arange(15)), atol=0.7)


@pytest.mark.parametrize(("seats", "sold", "learnt"), [(500, 30, 30), (10, 10, None)])
def test_sales_are_censored_by_seats_and_the_forecast_learns(seats, sold, learnt):
    customers = rules.Customers(np.array([[40.0]]), np.log([[[3.0]]]), np.zeros((1, 1)))
    control, forecast = (
        rules.Control(np.ones((1, 1)), np.zeros((1, 1)), np.zeros((1, 1)), 0.0),
        np.ones((1, 1)),
    )
    rng, fares = np.random.default_rng(0), np.array([[100.0]])
    assert rules.sell(
        rng, one_class(seats), customers, control, forecast, fares, 2000, True
    ) == pytest.approx(sold, 0.01)
    assert forecast[0, 0] == pytest.approx(learnt or 30, 0.25)


def test_choices_follow_the_logit():
    bought = rules.choices(
        np.random.default_rng(0),
        np.log([[1.0, 2.0, 9.0]]),
        np.zeros(1),
        np.array([[True, True, False]]),
        40_000,
    )
    np.testing.assert_allclose(bought[0] / 40_000, [0.25, 0.5, 0], atol=0.01)


def test_the_scenarios_have_the_papers_sizes():
    def size(problem):
        return sum(np.size(value) for value in problem.start.values())

    whole = lfi.example("airline")
    assert [size(p) for p in (*whole.components.values(), whole)] == [35, 35, 50, 130]
    assert {p.objective.values.size for p in (whole, *whole.components.values())} == {800}
    assert (size(lfi.example("airline-demand")), size(lfi.example("airline-analyst"))) == (162, 182)


def test_the_psychic_forecast_earns_more_than_the_learnt_one():
    revenue = airline.benchmarks(5)
    assert revenue["psychic"] > 1.03 * revenue["base case"]
