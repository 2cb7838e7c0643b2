"""The commands and their options."""

import contextlib
import shlex
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import __version__, calibration, calibrators, comparison
from ..errors import ProblemError
from ..examples import example
from ..prediction import prediction_range
from ..problem.loading import NamedFunction
from ..problem.project import Project, read_project
from ..report.text import aligned
from ..result import Result, load
from .check import check_project

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

ProjectFile = Annotated[Path, typer.Argument(help="The project file, or its folder.")]
Method = Annotated[str | None, typer.Option(help="The calibrator's name.")]
Budget = Annotated[int | None, typer.Option(help="The most simulator runs in a calibration.")]
Seed = Annotated[int | None, typer.Option(help="With the budget, it fixes the result.")]
Workers = Annotated[int | None, typer.Option(help="Processes that run the simulator.")]
Timeout = Annotated[float | None, typer.Option(help="Seconds after which a run is killed.")]
StoreFile = Annotated[Path | None, typer.Option(help="The file that keeps every run.")]

DEFAULT_PROJECT = Path("project.toml")
DEMO_FOLDER = Path("lfi-demo")
DEMO_BUDGET, DEMO_BUDGET_OF_OTHERS = 400, 1500


def _version(asked: bool) -> None:
    if asked:
        typer.echo(f"lfi {__version__}")
        raise typer.Exit


