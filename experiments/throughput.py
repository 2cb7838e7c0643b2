"""The bundled models' agent-steps a second, and the compiled word of mouth against Mesa's."""

import time

import pandas as pd

import lfi
from lfi_models import adoption, airline, epidemic, land_use, word_of_mouth

from .options import DEVICE, words
from .tables import markdown

# Agents that act in a run, times the steps in which they do.
AGENT_STEPS = {
    "wealth": ("100 agents × 50 steps", 100 * 50),
    "epidemic": ("300,000 people × 60 days", 300_000 * epidemic.STEPS),
    "housing": ("30,000 households × 72 months", 30_000 * 72),
    "word_of_mouth": ("500 consumers × 364 days", 500 * 7 * word_of_mouth.model.WEEKS),
    "airline": (
        "arriving customers",
        airline.decomposed.TRUTH["arrivals"].sum()
        * airline.decomposed.FLIGHTS
        * (airline.decomposed.WARM_UP + airline.decomposed.DEPARTURES),
    ),
    "land_use": ("households that settle", land_use.scenario.TRUTH["households"]),
    "adoption": (
        "20,000 households × 40 steps",
        adoption.model.HOUSEHOLDS * adoption.scenario.STEPS,
    ),
}


def seconds_a_run(problem: lfi.Problem, runs: int = 32, device: str | None = None) -> float:
    """The quickest of three batches at the true parameters, after one that compiles."""
    simulator, times = problem.simulator.on(device), []
    for _ in range(4):
        began = time.perf_counter()
        simulator.many([problem.truth or problem.start] * runs, range(runs))
        times.append((time.perf_counter() - began) / runs)
    return min(times[1:])


def models(device: str | None) -> None:
    rows = []
    for name, (what, count) in AGENT_STEPS.items():
        taken = seconds_a_run(lfi.example(name), device=device)
        rows.append((name, what, 1e3 * taken, count / taken / 1e6))
    columns = ["model", "agent-steps", "ms a run", "million a second"]
    print(markdown(pd.DataFrame(rows, columns=columns).set_index("model")), flush=True)


def against_mesa() -> None:
    from .word_of_mouth_mesa import WordOfMouth

    compiled = lfi.example("word_of_mouth")
    by_agent = compiled.replace(simulate=lfi.mesa_simulator(WordOfMouth))
    fast, slow = seconds_a_run(compiled), seconds_a_run(by_agent, 8)
    print(f"compiled {fast * 1e3:.2f} ms, Mesa {slow * 1e3:.0f} ms: {slow / fast:.0f}x")
    found = lfi.validation.dock(by_agent, word_of_mouth.simulate, compiled.truth, runs=500)
    print(found.table.to_string())


if __name__ == "__main__":
    words(__doc__)
    models(DEVICE)
    against_mesa()
