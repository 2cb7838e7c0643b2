"""The arguments and options that several commands have."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Source = Annotated[Path, Argument(help="A store, a project file or its folder.")]
ProjectFile = Annotated[Path, Argument(help="The project file, or its folder.")]
Method = Annotated[str | None, Option(help="The calibrator's name.")]
Budget = Annotated[int | None, Option(help="The most simulator runs in a calibration.")]
Seed = Annotated[int | None, Option(help="With the budget, it fixes the result.")]
Workers = Annotated[int | None, Option(help="Processes that run the simulator.")]
Timeout = Annotated[float | None, Option(help="Seconds after which a run is killed.")]
Device = Annotated[str | None, Option(help="Where torch works, such as cuda.")]
Cluster = Annotated[str | None, Option(help="A Dask scheduler's address or file.")]
StoreFile = Annotated[Path | None, Option(help="The file that keeps every run.")]
Reuse = Annotated[list[Path] | None, Option(help="A store, table or folder of runs to start from.")]
Target = Annotated[float | None, Option(help="Stop at this loss.")]
Overlap = Annotated[int | None, Option(help="Rounds that may be out when one is proposed.")]
Recheck = Annotated[
    int | None, Option(help="Stored runs to repeat, to see that the model is the same.")
]

Value = Annotated[str | None, Option(help="What to predict: 'sum(cases)', or model.py:function.")]
Whose = Annotated[str | None, Option(help="Whose result; by default the latest.")]
RUNNING = {
    "seed": Seed,
    "workers": Workers,
    "timeout": Timeout,
    "device": Device,
    "cluster": Cluster,
    "store": StoreFile,
}


def runs_simulator(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the flags of ``RUNNING``, which it takes as ``**running``."""
    *declared, _ = inspect.signature(command).parameters.values()
    flags = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for name, kind in RUNNING.items()
    ]
    command.__signature__ = inspect.Signature([*declared, *flags])  # type: ignore[attr-defined]
    command.__annotations__ |= RUNNING
    return command
