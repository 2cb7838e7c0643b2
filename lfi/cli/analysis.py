"""The commands that examine a model or a fit."""

import contextlib
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from .. import validation
from ..errors import ProblemError, StoreError, warn
from ..prediction import prediction_range
from ..project import read_project
from ..project.build import rule_from
from ..report.verdict import HEADLINES, findings
from ..result import load, studies
from . import flags
from .shared import DEFAULT_PROJECT, beside, is_project, listed, only_given, resumable, run_options
from .stale import stale_parts


@flags.runs_simulator
def predict(
    project: flags.ProjectFile = DEFAULT_PROJECT,
    value: flags.Value = None,
    max_loss: Annotated[float | None, Option(help="Accept any fit with at most this loss.")] = None,
    search: Annotated[str | None, Option(help="'emulator' or 'paper'.")] = None,
    budget: flags.Budget = None,
    **running: Any,
) -> None:
    """Find the lowest and highest prediction among acceptable fits."""
    loaded = read_project(project)
    options = run_options(loaded, **running)
    options |= loaded.prediction.model_dump()
    options |= only_given(value=value, max_loss=max_loss, search=search, budget=budget)
    if (rule := options.pop("value")) is None:
        raise ProblemError("Say what to predict, with --value or as value under [prediction].")
    if options["blocks"] is None:
        del options["blocks"]
        with contextlib.suppress(StoreError):  # there may be no calibration yet
            options["regimes"] = load(options["store"]).regimes
    with resumable(options["store"]):
        ends = prediction_range(loaded.problem, rule_from(rule, loaded.folder), **options)
    plot = beside(options["store"], "range.png")
    ends.plot(plot)
    typer.echo(f"{ends}\n\nRuns: {options['store']}\nPlot: {plot}")
    raise typer.Exit(0 if ends.found else 1)


@flags.runs_simulator
def sensitivity(
    project: flags.ProjectFile = DEFAULT_PROJECT,
    method: Annotated[
        str, Option(help="morris, sobol, one-at-a-time, factorial or bifurcation.")
    ] = "morris",
    output: Annotated[
        str | None, Option(help="The response, such as 'max(cases)'; by default the loss.")
    ] = None,
    replications: Annotated[int | None, Option(help="Runs at each point.")] = None,
    lowers: Annotated[
        str, Option(help="For bifurcation: parameters that lower the response; the rest raise it.")
    ] = "",
    budget: flags.Budget = None,
    **running: Any,
) -> None:
    """Find which parameters matter, and how many replications are needed."""
    loaded = read_project(project)
    options = run_options(loaded, budget=budget, **running)
    signs = dict.fromkeys(loaded.problem.parameters, 1) | dict.fromkeys(listed(lowers), -1)
    options |= {"output": output and rule_from(output, loaded.folder), "replications": replications}
    with resumable(options["store"]):
        effects = validation.sensitivity(loaded.problem, method, signs=signs, **options)
    plot = beside(options["store"], "sensitivity.png")
    effects.plot(plot)
    typer.echo(f"{effects}\n\nPlot: {plot}")


@flags.runs_simulator
def validate(
    project: flags.ProjectFile = DEFAULT_PROJECT,
    method: Annotated[
        str | None, Option(help="Whose answer to test; by default the latest.")
    ] = None,
    budget: Annotated[int, Option(help="The most runs for all checks.")] = 300,
    holdout: Annotated[float, Option(help="The last share of the steps to forecast.")] = 0.2,
    turing: Annotated[bool, Option(help="Also write a Turing-test sheet and its key.")] = False,
    **running: Any,
) -> None:
    """Test the calibrated model: replication, forecast and identification."""
    loaded = read_project(project)
    options = run_options(loaded, **running)
    with resumable(options["store"]):
        result = load(options["store"], method)
        checks = validation.validate(loaded.problem, result, budget, holdout=holdout, **options)
    typer.echo(checks)
    if turing:
        sheet, key = (beside(options["store"], end) for end in ("turing.png", "turing-key.csv"))
        checks.turing_sheet(sheet, key)
        typer.echo(f"\nSheet: {sheet}\nKey:   {key}")


def report(
    source: flags.Source = DEFAULT_PROJECT,
    method: flags.Whose = None,
    seed: Annotated[int | None, Option(help="Which seed's result.")] = None,
    output: Annotated[
        Path | None, Option(help="The HTML file; by default beside the store.")
    ] = None,
    tables: Annotated[Path | None, Option(help="A folder for every table as CSV and JSON.")] = None,
) -> None:
    """Write one page that says whether to trust the model."""
    project = read_project(source) if is_project(source) else None
    store = project.store if project else source
    if output is not None and output.suffix.lower() not in (".html", ".htm"):
        raise ProblemError(f"--output must name an .html file, got {output}.")
    result = load(store, method, seed)
    for said in stale_parts(project, result) if project else ():
        warn(said)
        result.details["cautions"] = [said, *result.details.get("cautions", ())]
    page = result.report(output or beside(store, "report.html"))
    typer.echo(f"{HEADLINES[findings(result, studies(result))[0].grade]}\nReport: {page}")
    if tables is not None:
        typer.echo(f"Tables: {len(result.export(tables))} files in {tables}")
