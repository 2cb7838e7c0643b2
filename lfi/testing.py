"""The contract that every calibrator keeps, as checks that a plug-in's tests can run.

With pytest::

    @pytest.mark.parametrize("check", lfi.testing.CHECKS)
    def test_contract(check):
        check(MyCalibrator())
"""

import contextlib
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from . import calibration, calibrators
from .calibration import score
from .calibrators import Calibrator, Estimate, Task
from .errors import ConvergenceWarning, MethodError
from .problem import Choice, Integer, Parameter, Params, Problem, Real
from .problem.parameters import Fixed, Shares
from .result import Result

__all__ = ["CHECKS", "check_calibrator"]

_X = np.linspace(0, 1, 12)
_LINE = {"slope": Real(0, 4), "level": Real(0, 4)}
_KINDS: dict[str, Parameter] = {
    "log": Real(0.01, 10, log=True),
    "matrix": Real(0, 1, shape=(2, 2)),
    "integer": Integer(1, 5),
    "choice": Choice([0.0, 1.0, 0.5]),
    "by_time": Real(0, 1, varies="time"),
    "by_agent": Real(0, 1, varies="agent"),
    "integer_by_time": Integer(0, 3, varies="time"),
    "choice_by_agent": Choice([0.0, 1.0], varies="agent"),
    "pair_by_time": Real(0, 1, varies="time", shape=(2,)),
    "shares_by_time": Shares(3, varies="time"),
}
_BY_UNIT: dict[str, Parameter] = {
    "by_site": Real(0, 1, varies="site"),
    "by_time_and_site": Integer(0, 3, varies=("time", "site"), pooled=False),
    "by_time_and_agent": Real(0, 1, varies=("time", "agent")),
}
_TIED: dict[str, Any] = {
    "shares": Shares(3),
    "ordered": Real(0, 1, shape=(5,), ordered=True),
    "ordered_integers": Integer(0, 4, shape=(3,), ordered=True),
    "part": Real(0, 1),
    "fixed": Fixed(0.25),
}


def _require(condition: Any, message: str) -> None:
    if not condition:
        raise AssertionError(message)


