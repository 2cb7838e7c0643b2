"""``lfi ask`` and ``lfi tell``: a calibration whose runs go through a queue or a colleague."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from typer import Argument, Option

from .. import exchange
from ..errors import DataError, ProblemError
from ..problem import Choice, Problem
from ..problem.parameters import Fixed
from ..project import read_project
from ..result import load
from ..reuse.files import files_in, number_of, read_file
from ..reuse.imported import Imported, Runs, as_seed
from ..reuse.tables import RUN_NAMES, among
from ..simulators.placeholders import as_json
from ..store import asked
from ..store.codec import unpack_params
from ..store.store import Store
from . import flags
from .shared import DEFAULT_PROJECT, calibrator_for, search_options

PRINTED = 1e-4  # how far a told parameter may be from the asked one, for the digits lost in a file


def ask(
    project: flags.ProjectFile = DEFAULT_PROJECT,
    method: flags.Method = None,
    budget: flags.Budget = None,
    seed: flags.Seed = None,
    store: flags.StoreFile = None,
    reuse: flags.Reuse = None,
    target: flags.Target = None,
    overlap: flags.Overlap = None,
    recheck: flags.Recheck = None,
    folder: Annotated[
        Path | None, Option(help="Where to write a JSON file for each run, too.")
    ] = None,
) -> None:
    """Print the runs that are now wanted, a line of JSON each; none once the fit has finished."""
    loaded = read_project(project)
    given = {"budget": budget, "seed": seed, "target": target, "overlap": overlap}
    options = search_options(loaded, reuse, **given, recheck=recheck, device=None)
    store = store or loaded.store
    calibrator = calibrator_for(loaded, method or loaded.calibration.method)
    start = load(loaded.start) if loaded.start else None
    runs = exchange.ask(loaded.problem, calibrator, store=store, start=start, **options)
    if not runs:
        typer.echo(
            f"Finished: no more runs are wanted.\n\n{load(store)}\n\nRuns: {store}", err=True
        )
        return
    try:
        lines = {run.number: as_json(vars(run)) for run in runs}
    except TypeError as error:
        raise ProblemError(f"The runs cannot be written as JSON: {error}.") from None
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
        for number, line in lines.items():
            (folder / f"run-{number}.json").write_text(line + "\n")
    typer.echo("\n".join(lines.values()))
    typer.echo(f"{len(runs)} runs are wanted. Give their outputs to lfi tell.", err=True)


def tell(
    paths: Annotated[
        list[Path] | None,
        Argument(
            help="The project, unless it is here. Then files of outputs with their run's number in "
            "the name or in a column 'run', or folders of them."
        ),
    ] = None,
    failed: Annotated[
        str, Option(help="The numbers of runs that failed, with commas between.")
    ] = "",
    store: flags.StoreFile = None,
) -> None:
    """Store the outputs of asked runs. If any is refused, none is stored."""
    paths, project = list(paths or ()), DEFAULT_PROJECT
    if paths and (paths[0].suffix == ".toml" or (paths[0] / DEFAULT_PROJECT).is_file()):
        project = paths.pop(0)
    loaded = read_project(project)
    problem, store = loaded.problem, store or loaded.store
    file = Store(store)
    out = {row.number: row for e in file.calibrations() for row in asked.pending(file, e.id)}
    told: dict[int, Any] = {}
    for number, outputs, claimed in [*_in_files(problem, paths), *_failures(failed)]:
        if number in told:
            raise ProblemError(f"Nothing was stored, since run {number} is given twice.")
        if claimed and (row := out.get(number)):
            params = unpack_params(problem.parameters, row.scalars, row.arrays)
            _refuse_another_run(problem, number, params | {"seed": row.seed}, claimed)
        told[number] = outputs
    if not told:
        raise ProblemError("There is nothing to tell. Name files of outputs, or give --failed.")
    left = exchange.tell(problem, store, told)
    rest = f"{left} are still out." if left else "None is out: lfi ask gives the next."
    typer.echo(f"Stored {len(told)} runs. {rest}")


def _failures(text: str) -> Iterator[tuple[int, Any, dict[str, Any]]]:
    for part in text.replace(",", " ").split():
        if not part.isdecimal():
            raise ProblemError(f"--failed takes numbers with commas between, got {text!r}.")
        yield int(part), "failed: told so", {}


def _in_files(problem: Problem, paths: Sequence[Path]) -> Iterator[tuple[int, Any, dict[str, Any]]]:
    """Each run's number, its outputs, and what its file says of its parameters and seed."""
    for path in [file for p in paths for file in (files_in(p) if p.is_dir() else [p])]:
        try:
            content = read_file(path)
        except DataError:
            if not path.is_file():
                raise
            content = []  # such as a table among the lines of a log
        first = content[0] if isinstance(content, list) and content else {}
        if "params" in first and not {"outputs", "error"} & first.keys():
            continue  # one that lfi ask wrote
        if {"outputs", "error"} & first.keys() and not isinstance(first.get("error", ""), list):
            for record in content:
                number = _number(record.get("number", record.get("run", number_of(path))), path)
                claimed = record.get("params", {}) | {"seed": record.get("seed")}
                yield number, record.get("error") or record.get("outputs"), claimed
        elif set(among(map(str, first or content), RUN_NAMES)) - {"[run number]"}:
            for label, values, seed, outputs, error in Imported(Runs(path)).records(problem):
                yield _number(label, path), error or outputs, values | {"seed": seed}
        else:
            yield _number(number_of(path), path), path, {}


def _number(given: Any, path: Path) -> int:
    if (number := as_seed(given)) is None:
        raise ProblemError(
            f"Nothing was stored, since {path} does not say which run it is of. Put the run's "
            "number in its name, as in run-12.csv, or in a column 'run'."
        )
    return number


def _refuse_another_run(
    problem: Problem, number: int, wanted: Mapping[str, Any], claimed: Mapping[str, Any]
) -> None:
    for name, value in claimed.items():
        if value is None or name not in wanted:
            continue
        if isinstance(problem.parameters.get(name), Choice | Fixed):
            continue
        try:
            alike = np.allclose(value, wanted[name], PRINTED * (name != "seed"), 1e-6)
        except (TypeError, ValueError):
            alike = False
        if not alike:
            raise ProblemError(
                f"Nothing was stored, since run {number} was asked for with another {name} than "
                "its file says. Is the file of another calibration?"
            )
