"""The command that writes a forecast hub's file."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from ..report.text import write_csv
from ..result import load
from . import flags
from .shared import DEFAULT_PROJECT, beside, store_of


def hub(
    source: flags.Source = DEFAULT_PROJECT,
    reference_date: Annotated[
        str | None, Option(help="The end of horizon 0; by default the data's last row.")
    ] = None,
    target: Annotated[
        list[str] | None,
        Option(help="The hub's name for the series; or, once for each, SERIES=NAME."),
    ] = None,
    horizons: Annotated[
        str | None, Option(help="Such as 0,1,2,3; by default all that were forecast.")
    ] = None,
    samples: Annotated[int, Option(help="How many sample paths to add.")] = 0,
    location: Annotated[str | None, Option(help="That of a series without keys.")] = None,
    label: Annotated[
        str | None, Option(help="Whether the data's labels start or end their periods.")
    ] = None,
    output: Annotated[
        Path | None, Option(help="The CSV file; by default beside the store.")
    ] = None,
) -> None:
    """Write the latest forecast as forecast hubs take it."""
    try:
        rows = None if horizons is None else [int(horizon) for horizon in horizons.split(",")]
    except ValueError:
        raise typer.BadParameter("--horizons takes whole numbers, such as 0,1,2,3.") from None
    pairs = [given.partition("=") for given in target or ()]
    named = {series.strip(): name.strip() for series, sign, name in pairs if sign}
    if len(pairs) > max(len(named), 1):
        raise typer.BadParameter("Write each --target as SERIES=NAME, for different series.")
    store = store_of(source)
    table = load(store).forecast_hub(
        location,
        reference_date=reference_date,
        target=named or (target[0] if target else None),
        horizons=rows,
        samples=samples,
        label=label,
    )
    write_csv(table, path := output or beside(store, "hub.csv"))
    typer.echo(f"{len(table):,} rows: {path}")
