"""Which of a Mesa model's collections stand against the data."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import ProblemError
from ..problem.outputs import Labelled, Outputs
from ..problem.simulator import Outline
from ..problem.time.steps import StepRows
from .mesa_record import Recorder
from .rows import carried_on, check_after_stop, lined_up, stopped_early

ByStep = dict[str, tuple[np.ndarray, np.ndarray]]

EVERY_STEP = 0.9  # collections a step, from which a model counts as collecting in each
_DOUBT = (
    "The model changes both before and after it collects, so each row is taken for the state after "
    "its step. If it is the state before, collect first in step(), or name the outputs in "
    "reporters=."
)
_UNEVEN = (
    "The model does not collect once a step. The data's rows meet, in order, the steps that have "
    "a collection; a clock would place them by their labels."
)


@dataclass(frozen=True)
class RowChooser:
    """``steps`` and ``after_stop`` are those of the Mesa simulator."""

    outline: Outline
    steps: int | None
    after_stop: Mapping[str, float]

    @property
    def sources(self) -> list[str]:
        return [*self.outline.observed.values, *self.outline.sources]

    def of_agents(self, record: Recorder) -> Outputs:
        """The agent variables and the tables of individuals that are observed."""
        data, outputs = self.outline.observed, record.last_of_agents(self.sources)
        sources = dict(zip(data.values, self.outline.sources, strict=False))
        for name, rows in data.individuals.items():
            outputs[sources[name]] = record.individuals(sources[name], rows.columns[rows.given :])
        return outputs

    def as_collected(self, record: Recorder, initial: bool, length: int) -> Outputs:
        pace = (record.rows - initial) / record.done if record.done else 1
        return carried_on(record.series(), initial + round(max(pace, 0) * length), self.after_stop)

    def matched(
        self, record: Recorder, rows: StepRows, initial: bool, length: int, numbered: bool
    ) -> Labelled:
        """The rows that describe the data's steps; on a clock, a row for every step."""
        by_step = record.by_step()
        run = Labelled(self.of_agents(record))
        repeated = record.collects and record.collected > record.distinct
        if self.outline.clocked:
            for name, (at, values) in by_step.items():
                first = int(at[0] > 0)
                run[name] = self._at(name, at, values, np.arange(first, length + 1), record)
                run.times[name] = pd.RangeIndex(first, length + 1, name="step")
                if len(at) > 1 and np.diff(at).max() > 1:
                    run.gaps = (
                        f"The model collects only at steps {', '.join(map(str, at[:3]))}, ...; "
                        "reporters= records every step."
                    )
        elif self.steps and repeated and record.rows == len(rows.places):
            run |= self.as_collected(record, initial, length)  # the data is such a table itself
        elif numbered and (wanted := self._step_numbers(record, by_step, rows, length)) is not None:
            for name, (at, values) in by_step.items():
                whole = len(values) > 1 or record.done < length
                run[name] = self._at(name, at, values, wanted, record) if whole else values
            run.numbered = True
        else:
            pace = (record.distinct - initial) / record.done if record.done else 1
            count = max(initial + round(pace * length), 0 if self.steps else rows.needed)
            series = {name: values for name, (_, values) in by_step.items()}
            stopped = record.done < length or not record.running
            series = carried_on(series, count * stopped, self.after_stop)
            run |= lined_up(series, rows, self.outline)
            if repeated or (record.done and pace < EVERY_STEP):
                run.remarks[_UNEVEN] = False
        check_after_stop(self.after_stop, by_step)
        if not record.running and record.done < min(length, rows.needed - initial):
            run.short = stopped_early(record.done, self.sources, by_step, self.after_stop)
        if record.doubt:
            run.remarks[_DOUBT] = True
        return run

    def _step_numbers(
        self, record: Recorder, by_step: ByStep, rows: StepRows, length: int
    ) -> np.ndarray | None:
        """The steps that the data's labels number, or None if they number the model's rows."""
        time = self.outline.observed.time
        assert time is not None
        wanted = StepRows.of(time, len(rows.places), True, None)
        at = max((at for at, _ in by_step.values()), key=len, default=np.zeros(1, int))
        reached = max(at[-1], (record.done - record.lags) * record.running)
        lacking = wanted.places[(wanted.places <= reached) & ~np.isin(wanted.places, at)]
        if not lacking.size:
            last = at[-1] if record.running else max(at[-1], length)
            return wanted.take(np.arange(last + 1))
        if (np.diff(wanted.places) == 1).all() and time[0] in (0, 1) and (at[0] or len(at) > 1):
            if (not time[0] and at[0] == 1) or self.steps:
                return None  # the index of Mesa's own table
        elif lacking.tolist() == [0] and at[0] == 1:
            return None
        raise ProblemError(
            f"The data has step {lacking[0]}, but the model collects at steps "
            f"{', '.join(map(str, at[:4]))}, ... Collect there too, or name the output in "
            "reporters=. If the data's labels count collections, give mesa_simulator steps=."
        )

    def _at(
        self, name: str, at: np.ndarray, values: np.ndarray, wanted: np.ndarray, record: Recorder
    ) -> np.ndarray:
        """A series at the wanted steps: NaN where it was not collected, continued past a stop."""
        place = np.searchsorted(at, wanted).clip(max=len(at) - 1)
        taken = values[place]
        past = (wanted > at[-1]) & (not record.running)
        taken[(at[place] != wanted) & ~past] = np.nan
        if name in self.after_stop:
            taken[past] = self.after_stop[name]
        return np.asarray(taken)
