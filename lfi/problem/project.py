"""The TOML project file that the command line reads."""

import os
import tomllib
import typing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import pandas as pd
from pydantic import BaseModel, ConfigDict, ValidationError, field_validator

from ..errors import DataError, ProblemError, suggest
from .component import Component
from .loading import NamedFunction, resolve
from .observed import Sample, plain_name
from .parameters import Choice, Integer, Parameter, Real
from .problem import Problem
from .tables import read_table
from .tables.text import decode, read_bytes


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class _File(_Section):
    path: str
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None

    def read(self, folder: Path) -> pd.DataFrame:
        return read_table(resolve(self.path, folder), **self.model_dump(exclude={"path"}))


class _Parameter(_Section):
    type: Literal["real", "integer", "choice"] | None = None
    low: float | None = None
    high: float | None = None
    log: bool = False
    options: list[Any] | None = None
    varies: Literal["time", "agent"] | None = None
    shape: list[int] | int = []
    start: Any = None
    prior: dict[str, str | float] | list[float] | None = None

    def build(self) -> Parameter:
        shared = self.model_dump(include={"varies", "shape", "start", "prior"})
        if isinstance(self.prior, dict):
            shared["prior"] = _distribution(**self.prior)
        ranged = self.low is not None or self.high is not None or self.log
        if self.options is not None and self.type in (None, "choice") and not ranged:
            return Choice(self.options, **shared)
        if (
            self.low is None
            or self.high is None
            or self.options is not None
            or self.type == "choice"
        ):
            raise ProblemError("Give either low and high, or options.")
        return (Integer if self.type == "integer" else Real)(
            self.low, self.high, log=self.log, **shared
        )


def _distribution(distribution: Any = None, **arguments: Any) -> Any:
    from scipy import stats

    laws = {
        n: d
        for n, d in vars(stats).items()
        if isinstance(d, stats.rv_continuous | stats.rv_discrete)
    }
    if distribution not in laws:
        raise ProblemError(
            f"A prior needs a distribution of scipy.stats. {suggest(distribution, laws)}"
        )
    try:
        return laws[distribution](**arguments)
    except TypeError as error:
        raise ProblemError(f"The prior {distribution!r} has other arguments: {error}.") from None


class Prediction(_Section):
    """The ``[prediction]`` table: the arguments of ``prediction_range``."""

    value: str | None = None
    budget: int = 20_000
    max_loss: float | None = None
    observed_runs: float | None = None
    replications: int = 100
    search: str = "emulator"


class Settings(_Section):
    """The ``[calibration]`` table. ``settings`` go to the method's constructor."""

    method: str = "auto"
    budget: int = 500
    seed: int = 0
    workers: int = 1
    timeout: float | None = None
    check_runs: int | None = None
    device: str = "cpu"
    store: str | None = None
    start: str | None = None
    settings: dict[str, Any] = {}


class _Fit(_Section):
    """What the whole model and a component have in common."""

    simulator: str
    observed: _File | None = None
    samples: _File | None = None
    agents: _File | None = None
    clusters: str | None = None
    loss: str | None = None
    summaries: str | None = None
    steps: int | None = None
    time: str | bool | None = None
    weights: dict[str, float] = {}
    constraints: list[str] = []

    @field_validator("observed", "samples", "agents", mode="before")
    @classmethod
    def _path_alone(cls, value: Any) -> Any:
        return {"path": value} if isinstance(value, str) else value

    def options(self, folder: Path) -> dict[str, Any]:
        """The arguments for a problem that the file gives."""
        options = self.model_dump(
            include={"clusters", "steps", "time", "weights"}, exclude_unset=True
        )
        if self.agents:
            options["agents"] = self.agents.read(folder)
        if self.loss:
            options["loss"] = (
                NamedFunction(self.loss, folder) if ":" in self.loss else self.loss.strip().lower()
            )
        if self.summaries:
            options["summaries"] = NamedFunction(self.summaries, folder)
        rules = [
            NamedFunction(rule, folder) if ".py:" in rule else rule for rule in self.constraints
        ]
        return options | {"constraints": rules, "observed": _observed(self, folder)}


class _Component(_Fit):
    parameters: list[str]


class _Project(_Fit):
    parameters: dict[str, _Parameter]
    name: str | None = None
    components: dict[str, _Component] = {}
    calibration: Settings = Settings()
    prediction: Prediction = Prediction()


@dataclass(frozen=True)
class Project:
    problem: Problem
    calibration: Settings
    store: Path
    start: Path | None
    prediction: Prediction
    folder: Path


def read_project(path: str | os.PathLike[str]) -> Project:
    """Read a project file, or the ``project.toml`` of a folder."""
    path = Path(path)
    path = path / "project.toml" if path.is_dir() else path
    spec, folder = _parse(path), path.resolve().parent
    parameters = {}
    for name, parameter in spec.parameters.items():
        try:
            parameters[name] = parameter.build()
        except ProblemError as error:
            raise ProblemError(f"{path}, parameter {name!r}: {error}") from None
    components = {
        name: Component(
            NamedFunction(part.simulator, folder), part.parameters, **part.options(folder)
        )
        for name, part in spec.components.items()
    }
    simulate, settings = NamedFunction(spec.simulator, folder), spec.calibration
    problem = Problem(
        simulate, parameters, components=components, name=spec.name, **spec.options(folder)
    )
    start = resolve(settings.start, folder) if settings.start else None
    return Project(
        problem,
        settings,
        resolve(settings.store or f"{path.stem}.lfi", folder),
        start,
        spec.prediction,
        folder,
    )


def _observed(spec: _Fit, folder: Path) -> Any:
    series = spec.observed.read(folder) if spec.observed else None
    if spec.samples is None:
        return series
    samples = {str(name): Sample(column) for name, column in spec.samples.read(folder).items()}
    columns = {} if series is None else dict(series.items())
    for name in set(map(plain_name, columns)) & set(map(plain_name, samples)):
        raise DataError(f"{name!r} is both in the observed file and in the samples file.")
    return columns | samples


def _parse(path: Path) -> _Project:
    text = decode(read_bytes(path), path)
    try:
        data = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = "Text needs straight quotes, decimals a point, and a path with \\ single quotes."
        raise ProblemError(f"{path} is not valid TOML: {error}. {hint}") from None
    try:
        return _Project.model_validate(data)
    except ValidationError as error:
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise ProblemError("\n".join(f"{path}: {_explain(fault)}" for fault in faults)) from None


def _explain(fault: Any) -> str:
    keys = [str(key) for key in fault["loc"]]
    where = ".".join(keys)
    if fault["type"] == "missing":
        return f"{where} is missing."
    if fault["type"] != "extra_forbidden":
        rule = "Input should be a table" if fault["type"] == "model_type" else fault["msg"]
        return f"{where}{rule.removeprefix('Input')}, got {fault['input']!r}."
    if len(keys) > 1 and keys[-1] in _Project.model_fields:
        return f"{where} is not a setting here. Move {keys[-1]} above the first [table]."
    if keys[-1] in Settings.model_fields and len(keys) == 1:
        return f"{where} belongs under [calibration]."
    section: Any = _Project
    for key in keys[:-1]:
        kind = section.model_fields[key].annotation if key in section.model_fields else section
        section = next(
            (k for k in (kind, *typing.get_args(kind)) if hasattr(k, "model_fields")), section
        )
    return f"{where} is not a setting. {suggest(keys[-1], section.model_fields)}"
