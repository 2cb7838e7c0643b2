"""What a project file may say, and what to tell a user who wrote something else."""

import tomllib
import typing
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, ValidationError, field_validator

from ..data.tables.text import decode, read_bytes
from ..errors import ProblemError, suggest

MAX_BYTES = 10_000_000
Law = dict[str, str | float | list[float]]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class FileSpec(Section):
    path: str
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    columns: list[str] | None = None
    where: dict[str, Any] | None = None
    missing: list[str | float] | None = None
    wide: bool | None = None


class IndividualsSpec(FileSpec):
    given: list[str] | str = []
    categories: list[str] | str = []
    weights: str | None = None


class ClockSpec(Section):
    start: Any
    step: Any = 1


class ObserveSpec(Section):
    output: str | None = None
    over: str | None = None
    scale: Any = None
    delay: Any = None
    noise: str | None = None
    sd: Any = None
    label: str | None = None
    period: Any = None
    weekday: bool = False
    complete: Any = None
    out_of: Any = None


class ParameterSpec(Section):
    type: Literal["real", "integer", "choice", "shares"] | None = None
    low: float | list[Any] | None = None
    high: float | list[Any] | None = None
    log: bool = False
    options: list[Any] | None = None
    varies: Literal["time", "agent", "site"] | list[str] | None = None
    shape: list[int] | int = []
    start: Any = None
    prior: Law | list[float] | list[Law] | float | None = None
    pooled: bool = True
    path: str = "steps"
    spread: Law | None = None
    names: list[Any] | None = None
    ordered: bool = False
    shares: int | None = None
    value: Any = None


class SimulatorSpec(Section):
    """One of the first five, and the arguments of its adapter."""

    function: str | None = None
    batched: str | None = None
    mesa: str | None = None
    netlogo: str | None = None
    command: list[str | int | float] | None = None

    tensors: bool = False
    max_batch: int | None = None
    steps: int | None = None
    fixed: dict[str, Any] = {}
    attributes: list[str] = []
    reporters: dict[str, str] = {}
    after_stop: dict[str, float] = {}
    output: str | None = None
    templates: list[str] = []
    inputs: list[str] = []
    env: dict[str, str] = {}
    setup: str = "setup"
    go: str = "go"
    stop: str | None = None
    after_setup: list[str] = []
    home: str | None = None


class PredictionSpec(Section):
    """The ``[prediction]`` table: the arguments of ``prediction_range``."""

    value: str | None = None
    budget: int = 20_000
    max_loss: float | None = None
    observed_runs: float | None = None
    replications: int = 100
    search: str = "emulator"
    blocks: int | None = None


class WhatIfSpec(Section):
    """The ``[what_if]`` table: the arguments of ``what_if``."""

    value: str | None = None
    name: str | None = None
    budget: int = 400
    start: Any = None


class ScenarioSpec(Section):
    changes: Any
    start: Any = None
    end: Any = None


class RunsSpec(Section):
    """A store, or runs made elsewhere with the arguments of ``Runs``."""

    path: str
    names: dict[str, str] = {}
    values: dict[str, Any] = {}
    first_step: int | None = None


class CalibrationSpec(Section):
    """The ``[calibration]`` table. ``settings`` go to the method's constructor."""

    method: str = "auto"
    budget: int = 500
    seed: int = 0
    workers: int = 1
    timeout: float | None = None
    check_runs: int | None = None
    device: str | None = None
    cluster: str | None = None
    store: str | None = None
    start: str | None = None
    reuse: list[RunsSpec] = []
    target: float | None = None
    max_seconds: float | None = None
    callback: str | None = None
    overlap: int = 0
    recheck: bool | int = True
    settings: dict[str, Any] = {}

    @field_validator("reuse", mode="before")
    @classmethod
    def _paths_alone(cls, given: Any) -> Any:
        listed = given if isinstance(given, list) else [given]
        return [{"path": value} if isinstance(value, str) else value for value in listed]


