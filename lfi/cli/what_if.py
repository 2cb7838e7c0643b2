"""``lfi what-if``: the project's scenarios, on its calibrated model."""

from typing import Annotated, Any

import typer
from typer import Option

from .. import scenarios
from ..errors import ProblemError, suggest
from ..project import Project, read_project
from ..project.build import rule_from
from ..report.text import write_csv
from ..result import load
from ..scenarios.study import changed_since
from ..store.fingerprint import digest
from . import flags
from .shared import DEFAULT_PROJECT, beside, resumable, run_options


@flags.runs_simulator
def what_if(
    project: flags.ProjectFile = DEFAULT_PROJECT,
    value: flags.Value = None,
    scenario: Annotated[
        list[str] | None,
        Option(
            help="One of the file's by name, or changes such as 'beta = 0.5 * beta; gamma = 0.2'. "
            "May be repeated. By default all of the file's."
        ),
    ] = None,
    start: Annotated[str | None, Option(help="The date or label from which scenarios act.")] = None,
    method: flags.Whose = None,
    budget: Annotated[int | None, Option(help="The most runs for all scenarios.")] = None,
    **running: Any,
) -> None:
    """Compare scenarios on the calibrated model: each one's change, with its interval."""
    loaded = read_project(project)
    options = run_options(loaded, **running)
    given, names = loaded.what_if, scenario or list(loaded.scenarios)
    if not names:
        raise ProblemError(
            "There is no scenario. Give --scenario 'beta = 0.5 * beta', or add a table such as "
            "[scenarios.closed] with changes = { beta = 0.1 }."
        )
    if (rule := value or given.value or loaded.prediction.value) is None:
        raise ProblemError("Say what to predict, with --value or as value under [what_if].")
    chosen = {name: _scenario(loaded, name) for name in names}
    if not options["store"].exists():
        raise ProblemError(f"There is no store {options['store']}. Run lfi calibrate first.")
    fitted = options["store"]
    result = load(fitted, method)
    if changed_since(loaded.problem, result):  # a store holds the runs of one problem
        about = [loaded.problem.steps, [p.describe() for p in loaded.problem.parameters.values()]]
        options["store"] = beside(fitted, f"what-if-{digest(about)[:6]}.lfi")
    with resumable(options["store"]):
        outcome = scenarios.what_if(
            loaded.problem,
            result,
            chosen,
            rule_from(rule, loaded.folder),
            given.budget if budget is None else budget,
            start=given.start if start is None else start,
            name=None if value else given.name,
            **options,
        )
    table, plot = (beside(fitted, f"what-if.{kind}") for kind in ("csv", "png"))
    outcome.to_csv(table)
    outcome.plot(plot)
    if "sites" in outcome.result.tables:
        write_csv(outcome.by_site.reset_index(), sites := beside(fitted, "what-if-sites.csv"))
        typer.echo(f"Sites: {sites}\n")
    typer.echo(f"{outcome}\n\nRuns:  {options['store']}\nTable: {table}\nPlot:  {plot}")


def _scenario(project: Project, text: str) -> scenarios.Scenario:
    if (spec := project.scenarios.get(text)) is None:
        return scenarios.Scenario(_typed(project, text))
    if isinstance(spec.changes, str) and ".py:" in spec.changes:
        return scenarios.Scenario(rule_from(spec.changes, project.folder), spec.start, spec.end)
    if not isinstance(spec.changes, dict):
        raise ProblemError(
            f"scenarios.{text}.changes should be a table such as {{ beta = 0.1 }}, or a function "
            f"such as 'model.py:close', got {spec.changes!r}."
        )
    return scenarios.Scenario(spec.changes, spec.start, spec.end)


def _typed(project: Project, text: str) -> dict[str, Any]:
    """Changes from a flag. A choice is found by its spelling; other text is worked out later."""
    changes = {}
    for part in filter(str.strip, text.split(";")):
        name, equals, value = (word.strip() for word in part.partition("="))
        if not equals:
            raise ProblemError(
                f"--scenario {text!r} is neither a scenario of the project nor a change such as "
                f"'beta = 0.1'. {suggest(text, project.scenarios)}"
            )
        options = getattr(project.problem.parameters.get(name), "options", (True, False))
        spelt = {str(o).lower() if isinstance(o, bool) else str(o): o for o in options}
        changes[name] = spelt.get(value, value.strip("'\""))
    return changes
