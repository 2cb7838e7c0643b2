"""What a Mesa model collects, and the step that each collection describes."""

import contextlib
import copy
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..data.names import find_name, plain_name
from ..errors import ProblemError, suggest
from ..problem.outputs import Outputs, as_outputs
from .mesa_state import State, collects_first, state_of

Reporter = str | Callable[[Any], Any]
Site = tuple[int, str, int]  # a collector, and the line that calls it

_WATCHED = 20  # calls from one line, within which it should show whether that collects first


class Recorder:
    """A model's own collections, and lfi's reporters taken in step with them.

    Attributes:
        done: How many steps the model has taken.
        doubt: Whether it collects in the midst of its work, so that a row's step is not known.
    """

    def __init__(self, model: Any, reporters: Mapping[str, Reporter], watch: bool) -> None:
        from mesa.datacollection import DataCollector

        self._model, self._reporters, self._watch = model, reporters, watch
        self._collectors = [v for v in vars(model).values() if isinstance(v, DataCollector)]
        self._reported: dict[str, list[Any]] = {name: [] for name in reporters}
        # For each row of each collector, the step in which it was made, and by which line.
        self._made: list[list[tuple[int, Site | None]]]
        self._made = [[(0, None)] * _length(c) for c in self._collectors]
        self._first: dict[Site | None, bool] = {None: False}
        self._tries: dict[Site, int] = {}
        self._start, self.done, self.doubt = dict[str, Any](), 0, False
        if self.rows or not self._collected():
            self._take()
        elif watch:  # it may turn out to collect the state before each step
            with contextlib.suppress(Exception):
                self._start = self._report()

    def _collected(self) -> dict[str, list[Any]]:
        return {n: v for collector in self._collectors for n, v in collector.model_vars.items()}

    @property
    def rows(self) -> int:
        return max(map(len, (self._collected() | self._reported).values()), default=0)

    @property
    def collected(self) -> int:
        """How many rows the model made itself."""
        return max(map(len, self._made), default=0)

    @property
    def running(self) -> bool:
        return bool(getattr(self._model, "running", True))  # before Mesa 3, many never set it

    @property
    def collects(self) -> bool:
        return bool(self._collected())

    @property
    def lags(self) -> bool:
        """Whether the state after the last step would be collected in the next."""
        return any(self._first.values())

    def _report(self) -> dict[str, Any]:
        values = {}
        for name, reporter in self._reporters.items():
            if isinstance(reporter, str) and not hasattr(self._model, reporter):
                hint = suggest(reporter, (n for n in vars(self._model) if n[0] != "_"))
                raise ProblemError(f"The model has no attribute {reporter!r} to report. {hint}")
            value = reporter(self._model) if callable(reporter) else getattr(self._model, reporter)
            values[name] = copy.deepcopy(value)
        return values

    def _take(self) -> None:
        for name, value in self._report().items():
            self._reported[name].append(value)

    def step(self, advance: Callable[[], Any]) -> None:
        self.done += 1
        with self._watching() if self._watch else contextlib.nullcontext():
            advance()
        self._count(None)
        self._take()

    def collect_now(self) -> None:
        """Collect the present state, for a model that would do so at the start of a next step."""
        for place in {site[0] for site, first in self._first.items() if site and first}:
            self._collectors[place].collect(self._model)
        self._count(None)

    def _count(self, site: Site | None) -> None:
        for collector, made in zip(self._collectors, self._made, strict=True):
            made += [(self.done, site)] * (_length(collector) - len(made))

    @contextlib.contextmanager
    def _watching(self) -> Iterator[None]:
        """Note each collection of one step, with the states around those not yet understood."""
        unsure = any(n < _WATCHED for site, n in self._tries.items() if site not in self._first)
        looking = self.collects and (unsure or (not self._tries and self.done < 50 * _WATCHED))
        around: list[tuple[Site, State, State]] = []
        ends = [state_of(self._model)] if looking else []
        user_step = getattr(self._model, "_user_step", None)

        def bracketed(*args: Any, **options: Any) -> Any:
            """Events that a simulator runs around the step are not the step's own work."""
            ends[:] = [state_of(self._model)]
            returned = user_step(*args, **options)  # type: ignore[misc]
            ends.append(state_of(self._model))
            return returned

        def watched(place: int, collect: Callable[..., Any]) -> Callable[..., Any]:
            def call(*args: Any, **options: Any) -> Any:
                caller = sys._getframe(1)
                site = place, caller.f_code.co_name, caller.f_lineno
                if caller.f_back and site[1] != "step":  # a helper may be called from two places
                    site = place, site[1], caller.f_back.f_lineno
                self._tries[site] = self._tries.get(site, 0) + 1
                before = state_of(self._model) if looking and site not in self._first else None
                returned = collect(*args, **options)
                self._count(site)
                if before is not None:
                    around.append((site, before, state_of(self._model)))
                return returned

            return call

        for place, collector in enumerate(self._collectors):
            collector.collect = watched(place, collector.collect)
        if looking and user_step:
            self._model._user_step = bracketed
        try:
            yield
        finally:
            if looking and user_step:
                self._model._user_step = user_step
            for collector in self._collectors:
                del collector.collect
        if around and len(ends) < 2:
            ends.append(state_of(self._model))
        for site, before, after in around:
            reporters = self._collectors[site[0]].model_reporters.values()
            reported = [name for name in reporters if isinstance(name, str)]
            first, sure = collects_first(ends[0], before, after, ends[1], reported)
            if first is not None:
                self._first[site] = first
                self.doubt |= not sure and site is around[-1][0]

    def _described(self, place: int) -> dict[int, int]:
        """For each step, the row of one collector that shows the state after it."""
        rows: dict[int, int] = {}
        for row, (step, site) in enumerate(self._made[place]):
            if self._first.get(site):
                rows.setdefault(step - 1, row)
            else:
                rows[step] = row
        return rows

    @property
    def distinct(self) -> int:
        """How many steps have a row."""
        counts = (len(self._described(place)) for place in range(len(self._collectors)))
        return max(counts, default=0) if self.collects else self.rows

    def series(self) -> Outputs:
        """Every row, as it was collected."""
        series = as_outputs({n: v for n, v in (self._collected() | self._reported).items() if v})
        if not series and not any(_agent_reporters(c) for c in self._collectors):
            raise ProblemError(
                f"{type(self._model).__name__} collected no numbers. Collect them with a "
                "DataCollector, or name them in reporters=."
            )
        return series

    def by_step(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """For each series, the steps that it describes, and one row for each."""
        series, by_step = self.series(), {}
        for place, collector in enumerate(self._collectors):
            pairs = np.array(sorted(self._described(place).items()), int).reshape(-1, 2)
            for name in [name for name in collector.model_vars if name in series]:
                by_step[name] = pairs[:, 0], series[name][pairs[:, 1]]
        start = as_outputs(self._start) if self.lags else {}
        for name in [name for name in self._reported if name in series]:
            values = np.array([start[name], *series[name]]) if name in start else series[name]
            by_step[name] = np.arange(self.done + 1 - len(values), self.done + 1), values
        return by_step

    def last_of_agents(self, observed: Sequence[str]) -> Outputs:
        """The last collection of each agent variable that is observed."""
        variables: dict[str, Any] = {}
        for collector in self._collectors:
            parts: dict[str, list[Any]] = {}
            for kind, reporters in _agent_reporters(collector).items():
                names = {find_name(name, reporters) for name in observed} - {None, *variables}
                if names and len(table := _agent_table(collector, kind)):
                    for name in filter(None, names):
                        parts.setdefault(name, []).append(table[name])
            for name, columns in parts.items():
                column = pd.concat(columns)
                last = column.xs(column.index.get_level_values(0).max())
                last = last[~last.index.duplicated(keep="last")] if len(columns) > 1 else last
                last = last.sort_index() if last.index.dtype.kind in "iu" else last
                variables[name] = last.dropna().to_numpy()
        return as_outputs(variables)

    def individuals(self, name: str, fitted: Sequence[str]) -> pd.DataFrame:
        """The last collection of all agent variables, a row an agent, with its ``type``.

        It has the agents of the type ``name``, if there is one, and else all that report any of
        the ``fitted`` columns.
        """
        from .mesa_versions import agents_of

        table = pd.DataFrame()
        for collector in self._collectors:
            for kind in _agent_reporters(collector):
                if len(history := _agent_table(collector, kind)):
                    last = history.xs(history.index.get_level_values(0).max())
                    table = table.combine_first(last[~last.index.duplicated(keep="last")])
        for column in (c for c in fitted if c != "type" and find_name(c, table) is None):
            raise ProblemError(
                f"The individuals {name!r} have a column {column!r}, but the model collected no "
                f"agent reporter of that name. {suggest(column, table)}"
            )
        kinds = pd.Series({a.unique_id: type(a) for a in agents_of(self._model)}, dtype=object)
        kinds = kinds.reindex(table.index).dropna()
        if "type" not in table:
            table["type"] = kinds.map(lambda kind: kind.__name__)
        wanted = plain_name(name)
        named = kinds.map(lambda kind: any(plain_name(k.__name__) == wanted for k in kind.__mro__))
        table = table.loc[kinds.index[named]] if named.any() else table
        columns = [find_name(column, table) for column in fitted]
        return table.dropna(how="all", subset=columns).reset_index(drop=True)


def _agent_reporters(collector: Any) -> dict[Any, Any]:
    """By type of agent; under None, those of all agents."""
    kinds = {None: collector.agent_reporters, **getattr(collector, "agenttype_reporters", {})}
    return {kind: reporters for kind, reporters in kinds.items() if reporters}


def _agent_table(collector: Any, kind: Any) -> pd.DataFrame:
    if kind is None:
        return collector.get_agent_vars_dataframe()
    return collector.get_agenttype_vars_dataframe(kind)


def _length(collector: Any) -> int:
    return max(map(len, collector.model_vars.values()), default=0)
