import gc
import random
import weakref

import mesa
import numpy as np
import pandas as pd
import pytest
from mesa import examples
from mesa.experimental.devs import ABMSimulator

import lfi
from lfi.problem.outputs import same_outputs

as_in_3_3 = pytest.mark.skipif(
    not mesa.__version__.startswith("3.3."), reason="the examples differ in each release of Mesa"
)
SMALL = {"width": 12, "height": 12}
SHIPPED = {
    "BoltzmannWealth": ({}, None),
    "Schelling": (SMALL, None),
    "VirusOnNetwork": ({"num_nodes": 60, "initial_outbreak_size": 9}, None),
    "WolfSheep": (SMALL, None),
    "PdGrid": (SMALL, None),
    "EpsteinCivilViolence": (SMALL | {"citizen_vision": 1, "cop_vision": 1}, None),
    "SugarscapeG1mt": ({"initial_population": 120}, None),
    "BoidFlockers": ({"population_size": 20}, {"heading": "average_heading"}),
    "ConwaysGameOfLife": (SMALL, {"alive": lambda m: sum(a.is_alive for a in m.agents)}),
    "MultiLevelAllianceModel": ({"n": 30}, {"agents": lambda m: len(m.agents)}),
}


class Saver(mesa.Agent):
    def __init__(self, model, rate):
        super().__init__(model)
        self.rate, self.wealth = rate, 0.0


class Savers(mesa.Model):
    """Takes no seed. ``total`` rises by the sum of the agents' rates, until it reaches ``goal``."""

    def __init__(self, rate=1.0, goal=np.inf, bonus=None, initial=True):
        super().__init__()
        self.goal, self.bonus = goal, bonus
        for _ in range(2):
            Saver(self, rate)
        reporters = {
            "total": lambda m: sum(a.wealth for a in m.agents),
            "number": "steps",
            "luck": lambda m: (
                m.random.random() + m.rng.random() + random.random() + np.random.rand()
            ),
        }
        self.datacollector = mesa.DataCollector(reporters, {"wealth": "wealth"})
        if initial:
            self.datacollector.collect(self)

    def step(self):
        for agent in self.agents:
            agent.wealth += agent.rate + (0 if self.bonus is None else self.bonus[self.steps - 1])
        self.datacollector.collect(self)
        self.running = self.datacollector.model_vars["total"][-1] < self.goal


def savers(observed, parameters=None, agents=None, **options):
    parameters = parameters or {"rate": lfi.Real(0, 2)}
    return lfi.Problem(
        lfi.mesa_simulator(Savers, **options), parameters, observed, loss="mae", agents=agents
    )


@as_in_3_3
def test_every_example_is_listed():
    assert set(SHIPPED) == set(examples.__all__)


@as_in_3_3
@pytest.mark.filterwarnings("ignore:::mesa", "ignore:::numpy")
@pytest.mark.parametrize("name", SHIPPED)
def test_mesas_examples_run_unmodified_and_follow_their_seed(name):
    fixed, reporters = SHIPPED[name]
    simulate = lfi.mesa_simulator(getattr(examples, name), 4, fixed, reporters=reporters)
    first, other, again = (simulate({}, seed) for seed in (1, 2, 1))
    assert {len(values) for values in first.values()} == {
        4 if name.startswith(("Sugar", "Multi")) else 5
    }
    assert same_outputs(first, again) and not same_outputs(first, other)


@as_in_3_3
def test_the_outputs_are_what_mesa_itself_collects_with_that_seed():
    clock = ABMSimulator()
    model = examples.WolfSheep(**SMALL, grass_regrowth_time=5, seed=7, simulator=clock)
    clock.run_for(15)  # its grass grows only on this clock
    found = lfi.mesa_simulator(examples.WolfSheep, 15, SMALL)({"grass_regrowth_time": 5}, 7)
    expected = model.datacollector.get_model_vars_dataframe()
    pd.testing.assert_frame_equal(pd.DataFrame(found), expected, check_dtype=False)


