"""What a calibration found, as data: all that reports read."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .calibrators.shared.forecast import Forecast
from .data.aliases import aliased
from .data.names import element_name, find_name, name_finder
from .data.timeline import carried_labels
from .errors import ConvergenceWarning, MethodError, ProblemError, fraction, one_of, suggest, warn
from .forecasting.hub import Request, Series, hub_table
from .forecasting.tables import HUB_LEVELS, checked_levels, quantiles
from .inference_data import Data, inference_data
from .problem import Parameter, Params
from .problem.outputs import BANDED_COLUMNS, Outputs, with_tables
from .problem.titles import Titles
from .states import States, group
from .store.records import Run, read_run
from .store.store import Store

ROUGH_EVIDENCE = 3.0  # its standard error, from which there is a warning


@dataclass(repr=False, eq=False, kw_only=True)
class Record:
    """What a calibration found.

    Attributes:
        best: The parameters, as the simulator takes them.
        loss: Their loss on fresh seeds.
        history: A row a run, with the scalar parameters as columns; :meth:`run` has the arrays.
        regimes: For each by-time parameter, an integer label a step.
        clusters: An integer label an agent. :attr:`cluster_names` has your own for them.
        derived: The derived values at ``best``. The posterior has them after the parameters.
        individuals: The names of the observations that are tables of individuals. In ``observed``
            and ``fitted`` they are vectors of features; ``tables["distributions"]`` compares them.
        tables: Every further table that the method made, by name.
        fitted: The mean outputs of ``best`` in the final check, unobserved ones included. An
            observed one is as the data sees it: on its rows, after any delay, scale and totals.
        flat_line_loss: The loss of the best constant for each series: the score to beat.
        n_values: How many numbers were fitted.
        notes: What the method chose or held, in words.
        details: What else the method recorded, as JSON.
        samples: The names of the observations that are unordered samples.
        time: The labels of the observed rows.
        model_time: The labels of the model's steps, and so of by-time parameters, regimes and
            unobserved outputs. None where a row is a step and there is no clock.
        fitted_time: With it, the labels of the rows of each observed series in ``fitted``: the
            data's, then its calendar carried on.
        data_steps: How many of the model's steps there are up to the data's end.
        keys: The keys of a long table, in the order of the columns of the observations in
            ``keyed``. Those in ``timeless`` have no rows.
        revisions: The revision of the method, and of any that it chose, by name.
        versions: Those of lfi, Python and the libraries with which it was made.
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
    model_time: pd.Index | None = None
    fitted_time: pd.Index | None = None
    data_steps: int | None = None
    keys: list[str] | None = None
    keyed: list[str] = field(default_factory=list)
    timeless: list[str] = field(default_factory=list)
    regimes: dict[str, np.ndarray] | None = None
    clusters: np.ndarray | None = None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    flat_line_loss: float | None = None
    n_values: int | None = None
    notes: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    revisions: dict[str, int] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    seconds: float | None = None
    finished: bool = True
    derived: Params = field(default_factory=dict)
    individuals: list[str] = field(default_factory=list)
    _titles: Titles
    _source: tuple[Store, int]
    _forecast: Forecast = field(default_factory=Forecast)
    _arrays: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def runs(self) -> int:
        """How many simulator runs were spent."""
        return len(self.history)

    @property
    def failures(self) -> int:
        """How many of them failed."""
        return int(self.history["error"].notna().sum())

    @property
    def stopped(self) -> str | None:
        """Why the search ended: ``"budget"``, ``"target"``, ``"max_seconds"``, ``"callback"`` or
        ``"method"``."""
        return self.details.get("stopped")

    @property
    def settled(self) -> bool | None:
        """Whether more runs are unlikely to change the answer; None if that is not known."""
        return self.details.get("settled")

    @property
    def reused(self) -> int:
        """How many runs were taken from ``reuse=``. They are not in ``history``."""
        return int(self.details.get("reuse", {}).get("used", 0))

    @property
    def cluster_profiles(self) -> pd.DataFrame | None:
        """A row a cluster, in terms of the agent table's columns."""
        table = self.tables.get("cluster_profiles")
        return None if table is None else self._numbered_too(table)

    @property
    def sites(self) -> list[str] | None:
        """The names of the sites, in the order of a by-site parameter's values."""
        return list(self._titles.sites or ()) or None

    @property
    def cluster_names(self) -> list[str] | None:
        """Your own labels for the clusters, in the order of their numbers."""
        return list(self._titles.clusters or ()) or None

    def _numbered_too(self, table: pd.DataFrame) -> pd.DataFrame:
        return aliased(table, self._titles.label) if self._titles.clusters else table

    @property
    def posterior(self) -> pd.DataFrame | None:
        """Equally weighted samples. Columns bear the names of sites, clusters and elements, as
        ``rate[Ohio]``; one of a named cluster also answers to its number."""
        table = self.tables.get("posterior")
        return None if table is None else self._numbered_too(table)

    @property
    def paths(self) -> dict[str, pd.DataFrame]:
        """From ``bayes``: for each by-time parameter a row a step, with the posterior's ``median``,
        and ``low`` to ``high`` holding 90% of it."""
        table = self.tables.get("paths")
        groups = () if table is None else table.groupby("parameter", sort=False)
        return {
            str(name): rows[["low", "median", "high"]].set_axis(self.labels(len(rows)))
            for name, rows in groups
        }

    @cached_property
    def states(self) -> States:
        """From ``bayes``: each output that was not observed, given all of the data."""
        return States(self._arrays, self.details.get("states", {}), self.labels, self.keys)

    @property
    def log_evidence(self) -> float:
        """From ``bayes``: the log probability of the data under the model and its priors. Where
        there is none, it is NaN and a warning says why. ``details["evidence"]`` has its ``se``."""
        if why := lacks_evidence(self):
            warn(f"This result has no evidence: {why}.")
            return np.nan
        about = self.details["evidence"]
        if about["se"] > ROUGH_EVIDENCE:
            warn(f"The log evidence has a standard error of {about['se']:.1f}.", ConvergenceWarning)
        return float(about["log"])

    @property
    def verdicts(self) -> pd.DataFrame | None:
        """From ``meta``: a row for each component and the whole, with its test's outcome."""
        return self.tables.get("verdicts")

    @property
    def forecast(self) -> pd.DataFrame | None:
        """A row for each series and step past the data, if ``steps`` ran past it.

        An observed series goes on from the data's end, with the ``mean`` of its sample paths and
        90% of them from ``low`` to ``high``. So do those in :attr:`states`. Other outputs have the
        final check's mean, and the range of the runs. ``notes`` say what the band holds.
        """
        return forecast_table(self)

    def forecast_paths(self, output: str | None = None, steady: bool = False) -> pd.DataFrame:
        """Equally likely futures of a series, observed or not: a row a step, and a column a path.

        So ``.sum()`` samples its total, and ``.max()`` its peak. ``"cases[Ohio]"`` is one site's,
        and ``"cases"`` the total of all sites. With ``steady``, by-time parameters change only as
        the posterior has it: not behind a lag, and not after the data.
        """
        series = {title: paths for title, _, paths in self._sampled(steady)}
        state = not steady and find_name(output or "", dict.fromkeys(self.states.series(True)))
        if state:
            return self.states.paths(state).iloc[self.data_steps :]
        if output is None and len(series) == 1:
            return next(iter(series.values()))
        series |= totals(self, steady)
        if output is None or (title := find_name(output, series)) is None:
            raise ProblemError(
                f"output must name an observed series or a state, which have sample paths; got "
                f"{output!r}. {suggest(str(output), series)}"
            )
        return series[title]

    def forecast_quantiles(
        self,
        levels: Sequence[float] = (0.05, 0.25, 0.5, 0.75, 0.95),
        steady: bool = False,
        total: bool = False,
    ) -> pd.DataFrame:
        """A row for each observed series and step past the data, and a column for each level. With
        ``total``, the sites of a series are summed."""
        levels, series = checked_levels(levels), self._sampled(steady)
        drawn = {title: paths for title, (_, key), paths in series if not (total and key)}
        parts = [
            quantiles(paths, levels).assign(output=title)[["output", *levels]]
            for title, paths in (drawn | (totals(self, steady) if total else {})).items()
        ]
        return pd.concat(parts)

    def forecast_hub(
        self,
        location: str | None = None,
        levels: Sequence[float] = HUB_LEVELS,
        steady: bool = False,
        *,
        reference_date: Any = None,
        target: str | Mapping[str, str] | None = None,
        horizons: Iterable[int] | None = None,
        samples: int = 0,
        label: str | None = None,
    ) -> pd.DataFrame:
        """The forecast in the long form that forecast hubs take. Counts are whole.

        Args:
            location: That of a series without keys. A long table's keys are its locations.
            reference_date: The end of the row at horizon 0; by default the data's last.
            target: The hub's name for the series, or a dict from the chosen series to theirs.
            horizons: The rows to give, counted from there; by default all that were forecast. One
                within the data has its observed value.
            samples: How many sample paths to add for each target and location.
            label: Whether the data's labels are the ``"start"`` or the ``"end"`` of their periods.
                By default they are ends, unless the data or ``Observe`` says otherwise.
        """
        self._sampled(steady)
        starts = bool(self.details.get("forecast", {}).get("starts"))
        if label is not None:
            one_of("label", label, ("start", "end"))
            starts = label == "start"
        asked = location, checked_levels(levels), reference_date, target, horizons, samples, starts
        return hub_table([series for _, series in _series(self, steady)], Request(*asked))

    def _sampled(self, steady: bool) -> list[tuple[str, tuple[str, str | None], pd.DataFrame]]:
        if not (series := sampled(self, steady)):
            raise MethodError(
                "This result has no sample paths. They take a finished calibration whose runs go "
                "on past an observed series of five rows or more: give the problem more steps=."
            )
        return series

    def labels(self, count: int, output: str | None = None) -> pd.Index:
        """Labels for ``count`` rows of an output in ``fitted``, or else for the model's steps."""
        observed = output is not None and find_name(output, self.observed) is not None
        known = self.fitted_time if observed else self.model_time
        if known is not None and count <= len(known):
            usual = "date" if known.dtype.kind == "M" else "time"
            return known[:count].rename(known.name or usual)
        return carried_labels(self.time if known is None else known, count)

    def intervals(self, level: float = 0.9) -> pd.DataFrame:
        """Each numeric value's posterior mean, standard deviation, median and central interval."""
        fraction("level", level)
        samples = self._samples().select_dtypes("number")
        ends = samples.quantile([(1 - level) / 2, 0.5, (1 + level) / 2]).T
        moments = pd.DataFrame({"mean": samples.mean(), "std": samples.std()})
        return self._numbered_too(moments.join(ends.set_axis(["low", "median", "high"], axis=1)))

    def to_arviz(self) -> Any:
        """The posterior as one chain for ArviZ, and the data by date and site. ``bayes`` adds the
        prior, and each value's log likelihood and posterior predictive given those before it.

        The samples are resampled, so their ESS and R-hat say nothing; ``details["ess"]`` does. A
        ``/`` in a name becomes ``_``, and ``chain`` and ``draw`` gain one."""

        def labels(name: str) -> pd.Index | None:
            timed = self.observed[name].ndim and name not in (*self.samples, *self.timeless)
            return self.labels(len(self.observed[name]), name) if timed else None

        samples = {"posterior": self._samples()}
        if "prior" in self.tables:
            samples["prior"] = self.tables["prior"]
        keys = dict.fromkeys(self.keyed, self.keys or [])
        observed = {n: v for n, v in self.observed.items() if n not in self.individuals}
        data = Data(observed, labels, keys, self.tables.get("log_scores"))
        return inference_data(samples, self.parameters, data, group(self._arrays, "pointwise"))

    def _samples(self) -> pd.DataFrame:
        if self.posterior is None:
            raise MethodError(
                f"{self.method!r} gives no posterior. Name no loss and give 'auto' enough runs, "
                "or use 'bayes', 'synthetic-likelihood', 'smc-abc' or 'neural'."
            )
        return self.posterior

    def run(self, number: int) -> Run:
        """The run with this number in ``history``, with ``params``, ``seed``, ``outputs``,
        ``loss``, ``error`` and ``traceback``."""
        run = read_run(*self._source, self.parameters, number)
        return replace(run, outputs=run.outputs and with_tables(run.outputs))

    @property
    def store(self) -> Path | None:
        """The file that holds the runs."""
        return self._source[0].path


