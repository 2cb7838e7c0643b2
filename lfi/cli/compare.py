"""The command that compares methods."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from ..benchmark import cases, comparison
from ..errors import ProblemError, must_be
from ..project import read_project
from . import flags
from .shared import (
    DEFAULT_PROJECT,
    beside,
    calibrator_for,
    listed,
    name_of,
    only_given,
    resumable,
    run_options,
)

SUITE_BUDGET = 200


def compare(
    project: flags.ProjectFile = DEFAULT_PROJECT,
    methods: Annotated[str, Option(help="Names, with commas between.")] = "auto,cma,random",
    budget: Annotated[
        str | None, Option(help="The most runs in a calibration; or several, as 100,300.")
    ] = None,
    seeds: Annotated[int, Option(help="Calibrations for each method.")] = 5,
    target: Annotated[float | None, Option(help="The loss to count runs to.")] = None,
    score_runs: Annotated[int, Option(help="Fresh runs to rescore a point.")] = 60,
    checkpoints: Annotated[int, Option(help="Points rescored in a calibration.")] = 8,
    workers: flags.Workers = None,
    timeout: flags.Timeout = None,
    device: flags.Device = None,
    cluster: flags.Cluster = None,
    store: Annotated[
        Path | None, Option(help="Keeps every run; a folder, for several problems or budgets.")
    ] = None,
    suite: Annotated[
        str | None,
        Option(help="In place of a project: losses, posteriors, or such as losses/wealth."),
    ] = None,
    also: Annotated[
        list[Path] | None, Option(help="A further project. It may be repeated.")
    ] = None,
    holdout: Annotated[
        float | None, Option(help="The last share of the rows, hidden and scored apart.")
    ] = None,
) -> None:
    """Compare methods at equal budget. The same command resumes it."""
    given = {"workers": workers, "timeout": timeout, "device": device, "cluster": cluster}
    budgets, problems = _budgets(budget), _problems(suite, also or [])
    chosen: list[Any] = listed(methods)
    if suite and project == DEFAULT_PROJECT:
        options = only_given(**given)
        budgets, usual = budgets or [SUITE_BUDGET], Path("comparison")
    else:
        loaded = read_project(project)
        options = run_options(loaded, **given)
        budgets = budgets or [loaded.calibration.budget]
        chosen = [calibrator_for(loaded, name) for name in chosen]
        problems = [(loaded.problem.name or name_of(project), loaded.problem), *problems]
        # A calibration's own store may hold these methods at other budgets.
        usual = beside(loaded.store, "compare")
    if len(dict(problems)) < len(problems):
        raise ProblemError("Two problems have one name. Give each project a name of its own.")
    single = not suite and len(problems) == len(budgets) == 1
    if holdout:
        usual = usual.with_name(f"{usual.name}-holdout-{holdout}")
    store = store or (usual.with_name(f"{usual.name}-{budgets[0]}.lfi") if single else usual)
    with resumable(store):
        outcome = comparison.compare(
            problems[0][1] if single else dict(problems),
            chosen,
            budgets[0] if single else budgets,
            seeds,
            store=store,
            target=target,
            score_runs=score_runs,
            checkpoints=checkpoints,
            holdout=holdout,
            **options,
        )
    tables = beside(store, "tables") if single else store / "tables"
    outcome.export(tables)
    table, plot = tables / "trials.csv", tables / "losses.png"
    if single:
        outcome.to_csv(table := beside(store, "trials.csv"))
        outcome.plot(plot := beside(store, "losses.png"))
    typer.echo(f"{outcome}\n\nRuns:  {store}\nTable: {table}\nPlot:  {plot}\nMore:  {tables}")


def _budgets(text: str | None) -> list[int]:
    try:
        return [int(word) for word in listed(text)]
    except ValueError:
        raise must_be("--budget", "a whole number, or several with commas between", text) from None


def _problems(suites: str | None, projects: list[Path]) -> list[tuple[str, Any]]:
    loaded = [(path, read_project(path).problem) for path in projects]
    of_suites = [item for name in listed(suites) for item in cases.suite(name).items()]
    return [*((problem.name or name_of(path), problem) for path, problem in loaded), *of_suites]
