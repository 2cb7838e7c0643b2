"""The command that compares calibrated models."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from .. import rivals
from ..report.text import write_csv
from ..result import load
from .shared import name_of, store_of

FOLDER = Path("rivals")


def compare_models(
    models: Annotated[
        list[Path], Argument(help="Two or more calibrated projects, their folders or stores.")
    ],
    folder: Annotated[Path, Option(help="Where the table and the report go.")] = FOLDER,
) -> None:
    """Say which model the data favours, and mix their forecasts. It makes no runs."""
    names = list(map(name_of, models))
    if len(set(names)) < len(names):
        names = list(map(str, models))
    if len(set(names)) < max(len(names), 2):
        raise typer.BadParameter("Name two or more models, each once.")
    stores = list(map(store_of, models))
    comparison = rivals.compare_models(dict(zip(names, map(load, stores), strict=True)))
    written = {"Report": comparison.report(folder / "report.html"), "Table": folder / "models.csv"}
    write_csv(comparison.table.reset_index(), written["Table"])
    if comparison.forecasts:
        written["Forecast"] = folder / "forecast.csv"
        write_csv(comparison.forecast.reset_index(), written["Forecast"])
    typer.echo(f"{comparison}\n\n" + "\n".join(f"{what}: {path}" for what, path in written.items()))
