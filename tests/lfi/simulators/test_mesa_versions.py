"""The conventions of each release of Mesa. ``make mesa`` runs these under several."""

import random
import sys

import mesa
import pytest
from mesa.datacollection import DataCollector

import lfi
from lfi.problem.loading import load_object
from lfi.problem.outputs import same_outputs

VERSION = tuple(map(int, mesa.__version__.split(".")[:2]))
before_3 = pytest.mark.skipif(VERSION >= (3, 0), reason="for Mesa 2 and earlier")
from_3_5 = pytest.mark.skipif(VERSION < (3, 5), reason="Mesa 3.5 brings scenarios")
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
DAYS = {"day": [1, 2, 3]}
RATE = {"rate": lfi.Real(0, 9)}


def problem(model, parameters=RATE, data=None, agents=None, **options):
    simulate = lfi.mesa_simulator(model, **options)
    data = data or DAYS | {"total": [0, 0, 0]}
    return lfi.Problem(simulate, parameters, data, loss="mae", agents=agents)


def follows_its_seed(model, **fixed):
    first, again, other = (lfi.mesa_simulator(model, 2, fixed)({}, seed) for seed in (1, 1, 2))
    return same_outputs(first, again) and not same_outputs(first, other)


class Saver(mesa.Agent):
    def __init__(self, key, model, rate):
        super().__init__(key, model)
        self.rate, self.wealth = rate, 0.0

    def step(self):
        self.wealth += self.rate


class Tutorial(mesa.Model):
    """As Mesa 2's tutorial has it: no call of Mesa's constructor, and a collection first."""

    def __init__(self, rate=1.0, keys=(0, 1)):
        from mesa.time import RandomActivation

        self.schedule, self.day = RandomActivation(self), 0
        for key in keys:
            self.schedule.add(Saver(key, self, rate))
        reporters = {
            "total": lambda m: sum(a.wealth for a in m.schedule.agents),
            "luck": lambda m: m.random.random(),
        }
        self.datacollector = DataCollector(reporters, {"wealth": "wealth"})

    def step(self):
        self.day += 1
        self.datacollector.collect(self)
        self.schedule.step()


@before_3
def test_a_model_of_mesa_2_gives_what_it_gives_by_itself_with_that_seed():
    model = Tutorial.__new__(Tutorial, seed=7)
    model.__init__(2.0)
    for _ in range(4):
        model.step()
    found = lfi.mesa_simulator(Tutorial, 4)({"rate": 2.0}, 7)
    assert {name: list(values) for name, values in found.items()} == model.datacollector.model_vars
    assert follows_its_seed(Tutorial)


@before_3
@pytest.mark.parametrize("keys", [(0, 1), ((5, 5), (0, 0)), ("b", 1)])
def test_values_reach_the_agents_of_a_schedule(keys):
    fixed = {"keys": keys}
    by_time = problem(Tutorial, {"rate": lfi.Real(0, 9, varies="time")}, fixed=fixed)
    run = by_time.run({"rate": [1, 2, 4]})
    assert run["total"].tolist() == [2, 6, 14] and not run.remarks
    data = DAYS | {"total": [0, 0, 0], "wealth": lfi.Sample([0, 1])}
    by_agent = problem(
        Tutorial,
        {"rate": lfi.Real(0, 9, varies="agent")},
        data,
        [0, 1],
        fixed=fixed,
        reporters={
            "first": lambda m: [a.rate for a in m.schedule.agents if a.unique_id == keys[0]]
        },
    )
    run = by_agent.run({"rate": [1, 5]})
    assert sorted(run["wealth"]) == [3, 15] and (run["first"] == 1).all()


class Base(mesa.Model):
    def __init__(self, rate=1.0, **options):
        super().__init__(**options)
        self.total, self.gain = 0.0, rate
        self.datacollector = DataCollector({"total": "total", "luck": lambda m: m.random.random()})
        self.datacollector.collect(self)

    def step(self):
        self.total += self.gain
        self.datacollector.collect(self)


def test_a_seed_of_another_name_is_given_unless_it_is_fixed():
    class Reseeds(Base):
        def __init__(self, random_seed=None, random_state=False):
            assert random_state is False
            super().__init__()
            self.random = random.Random(random_seed)
            self.datacollector.model_vars["luck"][0] = 0

    assert follows_its_seed(Reseeds) and not follows_its_seed(Reseeds, random_seed=3)


def test_an_argument_called_scenario_may_be_text():
    class Policy(Base):
        def __init__(self, scenario, rate=1.0):
            super().__init__(rate * {"low": 1, "high": 2}[scenario])

    fitted = problem(Policy, RATE | {"scenario": lfi.Choice(["low", "high"])})
    assert fitted.run({"rate": 1, "scenario": "high"})["total"].tolist() == [2, 4, 6]
    assert problem(Policy, fixed={"scenario": "low"}).run({"rate": 1})["total"][-1] == 3
    with pytest.raises(lfi.ProblemError, match="needs 'scenario'"):
        problem(Policy)