def lacks_evidence(result: Record) -> str | None:
    usual = "that takes a finished posterior by 'bayes', in its revision 2 or later"
    return result.details.get("evidence", {"why": usual}).get("why")


def _data_rows(result: Record) -> int:
    apart = {*result.samples, *result.timeless}
    series = [v for name, v in result.observed.items() if v.ndim and name not in apart]
    return max(map(len, series), default=0)


def _series(result: Record, steady: bool) -> Iterator[tuple[str, Series]]:
    """Each series that may have sample paths, and its title."""
    seen, ahead = _data_rows(result), result._forecast
    for name, values in ((steady and ahead.steady) or ahead.paths).items():
        output, data = find_name(name, result.fitted) or name, result.observed[name]
        labels = result.labels(seen + values.shape[1] + 1, name)
        for place in np.ndindex(values.shape[2:]):
            keyed = result.keys and name in result.keyed and len(place) == 1
            key = result.keys[place[0]] if result.keys and keyed else None
            title = f"{output}[{key}]" if keyed else element_name(output, place)
            past = np.append(data[:, *place], np.full(seen - len(data), np.nan))
            target = name if keyed else element_name(name, place)
            yield title, Series(target, key, past, values[:, :, *place].T, labels)


def sampled(
    result: Record, steady: bool = False
) -> list[tuple[str, tuple[str, str | None], pd.DataFrame]]:
    """Each series that has sample paths: its title, its target and key, and the paths."""
    drawn = []
    for title, series in _series(result, steady):
        paths = pd.DataFrame(series.paths, series.labels[len(series.observed) : -1])
        paths = paths.dropna().rename_axis(columns="path")
        if len(paths):
            drawn.append((title, (series.target, series.location), paths))
    return drawn