def test_a_model_without_a_seed_gets_one_and_the_global_generators_are_left_alone():
    states = random.getstate(), np.random.get_state()[1].tolist()
    first, again, other = (lfi.mesa_simulator(Savers, 3)({}, seed)["luck"] for seed in (1, 1, 2))
    assert (first == again).all() and (first != other).all()
    assert states == (random.getstate(), np.random.get_state()[1].tolist())


def test_a_model_that_stops_early_keeps_its_last_values():
    outputs = lfi.mesa_simulator(Savers, 5, {"goal": 4}, after_stop={"number": -1})({}, 0)
    assert outputs["total"].tolist() == [0, 2, 4, 4, 4, 4]
    assert outputs["number"].tolist() == [0, 1, 2, -1, -1, -1]
    settled = lfi.mesa_simulator(examples.Schelling, 30, SMALL)({"homophily": 0.0}, 0)
    assert len(settled["happy"]) == 31 and settled["happy"][1] == settled["happy"][-1] > 0


@pytest.mark.parametrize(
    ("labels", "options", "steps"),
    [
        ({}, {}, [0, 1, 2]),
        ({}, {"steps": 2}, [0, 1, 2]),
        ({}, {"steps": 3}, [1, 2, 3]),
        ({}, {"steps": 4}, [0, 1, 2, 3, 4]),
        ({"day": [0, 1, 2]}, {"steps": 3}, [0, 1, 2, 3]),
        ({"day": [1, 2, 3]}, {}, [1, 2, 3]),
        ({"year": [1990, 1991, 1992]}, {}, [0, 1, 2]),
        ({"Step": [5, 10, 15]}, {}, [5, 10, 15]),
        ({"Step": [5, 10, 15]}, {"steps": 20}, [5, 10, 15, 20]),
        ({"day": [1, 2, 3]}, {"fixed": {"initial": False}}, [1, 2, 3]),
        ({"Step": [0, 1, 2]}, {"fixed": {"initial": False}}, [1, 2, 3]),
    ],
)
def test_rows_meet_the_right_steps(labels, options, steps):
    problem = savers(labels | {"number": steps[:3]}, **options)
    assert problem.run()["number"].tolist() == steps
    assert lfi.score(problem, runs=1) == 0


@pytest.mark.parametrize("number", [7, [7]])
def test_one_number_stands_against_the_last_value(number):
    assert lfi.score(savers({"number": number}, steps=7), runs=1) == 0


def test_one_number_under_another_name_stands_against_the_last_value():
    problem = savers({"saved": 14}, steps=7).replace(observe={"saved": "total"})
    assert problem.run({"rate": 1.0})["total"] == 14
    assert lfi.score(problem, {"rate": 1.0}, runs=1) == 0


def test_values_by_time_and_agent_reach_a_model_that_takes_single_ones():
    data = {"day": [1, 2, 3], "total": [0, 0, 0], "wealth": lfi.Sample([0, 1])}
    by_time = savers(data, {"rate": lfi.Real(0, 9, varies="time")})
    assert by_time.run({"rate": [1, 2, 4]})["total"].tolist() == [2, 6, 14]
    by_agent = savers(data, {"rate": lfi.Real(0, 9, varies="agent")}, agents=[0, 1])
    assert by_agent.run({"rate": [1, 5]})["wealth"].tolist() == [3, 15]
    as_array = savers(data, {"bonus": lfi.Real(0, 9, varies="time")}, fixed={"rate": 0})
    assert as_array.run({"bonus": [1, 2, 4]})["total"].tolist() == [2, 6, 14]
    attribute = savers(data, {"wealth": lfi.Real(0, 9)}, attributes=["wealth"])
    assert attribute.run({"wealth": 9})["total"].tolist() == [20, 22, 24]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda data: savers(data, {"rat": lfi.Real(0, 1)}), "Did you mean 'rate'"),
        (lambda data: savers(data, fixed={"rate": 1}), "both fitted and fixed"),
        (lambda data: savers(data, fixed={"seed": 1}), "its own 'seed'"),
        (lambda data: savers({"total": 1}), "give mesa_simulator steps="),
        (lambda data: savers(data, after_stop={"totl": 0}), "Did you mean 'total'"),
        (lambda data: savers(data, reporters={"x": "gaol"}), "Did you mean 'goal'"),
        (lambda data: savers(data, {"x": lfi.Real(0, 1)}, attributes="x"), "neither the model"),
        (lambda data: savers(data, {"rate": lfi.Real(0, 1, varies="agent")}, [1, 2, 3]), "3 rows"),
        (lambda data: lfi.Problem(Savers, {"rate": lfi.Real(0, 1)}, data), "mesa_simulator"),
        (lambda data: lfi.mesa_simulator(Savers()), "not an instance"),
        (lambda data: lfi.mesa_simulator(examples.BoidFlockers, 1)({}, 0), "reporters="),
    ],
)
def test_mistakes_are_named(make, words):
    with pytest.raises(lfi.ProblemError, match=words):
        lfi.calibrate(make({"total": [1, 2]}), "random", 20)


