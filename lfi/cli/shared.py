"""What the commands share: a project's settings, and the files that they write."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer

from .. import calibrators
from ..project import Project, read_project
from ..result import Result

DEFAULT_PROJECT = Path("project.toml")


def run_options(project: Project, **flags: Any) -> dict[str, Any]:
    """Flags over the project file. The simulator is isolated, so that a crash is survived."""
    given = project.calibration.model_dump() | {"store": project.store}
    options = {key: given[key] if value is None else value for key, value in flags.items()}
    return options | {"isolate": True}


def only_given(**flags: Any) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}


def listed(text: str | None) -> list[str]:
    """The words of a flag that has commas between them."""
    return [word.strip() for word in (text or "").split(",") if word.strip()]


def search_options(project: Project, reuse: list[Path] | None, **flags: Any) -> dict[str, Any]:
    """The same for what ``lfi calibrate`` and ``lfi ask`` share."""
    options = run_options(project, **flags, check_runs=None) | {"reuse": reuse or project.reuse}
    del options["isolate"]
    return options


def calibrator_for(project: Project, name: str) -> calibrators.Calibrator:
    settings = project.calibration.settings if name == project.calibration.method else {}
    return calibrators.get(name, **settings)


def is_project(source: Path) -> bool:
    """Whether it names a project's file or folder, and not a store."""
    return source.is_dir() or source.suffix.lower() == ".toml"


def store_of(source: Path) -> Path:
    return read_project(source).store if is_project(source) else source


def name_of(source: Path) -> str:
    """What to call a project or a store: by its file, or by the folder of a project.toml."""
    path = source.resolve()
    return path.parent.name if DEFAULT_PROJECT.name in (source.name, path.name) else path.stem


def beside(store: Path, ending: str) -> Path:
    return store.with_name(f"{store.stem}-{ending}")


def show_result(result: Result, store: Path, extra: str = "") -> None:
    typer.echo(f"{result}\n")
    plot = beside(store, "fit.png")
    result.plot(plot)
    typer.echo(f"{extra}Runs: {store}\nPlot: {plot}")


@contextlib.contextmanager
def resumable(store: Path) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        typer.echo(
            f"\nStopped. {store} has every finished run; the same command resumes.", err=True
        )
        raise typer.Exit(130) from None