@app.callback()
def lfi(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Calibrate and validate stochastic agent-based models."""


@app.command()
def demo(
    method: Annotated[str, typer.Option(help="The calibrator's name.")] = "auto",
    budget: Budget = None,
    seed: Annotated[int, typer.Option(help="With the budget, it fixes the result.")] = 0,
    workers: Annotated[int, typer.Option(help="Processes that run the simulator.")] = 1,
    folder: Annotated[Path, typer.Option(help="Where the store and the plot go.")] = DEMO_FOLDER,
) -> None:
    """Calibrate a housing market to Dallas, 2006-2011."""
    calibrator, problem, store = calibrators.get(method), example("housing"), folder / "dallas.lfi"
    if budget is None:
        budget = DEMO_BUDGET if method in ("auto", "emulator") else DEMO_BUDGET_OF_OTHERS
    typer.echo(f"Fitting a housing market to Dallas, 2006-2011, in {budget} runs.\n")
    with _resumable(store):
        result = calibration.calibrate(problem, calibrator, budget, seed, workers, store)
    losses = {
        "uncalibrated": calibration.score(problem),
        "flat line at the medians": result.flat_line_loss,
        f"calibrated ({method})": calibration.score(problem, result.best),
    }
    table = aligned([(label, f"{loss:.3f}") for label, loss in losses.items()], "  ")
    _show(result, store, f"MAPE, on the mean of 60 fresh runs:\n{table}\n\n")


@app.command()
def new(
    folder: Annotated[Path, typer.Argument(help="The folder to make.")] = Path("my-model"),
) -> None:
    """Make a working project folder to edit."""
    template = {
        item.name: item for item in (files(__package__) / "template").iterdir() if item.is_file()
    }
    if taken := sorted(name for name in template if (folder / name).exists()):
        raise ProblemError(f"{folder} already has {', '.join(taken)}. Name another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for name, item in template.items():
        (folder / name).write_bytes(item.read_bytes())
    typer.echo(f"Made {', '.join(sorted(template))} in {folder}. Next:\n")
    typer.echo(f"  cd {shlex.quote(str(folder))}\n  lfi check\n  lfi calibrate")


@app.command()
def check(project: ProjectFile = DEFAULT_PROJECT) -> None:
    """Show how the data was read, try the simulator, and estimate the time."""
    for section in check_project(read_project(project)):
        typer.echo(section + "\n")
    typer.echo("Ready to calibrate.")


@app.command()
def calibrate(
    project: ProjectFile = DEFAULT_PROJECT,
    method: Method = None,
    budget: Budget = None,
    seed: Seed = None,
    workers: Workers = None,
    timeout: Timeout = None,
    store: StoreFile = None,
    start: Annotated[
        Path | None, typer.Option(help="An earlier store, to start from its answer.")
    ] = None,
    device: Annotated[str | None, typer.Option(help="Where torch works, such as cuda.")] = None,
) -> None:
    """Calibrate a project. The same command resumes it; a larger budget adds to it."""
    loaded = read_project(project)
    options = _options(
        loaded, budget=budget, seed=seed, workers=workers, timeout=timeout, store=store
    )
    options["device"] = device or loaded.calibration.device
    if earlier := start or loaded.start:
        options["start"] = load(earlier)
    with _resumable(options["store"]):
        calibrator = _calibrator(loaded, method or loaded.calibration.method)
        result = calibration.calibrate(
            loaded.problem, calibrator, check_runs=loaded.calibration.check_runs, **options
        )
    _show(result, options["store"])


@app.command()
def compare(
    project: ProjectFile = DEFAULT_PROJECT,
    methods: Annotated[str, typer.Option(help="Names, with commas between.")] = "auto,cma,random",
    budget: Budget = None,
    seeds: Annotated[int, typer.Option(help="Calibrations for each method.")] = 5,
    target: Annotated[float | None, typer.Option(help="The loss to count runs to.")] = None,
    score_runs: Annotated[int, typer.Option(help="Fresh runs to rescore a point.")] = 60,
    checkpoints: Annotated[int, typer.Option(help="Points rescored in a calibration.")] = 8,
    workers: Workers = None,
    timeout: Timeout = None,
    store: StoreFile = None,
) -> None:
    """Compare methods at equal budget. The same command resumes it."""
    loaded = read_project(project)
    options = _options(loaded, budget=budget, workers=workers, timeout=timeout, store=store)
    if store is None:  # a calibration's own store may hold these methods at other budgets
        options["store"] = loaded.store.with_name(
            f"{loaded.store.stem}-compare-{options['budget']}.lfi"
        )
    chosen = [_calibrator(loaded, name.strip()) for name in methods.split(",") if name.strip()]
    with _resumable(options["store"]):
        found = comparison.compare(
            loaded.problem,
            chosen,
            seeds=seeds,
            target=target,
            score_runs=score_runs,
            checkpoints=checkpoints,
            **options,
        )
    table, plot = _beside(options["store"], "trials.csv"), _beside(options["store"], "losses.png")
    found.to_csv(table)
    found.plot(plot)
    typer.echo(f"{found}\n\nRuns:  {options['store']}\nTable: {table}\nPlot:  {plot}")


@app.command()
def predict(
    project: ProjectFile = DEFAULT_PROJECT,
    value: Annotated[
        str | None, typer.Option(help="What to predict: 'sum(cases)', or model.py:function.")
    ] = None,
    max_loss: Annotated[
        float | None, typer.Option(help="Accept any fit with at most this loss.")
    ] = None,
    search: Annotated[str | None, typer.Option(help="'emulator' or 'paper'.")] = None,
    budget: Budget = None,
    seed: Seed = None,
    workers: Workers = None,
    timeout: Timeout = None,
    store: StoreFile = None,
) -> None:
    """Find the lowest and highest prediction among acceptable fits."""
    loaded = read_project(project)
    options = _options(loaded, seed=seed, workers=workers, timeout=timeout, store=store)
    flags = {"value": value, "max_loss": max_loss, "search": search, "budget": budget}
    options |= loaded.prediction.model_dump() | {
        key: flag for key, flag in flags.items() if flag is not None
    }
    if (rule := options.pop("value")) is None:
        raise ProblemError("Say what to predict, with --value or as value under [prediction].")
    with _resumable(options["store"]):
        found = prediction_range(
            loaded.problem,
            NamedFunction(rule, loaded.folder) if ".py:" in rule else rule,
            **options,
        )
    plot = _beside(options["store"], "range.png")
    found.plot(plot)
    typer.echo(f"{found}\n\nRuns: {options['store']}\nPlot: {plot}")
    raise typer.Exit(0 if found.found else 1)


def _options(project: Project, **flags: Any) -> dict[str, Any]:
    """Flags over the project file. The simulator is isolated, so that a crash is survived."""
    given = project.calibration.model_dump() | {"store": project.store}
    return {key: given[key] if value is None else value for key, value in flags.items()} | {
        "isolate": True
    }


def _calibrator(project: Project, name: str) -> calibrators.Calibrator:
    settings = project.calibration.settings if name == project.calibration.method else {}
    return calibrators.get(name, **settings)


def _beside(store: Path, ending: str) -> Path:
    return store.with_name(f"{store.stem}-{ending}")


def _show(result: Result, store: Path, extra: str = "") -> None:
    typer.echo(f"{result}\n")
    plot = _beside(store, "fit.png")
    result.plot(plot)
    typer.echo(f"{extra}Runs: {store}\nPlot: {plot}")


@contextlib.contextmanager
def _resumable(store: Path) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        typer.echo(
            f"\nStopped. {store} has every finished run; the same command resumes.", err=True
        )
        raise typer.Exit(130) from None
