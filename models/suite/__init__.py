"""The benchmark problems, as ``lfi.suite`` gives them. Each seed gets a data set of its own."""

from collections.abc import Callable
from functools import partial

import lfi

from . import harder, held_out, synthetic
from .exact import HELD_OUT, TUNED_ON
from .shapes import HELD_OUT_SHAPES, SHAPES

EXACT = TUNED_ON | HELD_OUT | SHAPES | HELD_OUT_SHAPES
FIRST_DATA_SEED = 10**6
FIRST_DATA_SET = 10  # of a known posterior; bayes was tuned on those before
SYNTHETIC: dict[str, Callable[[], lfi.Problem]] = {
    "wealth": partial(lfi.example, "wealth"),
    "epidemic": partial(lfi.example, "epidemic"),
    "predators": synthetic.predators,
    "cascade": synthetic.cascade,
    "age_groups": synthetic.age_groups,
    "brands": harder.brands,
    "commuters": harder.commuters,
    "seir": harder.seir,
    "sharp": harder.sharp,
    "counted": harder.counted,
    "wards": harder.wards,
    "species": harder.species,
    "jobs": harder.jobs,
    "fishery": held_out.fishery,
    "migration": held_out.migration,
    "warehouse": held_out.warehouse,
}


def losses() -> dict[str, lfi.Case]:
    """Models with known parameters, to be fitted by MAPE, and Dallas, which has one history."""
    cases = {name: lfi.Case(partial(_redrawn, make)) for name, make in SYNTHETIC.items()}
    return cases | {"dallas": lfi.Case(lambda seed: lfi.example("housing").replace(loss="mape"))}


def _redrawn(make: Callable[[], lfi.Problem], seed: int) -> lfi.Problem:
    problem = make()
    run = problem.run(problem.truth, FIRST_DATA_SEED + seed)
    return problem.replace(observed={name: run[name] for name in problem.observed}, loss="mape")


def posteriors() -> dict[str, lfi.Case]:
    """Models whose exact posterior is the reference."""
    return {name: lfi.Case(partial(_problem, name), partial(_exact, name)) for name in EXACT}


def _problem(name: str, seed: int) -> lfi.Problem:
    case = EXACT[name]
    return case.problem(case.data(FIRST_DATA_SET + seed), truth=case.truth, name=name)


def _exact(name: str, seed: int) -> dict:
    case = EXACT[name]
    return case.posterior(case.data(FIRST_DATA_SET + seed), 600)
