"""The tuning numbers of bayes, and a switch for each of its remedies."""

from dataclasses import dataclass, fields

from ...errors import must_be, whole_number
from ..interface.task import Task

FEWEST_RUNS, RUNS_A_VALUE = 80, 6  # from which a likelihood can be learnt
BAND_SHARE, FEWEST_BAND_RUNS, MOST_BAND_RUNS = 1 / 14, 4, 100  # from the final posterior
BAND_RUNS = 25  # the fewest that a band is made of, if there are so many near the posterior
FEWER_RUNS = {1: 50, 2: 60, 3: 70}  # will do for so many values, if none varies by time


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """How `Bayes` works. The manual says what each remedy is worth.

    Attributes:
        networks: Let mixture networks correct a regression that leaves something to learn.
        outliers: Treat a wild value in the data as missing.
        infer_noise: Look for noise that the data has and a stochastic simulator lacks.
        drift: Let the reporting of a series with such noise slowly rise and fall.
        widen_for_misfit: Inflate the variance where the data's errors lean the same way.
        widen_for_error: Inflate it by what held-out runs show of the learnt model's error.
        descent: Let the emulator find the region, with many values or where rounds find no fit.
        carry_errors: Carry the data's errors on in the forecast, if they are unlike a run's.
        cold_evidence: Where the sampler goes on from earlier particles, as with by-time parameters,
            run it twice more from the prior, for the evidence.
        compare_paths: Weigh a walk against levels and jumps, where that is in doubt.
        recent_changes: How many more changes a path expects where a lag would hide them.
        rounds: Of runs after the first, which comes from the prior.
        particles: In the last sampler. Those of the rounds have two fifths as many.
        updates: Of the networks' last training, and up to four times as many on many runs.
    """

    networks: bool = True
    outliers: bool = True
    infer_noise: bool = True
    drift: bool = True
    widen_for_misfit: bool = True
    widen_for_error: bool = True
    descent: bool = True
    carry_errors: bool = True
    cold_evidence: bool = False
    compare_paths: bool = True
    recent_changes: float = 2.5
    rounds: int = 5
    particles: int = 500
    updates: int = 700

    def __post_init__(self) -> None:
        for item in fields(self):
            if item.type is bool and not isinstance(value := getattr(self, item.name), bool):
                raise must_be(item.name, "True or False", value)
        for name, least in (("rounds", 1), ("particles", 100), ("updates", 50)):
            whole_number(name, getattr(self, name), least)
        if not (isinstance(self.recent_changes, int | float) and 0 <= self.recent_changes <= 10):
            raise must_be("recent_changes", "a number from 0 to 10", self.recent_changes)


def runs_needed(task: Task) -> int:
    values = sum(task.count_values(3).values())
    needed = max(FEWEST_RUNS, RUNS_A_VALUE * values)
    return FEWER_RUNS.get(values, needed) if values == sum(task.count_values().values()) else needed


def band_runs(task: Task, batch: int | None) -> int:
    """Those kept for the final posterior; with a batch size, the budget's last part of one."""
    if batch:
        return min((task.remaining - 1) % batch + 1, task.remaining // 3)
    usual = min(max(BAND_SHARE * task.budget, FEWEST_BAND_RUNS), MOST_BAND_RUNS)
    return min(int(usual), task.remaining // 4)
