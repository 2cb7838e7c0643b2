"""Any program as a simulator."""

import hashlib
import os
import shutil
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any

from ..data.tables.text import decode, read_bytes
from ..errors import DataError, ProblemError, must_be, suggest
from ..problem import Choice, Params
from ..problem.agents import as_table
from ..problem.outputs import Outputs
from ..problem.simulator import Adapter, Outline
from .behaviorspace import by_tick, runtime_error
from .placeholders import as_json, filled, names_in, spelt
from .printed import read_printed
from .process import failure, run_folder, run_program

BUILT_IN = ("seed", "steps", "params", "agents", "output", "folder")
PYTHON = "{python}"
MOST_HASHED = 100_000_000  # bytes; a larger input is known by its size
PathLike = str | os.PathLike[str]


def command_simulator(
    command: Sequence[Any],
    *,
    output: str | None = None,
    templates: Sequence[PathLike] = (),
    inputs: Sequence[PathLike] = (),
    fixed: Mapping[str, Any] | None = None,
    env: Mapping[str, str] | None = None,
    after_stop: Mapping[str, float] | None = None,
    folder: PathLike | None = None,
) -> Callable[..., Any]:
    """A simulator that runs a program, without a shell and in an empty folder of its own.

    In ``command`` and the templates, ``{beta}`` stands for that parameter. ``{seed}`` and
    ``{steps}`` are the run's, ``{params}`` is a JSON file with all of these, ``{agents}`` a CSV of
    the agents, ``{sites}`` one of the sites, and ``{output}`` a file to write. With no placeholder,
    ``{params}`` is appended. The program ``{python}`` is the Python that runs lfi.

    Args:
        command: The program and its arguments. One that names a file in ``folder`` finds it.
        output: The CSV or JSON file that the program writes; by default it prints them.
        templates: Text files that are copied into the run's folder with their placeholders filled.
        inputs: Files and folders that are copied there as they are.
        fixed: Values that are passed like parameters, but not fitted.
        env: Further environment variables.
        after_stop: For NetLogo, values for some metrics once a run has stopped early. The others
            keep their last value.
        folder: Where relative paths start, and ``{folder}``; by default the current folder.
    """
    if isinstance(command, str) or not isinstance(command, Sequence) or not command:
        rule = "a list such as ['./model', '{params}']; no shell splits it"
        raise must_be("command", rule, command)
    if output is not None and (Path(output).is_absolute() or ".." in Path(output).parts):
        raise must_be("output", "a path within the run's own folder", output)
    home = Path(folder or ".").expanduser().resolve()
    copied = [home / path for path in _listed(inputs)]
    for path in copied:
        if not path.exists():
            raise ProblemError(f"inputs names {path}, which does not exist.")
    texts = {Path(p).name: decode(read_bytes(home / p), home / p) for p in _listed(templates)}
    arguments = [spelt(argument) for argument in command]
    if not names_in(" ".join([*arguments[arguments[0] == PYTHON :], *texts.values()])):
        arguments.append("{params}")
    local = {output, *texts, *(path.name for path in copied)}
    files = {
        i: home / argument
        for i, argument in enumerate(arguments)
        if i and os.path.normpath(argument) not in local and os.path.isfile(home / argument)
    }
    variables = {name: spelt(value) for name, value in (env or {}).items()}
    files[0] = _program(arguments[0], home, variables.get("PATH"))
    settings = dict(fixed or {}), variables, dict(after_stop or {})
    return _Command(arguments, files, output, texts, copied, *settings, home)


def _listed(paths: Sequence[PathLike]) -> Sequence[PathLike]:
    return [paths] if isinstance(paths, str | os.PathLike) else paths


def _program(name: str, home: Path, search: str | None) -> Path:
    if name == PYTHON:
        return Path(sys.executable)
    named = filled(name, {"folder": home}) if "{folder}" in name else name
    local = home / os.path.expanduser(named)
    program = None if os.path.dirname(name) else shutil.which(name, path=search)
    # By its folder, since before Python 3.12 only then are Windows' endings tried.
    program = program or shutil.which(str(local)) or shutil.which(local.name, path=local.parent)
    if program:
        return Path(program).absolute()  # not resolved: a link may decide its virtual environment
    if local.is_file():
        raise ProblemError(
            f"{local} may not be run. Make it executable, or put its interpreter first in the "
            "command."
        )
    hint = " Give each argument as an entry of its own." if " " in name else ""
    raise ProblemError(f"There is no program {name!r}, in {home} or on the PATH.{hint}")


