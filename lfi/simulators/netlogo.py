"""NetLogo models, as they are."""

import contextlib
import dataclasses
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..data.names import as_list, find_name
from ..data.tables.text import read_bytes
from ..errors import (
    DataError,
    ProblemError,
    SimulatorError,
    as_dict,
    must_be,
    suggest,
    whole_number,
)
from ..problem import Choice, Params
from ..problem.outputs import Outputs
from ..problem.simulator import Adapter, Outline
from ..problem.time.steps import StepRows
from .behaviorspace import by_tick, runtime_error
from .netlogo_experiment import (
    BEGUN,
    CAUGHT,
    ENDED,
    FINISHED,
    NAME,
    Experiment,
    caught,
    heading,
    literal,
)
from .netlogo_install import Install
from .netlogo_model import ModelFile
from .printed import read_printed
from .process import failure, run_folder, run_program


def netlogo_simulator(
    model: str | os.PathLike[str],
    steps: int | None = None,
    fixed: Mapping[str, Any] | None = None,
    *,
    reporters: Mapping[str, str] | None = None,
    setup: str = "setup",
    go: str = "go",
    stop: str | None = None,
    after_setup: Sequence[str] = (),
    after_stop: Mapping[str, float] | None = None,
    home: str | os.PathLike[str] | None = None,
) -> Callable[..., Any]:
    """A simulator from a model of NetLogo 6 or 7. Each run is a headless experiment that it writes.

    Parameters are named as the model's sliders, switches, choosers and input boxes.

    Args:
        model: A ``.nlogo`` or ``.nlogox`` file.
        steps: How many steps to run; by default enough to cover the problem's.
        fixed: Values for other variables. The rest stay as the model was saved.
        reporters: NetLogo's code for each output. A column of the data needs none if it is named
            as a global, a reporter or a count such as ``count sheep``.
        setup: The commands that begin a run.
        go: Those of one step.
        stop: A condition that ends a run early.
        after_setup: Variables of the model's code, which are set once ``setup`` has run.
        after_stop: Values for some outputs once a run has stopped. The others keep their last.
        home: NetLogo's folder or launcher; by default ``NETLOGO_HOME``, or where it is found.
    """
    fixed, reporters = as_dict("fixed", fixed), as_dict("reporters", reporters)
    after_stop = as_dict("after_stop", after_stop)
    for code in (setup, go, stop or "stop", *reporters.values()):
        if not isinstance(code, str) or not code.strip():
            raise must_be("Each of setup, go, stop and reporters", "NetLogo's code, as text", code)
    if "stop" in re.split(r"[\s\[\]]", f"{setup} {go}".lower()):  # it would look like an error
        raise ProblemError(
            "setup and go cannot hold a stop of their own. Give a condition in stop=."
        )
    file = ModelFile.read(Path(model).expanduser().resolve())
    install = Install.find(None if home is None else Path(home).expanduser())
    if install.major < 7 and "nlogox" in file.path.suffix.lower():
        raise ProblemError(f"{file.path.name} needs NetLogo 7, and this is {install.version}.")
    return _NetLogo(
        file,
        install,
        None if steps is None else whole_number("steps", steps),
        fixed,
        {name: code.strip() for name, code in reporters.items()},
        setup,
        go,
        stop,
        as_list(after_setup),
        after_stop,
    )