def _calibrate(*args: Any, **options: Any) -> Result:
    """The checks' budgets are far too small for a posterior, and need no warning of that."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return calibration.calibrate(*args, **options)


class _Line:
    """A noisy line that counts its runs, and can fail or be interrupted."""

    def __init__(self) -> None:
        self.calls: list[Params] = []
        self.before: Callable[[Params], None] = lambda params: None

    def problem(self, parameters: dict[str, Parameter] | None = None, **options: Any) -> Problem:
        def simulate(params: Params, seed: int) -> dict[str, np.ndarray]:
            self.before(params)
            self.calls.append(params)
            rest = sum(np.mean(value) for name, value in params.items() if name not in _LINE)
            noise = np.random.default_rng(seed).normal(0, 0.02, _X.size)
            return {"y": params["level"] + params["slope"] * _X + 0.1 * rest + noise}

        return Problem(simulate, _LINE | (parameters or {}), {"y": 3.1 + 0.7 * _X}, **options)


def _same(a: Result, b: Result) -> bool:
    histories = a.history.drop(columns="seconds").equals(b.history.drop(columns="seconds"))
    return histories and all(np.array_equal(a.best[name], b.best[name]) for name in a.best)


def check_budget(calibrator: Calibrator) -> None:
    """Any budget gives an answer, and is not exceeded."""
    for budget in (4, 5, 17, 43):
        line = _Line()
        result = _calibrate(line.problem(), calibrator, budget)
        _require(len(line.calls) == result.runs <= budget, f"{len(line.calls)} runs for {budget}")
        _require(np.isfinite(result.loss), f"no loss with a budget of {budget}")


def check_seed(calibrator: Calibrator) -> None:
    """The seed, and nothing else, fixes the search."""
    first, again, other = (
        _calibrate(_Line().problem(), calibrator, 40, seed) for seed in (1, 1, 2)
    )
    _require(_same(first, again), "one seed gave two results: use only task.rng, and keep no state")
    _require(not _same(first, other), "two seeds gave the same runs")


def check_improves(calibrator: Calibrator) -> None:
    """The answer to an easy problem is far better than the start."""
    problem = _Line().problem()
    fitted, start = score(problem, _calibrate(problem, calibrator, 150).best), score(problem)
    _require(fitted < start / 2, f"the loss went from {start:.3g} only to {fitted:.3g}")


def check_parameter_kinds(calibrator: Calibrator) -> None:
    """Each kind of parameter is fitted within its bounds, or refused by name before any run."""
    _check_kinds(calibrator, _KINDS)


def check_sites(calibrator: Calibrator) -> None:
    """So is each that varies by site, or by time and by site or agent."""
    _check_kinds(calibrator, _BY_UNIT)


def _check_kinds(calibrator: Calibrator, kinds: dict[str, Parameter]) -> None:
    for name, kind in kinds.items():
        line = _Line()
        units = {"agents": pd.DataFrame({"group": [0, 1] * 3}), "clusters": "group"}
        if kind.unit == "site":
            units = {"sites": {"site": ["north", "south"]}, "by": "site"}
        problem = line.problem({name: kind}, **units)
        try:
            result = _calibrate(problem, calibrator, 30)
        except MethodError as error:
            refused = name in str(error) and not line.calls
            _require(refused, f"{name!r} was not refused by name: {error}")
            continue
        for params in [*line.calls, result.best]:
            _require(kind.contains(params[name]), f"{name!r} left its range: {params[name]}")
            shape = np.shape(params[name])
            _require(shape == problem.space.shapes[name], f"{name!r} changed shape")
        for labels in (result.regimes or {}).values():
            _require(np.shape(labels) == (problem.steps,), "regimes need one label a step")


def check_failures(calibrator: Calibrator) -> None:
    """A region in which runs fail is survived, and the answer lies outside it."""

    def fail(params: Params) -> None:
        if params["slope"] > 2.5 or params["level"] > 3.3:
            raise RuntimeError("out of range")

    line = _Line()
    line.before = fail
    result = _calibrate(line.problem(), calibrator, 80)
    _require(np.isfinite(result.loss), f"the answer {result.best} cannot be run")


def check_constraints(calibrator: Calibrator) -> None:
    """The answer meets a constraint that cuts off both the start and the best fit."""
    result = _calibrate(_Line().problem(constraints="level + slope < 3.5"), calibrator, 60)
    _require(result.best["level"] + result.best["slope"] < 3.5, f"{result.best} breaks it")


def check_ties(calibrator: Calibrator) -> None:
    """Shares, ordered values and an equality hold in every run, and a fixed value stays."""
    line = _Line()
    problem = line.problem(_TIED, constraints="level + 2 * slope == 4 + part")
    try:
        result = _calibrate(problem, calibrator, 30)
    except MethodError:
        _require(not line.calls, "tied values were refused after runs were spent")
        return
    for params in [*line.calls, result.best]:
        for name, kind in _TIED.items():
            _require(kind.contains(params[name]), f"{name!r} is not {kind.domain}: {params[name]}")
        gap = params["level"] + 2 * params["slope"] - 4 - params["part"]
        _require(abs(gap) < 1e-6, f"{params} breaks the equality")
    _require(len({params["level"] for params in line.calls}) > 2, "tied values were not searched")


def check_custom_loss(calibrator: Calibrator) -> None:
    """A loss of the user's own, negative and without data, is minimised or refused."""
    line = _Line()
    problem = line.problem().replace(
        observed=None, loss=lambda out, _: (out["y"].mean() - 1) ** 2 - 9
    )
    try:
        result = _calibrate(problem, calibrator, 100)
    except MethodError:
        _require(not line.calls, "a custom loss was refused after runs were spent")
    else:
        _require(result.loss < -8, f"the loss went from -5 only to {result.loss:.3g}")


@dataclass
class _OnSlope(Calibrator):
    name = "subset"
    inner: Calibrator

    def search(self, task: Task) -> Estimate | None:
        return self.inner.search(task.restrict(["slope"], task.start | {"level": 3.0}, 25))


def check_subset(calibrator: Calibrator) -> None:
    """On a subset of the parameters and of the budget, the rest of both is left alone."""
    line = _Line()
    result = _calibrate(line.problem(), _OnSlope(calibrator), 60, check_runs=1)
    _require(result.runs <= 26, f"{result.runs - 1} runs for 25")
    _require(all(params["level"] == 3.0 for params in line.calls), "a held parameter was changed")


def check_resume(calibrator: Calibrator) -> None:
    """An interrupted search resumes to the same result, and a larger budget builds on it."""
    line, pending = _Line(), [KeyboardInterrupt]

    def interrupt(params: Params) -> None:
        if len(line.calls) == 21 and pending:
            raise pending.pop()

    problem = line.problem()
    with tempfile.TemporaryDirectory() as folder:
        store, line.before = Path(folder) / "runs.lfi", interrupt
        with contextlib.suppress(KeyboardInterrupt):
            _calibrate(problem, calibrator, 50, store=store)
        resumed = _calibrate(problem, calibrator, 50, store=store)
        unbroken = _calibrate(_Line().problem(), calibrator, 50)
        _require(_same(resumed, unbroken), "it resumed differently")
        longer = _calibrate(problem, calibrator, 90, store=store)
        _require(resumed.runs < longer.runs <= 90, f"a budget of 90 gave {longer.runs} runs")


CHECKS = (
    check_budget,
    check_seed,
    check_improves,
    check_parameter_kinds,
    check_sites,
    check_failures,
    check_constraints,
    check_ties,
    check_custom_loss,
    check_subset,
    check_resume,
)


def check_calibrator(method: str | Calibrator) -> None:
    """Run every check; an ``AssertionError`` says which promise is broken."""
    for check in CHECKS:
        check(calibrators.get(method))
