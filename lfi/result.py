"""The outcome of a calibration, and its way into and out of a store."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .calibrators.base import STUDY
from .errors import MethodError, StoreError, fraction, needs, one_of
from .execution.codec import pack_params
from .execution.fingerprint import digest
from .execution.records import Run, read_fields, read_run
from .execution.store import Store
from .problem import Parameter, Params
from .problem.outputs import Outputs
from .report.export import forecast_table, write_tables
from .report.text import summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(repr=False, eq=False, kw_only=True)
class Result:
    """What a calibration found.

    Attributes:
        best: The parameters, as the simulator takes them.
        loss: Their loss on fresh seeds.
        history: A row a run, with the scalar parameters as columns; :meth:`run` has the arrays.
        regimes: For each by-time parameter, an integer label a step.
        clusters: An integer label an agent.
        tables: Every further table that the method made, by name.
        fitted: The mean outputs of ``best`` in the final check, unobserved ones included.
        flat_line_loss: The loss of a constant at each series' median: the score to beat.
        n_values: How many numbers were fitted.
        notes: What the method chose or held, in words.
        details: What else the method recorded, as JSON.
        samples: The names of the observations that are unordered samples.
        time: The labels of the observed steps.
        seconds: How long the call that finished the calibration took.
        finished: False for a calibration that was stopped or still runs. ``best`` and ``loss``
            are then those of the luckiest run so far.
    """

    method: str
    seed: int
    budget: int
    best: Params
    loss: float
    history: pd.DataFrame
    parameters: dict[str, Parameter]
    observed: Outputs
    samples: list[str]
    fitted: Outputs
    loss_name: str
    settings: dict[str, Any]
    name: str | None = None
    time: pd.Index | None = None
    regimes: dict[str, np.ndarray] | None = None
    clusters: np.ndarray | None = None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    flat_line_loss: float | None = None
    n_values: int | None = None
    notes: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    seconds: float | None = None
    finished: bool = True
    _source: tuple[Store, int]

    @property
    def runs(self) -> int:
        """How many simulator runs were spent."""
        return len(self.history)

    @property
    def failures(self) -> int:
        """How many of them failed."""
        return int(self.history["error"].notna().sum())

    @property
    def cluster_profiles(self) -> pd.DataFrame | None:
        """A row a cluster, in terms of the agent table's columns."""
        return self.tables.get("cluster_profiles")

    @property
    def posterior(self) -> pd.DataFrame | None:
        """Equally weighted samples."""
        return self.tables.get("posterior")

    @property
    def verdicts(self) -> pd.DataFrame | None:
        """From ``meta``: a row for each component and the whole, with its test's outcome."""
        return self.tables.get("verdicts")

    @property
    def forecast(self) -> pd.DataFrame | None:
        """A row for each series and step past the data, if ``steps`` ran past it.

        ``mean`` is that of the final check, and ``low`` to ``high`` hold 90% of its runs, or of the
        posterior's. Only those count the doubt about the parameters.
        """
        return forecast_table(self)

    def intervals(self, level: float = 0.9) -> pd.DataFrame:
        """Each numeric value's posterior mean, standard deviation, median and central interval."""
        fraction("level", level)
        samples = self._samples().select_dtypes("number")
        ends = samples.quantile([(1 - level) / 2, 0.5, (1 + level) / 2]).set_axis(
            ["low", "median", "high"]
        )
        return pd.concat([samples.agg(["mean", "std"]), ends]).T

    def to_arviz(self) -> Any:
        """The posterior as one chain for ArviZ. The samples are resampled, so its ESS and R-hat
        say nothing; ``details["ess"]`` does."""
        arviz = needs("arviz", "to_arviz", "arviz")
        draws = {name: column.to_numpy()[None] for name, column in self._samples().items()}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=draws, observed_data=self.observed)
        return arviz.from_dict({"posterior": draws, "observed_data": self.observed})

    def _samples(self) -> pd.DataFrame:
        if self.posterior is None:
            raise MethodError(
                f"{self.method!r} gives no posterior. Use 'synthetic-likelihood', 'smc-abc' "
                "or 'neural'."
            )
        return self.posterior

    def run(self, number: int) -> Run:
        """The run with this number in ``history``, with ``params``, ``seed``, ``outputs``,
        ``loss``, ``error`` and ``traceback``."""
        return read_run(*self._source, self.parameters, number)

    def plot(self, path: str | os.PathLike[str] | None = None, kind: str = "fit") -> "Figure":
        """A matplotlib figure; also saved, given a path. ``kind`` is ``"fit"``, ``"progress"``,
        ``"parameters"``, ``"clusters"``, ``"generations"`` or ``"pairs"``."""
        from .report.drawing import saved
        from .report.plots import KINDS

        one_of("kind", kind, KINDS)
        return saved(KINDS[kind](self), path)

    @property
    def store(self) -> Path | None:
        """The file that holds the runs."""
        return self._source[0].path

    def report(self, path: str | os.PathLike[str], extras: Iterable[Any] = ()) -> Path:
        """Write everything known of this fit as one offline HTML page, which opens with a verdict.

        ``extras`` are validations, sensitivities and prediction ranges that are not in its store.
        """
        from .report.page import write_page

        return write_page(self, studies(self, extras), Path(path))

    def export(self, folder: str | os.PathLike[str], extras: Iterable[Any] = ()) -> list[Path]:
        """Write every table as CSV and as JSON."""
        return write_tables(self, studies(self, extras), Path(folder))

    def __repr__(self) -> str:
        return summarise(self)


def load(
    path: str | os.PathLike[str], method: str | None = None, seed: int | None = None
) -> Result:
    """The latest calibration in a store, or the latest with this method or seed."""
    store = Store(path)
    entries = [entry for entry in store.calibrations() if store.count_runs(entry.id)]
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


def answer_digest(result: Result) -> str:
    """What ties a validation to the parameters that it tested."""
    return digest(pack_params(result.parameters, result.best)) if result.best else ""


def studies(result: Result, extras: Iterable[Any] = ()) -> dict[str, Result]:
    """The store's latest sensitivity, range and validation of this answer; then ``extras``."""
    store = result._source[0]
    stored = [
        read_result(store, e.id)
        for e in store.calibrations()
        if e.method.startswith(STUDY) and e.summary
    ]
    found = [*stored, *(extra.result for extra in extras)]
    own = answer_digest(result)
    return {s.method.removeprefix(STUDY): s for s in found if s.details.get("answer", own) == own}
