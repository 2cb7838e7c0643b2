"""The command that compares methods."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..benchmark import cases, comparison
from ..errors import ProblemError, must_be
from ..project import read_project
from .shared import (
    DEFAULT_PROJECT,
    Cluster,
    Device,
    ProjectFile,
    Timeout,
    Workers,
    beside,
    calibrator_for,
    resumable,
    run_options,
)

SUITE_BUDGET = 200


def compare(
    project: ProjectFile = DEFAULT_PROJECT,
    methods: Annotated[str, typer.Option(help="Names, with commas between.")] = "auto,cma,random",
    budget: Annotated[
        str | None, typer.Option(help="The most runs in a calibration; or several, as 100,300.")
    ] = None,
    seeds: Annotated[int, typer.Option(help="Calibrations for each method.")] = 5,
    target: Annotated[float | None, typer.Option(help="The loss to count runs to.")] = None,
    score_runs: Annotated[int, typer.Option(help="Fresh runs to rescore a point.")] = 60,
    checkpoints: Annotated[int, typer.Option(help="Points rescored in a calibration.")] = 8,
    workers: Workers = None,
    timeout: Timeout = None,
    device: Device = None,
    cluster: Cluster = None,
    store: Annotated[
        Path | None,
        typer.Option(help="Keeps every run; a folder, for several problems or budgets."),
    ] = None,
    suite: Annotated[
        str | None,
        typer.Option(help="In place of a project: losses, posteriors, or such as losses/wealth."),
    ] = None,
    also: Annotated[
        list[Path] | None, typer.Option(help="A further project. It may be repeated.")
    ] = None,
    holdout: Annotated[
        float | None, typer.Option(help="The last share of the rows, hidden and scored apart.")
    ] = None,
) -> None:
    """Compare methods at equal budget. The same command resumes it."""
    flags = {"workers": workers, "timeout": timeout, "device": device, "cluster": cluster}
    budgets, problems = _budgets(budget), _problems(suite, also or [])
    chosen: list[Any] = _listed(methods)
    if suite and project == DEFAULT_PROJECT:
        options: dict[str, Any] = {name: flag for name, flag in flags.items() if flag is not None}
        budgets, usual = budgets or [SUITE_BUDGET], Path("comparison")
    else:
        loaded = read_project(project)
        options = run_options(loaded, **flags)
        budgets = budgets or [loaded.calibration.budget]
        chosen = [calibrator_for(loaded, name) for name in chosen]
        problems = [(_name(project, loaded.problem.name), loaded.problem), *problems]
        # A calibration's own store may hold these methods at other budgets.
        usual = beside(loaded.store, "compare")
    if len(dict(problems)) < len(problems):
        raise ProblemError("Two problems have one name. Give each project a name of its own.")
    single = not suite and len(problems) == len(budgets) == 1
    if holdout:
        usual = usual.with_name(f"{usual.name}-holdout-{holdout}")
    store = store or (usual.with_name(f"{usual.name}-{budgets[0]}.lfi") if single else usual)
    with resumable(store):
        found = comparison.compare(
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
    found.export(tables)
    table, plot = tables / "trials.csv", tables / "losses.png"
    if single:
        found.to_csv(table := beside(store, "trials.csv"))
        found.plot(plot := beside(store, "losses.png"))
    typer.echo(f"{found}\n\nRuns:  {store}\nTable: {table}\nPlot:  {plot}\nMore:  {tables}")


def _listed(text: str | None) -> list[str]:
    return [word.strip() for word in (text or "").split(",") if word.strip()]


def _budgets(text: str | None) -> list[int]:
    try:
        return [int(word) for word in _listed(text)]
    except ValueError:
        raise must_be("--budget", "a whole number, or several with commas between", text) from None


def _name(project: Path, given: str | None) -> str:
    path = project.resolve()
    return given or (path.parent.name if path.name == DEFAULT_PROJECT.name else path.stem)


def _problems(suites: str | None, projects: list[Path]) -> list[tuple[str, Any]]:
    loaded = [(path, read_project(path).problem) for path in projects]
    return [(_name(path, problem.name), problem) for path, problem in loaded] + [
        item for name in _listed(suites) for item in cases.suite(name).items()
    ]
