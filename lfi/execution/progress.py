"""The progress bar, which shows only on a terminal."""

import contextlib
import sys
from collections.abc import Callable, Iterator

Report = Callable[[int, float], None]  # runs so far, and the lowest loss among them


@contextlib.contextmanager
def progress_bar(label: str, total: int, show: bool | None = None) -> Iterator[Report]:
    if show is None:
        show = sys.stderr is not None and sys.stderr.isatty()
    if not show:
        yield lambda runs, loss: None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.completed}/{task.total} runs  best loss {task.fields[loss]}"),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
    )
    with progress.Progress(
        *columns,
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
        speed_estimate_period=3600,
    ) as bar:
        task = bar.add_task(label, total=total, loss="-")
        yield lambda runs, loss: bar.update(task, completed=runs, loss=f"{loss:.4g}")
