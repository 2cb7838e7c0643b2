"""The command that tests forecasts on the data's own past."""

import contextlib
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from .. import backtesting
from ..errors import StoreError
from ..project import read_project
from ..report.text import write_csv
from ..result import load
from . import flags
from .shared import DEFAULT_PROJECT, beside, calibrator_for, resumable, run_options


@flags.runs_simulator
def backtest(
    project: flags.ProjectFile = DEFAULT_PROJECT,
    origins: Annotated[
        int | None, Option(help="How many ends of the data to forecast from; by default 4.")
    ] = None,
    at: Annotated[
        str | None, Option(help="In place of that, their labels: 2020-04-01,2020-05-01.")
    ] = None,
    horizon: Annotated[int | None, Option(help="How many rows to forecast.")] = None,
    season: Annotated[int | None, Option(help="The rows in a baseline's season.")] = None,
    method: Annotated[
        str | None, Option(help="The calibrator; by default the latest result's.")
    ] = None,
    budget: Annotated[int | None, Option(help="The most runs for all origins.")] = None,
    scale: Annotated[str, Option(help="plain, or log to score log(1 + value).")] = "plain",
    as_known: Annotated[
        Path | None, Option(help="The data's versions, with a column as_of.")
    ] = None,
    **running: Any,
) -> None:
    """Forecast from earlier ends of the data, and score that beside simple baselines."""
    if origins is not None and at is not None:
        raise typer.BadParameter("Give --origins or --at, and not both.")
    loaded, result = read_project(project), None
    options = run_options(loaded, **running)
    with contextlib.suppress(StoreError):  # there may be no calibration yet
        result = load(options["store"])
    name = method or (None if result else loaded.calibration.method)
    with resumable(options["store"]):
        outcome = backtesting.backtest(
            loaded.problem,
            result,
            budget,
            origins=origins if at is None else [label.strip() for label in at.split(",")],
            horizon=horizon,
            season=season,
            scale=scale,
            as_known=as_known,
            method=calibrator_for(loaded, name) if name else None,
            **options,
        )
    scores, fits, plot = (
        beside(options["store"], f"backtest{end}") for end in (".csv", "-fits.csv", ".png")
    )
    write_csv(outcome.scores, scores)
    write_csv(outcome.fits.reset_index(), fits)
    outcome.plot(plot)
    typer.echo(f"{outcome}\n\nScores: {scores}\nFits:   {fits}\nPlot:   {plot}")
