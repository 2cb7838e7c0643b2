"""From a project file to a problem."""

import inspect
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ..data.individuals import needed
from ..data.names import plain_name
from ..errors import DataError, LfiError, ProblemError, suggest
from ..problem import (
    Choice,
    Clock,
    Component,
    Individuals,
    Integer,
    Observe,
    Problem,
    Real,
    Sample,
    Shares,
    read_table,
)
from ..problem.loading import NamedFunction, resolve
from ..problem.simulator import Adapter, is_mesa_model
from ..reuse.imported import ImportedRuns
from ..simulators import batched_simulator, command_simulator, mesa_simulator, netlogo_simulator
from .schema import (
    CalibrationSpec,
    FileSpec,
    FitSpec,
    ParameterSpec,
    PredictionSpec,
    ScenarioSpec,
    SimulatorSpec,
    WhatIfSpec,
    parse,
)

_ADAPTERS: dict[str, Callable[..., Any]] = {
    "function": lambda function: function,
    "batched": batched_simulator,
    "mesa": mesa_simulator,
    "netlogo": netlogo_simulator,
    "command": command_simulator,
}


@dataclass(frozen=True)
class Project:
    problem: Problem
    calibration: CalibrationSpec
    prediction: PredictionSpec
    store: Path
    start: Path | None
    folder: Path
    what_if: WhatIfSpec
    scenarios: dict[str, ScenarioSpec]

    @property
    def reuse(self) -> list[Path | ImportedRuns]:
        sources: list[Path | ImportedRuns] = []
        for spec in self.calibration.reuse:
            path = resolve(spec.path, self.folder)
            options = spec.model_dump(exclude={"path"}, exclude_unset=True)
            sources.append(ImportedRuns(path, **options) if options else path)
        return sources

    @property
    def callback(self) -> NamedFunction | None:
        named = self.calibration.callback
        return NamedFunction(named, self.folder) if named else None


def read_project(path: str | os.PathLike[str]) -> Project:
    """Read a project file, or the ``project.toml`` of a folder."""
    path = Path(path)
    path = path / "project.toml" if path.is_dir() else path
    spec, folder = parse(path), path.resolve().parent
    parameters = {}
    for name, parameter in spec.parameters.items():
        try:
            parameters[name] = _parameter(parameter)
        except ProblemError as error:
            raise ProblemError(f"{path}, parameter {name!r}: {error}") from None
    components = {
        name: Component(parameters=part.parameters, **_fit(part, folder))
        for name, part in spec.components.items()
    }
    problem = Problem(
        parameters=parameters,
        components=components,
        name=spec.name,
        derived={name: rule_from(rule, folder) for name, rule in spec.derived.items()},
        **_fit(spec, folder),
    )
    settings = spec.calibration
    if settings.cluster and settings.cluster.endswith(".json"):
        settings.cluster = str(resolve(settings.cluster, folder))
    store = resolve(settings.store or f"{path.stem}.lfi", folder)
    start = resolve(settings.start, folder) if settings.start else None
    return Project(
        problem, settings, spec.prediction, store, start, folder, spec.what_if, spec.scenarios
    )


def rule_from(text: str, folder: Path) -> Any:
    """Text as it is, or the function that ``file.py:name`` names."""
    return NamedFunction(text, folder) if ".py:" in text else text


def _fit(spec: FitSpec, folder: Path) -> dict[str, Any]:
    """The arguments that a problem and a component share."""
    plain = {"clusters", "steps", "time", "weights", "by", "after_stop"}
    options = spec.model_dump(include=plain, exclude_unset=True)
    if spec.clock:
        options["clock"] = spec.clock.start is not False and Clock(**spec.clock.model_dump())
    for name, rule in spec.observe.items():
        try:
            options.setdefault("observe", {})[name] = Observe(**rule.model_dump())
        except ProblemError as error:
            raise ProblemError(f"observe.{name}: {error}") from None
    if spec.agents:
        options["agents"] = _table(spec.agents, folder, wide=False)
    if spec.sites:
        options["sites"] = _table(spec.sites, folder, wide=False)
    if spec.loss:
        custom = ":" in spec.loss
        options["loss"] = NamedFunction(spec.loss, folder) if custom else spec.loss.strip().lower()
    if spec.summaries:
        options["summaries"] = NamedFunction(spec.summaries, folder)
    return options | {
        "constraints": [rule_from(rule, folder) for rule in spec.constraints],
        "observed": _observed(spec, folder),
        "simulate": _simulator(spec.simulator, folder),
    }