class FitSpec(Section):
    """What the whole model and a component have in common."""

    simulator: SimulatorSpec
    observed: FileSpec | None = None
    samples: FileSpec | None = None
    individuals: dict[str, IndividualsSpec] = {}
    agents: FileSpec | None = None
    sites: FileSpec | None = None
    clusters: str | None = None
    loss: str | None = None
    summaries: str | None = None
    steps: int | None = None
    time: str | list[str] | bool | None = None
    clock: ClockSpec | None = None
    by: str | list[str] | None = None
    observe: dict[str, ObserveSpec] = {}
    after_stop: Any = None
    weights: dict[str, float] = {}
    constraints: list[str] = []

    @field_validator("observed", "samples", "agents", "sites", mode="before")
    @classmethod
    def _path_alone(cls, value: Any) -> Any:
        return {"path": value} if isinstance(value, str) else value

    @field_validator("individuals", mode="before")
    @classmethod
    def _each_path_alone(cls, value: Any) -> Any:
        return (
            {n: cls._path_alone(v) for n, v in value.items()} if isinstance(value, dict) else value
        )

    @field_validator("simulator", mode="before")
    @classmethod
    def _simulator_alone(cls, value: Any) -> Any:
        if value is False:  # all runs are made elsewhere
            return {"function": ""}
        key = "function" if isinstance(value, str) else "command"
        if key == "function" and ".nlogo" in Path(value).suffix.lower():
            key = "netlogo"
        return {key: value} if isinstance(value, str | list) else value

    @field_validator("clock", mode="before")
    @classmethod
    def _clock_off(cls, value: Any) -> Any:
        return {"start": False} if value is False else value

    @field_validator("observe", mode="before")
    @classmethod
    def _output_alone(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        return {n: {"output": v} if isinstance(v, str) else v for n, v in value.items()}

    @field_validator("constraints", mode="before")
    @classmethod
    def _constraint_alone(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value


class ComponentSpec(FitSpec):
    parameters: list[str]


class ProjectSpec(FitSpec):
    parameters: dict[str, ParameterSpec]
    name: str | None = None
    derived: dict[str, str] = {}
    components: dict[str, ComponentSpec] = {}
    calibration: CalibrationSpec = CalibrationSpec()
    prediction: PredictionSpec = PredictionSpec()
    what_if: WhatIfSpec = WhatIfSpec()
    scenarios: dict[str, ScenarioSpec] = {}

    @field_validator("parameters", mode="before")
    @classmethod
    def _value_alone(cls, given: Any) -> Any:
        """A list is left to be refused: it may as well be meant as bounds."""
        if not isinstance(given, dict):
            return given
        return {n: v if isinstance(v, dict | list) else {"value": v} for n, v in given.items()}


def parse(path: Path) -> ProjectSpec:
    text = decode(read_bytes(path, MAX_BYTES), path)
    try:
        data = _loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = "Text needs quotes, decimals a point, and a path with \\ single quotes."
        raise ProblemError(f"{path} is not valid TOML: {error}. {hint}") from None
    try:
        return ProjectSpec.model_validate(data)
    except ValidationError as error:
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        lines = dict.fromkeys(f"{path}: {_explain(fault)}" for fault in faults)
        raise ProblemError("\n".join(lines)) from None


def _loads(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:  # perhaps typed in a word processor
        return tomllib.loads(text.translate(str.maketrans("\u00a0“”‘’", " \"\"''")))


def _explain(fault: Any) -> str:
    keys = [str(key) for key in fault["loc"]]
    where = ".".join(keys)
    if fault["type"] == "missing":
        return f"{where} is missing."
    if fault["type"] != "extra_forbidden":
        rule = "Input should be a table" if fault["type"] == "model_type" else fault["msg"]
        if fault["type"] == "model_type" and keys[0] == "parameters":
            rule += " such as { low = 0, high = 1 }, or { value = [...] } to fix it"
        return f"{where}{rule.removeprefix('Input')}, got {fault['input']!r}."
    if keys[0] == "scenarios" and len(keys) == 3 and keys[-1] not in ProjectSpec.model_fields:
        return (
            f"{where} is not a setting. A scenario has changes, start and end, and a new value is "
            f"written changes = {{ {keys[-1]} = ... }}."
        )
    if len(keys) > 1 and keys[-1] in ProjectSpec.model_fields:
        return f"{where} is not a setting here. Move {keys[-1]} above the first [table]."
    if keys[-1] in CalibrationSpec.model_fields and len(keys) == 1:
        return f"{where} belongs under [calibration]."
    if keys[-1] in SimulatorSpec.model_fields and len(keys) == 1:
        return f"{where} belongs under [simulator]."
    section: Any = ProjectSpec
    for key in keys[:-1]:
        kind = section.model_fields[key].annotation if key in section.model_fields else section
        options = kind, *typing.get_args(kind)
        section = next((k for k in options if hasattr(k, "model_fields")), section)
    name = {"min": "low", "max": "high"}.get(keys[-1].lower(), keys[-1])
    return f"{where} is not a setting. {suggest(name, section.model_fields)}"
