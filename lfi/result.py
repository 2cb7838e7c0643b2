"""The outcome of a calibration, and its way into and out of a store."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from . import calibrators
from .calibrators.interface.base import STUDY
from .errors import MethodError, ProblemError, StoreError, one_of, writing
from .problem import Parameter, Problem
from .problem.parameters import Fixed
from .record import Record
from .report.export import write_tables
from .report.summary import summarise
from .store.codec import pack_params
from .store.fingerprint import digest
from .store.identity import calendar_run
from .store.recheck import Recheck, kept_runs
from .store.records import read_fields
from .store.store import Store

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(repr=False, eq=False, kw_only=True)
class Result(Record):
    """What a calibration found."""

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        kind: str = "fit",
        *,
        series: str | Sequence[str] | None = None,
        parameters: str | Sequence[str] | None = None,
        sites: str | Sequence[str] | None = None,
    ) -> "Figure":
        """A matplotlib figure; also saved, given a path.

        Args:
            kind: ``"fit"``, ``"forecast"``, ``"paths"``, ``"states"``, ``"parameters"``,
                ``"pairs"``, ``"sites"``, ``"clusters"``, ``"progress"`` or ``"generations"``.
            series: The outputs to show, as ``"cases"`` or ``"cases[Ohio]"``.
            parameters: The parameters and derived values to show, likewise.
            sites: The sites to show, of all that varies by site.
        """
        from .report.drawing import saved
        from .report.plots import KINDS
        from .report.selection import Selection

        one_of("kind", kind, KINDS)
        return saved(KINDS[kind](self, Selection.of(self, series, parameters, sites)), path)

    def report(self, path: str | os.PathLike[str], extras: Iterable[Any] = ()) -> Path:
        """Write everything known of this fit as one offline HTML page.

        It opens with the answer, the fit, the forecast and the verdict. ``extras`` are validations,
        what-ifs, backtests, sensitivities and prediction ranges that are not in its store.
        """
        from .report.page import write_page

        with writing(path):
            return write_page(self, studies(self, extras), Path(path))

    def export(self, folder: str | os.PathLike[str], extras: Iterable[Any] = ()) -> list[Path]:
        """Write every table as CSV and as JSON, and the short ones and the methods as LaTeX."""
        with writing(folder):
            return write_tables(self, studies(self, extras), Path(folder))

    def __repr__(self) -> str:
        return summarise(self)

    def _repr_html_(self) -> str:
        from .report.notebook import result_html

        return result_html(self)


def load(
    path: str | os.PathLike[str], method: str | None = None, seed: int | None = None
) -> Result:
    """The latest calibration in a store, or the latest with this method or seed."""
    store = Store(path)
    entries = store.begun()
    for entry in reversed(entries):
        wanted = entry.method == method if method else not entry.method.startswith(STUDY)
        if wanted and seed in (None, int(entry.seed)):
            return read_result(store, entry.id)
    held = ", ".join(f"{entry.method!r} with seed {entry.seed}" for entry in entries)
    raise StoreError(f"{store} has no such calibration. It holds: {held or 'no runs yet'}.")


def read_result(
    store: Store, calibration: int, parameters: Mapping[str, Parameter] | None = None
) -> Result:
    """``parameters``, where the problem is at hand, gives choices back as the user's own
    objects."""
    with store.decoding():
        return Result(**read_fields(store, calibration, parameters))


def method_of(result: Result) -> calibrators.Calibrator:
    try:
        known = calibrators.get(result.method).settings()
        given = {key: value for key, value in result.settings.items() if key in known}
        return calibrators.get(result.method, **given)
    except (MethodError, ProblemError):
        raise MethodError(
            f"The result's method {result.method!r} cannot be made again from its name and "
            "settings. Give it as method=."
        ) from None


def as_fitted(problem: Problem, result: Result) -> Problem:
    """The problem with the calendar of a result's runs, whose by-time values are for its steps."""
    return problem.with_calendar(calendar_run(result._source[0], problem))


def change_since(problem: Problem, result: Result, store: Store, recheck: Recheck) -> str | None:
    """What shows that a result is of another simulator. ``store`` has been checked already."""
    source, calibration = result._source
    if (source.path and source.path == store.path) or not (stored := source.problem()):
        return None
    about, fixed = stored.description, {}
    for name, kind in result.parameters.items():
        now = problem.parameters.get(name)
        if isinstance(kind, Fixed) and now is not None and kind.describe() != now.describe():
            fixed[name] = kind.value
    steps = None if about["steps"] == problem.steps else about["steps"]
    runs = [run._replace(params=fixed, steps=steps) for run in kept_runs(source, [calibration])]
    edited = about["simulator"] not in (digest(problem.simulate), digest(None))
    return recheck.change(problem, [run for run in runs if not run.error], edited, whole=False)


def answer_digest(result: Result) -> str:
    """What ties a validation to the parameters that it tested."""
    return digest(pack_params(result.parameters, result.best)) if result.best else ""


def studies(result: Result, extras: Iterable[Any] = ()) -> dict[str, Record]:
    """The store's latest study of each kind, but none of another answer; then ``extras``."""
    store = result._source[0]
    entries = [e for e in store.calibrations() if e.method.startswith(STUDY) and e.summary]
    results = [*(read_result(store, e.id) for e in entries), *(extra.result for extra in extras)]
    answer = answer_digest(result)
    current = [study for study in results if study.details.get("answer", answer) == answer]
    return {study.method.removeprefix(STUDY): study for study in current}