def test_a_finished_model_is_freed():
    models = []
    lfi.mesa_simulator(Savers, 1, reporters={"n": lambda m: models.append(weakref.ref(m)) or 0})(
        {}, 0
    )
    gc.collect()
    assert models[0]() is None


def test_a_store_notices_another_fixed_value(tmp_path):
    lfi.calibrate(savers({"total": [0, 1, 2]}), "random", 6, store=tmp_path / "a.lfi")
    with pytest.raises(lfi.StoreError, match="simulator has changed"):
        changed = savers({"total": [0, 1, 2]}, fixed={"bonus": [1, 1]})
        lfi.calibrate(changed, "random", 9, store=tmp_path / "a.lfi")


@as_in_3_3
def test_an_examples_parameters_are_recovered_from_a_project_file(tmp_path, cli):
    fixed = {"width": 24, "height": 24}
    truth = {"density": 0.7, "minority_pc": 0.3, "homophily": 0.65}
    runs = []
    for seed in range(8):
        model = examples.Schelling(**fixed, **truth, seed=seed)
        for _ in range(6):
            model.step()
        runs.append(model.datacollector.get_model_vars_dataframe())
    (sum(runs) / len(runs)).to_csv(tmp_path / "town.csv", index_label="Step")
    (tmp_path / "project.toml").write_text(
        """
        simulator = { mesa = "mesa.examples:Schelling", fixed = { width = 24, height = 24 } }
        observed = "town.csv"
        loss = "mape"
        [parameters]
        density = { low = 0.3, high = 0.95 }
        minority_pc = { low = 0.05, high = 0.5 }
        homophily = { low = 0.1, high = 0.9 }
        """
    )
    assert cli("calibrate", tmp_path, "--budget", 70) is None
    assert lfi.load(tmp_path / "project.lfi").best == pytest.approx(truth, abs=0.06)


def test_variables_that_are_collected_by_type_of_agent():
    class Saver(mesa.Agent):
        wealth = 0

    class Heir(mesa.Agent):
        wealth = 100

    class Town(mesa.Model):
        def __init__(self, pay=1.0, seed=None):
            super().__init__(seed=seed)
            self.pay, kinds = pay, {kind: {"wealth": "wealth"} for kind in (Heir, Saver)}
            Saver(self), Heir(self), Saver(self)
            self.datacollector = mesa.DataCollector(agenttype_reporters=kinds)

        def step(self):
            for agent in self.agents:
                agent.wealth += self.pay
            self.datacollector.collect(self)

    simulate, data = lfi.mesa_simulator(Town, steps=3), {"wealth": lfi.Sample([1, 2])}
    problem = lfi.Problem(simulate, {"pay": lfi.Real(0, 3)}, data)
    assert problem.run({"pay": 2})["wealth"].tolist() == [6, 106, 6]