def _simulator(spec: SimulatorSpec, folder: Path) -> Any:
    options = spec.model_dump(exclude_unset=True)
    if len(kinds := [kind for kind in _ADAPTERS if kind in options]) != 1:
        raise ProblemError(f"[simulator] needs exactly one of {', '.join(_ADAPTERS)}.")
    kind, source = kinds[0], options.pop(kinds[0])
    if source == "" and not options:
        return None
    if kind == "command":
        options["folder"] = folder
    elif kind == "netlogo":
        source = resolve(source, folder)
    else:
        source = NamedFunction(source, folder)
        kind = "mesa" if is_mesa_model(source.__wrapped__) else kind
        source = source.__wrapped__ if isinstance(source.__wrapped__, Adapter) else source
    taken = [name for name in inspect.signature(_ADAPTERS[kind]).parameters if name != "folder"][1:]
    for name in sorted(options.keys() - {*taken, "folder"}):
        hint = f"It takes {', '.join(taken) or 'no settings'}."
        if name == "steps":
            hint = "Move steps above the first [table]."
        raise ProblemError(f"simulator.{name} is no setting of a {kind} simulator. {hint}")
    if "home" in options:
        options["home"] = resolve(options["home"], folder)
    if "reporters" in options and kind == "mesa":
        options["reporters"] = {n: rule_from(text, folder) for n, text in spec.reporters.items()}
    for key in options.keys() & {"templates", "inputs"}:
        options[key] = [resolve(path, folder) for path in options[key]]
    return _ADAPTERS[kind](source, **options)


def _table(spec: FileSpec, folder: Path, **defaults: Any) -> pd.DataFrame:
    given = spec.model_dump(exclude={"path", "given", "weights", "categories"}, exclude_none=True)
    return read_table(resolve(spec.path, folder), **(defaults | given))


def _observed(spec: FitSpec, folder: Path) -> Any:
    series = _table(spec.observed, folder) if spec.observed else None
    apart: dict[str, Any] = {}
    if spec.samples:
        apart = {str(n): Sample(c) for n, c in _table(spec.samples, folder, wide=False).items()}
    for name, survey in spec.individuals.items():
        try:
            kept = {"columns": needed(survey.given, survey.weights, survey.columns)}
            table = _table(survey.model_copy(update=kept), folder, wide=False)
            options = survey.given, survey.weights, survey.columns, survey.categories
            apart[name] = Individuals(table, *options)
        except LfiError as error:
            raise type(error)(f"individuals.{name}: {error}") from None
    if not apart:
        return series
    columns = {} if series is None else dict(series.items())
    for name in set(map(plain_name, columns)) & set(map(plain_name, apart)):
        raise DataError(f"{name!r} is in the observed file, and also a sample or individuals.")
    return columns | apart


def _parameter(spec: ParameterSpec) -> Any:
    given = spec.model_fields_set
    if "value" in given:
        if len(given) > 1:
            raise ProblemError("A fixed value takes no other setting.")
        return spec.value
    shared = spec.model_dump(
        include={"varies", "shape", "start", "prior", "pooled", "path", "names"}
    )
    if "shares" in given or spec.type == "shares":
        others = given - {"shares", "type", *shared}
        if spec.shares is None or others or spec.type not in (None, "shares"):
            raise ProblemError("Shares are written { shares = 4 }, with no bounds or options.")
        return Shares(spec.shares, **shared)
    if isinstance(spec.prior, dict):
        shared["prior"] = _distribution(**spec.prior)
    elif isinstance(spec.prior, list):
        shared["prior"] = [_distribution(**p) if isinstance(p, dict) else p for p in spec.prior]
    if spec.spread is not None:
        shared["spread"] = _distribution(**spec.spread)
    ranged = spec.low is not None or spec.high is not None or spec.log or spec.ordered
    if spec.options is not None and spec.type in (None, "choice") and not ranged:
        return Choice(spec.options, **shared)
    if spec.low is None or spec.high is None or spec.options is not None or spec.type == "choice":
        raise ProblemError("Give either low and high, or options.")
    return (Integer if spec.type == "integer" else Real)(
        spec.low, spec.high, log=spec.log, ordered=spec.ordered, **shared
    )


def _distribution(distribution: Any = None, **arguments: Any) -> Any:
    from scipy import stats

    kinds = stats.rv_continuous | stats.rv_discrete
    laws = {name: law for name, law in vars(stats).items() if isinstance(law, kinds)}
    if distribution not in laws:
        raise ProblemError(
            f"A prior needs a distribution of scipy.stats. {suggest(distribution, laws)}"
        )
    try:
        return laws[distribution](**arguments)
    except TypeError as error:
        raise ProblemError(f"The prior {distribution!r} has other arguments: {error}.") from None
