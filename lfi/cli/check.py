"""``lfi check``: what lfi makes of a project, before any budget is spent."""

import datetime
from collections.abc import Iterator

import numpy as np

from .. import calibrators
from ..calibration import check_method
from ..data.names import name_finder
from ..data.timeline import names_time
from ..errors import ProblemError, SimulatorError
from ..execution.backends import Backend
from ..execution.placement import Placement
from ..execution.runner import PATIENCE
from ..execution.trial import trial_run
from ..execution.worker import Job, Outcome
from ..problem import Layout, Params, Problem
from ..problem.agents import as_table
from ..problem.outputs import BadOutput, Outputs, same_outputs
from ..problem.parameters import Fixed
from ..project import Project
from ..report.text import aligned, number, step_label
from .matching import describe_matching
from .prior_check import prior_check, runs_within_time


def check_project(project: Project, prior_runs: int | None = None) -> Iterator[str]:
    """Sections of text, each as soon as it is known."""
    problem, settings = project.problem, project.calibration
    if problem.observed:
        yield _data(problem)
    if problem.agents is not None:
        table = as_table(problem.agents)
        rows = [
            (name, "numbers" if c.dtype.kind in "biuf" else "text", f"{c.isna().sum()} empty")
            for name, c in table.items()
        ]
        yield f"Agents: {len(table):,}\n{aligned(rows, '  ')}"
    yield _parameters(problem)
    calibrator = calibrators.get(settings.method, **settings.settings)
    check_method(problem, calibrator, settings.budget)
    placement = Placement(1, settings.timeout, True, settings.device, settings.cluster)
    said, run, seconds = _simulator(project, placement)
    yield said
    if problem.objective.observed.series:
        yield describe_matching(problem, run)
    if problem.objective.values.size:
        count = runs_within_time(seconds) if prior_runs is None else prior_runs
        with placement.open(problem.simulator) as backend:
            yield prior_check(problem, backend, count)


def _data(problem: Problem) -> str:
    rows = [("name", "values", "empty", "lowest", "highest", "")]
    data = problem.objective.observed
    shown = {name: values for name, values in data.values.items() if name not in data.individuals}
    roles = dict.fromkeys(data.samples, "a sample")
    for name, table in data.individuals.items():
        for place, column in enumerate(table.columns):
            count = len(table.categories.get(column, ()))
            shown[title := f"{name}[{column}]"] = table.values[:, place]
            roles[title] = "given" if place < table.given else "of individuals"
            roles[title] += f", {count} categories" * bool(count)
    for name, values in shown.items():
        known = values[~np.isnan(values)]
        ends = (number(known.min()), number(known.max())) if known.size else ("", "")
        role = "ignored" if problem.objective.output_weights.get(name) == 0 else roles.get(name, "")
        rows.append((name, str(known.size), str(values.size - known.size), *ends, role))
    steps = problem.objective.observed.steps
    span = "no series"
    if steps:
        first, last = step_label(problem.time, 0), step_label(problem.time, steps - 1)
        span = f"{steps} steps, {first} to {last}"
    if problem.keys is not None:
        span += f", for each of {len(problem.keys):,} by {' and '.join(problem.by)}"
    return f"Observed: {span}\n{aligned(rows, '  ')}"


def _parameters(problem: Problem) -> str:
    rows = []
    for name, kind in problem.parameters.items():
        extras = [f"by {' and '.join(kind.axes)}"] if kind.varies else []
        extras += ["pooled"] * kind.pools
        extras += ["log scale"] if getattr(kind, "log", False) else []
        extras += [f"shape {kind.shape}"] if kind.shape else []
        extras += [f"at {number(kind.value):.60}"] if isinstance(kind, Fixed) else []
        rows.append((name, kind.domain, ", ".join(extras)))
    return f"Parameters:\n{aligned(rows, '  ')}"


def _simulator(project: Project, placement: Placement) -> tuple[str, Outputs, float]:
    """How the simulator behaves, one of its runs, and the seconds that one takes."""
    problem, settings = project.problem, project.calibration
    if problem.may_change:
        with placement.open(problem.simulator) as backend:
            problem.settle(trial_run(problem, backend, _allowed_point(problem)[0]))
    point, where = _allowed_point(problem)
    with placement.open(problem.simulator) as backend:
        good, bad = _first_runs(problem, backend, point, where)
        (seed, first, loss), (_, other, _) = good[0], good[-1]
        ((again,),) = backend.run([Job(0, point, seed)])  # the first also paid for any compiling
    a, b, c = (run.outputs or {} for run in (first, again, other))
    repeats, varies = same_outputs(a, b), not same_outputs(a, c)
    seconds = (again.seconds + other.seconds) / 2
    total = datetime.timedelta(seconds=round(seconds * settings.budget / max(settings.workers, 1)))
    find = name_finder(tuple(a))
    matched = {find(name) for name in problem.objective.matcher.sources.values()}
    matched |= {name for name in a if name in getattr(a, "times", ()) and names_time(name)}
    unlike = "DIFFERENT outputs: draw all randomness from the seed, or results will not repeat"
    in_all = f"about {total} (h:mm:ss) of simulation, with workers = {settings.workers}"
    rows = [
        ("outputs", ", ".join(name + ("" if name in matched else " (not observed)") for name in a)),
        (f"loss at {where}", number(loss)),
        ("noise", "differs by seed" if varies else "none"),
        ("same seed", "same outputs" if repeats else unlike),
        ("one run", f"{seconds:.3g} s"),
        (f"{settings.budget} runs", in_all),
    ]
    if bad:
        rows.append(("failures", f"{len(bad)} of {len(bad) + len(good)} seeds: {bad[0]}"))
    return f"Simulator:\n{aligned(rows, '  ')}", a, seconds


def _first_runs(
    problem: Problem, backend: Backend, point: Params, where: str
) -> tuple[list[tuple[int, Outcome, float]], list[str]]:
    """Two runs that succeed, with their seed and loss, and the causes of any that failed."""
    good, bad, details = [], [], []
    for seed in range(1, PATIENCE + 1):
        ((run,),) = backend.run([Job(0, point, seed)])
        try:
            if run.outputs is not None:
                problem.settle(run.outputs)
                good.append((seed, run, problem.scored(run.outputs).loss))
        except BadOutput as error:
            run = run._replace(error=f"bad output: {error}", certain=error.certain)
        if run.error:
            bad.append(run.error)
            details.append(run.traceback or "")
        if len(good) == 2 or (not good and (run.certain or len(bad) == 4)):
            break
    if not good:
        raise SimulatorError(f"A run at {where} gave {bad[0]}\n\n{details[0]}".strip())
    return good, bad


def _allowed_point(problem: Problem) -> tuple[Params, str]:
    if not problem.space.violations(problem.start):
        return problem.start, "the start values"
    layout = Layout(problem.space)
    for x in np.random.default_rng(0).random((5000, layout.size)):
        if not problem.space.violations(params := layout.decode(x)):
            return params, "a point within the constraints"
    raise ProblemError("Neither the start values nor 5,000 random points meet the constraints.")
