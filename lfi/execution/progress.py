"""The progress bar, which shows only on a terminal, and the time that is left."""

import contextlib
import datetime
import sys
import time
from collections.abc import Callable, Iterator

Report = Callable[[int, float], None]  # runs so far, and the lowest loss among them


def no_report(runs: int, loss: float) -> None:
    pass


class Pace:
    """The time left, from the runs that this call has made and the method's time between them."""

    def __init__(self, budget: int, deadline: float | None = None) -> None:
        self._budget, self._deadline = budget, deadline
        self._first: tuple[int, float] | None = None

    def seconds_left(self, runs: int) -> float | None:
        now = time.monotonic()
        self._first = before, began = self._first or (runs, now)
        ends = [] if self._deadline is None else [self._deadline - now]
        if runs > before:
            ends.append((self._budget - runs) * (now - began) / (runs - before))
        return max(min(ends), 0.0) if ends else None


@contextlib.contextmanager
def progress_bar(
    label: str, total: int, show: bool | None = None, deadline: float | None = None
) -> Iterator[Report]:
    if show is None:
        show = sys.stderr is not None and sys.stderr.isatty()
    if not show:
        yield no_report
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.completed}/{task.total} runs  best loss {task.fields[loss]}"),
        progress.TextColumn(" {task.fields[left]} left"),
    )
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()
    ) as bar:
        task, pace = bar.add_task(label, total=total, loss="-", left="-"), Pace(total, deadline)

        def report(runs: int, loss: float) -> None:
            seconds = pace.seconds_left(runs)
            left = "-" if seconds is None else str(datetime.timedelta(seconds=round(seconds)))
            bar.update(task, completed=runs, loss=f"{loss:.4g}", left=left)

        yield report
