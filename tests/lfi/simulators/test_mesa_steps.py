import mesa
import numpy as np
import pandas as pd
import pytest
from mesa.datacollection import DataCollector

import lfi

RATE = {"rate": lfi.Real(0, 2)}


class Counter(mesa.Model):
    """With a rate of 1, ``n`` is the number of steps that have been taken."""

    def __init__(self, rate=1.0, when=("start", "after"), every=1, until=np.inf):
        super().__init__()
        self.rate, self.when, self.every, self.until, self.n = rate, when, every, until, 0.0
        self.day = 0
        self.datacollector = DataCollector({"n": lambda model: model.n})
        if "start" in when:
            self.datacollector.collect(self)

    def step(self):
        self.day += 1
        if "before" in self.when:
            self.datacollector.collect(self)
        self.n += self.rate / 2
        if "amid" in self.when:
            self.datacollector.collect(self)
        self.n += self.rate / 2
        if "after" in self.when and self.day % self.every == 0:
            self.datacollector.collect(self)
        self.running = self.n < self.until


def counted(data, fixed=None, parameters=RATE, **options):
    simulate = lfi.mesa_simulator(Counter, fixed=fixed)
    return lfi.Problem(simulate, parameters, data, loss="mae", **options)


@pytest.mark.parametrize(
    "fixed",
    [
        {"when": ["before"]},
        {"when": ["after"]},
        {"when": ["start", "before"]},
        {"when": ["start", "before", "after"]},
        {"when": ["start", "amid", "after"]},
        {"every": 5},
    ],
)
@pytest.mark.parametrize("name", ["step", "day", "date"])
def test_a_row_gets_the_step_that_it_describes(fixed, name):
    steps, clock = np.array([5, 10, 15]), lfi.Clock("2020-02-01", "1 day")
    labels = clock.labels(16)[steps] if name == "date" else steps
    problem = counted({name: labels, "n": steps}, fixed, clock=clock if name == "date" else None)
    assert lfi.score(problem, runs=1) == 0


@pytest.mark.parametrize(
    ("fixed", "values"),
    [
        ({"when": ["before"]}, [0, 1, 2]),
        ({"when": ["before", "after"]}, [0, 1, 2]),
        ({"every": 5}, [0, 5, 10]),
    ],
)
def test_rows_without_labels_meet_the_steps_that_were_collected(fixed, values):
    assert lfi.score(counted({"n": values}, fixed), runs=1) == 0


def test_a_collection_amid_the_work_is_warned_of():
    with pytest.warns(lfi.DataWarning, match="both before and after it collects"):
        lfi.calibrate(counted({"step": [1, 2], "n": [1, 2]}, {"when": ["amid"]}), "random", 5)


@pytest.mark.parametrize("name", ["step", "day"])
def test_a_step_that_was_not_collected_is_named(name):
    with pytest.raises(lfi.ProblemError, match="at steps 0, 5"):
        lfi.score(counted({name: [0, 7], "n": [0, 7]}, {"every": 5}), runs=1)


@pytest.mark.parametrize("when", [["before"], ["start", "after"]])
def test_an_early_stop_keeps_the_final_state_and_is_mentioned(when):
    problem = counted({"step": range(6), "n": [0, 1, 2, 3, 3, 3]}, {"when": when, "until": 3})
    assert lfi.score(problem, runs=1) == 0
    assert "'n' kept its last value" in " ".join(lfi.calibrate(problem, "random", 12).notes)


def test_weekly_totals_a_share_and_values_by_step():
    parameters = {"rate": lfi.Real(0, 2, varies="time"), "share": lfi.Real(0, 1)}
    problem = counted(
        {"date": pd.to_datetime(["2020-02-07", "2020-02-14"]), "y": [1, 1]},
        parameters=parameters,
        clock=lfi.Clock("2020-02-01", "1 day"),
        observe={"y": lfi.Observe("n", over="sum", scale="share")},
    )
    run = problem.run({"rate": np.arange(14) // 13 + 0.0, "share": 0.5})
    assert problem.objective.match("y", run).tolist() == [0, 0.5]
