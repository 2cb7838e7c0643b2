"""Finding NetLogo on this machine."""

import os
import re
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ..errors import ProblemError, SimulatorError
from .process import run_folder, run_program

# The first brings its own Java, and exists from NetLogo 6.3.
_LAUNCHERS = ("NetLogo_Console", "netlogo-headless." + ("bat" if os.name == "nt" else "sh"))


@dataclass(frozen=True)
class Install:
    command: tuple[str, ...]
    version: str

    @property
    def major(self) -> int:
        return int(self.version.partition(".")[0])

    @property
    def skips_plots(self) -> bool:
        """Whether it must be told to update plots, whose code may set the model's variables."""
        return tuple(map(int, re.findall(r"\d+", self.version)[:2])) >= (6, 4)

    @classmethod
    def find(cls, given: Path | None) -> "Install":
        if given is None and os.environ.get("NETLOGO_HOME"):
            given = Path(os.environ["NETLOGO_HOME"]).expanduser()
        launcher = next(filter(None, _launchers(given)), None)
        if launcher is None:
            raise ProblemError(
                f"There is no {' or '.join(_LAUNCHERS)} {f'at {given}' if given else 'to be found'}"
                ". Name NetLogo's folder in home=, or in the variable NETLOGO_HOME."
            )
        command = [os.path.abspath(launcher)]
        command += ["--headless"] * ("console" in Path(launcher).name.lower())
        try:
            with run_folder() as (work, logs):
                printed = run_program([*command, "--version"], work, logs, {}).read_bytes()
        except (SimulatorError, OSError) as error:
            raise ProblemError(f"NetLogo does not start: {error}") from error
        if not (version := re.search(rb"NetLogo (?:3D )?([67]\.[\w.-]+)", printed)):
            raise ProblemError(
                f"lfi runs NetLogo 6 and 7, and {launcher} says {printed[-100:].strip()!r}. Name "
                "another in home=, or use lfi.command_simulator."
            )
        return cls(tuple(command), version[1].decode())


def _launchers(given: Path | None) -> Iterator[str | None]:
    if given and given.is_file():
        yield str(given)
    for folder in [str(given)] if given else [None, *_usual_folders()]:
        yield from (shutil.which(name, path=folder) for name in _LAUNCHERS)


def _usual_folders() -> list[str]:
    """The newest first."""
    places = os.environ.get("PROGRAMFILES", "/Applications"), "/opt", os.path.expanduser("~")
    folders = [folder for place in places for folder in Path(place).glob("[Nn]et[Ll]ogo*")]
    folders.sort(key=lambda folder: [int(n) for n in re.findall(r"\d+", folder.name)], reverse=True)
    return list(map(str, folders))