@dataclass(eq=False)
class _NetLogo(Adapter):
    file: ModelFile
    install: Install
    steps: int | None
    fixed: dict[str, Any]
    reporters: dict[str, str]
    setup: str
    go: str
    stop: str | None
    after_setup: list[str]
    after_stop: dict[str, float]

    external = True

    def identity(self) -> list[Any]:
        model = read_bytes(self.file.path), self.file.code, self.install.version
        commands = self.reporters, self.setup, self.go, self.stop
        return [*model, *commands, self.steps, self.fixed, self.after_setup, self.after_stop]

    def takes_steps(self) -> bool:
        return not self.steps

    def counts_steps(self) -> bool:
        return True

    def _check(self, outline: Outline) -> None:
        self._limit(outline.steps)
        self._metrics()
        if not outline.parameters:
            return
        self._variables(outline.parameters)
        for name in set(self.after_setup) - {*outline.parameters, *self.fixed}:
            hint = suggest(name, [*outline.parameters, *self.fixed])
            raise ProblemError(f"after_setup names {name!r}, which is not fitted or fixed. {hint}")
        options = {n: k.options for n, k in outline.parameters.items() if isinstance(k, Choice)}
        for name, value in (self.fixed | options).items():
            try:
                literal(value)
            except TypeError as error:
                raise ProblemError(f"NetLogo cannot be given {name!r}: {error}.") from None

    def _variables(self, fitted: Mapping[str, Any]) -> dict[str, str]:
        """The model's name for each value that it is given."""
        known = dict.fromkeys([*self.file.owners, *self.file.settings])
        variables: dict[str, str] = {}
        for name in [*self.fixed, *fitted]:
            variable = find_name(name, known)
            if variable is None and name in self._outline.observing:
                continue
            if variable is None:
                raise ProblemError(
                    f"{self.file.path.name} has no variable {name!r}. {suggest(name, known)}"
                )
            if variable in variables.values():
                raise ProblemError(
                    f"{variable!r} is given twice. Fit it or fix it, under one name."
                )
            varies = getattr(self._outline.parameters.get(name), "varies", None)
            if isinstance(varies, tuple):
                raise ProblemError(f"NetLogo cannot be given {name!r}, which varies in two ways.")
            if varies == "agent" and not self.file.owners.get(variable):
                raise ProblemError(f"{name!r} varies by agent, but is no variable of agents.")
            if variable not in self.file.settings and name not in self.after_setup:
                raise ProblemError(
                    f"{name!r} is a variable of the model's code, which clear-all would reset. "
                    "List it in after_setup=; or, if setup is to read it, make it a slider."
                )
            variables[name] = variable
        return variables

    def _metrics(self) -> dict[str, str]:
        """A heading of the data is only ever looked up, and never run as code."""
        known, metrics = dict.fromkeys(self.file.reporters), dict(self.reporters)
        data = self._outline.observed
        for name in self._outline.sources:
            if find_name(name, self.reporters) is None and (reporter := find_name(name, known)):
                metrics[name] = reporter
        if not metrics:
            hint = suggest(next(iter(data.values)), known) if data.values else ""
            raise ProblemError(
                f"Say what to measure, as in reporters={{'sheep': 'count sheep'}}. {hint}".strip()
            )
        return metrics

    def _places(self, steps: int | None) -> np.ndarray:
        """The tick of each of the problem's steps."""
        if self._outline.clocked or not steps:
            return np.arange(steps or 0)
        return StepRows.of(self._outline.observed.time, steps, True, self.steps).places

    def _limit(self, steps: int | None) -> int:
        needed = int(self._places(steps).max(initial=0))
        if self.steps and needed > self.steps:
            raise ProblemError(
                f"The problem reaches tick {needed}, but the model runs {self.steps} steps. Leave "
                "steps= out of netlogo_simulator."
            )
        if not (limit := self.steps or needed):
            raise ProblemError("Say how long the model runs: give netlogo_simulator steps=.")
        return limit

    def _experiment(self, params: Params, seed: int, steps: int | None) -> Experiment:
        values, limit = self.fixed | params, self._limit(steps)
        settings, later, each_step = {}, [], []
        for name, variable in self._variables(params).items():
            value, kind = values[name], self._outline.parameters.get(name)
            varies = kind and kind.varies
            breeds = self.file.owners.get(variable, "").split()
            if varies == "time":  # an element holds for the steps that lead up to its row
                rows = np.searchsorted(self._places(steps), np.arange(limit) + 1)
                path = literal(np.asarray(value)[np.minimum(rows, len(value) - 1)])
                each_step.append(_set(variable, breeds, f"item ticks {path}"))
                value = value[0]
            if varies == "agent":
                later.append(_set_each(variable, breeds, literal(value)))
            elif name in self.after_setup:
                later.append(_set(variable, breeds, literal(value)))
            else:
                settings[variable] = value
        metrics = [*self._metrics().values(), *["ticks"] * bool(each_step)]
        return Experiment(
            settings,
            "\n".join([f"random-seed {seed}", self.setup, *later]),
            "\n".join([*each_step, self.go]),
            limit,
            list(dict.fromkeys(metrics)),
            self.stop,
        )

    def __call__(
        self, params: Params, seed: int, steps: int | None = None, agents: Any = None
    ) -> Outputs:
        experiment = self._experiment(params, seed, steps)
        with run_folder() as (work, logs):
            arguments, printed = self._launch(experiment, work, logs)
            if error := runtime_error(logs) or self._silent_error(experiment, printed):
                raise failure(f"met a {error}", arguments, logs, quoting=False)
            try:
                text = experiment.mended(read_bytes(work / "table.csv"), printed)
                table = read_printed(text, Path("table.csv"))
            except DataError as error:
                raise failure(f"gave no table ({error})", arguments, logs) from None
        assert table.ticks is not None
        measured = {
            code: table.outputs[heading(place)]
            for place, code in enumerate(experiment.metrics)
            if heading(place) in table.outputs  # one that only ever gave text is as good as none
        }
        # The last step may have stopped before its tick.
        lag = measured.get("ticks", np.nan) - table.ticks
        if experiment.go != self.go and (lag[:-1].any() or lag[-1] not in (0, -1)):
            raise ProblemError(
                "A by-time value is chosen by the model's ticks, which do not count its steps. "
                "End setup with reset-ticks, and go with one tick."
            )
        outputs = {
            name: measured[code] for name, code in self._metrics().items() if code in measured
        }
        return by_tick(outputs, table.ticks, self._outline, self.after_stop, steps, self.steps)

    def _launch(self, experiment: Experiment, work: Path, logs: Path) -> tuple[list[str], str]:
        """The command, and what it printed. Paths are absolute, as a launcher may change folder."""
        (work / "experiment.xml").write_bytes(experiment.xml(self.install.major))
        arguments = [
            *self.install.command,
            *["--3D"] * self.file.path.suffix.lower().endswith("3d"),
            *("--model", str(self.file.path), "--setup-file", str(work / "experiment.xml")),
            *("--experiment", NAME, "--table", str(work / "table.csv"), "--threads", "1"),
            *["--update-plots"] * self.install.skips_plots,
        ]
        return arguments, run_program(arguments, work, logs, {}).read_text("utf-8", "replace")

    def _silent_error(self, experiment: Experiment, printed: str) -> str | None:
        """To learn its message, the run is made again up to there."""
        marks = "".join(mark[4] for mark in re.findall(f"{BEGUN}|{ENDED}|{FINISHED}", printed))
        if re.fullmatch("(be)+f", marks):
            return None
        step, message = len(re.sub("b(?!e).*|f", "", marks)) // 2, "NetLogo does not say which"
        careful = {"setup": caught(experiment.setup), "go": caught(experiment.go)}
        with run_folder() as (work, logs), contextlib.suppress(SimulatorError):
            again = dataclasses.replace(experiment, limit=max(step, 1), **careful)  # type: ignore[arg-type]
            if match := re.search(f"{CAUGHT}(.*)", self._launch(again, work, logs)[1]):
                message = match[1].strip()[:300]
        if marks and "b" not in marks[2 * step :]:
            return f"runtime error in a reporter at step {step - 1}: {message}"
        return f"runtime error in {f'step {step}' if step else 'setup'}: {message}"


def _set(name: str, breeds: list[str], value: str) -> str:
    asked = (f"ask {breed} [ set {name} {value} ]" for breed in breeds)
    return "\n".join(asked) or f"set {name} {value}"


def _set_each(name: str, breeds: list[str], values: str) -> str:
    """In order of creation. NetLogo refuses lists of different lengths."""
    agents = breeds[0] if len(breeds) == 1 else f"(turtle-set {' '.join(breeds)})"
    return (
        f"(foreach (sort {agents}) {values} "
        f"[ [lfi-agent lfi-value] -> ask lfi-agent [ set {name} lfi-value ] ])"
    )
