"""Ending a search before its budget does: at a target, a time or a callback's word."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..calibrators import Evaluation, Task
from ..errors import finite_number, must_be, positive
from ..problem import Params
from ..store.store import Stage
from .progress import Pace
from .runner import Runner
from .settling import settled

EARLY = ("target", "max_seconds", "callback")
GOING_ON = (
    "The same call goes on from them. Since this answer's check has spent runs, that is another "
    "search than one that never stopped."
)
FEWEST_CHECKS = 3
BETWEEN_TRIES = 3  # runs of search for each that a target's failed check took
ANSWER_ROUNDS = 2  # a method's answer takes about as long as this many of its rounds


@dataclass(frozen=True)
class Progress:
    """What a ``callback`` is given after each round.

    Attributes:
        round: How many batches have come back in this search.
        runs: How many of the budget are spent.
        best: The method's answer so far, or else the best run's parameters; None before any.
        loss: The loss to expect of them. The best run's is too low.
        seconds: Since the call began.
        seconds_left: To the end of the budget or of ``max_seconds``.
        settled: Whether more runs are unlikely to change the answer; None if that is not known.
    """

    round: int
    runs: int
    budget: int
    best: Params | None
    loss: float
    seconds: float
    seconds_left: float | None
    settled: bool | None


@dataclass(frozen=True)
class Limits:
    target: float | None = None
    max_seconds: float | None = None
    callback: Callable[[Progress], Any] | None = None
    began: float = field(default_factory=lambda: time.monotonic())

    def __post_init__(self) -> None:
        if self.target is not None:
            finite_number("target", self.target)
        if self.max_seconds is not None:
            positive("max_seconds", self.max_seconds)
        if self.callback is not None and not callable(self.callback):
            raise must_be("callback", "a function of one argument", self.callback)

    @property
    def given(self) -> list[str]:
        return [name for name in EARLY if getattr(self, name) is not None]

    @property
    def deadline(self) -> float | None:
        return None if self.max_seconds is None else self.began + self.max_seconds


class Monitor:
    """Looks at a search after each round.

    Attributes:
        reached: The check that showed the target to be met.
    """

    def __init__(self, limits: Limits, task: Task, runner: Runner, stage: Stage, checks: int):
        self._limits, self._task, self._course, self._runner = limits, task, task._course, runner
        self._budget, self._checks = stage.budget, checks
        self._pace = Pace(stage.budget, limits.deadline)
        self._pace.seconds_left(runner.count)
        self._rounds = self._told = self._next_try = 0
        self._allowance, self._thought = 0.0, 0.0
        self._since: float | None = None
        self.reached: Evaluation | None = None
        self._course.runs = stage.budget - task.budget - checks
        self._course.after_round = self._after_round
        self._course.deadline = limits.deadline or np.inf
        runner.has_time = self.has_time

    @property
    def checks(self) -> int:
        """The runs of the final check."""
        return self._hurried_checks if self._cut_by == "max_seconds" else self._checks

    @property
    def _cut_by(self) -> str | None:
        return self._course.stopped if self._task.used < self._task.budget else None

    @property
    def _hurried_checks(self) -> int:
        share = -(-self._checks * self._runner.count // max(self._budget, 1))
        return min(self._checks, max(share, FEWEST_CHECKS))

    def has_time(self, seconds: float) -> bool:
        """Whether runs may start, with time kept for them, the answer and the final check."""
        if (deadline := self._limits.deadline) is None:
            return True
        now, runner = time.monotonic(), self._runner
        if self._since is not None and runner.wanted:  # the first look since the last round
            self._thought, self._since = now - self._since, None
        runs = runner.seconds_for(1) + runner.seconds_for(self._hurried_checks)
        kept = ANSWER_ROUNDS * self._thought + runs
        if now + kept >= deadline and runner.made + len(runner.wanted):
            self._course.stopped = self._course.stopped or "max_seconds"
        return now + kept + seconds < deadline

    def _after_round(self) -> None:
        self._rounds, self._since = self._rounds + 1, None
        limits, course = self._limits, self._course
        if limits.target is not None and not course.stopped:
            self._try_target(limits.target)
        if self._runner.handed > self._told:  # rounds that a resumed search replays are no news
            self._told = self._runner.handed
            if limits.callback is not None and self._callback_stops(limits.callback):
                course.stopped = course.stopped or "callback"
            self.has_time(0)
        self._since = time.monotonic()

    def _so_far(self) -> tuple[Params | None, float]:
        best, course = self._task.best, self._course
        if course.losses:
            return course.params, course.losses[-1][1]
        return (best.params, best.loss) if best else (None, np.inf)

    def _try_target(self, target: float) -> None:
        """The lowest loss seen is biased low, so only a check on fresh seeds can end the search."""
        task, runner, checks = self._task, self._runner, self._checks
        params, loss = self._so_far()
        if task.best and task.best.loss < loss:
            params, loss = task.best.params, task.best.loss
        due = self._course.runs >= self._next_try and task.remaining >= checks > 0
        promising = not loss + self._allowance > target
        if params is None or not (due and promising and task.feasible(params)):
            return
        runner.meanwhile.stop()
        runner.phase = "check"
        (check,) = runner.evaluate([params], [runner.seeds(checks)])
        runner.phase = "search"
        task.used, self._course.runs = task.used + checks, self._course.runs + checks
        if check.loss <= target:
            self.reached, self._course.stopped = check, "target"
        else:
            self._next_try = self._course.runs + BETWEEN_TRIES * checks
            self._allowance = max(check.loss - loss, 0) / 2 if check.ok else 0.0

    def _callback_stops(self, callback: Callable[[Progress], Any]) -> bool:
        params, loss = self._so_far()
        progress = Progress(
            self._rounds,
            self._course.runs,
            self._budget,
            params and {n: v.copy() if isinstance(v, np.ndarray) else v for n, v in params.items()},
            loss,
            time.monotonic() - self._limits.began,
            self._pace.seconds_left(self._runner.count),
            settled(self._course)[0],
        )
        try:
            answer = callback(progress)
        except StopIteration:
            return True
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def why(self, check: Evaluation) -> tuple[str, str | None]:
        """Why the search ended, and a sentence if that was not its budget."""
        limits, stopped = self._limits, self._cut_by
        spent = f"Stopped after {self._runner.count:,} of {self._budget:,} runs"
        if self.reached:
            loss = f"fresh runs had a loss of {self.reached.loss:.3g}"
            return "target", f"{spent}: {loss}, within the target of {limits.target:g}."
        if stopped == "callback":
            return stopped, f"{spent}, as the callback asked. {GOING_ON}"
        if stopped:
            limit = f"the time limit (max_seconds={limits.max_seconds:g})"
            return stopped, f"{spent}, at {limit}. {GOING_ON}"
        reason = "method" if self._task.remaining > self._budget // 10 else "budget"
        if limits.target is None or check.loss <= limits.target:
            return reason, None
        return reason, f"The search ended before it reached the target of {limits.target:g}."
