"""Functions that make many runs in one call."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..data.names import plain_name
from ..data.timeline import names_time
from ..errors import ProblemError, must_be, whole_number
from ..problem import Params
from ..problem.outputs import BadOutput, as_outputs
from ..problem.simulator import Adapter, Outline, extras_for
from ..problem.tensors import on_host


def batched_simulator(
    simulate: Callable[..., Any], *, tensors: bool = False, max_batch: int = 256
) -> Callable[..., Any]:
    """A simulator from ``simulate(params, seeds)``, in which every value has a row a run.

    A run's outputs should depend on its own row of ``params`` and ``seeds`` alone. ``simulate``
    is also given ``steps``, ``agents`` and ``device`` if it declares them.

    Args:
        tensors: Give it torch tensors on the calibration's ``device``, not numpy arrays. Options
            of a choice that are not numbers stay an array.
        max_batch: The most runs in one call.
    """
    if not callable(simulate):
        raise must_be("simulate", "a function simulate(params, seeds)", simulate)
    return _Batched(simulate, tensors, whole_number("max_batch", max_batch))


class _Batched(Adapter):
    def __init__(self, function: Callable[..., Any], tensors: bool, max_batch: int) -> None:
        self._function, self._tensors, self.max_batch = function, tensors, max_batch

    def _check(self, outline: Outline) -> None:
        self._extras(outline.steps, outline.agents)

    def _extras(self, steps: int | None, agents: Any, device: str | None = None) -> dict[str, Any]:
        sites = self._outline.sites_for(self._function)
        return extras_for(self._function, steps, agents, device, copy.copy(sites))

    def identity(self) -> list[Any]:
        return [self._function, self._tensors]

    def __call__(
        self,
        params: Params,
        seed: int,
        steps: int | None = None,
        agents: Any = None,
        device: str | None = None,
    ) -> Any:
        return self.many([params], [seed], steps=steps, agents=agents, device=device)[0]

    def many(self, points: Sequence[Params], seeds: Sequence[int], **extras: Any) -> list[Any]:
        wanted = self._extras(extras.get("steps"), extras.get("agents"), extras["device"])
        device = wanted.get("device") or extras["device"] or "cpu"
        params = {name: self._stack([p[name] for p in points], device) for name in points[0]}
        returned = on_host(self._function(params, self._stack(seeds, device), **wanted))
        shared = self._shared(returned, len(points))
        try:
            rest = {n: v for n, v in returned.items() if n not in shared} if shared else returned
            outputs = as_outputs(rest, runs=len(points))
        except BadOutput as error:
            raise ProblemError(str(error)) from None
        for name, values in outputs.items():
            if values.shape[:1] != (len(points),):
                raise ProblemError(
                    f"A batched simulator's outputs need a row a run, but {name!r} has shape "
                    f"{values.shape} for {len(points)} runs."
                )
        return [
            {name: rows[i] for name, rows in outputs.items()}
            | {name: labels[i] if labels.ndim > 1 else labels for name, labels in shared.items()}
            for i in range(len(points))
        ]

    def _shared(self, returned: Any, runs: int) -> dict[str, Any]:
        """Time labels and keys, which may be given once for all runs."""
        data, labels = self._outline.observed, {}
        if not isinstance(returned, Mapping) or (data.time is None and not data.by):
            return {}
        heads = {plain_name(str(name)) for name in (*data.by, getattr(data.time, "name", ""))}
        targets = set(map(plain_name, self._outline.sources))
        for name, value in returned.items():
            dated = getattr(getattr(value, "dtype", None), "kind", "") == "M"
            plain = plain_name(str(name))
            if (dated or names_time(name) or plain in heads) and plain not in targets:
                array = np.asarray(value)
                if array.ndim == 1 or (array.ndim == 2 and len(array) == runs):
                    labels[name] = value if isinstance(value, pd.Index) else array
        return labels

    def takes_steps(self) -> bool:
        return "steps" in self._extras(1, self._outline.agents)

    def _stack(self, values: Sequence[Any], device: str) -> Any:
        if all(isinstance(value, np.ndarray | np.number | int | float) for value in values):
            rows = np.array(values)
        else:  # options such as text or tuples, which numpy would take apart or convert
            rows = pd.Series(list(values), dtype=object).to_numpy(copy=True)
        if not self._tensors or rows.dtype.kind not in "biuf":
            return rows
        import torch

        dtype = torch.get_default_dtype() if rows.dtype.kind == "f" else None
        return torch.as_tensor(rows, dtype=dtype, device=device)
