"""What differs between releases of Mesa: seeding, the list of agents, and event clocks."""

import itertools
import sys
from collections.abc import Callable
from typing import Any

import mesa

from ..errors import ProblemError

MAJOR = int(mesa.__version__.partition(".")[0])


def require_known() -> None:
    if MAJOR > 3:
        raise ProblemError(
            f"lfi runs models of Mesa up to 3, and this is Mesa {mesa.__version__}. Install "
            "'mesa<4', or call the model from a function simulate(params, seed)."
        )


def seeded(model: type, seed: int) -> type:
    """The class with a seed on the way to Mesa's own code, which many never pass on."""

    class Before3(mesa.Model):
        def __new__(cls, *args: Any, **options: Any) -> Any:
            return super().__new__(cls, *args, **options | {"seed": seed})

    class From3(mesa.Model):
        def __init__(self, *args: Any, **options: Any) -> None:
            options.pop("seed", None)
            if is_scenario(scenario := options.get("scenario")):
                vars(scenario)["rng"] = seed
            super().__init__(*args, **options | {"rng": seed})
            self._seed = seed

    return above(model, Before3 if MAJOR < 3 else From3)


def above(model: type, base: type) -> type:
    """The class, with ``base`` between it and Mesa's own."""
    return type(model.__name__, (model, base), {"__module__": model.__module__})


def is_scenario(value: Any) -> bool:
    scenarios = sys.modules.get("mesa.experimental.scenarios")  # Mesa loads it, if it has it
    return scenarios is not None and isinstance(value, scenarios.Scenario)


def agents_of(model: Any) -> list[Any]:
    """Before Mesa 3, only its schedulers may know a model's agents."""
    if MAJOR >= 3:
        return list(model.agents)
    from mesa.time import BaseScheduler

    groups = [value.agents for value in vars(model).values() if isinstance(value, BaseScheduler)]
    listed = getattr(model, "agents", None) or ()
    if isinstance(listed, dict):
        listed = listed.values()
    listed = listed if hasattr(listed, "__iter__") else ()
    return list({id(agent): agent for agent in itertools.chain(listed, *groups)}.values())


def in_order_of_creation(agents: list[Any]) -> list[Any]:
    """Before Mesa 3 an id may be anything, and then says nothing of that order."""
    numbered = all(isinstance(getattr(agent, "unique_id", None), int) for agent in agents)
    return sorted(agents, key=lambda agent: agent.unique_id) if numbered else agents


def new_clock() -> Any:
    try:
        from mesa.experimental.devs import ABMSimulator
    except ImportError:
        return None
    return ABMSimulator()


def stepper(model: Any, clock: Any) -> Callable[[], Any]:
    """What advances a model by a step, with the events that it has scheduled."""
    devs = sys.modules.get("mesa.experimental.devs")
    if devs and clock is None:
        clocks = (value for value in vars(model).values() if isinstance(value, devs.ABMSimulator))
        clock = next((value for value in clocks if value.model is model), None)
    if devs is None or not hasattr(clock, "run_until"):
        return model.step
    if clock.model is None:
        clock.setup(model)
    if not isinstance(clock, devs.ABMSimulator) or "time" not in vars(clock):
        return lambda: clock.run_for(1)
    # In Mesa 2 and early releases of 3, run_for(1) makes the first step but stays at time 0.
    calls = itertools.count()
    return lambda: clock.run_until(clock.time + 1) if next(calls) else clock.run_for(1)


def forget(kind: type) -> None:
    """From 3.0 to 3.3, Mesa keeps every model alive as a key to the count of its agents."""
    counters = getattr(mesa.Agent, "_ids", {})
    for key in [key for key in list(counters) if isinstance(key, kind)]:
        del counters[key]