@pytest.mark.skipif(VERSION < (2, 3), reason="Mesa 2.3 brings event clocks")
@pytest.mark.parametrize("way", ["given", "set up", "own"])
def test_scheduled_events_happen(way):
    from mesa.experimental.devs import ABMSimulator

    class Own(Base):
        def __init__(self, rate=1.0):
            self.start(rate, ABMSimulator())

        def start(self, rate, clock):
            Base.__init__(self, rate)
            self.clock = clock
            if way != "given":
                clock.setup(self)

        def step(self):
            if not self.total:
                self.clock.schedule_event_relative(self.double, 1)
            super().step()

        def double(self):
            self.gain *= 2

    class Given(Own):
        def __init__(self, rate=1.0, simulator=None):
            self.start(rate, simulator)

    run = problem(Own if way == "own" else Given).run({"rate": 1})
    assert run["total"].tolist() == [1, 2, 4]


def scenario_models():
    from mesa.experimental.scenarios import Scenario

    class Typed(Scenario):
        rate: float = 1.0
        factor: float = 1.0

    class Untyped(Scenario):
        rate, factor = 1.0, 3.0

    class Built(Scenario):
        def __init__(self, rate=1.0, factor=3.0, rng=None):
            super().__init__(rate=rate, factor=factor, derived=rate * factor, rng=rng)

    def inside(default):
        class Model(Base):
            def __init__(self, scenario=None):
                scenario = scenario or default()
                super().__init__(scenario.rate * scenario.factor, scenario=scenario)

        return Model

    class AsDefault(Base):
        def __init__(self, scenario=Scenario(rate=1.0, factor=3.0)):  # noqa: B008
            super().__init__(scenario.rate * scenario.factor, scenario=scenario)

    class Required(Base):
        def __init__(self, scenario):
            super().__init__(scenario=scenario)
            self.gain = self.scenario.rate * 3

    class OfArguments(Base):
        def __init__(self, rate=1.0):
            super().__init__(rate * 3, scenario=Scenario(rate=rate))

    return {
        "plain": inside(lambda: Scenario(rate=1.0, factor=3.0, rng=42)),
        "typed": inside(lambda: Typed(factor=3.0)),
        "untyped": inside(Untyped),
        "built": inside(Built),
        "as default": AsDefault,
        "required": Required,
        "of arguments": OfArguments,
    }


@from_3_5
@pytest.mark.parametrize(
    "way", ["plain", "typed", "untyped", "built", "as default", "required", "of arguments"]
)
def test_parameters_reach_a_scenario_and_its_other_values_stay(way):
    model = scenario_models()[way]
    assert problem(model).run({"rate": 2})["total"].tolist() == [6, 12, 18]
    assert follows_its_seed(model, rate=1.0)
    if way != "required":
        with pytest.raises(lfi.ProblemError, match="Did you mean 'rate'"):
            problem(model, {"rat": lfi.Real(0, 1)})


@from_3_5
def test_a_scenario_may_be_fixed_and_read_at_every_step():
    from mesa.experimental.scenarios import Scenario

    class Reads(Base):
        def __init__(self, scenario=None):
            super().__init__(scenario=scenario)

        def step(self):
            self.gain = self.scenario.rate * self.scenario.factor
            super().step()

    by_time, fixed = {"rate": lfi.Real(0, 9, varies="time")}, Scenario(rate=1.0, factor=2.0)
    read = problem(Reads, by_time, fixed={"scenario": fixed}, attributes=["rate"])
    assert read.run({"rate": [1, 2, 4]})["total"].tolist() == [2, 6, 14] and fixed.rate == 1
    with pytest.raises(lfi.ProblemError, match="read it from the scenario"):
        problem(Reads, by_time, fixed={"scenario": fixed}).run()


@from_3_5
def test_the_examples_of_mesa_3_5_give_what_they_give_by_themselves():
    from mesa.examples.advanced.wolf_sheep.model import WolfSheep, WolfSheepScenario

    model = WolfSheep(WolfSheepScenario(initial_sheep=33, grass_regrowth_time=3, rng=5))
    model.run_for(6)
    found = lfi.mesa_simulator(WolfSheep, 6, {"grass_regrowth_time": 3})({"initial_sheep": 33}, 5)
    assert {name: list(values) for name, values in found.items()} == model.datacollector.model_vars


@pytest.mark.parametrize(
    ("line", "marked"),
    [("from .agents import", True), ("from .agents import", False), ("from town.agents import", 0)],
)
def test_a_file_within_a_package_is_loaded(tmp_path, monkeypatch, line, marked):
    monkeypatch.setattr(sys, "path", [*sys.path])
    (package := tmp_path / "town" / "town").mkdir(parents=True)
    (package / "agents.py").write_text("COUNT = 3")
    (package / "model.py").write_text(f"{line} COUNT\ndef count(): return COUNT")
    if marked:
        (package / "__init__.py").touch()
    try:
        assert load_object("town/town/model.py:count", tmp_path)() == 3
    finally:
        for name in [name for name in sys.modules if name.partition(".")[0] == "town"]:
            del sys.modules[name]


def test_a_folder_may_be_called_mesa(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    (tmp_path / "mesa").mkdir()
    (tmp_path / "mesa" / "own_model.py").write_text("from mesa.model import Model")
    assert load_object("own_model.py:Model", tmp_path / "mesa") is mesa.Model