@dataclass(eq=False)
class _Command(Adapter):
    arguments: list[str]
    files: dict[int, Path]  # the arguments that name files
    output: str | None
    templates: dict[str, str]
    inputs: list[Path]
    fixed: dict[str, Any]
    env: dict[str, str]
    after_stop: dict[str, float]
    home: Path
    _agents_csv: bytes | None = None

    external = True

    def identity(self) -> list[Any]:
        inside = [part for path in self.inputs for part in (path, *sorted(path.rglob("*")))]
        contents = [_content(path) for path in (*self.files.values(), *inside) if path.is_file()]
        settings = self.output, self.templates, self.fixed, self.env, self.after_stop
        return [self.arguments, contents, *settings]

    @cached_property
    def _used(self) -> set[str]:
        plain = [text for i, text in enumerate(self.arguments) if i not in self.files]
        return names_in("\n".join([*plain, *self.templates.values()]))

    def _check(self, outline: Outline) -> None:
        self._agents_csv = None
        if outline.parameters:
            self._check_names([*outline.parameters], outline.steps, outline.agents)
        for name, kind in outline.parameters.items():
            try:
                as_json(kind.options if isinstance(kind, Choice) else None)
            except TypeError as error:
                raise ProblemError(f"A program cannot be given {name!r}: {error}.") from None

    def _check_names(self, fitted: list[str], steps: int | None, agents: Any) -> None:
        used, known = self._used, [*fitted, *self.fixed, *BUILT_IN]
        known += ["sites"] * (self._outline.sites is not None and "sites" not in known)
        for name in sorted(used - set(known)):
            raise ProblemError(
                f"The command has the placeholder {{{name}}}. {suggest(name, known)} For those "
                f"very characters, write {{{{{name}}}}}."
            )
        for name in [*fitted, *self.fixed]:
            if known.count(name) > 1:
                raise ProblemError(f"{name!r} has two meanings for the command. Rename one.")
            if name not in used and "params" not in used and name not in self._outline.observing:
                raise ProblemError(
                    f"{name!r} never reaches the program. Put {{{name}}} or {{params}} in the "
                    "command."
                )
        for name, value in (("steps", steps), ("agents", agents)):
            if name in used and value is None:
                raise ProblemError(f"The command has {{{name}}}: give the problem {name}=.")

    def __call__(
        self, params: Params, seed: int, steps: int | None = None, agents: Any = None
    ) -> Outputs:
        self._check_names([*params], steps, agents)
        with run_folder() as (work, logs):
            values = self._prepare(work, self.fixed | params, seed, steps, agents)
            arguments = [
                str(self.files[i]) if i in self.files else filled(argument, values)
                for i, argument in enumerate(self.arguments)
            ]
            source = run_program(arguments, work, logs, self.env)
            if error := runtime_error(logs):
                raise failure(f"met a {error}", arguments, logs, quoting=False)
            if self.output or "output" in self._used:
                source = values["output"]
            if not source.is_file():
                raise failure(f"did not write {source.name}", arguments, logs)
            try:
                return self.read(source, steps)
            except DataError as error:
                raise failure(f"gave no table ({error})", arguments, logs) from None

    def read(self, path: Path, steps: int | None) -> Any:
        outputs, ticks, texts = read_printed(read_bytes(path), Path(path.name))
        if ticks is not None:
            limit = steps if "steps" in self._used else None
            return by_tick(outputs, ticks, self._outline, self.after_stop, steps, limit)
        return outputs | dict(texts or {}) if self._outline.parameters else outputs

    def takes_steps(self) -> bool:
        return bool({"steps", "params"} & self._used)

    def counts_steps(self) -> bool:
        return any("<experiment" in text for text in self.templates.values())  # NetLogo's

    def _prepare(
        self, work: Path, params: Params, seed: int, steps: int | None, agents: Any
    ) -> dict[str, Any]:
        """Write the run's files, and give the value of each placeholder."""
        values: dict[str, Any] = params | {"seed": seed, "steps": steps, "folder": self.home}
        values |= {"params": work / "params.json", "agents": work / "agents.csv"}
        values["output"] = work / (self.output or "output")
        values["output"].parent.mkdir(parents=True, exist_ok=True)
        for path in self.inputs:
            (shutil.copytree if path.is_dir() else shutil.copy)(path, work / path.name)
        if "params" in self._used:
            values["params"].write_text(as_json({"params": params, "seed": seed, "steps": steps}))
        if "agents" in self._used:
            if not (
                self._agents_csv and self._outline.parameters
            ):  # a problem's table never changes
                self._agents_csv = as_table(agents).to_csv(index=False).encode()
            values["agents"].write_bytes(self._agents_csv)
        if "sites" in self._used and "sites" not in params:
            self._outline.sites.to_csv(values.setdefault("sites", work / "sites.csv"), index=False)
        for name, text in self.templates.items():
            quote = _QUOTING.get(Path(name).suffix.lower(), str)
            (work / name).write_text(filled(text, values, quote), encoding="utf-8")
        return values


_QUOTING: dict[str, Callable[[str], str]] = {
    ".xml": escape,
    ".nlogox": escape,
    ".json": lambda text: as_json(text)[1:-1],
}


def _content(path: Path) -> str:
    if (size := path.stat().st_size) > MOST_HASHED:
        return str(size)
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