def totals(result: Record, steady: bool = False) -> dict[str, pd.DataFrame]:
    """For each observation by site, the sum of the sample paths of those sites that have any."""
    parts: dict[str, list[pd.DataFrame]] = {}
    for _, (target, key), paths in sampled(result, steady):
        if key is not None:
            parts.setdefault(find_name(target, result.fitted) or target, []).append(paths)
    return {name: sum(sites[1:], sites[0]).dropna() for name, sites in parts.items()}


def future(title: str, paths: pd.DataFrame) -> pd.DataFrame:
    """The rows of a forecast's table for one series."""
    ends = quantiles(paths, [0.05, 0.95]).set_axis(["low", "high"], axis=1)
    return pd.DataFrame({"output": title, "mean": paths.mean(axis=1)}).join(ends)


def forecast_table(result: Record, unobserved: bool = True) -> pd.DataFrame | None:
    apart, seen = {*result.samples, *result.timeless}, _data_rows(result)
    find = name_finder(tuple(result.fitted))
    unordered, keyed = ({find(name) for name in names} for names in (apart, result.keyed))
    observed = {find(name) for name in result.observed} - unordered
    rows = max((len(v) for n, v in result.fitted.items() if n in observed and v.ndim), default=0)
    if not 0 < seen < rows:
        return None
    steps, past = rows, seen
    if result.model_time is not None and result.time is not None:
        steps, past = len(result.model_time), result.data_steps or seen
    bands = result.tables.get("bands", pd.DataFrame(columns=["output", "step", "low", "high"]))
    banded = dict(list(bands.groupby("output")))
    parts, drawn = [], {title: paths for title, _, paths in sampled(result)}
    for name, values in result.fitted.items():
        count, first = (len(values), seen) if name in observed and values.ndim else (steps, past)
        wide = values.size > BANDED_COLUMNS * count and name not in keyed
        if values.shape[:1] != (count,) or wide or name in unordered:
            continue
        labels = result.labels(count, name)
        if not (unobserved or name in observed):
            continue
        if titles := result.states.series(True, name):
            parts += [future(title, result.states.drawn(title).iloc[first:]) for title in titles]
            continue
        for place in np.ndindex(values.shape[1:]):
            title = element_name(name, place)
            if result.keys and name in keyed and len(place) == 1:
                title = f"{name}[{result.keys[place[0]]}]"
            band = banded.get(title, bands[:0]).set_index("step").reindex(range(count))
            columns = {"output": title, "mean": values[(slice(None), *place)]}
            columns |= {end: band[end].to_numpy(float) for end in ("low", "high")}
            part = pd.DataFrame(columns, labels)[first:]
            if (paths := drawn.get(title)) is not None:
                rows_of_both = part.index.union(paths.index)
                part = future(title, paths).reindex(rows_of_both).assign(output=title)
            parts.append(part if result.model_time is None else part.dropna(subset="mean"))
    return pd.concat(parts) if parts else None
