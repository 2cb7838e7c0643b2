"""The commands and their options."""

import os
import shlex
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from .. import __version__, calibration, calibrators, updating, validation
from ..errors import ProblemError, one_of
from ..examples import example
from ..project import read_project
from ..report.text import aligned
from ..result import load
from . import analysis, backtest, exchange, flags
from .check import check_project
from .compare import compare
from .hub import hub
from .peers import peers
from .rivals import compare_models
from .shared import (
    DEFAULT_PROJECT,
    beside,
    calibrator_for,
    resumable,
    run_options,
    search_options,
    show_result,
)
from .what_if import what_if

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

DEMO_FOLDER = Path("lfi-demo")
DEMO_BUDGET, DEMO_BUDGET_OF_OTHERS = 400, 1500


def _version(asked: bool) -> None:
    if asked:
        typer.echo(f"lfi {__version__}")
        raise typer.Exit


@app.callback()
def lfi(
    version: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Calibrate and validate stochastic agent-based models."""


@app.command()
def demo(
    method: Annotated[str, Option(help="The calibrator's name.")] = "auto",
    budget: flags.Budget = None,
    seed: Annotated[int, Option(help="With the budget, it fixes the result.")] = 0,
    workers: Annotated[int, Option(help="Processes that run the simulator.")] = 1,
    folder: Annotated[Path, Option(help="Where the store and the plot go.")] = DEMO_FOLDER,
) -> None:
    """Calibrate a housing market to Dallas, 2006-2011."""
    calibrator, problem, store = calibrators.get(method), example("housing"), folder / "dallas.lfi"
    if budget is None:
        thrifty = method in ("auto", "bayes", "emulator")
        budget = DEMO_BUDGET if thrifty else DEMO_BUDGET_OF_OTHERS
    typer.echo(f"Fitting a housing market to Dallas, 2006-2011, in {budget} runs.\n")
    with resumable(store):
        result = calibration.calibrate(problem, calibrator, budget, seed, workers, store)
    chosen = result.details.get("chosen", method)
    losses = {
        "uncalibrated": calibration.score(problem),
        "flat line": result.flat_line_loss,
        f"calibrated ({chosen})": calibration.score(problem, result.best),
    }
    with resumable(store):
        validation.validate(problem, result, workers=workers)
    page = result.report(beside(store, "report.html"))
    table = aligned([(label, f"{loss:.3f}") for label, loss in losses.items()], "  ")
    show_result(result, store, f"MAPE, on the mean of 60 fresh runs:\n{table}\n\nReport: {page}\n")


@app.command()
def new(
    folder: Annotated[Path, Argument(help="The folder to make.")] = Path("my-model"),
    kind: Annotated[str, Option(help="Its simulator: function, mesa or command.")] = "function",
) -> None:
    """Make a working project folder to edit."""
    one_of("--kind", kind, ("function", "mesa", "command"))
    starter = files(__package__) / "starters" / kind
    template = {item.name: item for item in starter.iterdir() if item.is_file()}
    if taken := sorted(name for name in template if (folder / name).exists()):
        raise ProblemError(f"{folder} already has {', '.join(taken)}. Name another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for name, item in template.items():
        (folder / name).write_bytes(item.read_bytes())
    typer.echo(f"Made {', '.join(sorted(template))} in {folder}. Next:\n")
    quoted = f'"{folder}"' if os.name == "nt" else shlex.quote(str(folder))
    typer.echo(f"  cd {quoted}\n  lfi check\n  lfi calibrate")
    typer.echo("  lfi validate\n  lfi what-if\n  lfi report")


@app.command()
def check(
    project: flags.ProjectFile = DEFAULT_PROJECT,
    prior_runs: Annotated[
        int | None, Option(min=0, help="Runs from the priors; by default 40, or what 30 s allow.")
    ] = None,
) -> None:
    """Show how the data was read, try the simulator and its priors, and estimate the time."""
    for section in check_project(read_project(project), prior_runs):
        typer.echo(section + "\n")
    typer.echo("Ready to calibrate.")


@app.command()
@flags.runs_simulator
def calibrate(
    project: flags.ProjectFile = DEFAULT_PROJECT,
    method: flags.Method = None,
    budget: flags.Budget = None,
    start: Annotated[
        Path | None, Option(help="An earlier store, to start from its answer.")
    ] = None,
    reuse: flags.Reuse = None,
    target: flags.Target = None,
    max_seconds: Annotated[float | None, Option(help="Answer after about this long.")] = None,
    overlap: flags.Overlap = None,
    recheck: flags.Recheck = None,
    relearn: Annotated[
        bool, Option("--relearn", help="Learn an older revision's result again; no new runs.")
    ] = False,
    **running: Any,
) -> None:
    """Calibrate a project. The same command resumes it; a larger budget adds to it."""
    loaded = read_project(project)
    options = run_options(loaded, budget=budget, **running)
    limits = {"target": target, "max_seconds": max_seconds}
    options |= search_options(loaded, reuse, **limits, overlap=overlap, recheck=recheck)
    options |= {"callback": loaded.callback, "relearn": relearn}
    if earlier := start or loaded.start:
        options["start"] = load(earlier)
    with resumable(options["store"]):
        calibrator = calibrator_for(loaded, method or loaded.calibration.method)
        result = calibration.calibrate(loaded.problem, calibrator, **options)
    show_result(result, options["store"])


@app.command()
@flags.runs_simulator
def update(
    project: flags.ProjectFile = DEFAULT_PROJECT,
    budget: Annotated[
        int | None, Option(help="The most new runs; by default a tenth of the first fit's.")
    ] = None,
    recheck: flags.Recheck = None,
    **running: Any,
) -> None:
    """Fit new and revised rows, going on from the store's latest calibration."""
    if running.pop("seed") is not None:
        raise typer.BadParameter("An update keeps the seed of the fit before it.")
    loaded = read_project(project)
    options = run_options(loaded, recheck=recheck, **running)
    with resumable(options["store"]):
        result = updating.update(loaded.problem, budget=budget, **options)
    show_result(result, options["store"])


for command in (
    *(exchange.ask, exchange.tell, compare, compare_models, peers),
    *(analysis.predict, analysis.sensitivity, analysis.validate, analysis.report),
    *(backtest.backtest, hub, what_if),
):
    app.command()(command)
