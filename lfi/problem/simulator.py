"""A user's simulator, bound to the extra arguments that it declares."""

import contextlib
import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from ..data.observed import Observed
from ..errors import ProblemError, must_be
from .copies import lent
from .outputs import Labelled, Outputs, as_outputs
from .parameters import Parameter, Params
from .signatures import signature_of
from .tensors import on_host

_BY_NAME = (
    "lfi passes all parameters as one dict. If your function has an argument for each, wrap it: "
    "def simulate(params, seed): return yours(**params, seed=seed)"
)


@dataclass(frozen=True)
class Outline:
    """What a simulator may know of its problem.

    Attributes:
        read: What turns the simulator's return into outputs with labels.
        observing: The parameters that an ``Observe`` names, which the model need not take.
        clocked: Whether the problem places the model's steps, so that it wants all of them.
        sources: The outputs that are observed.
        continues: Whether the problem says how outputs go on after an early stop.
        sites: The table of sites, for a simulator that asks for it.
        by_site: Whether the problem gives that table itself, or has a parameter by site.
    """

    steps: int | None = None
    agents: Any = None
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    observed: Observed = field(default_factory=lambda: Observed({}))
    read: Callable[[Any], Outputs] = as_outputs
    observing: frozenset[str] = frozenset()
    clocked: bool = False
    sources: tuple[str, ...] = ()
    continues: bool = False
    sites: Any = None
    by_site: bool = False

    def sites_for(self, function: Callable[..., Any]) -> Any:
        """A function's own default for ``sites`` stands, unless the problem speaks of sites."""
        with contextlib.suppress(ValueError, KeyError):
            declared = signature_of(function).parameters["sites"]
            return self.sites if self.by_site or declared.default is declared.empty else None
        return None


class Adapter(ABC):
    """A simulator made of something that is not a plain function.

    Attributes:
        max_batch: The most runs that one call of :meth:`many` takes.
        aligned: Whether it lines its first row up with the data's, so that longer outputs are
            forecasts and not mistakes.
        external: Whether it starts other programs, which only a worker process can clean up after.
    """

    max_batch, aligned, external = 1, False, False
    _outline = Outline()

    def bound(self, outline: Outline) -> Self:
        """A copy for one problem. A mistake that shows without a run is raised here."""
        bound = copy.copy(self)
        bound._outline = outline
        bound._check(outline)
        return bound

    def takes_steps(self) -> bool:
        """Whether the problem's ``steps`` decides how long it runs."""
        return True

    def counts_steps(self) -> bool:
        """Whether it knows the number of the step that each of its rows describes."""
        return False

    @abstractmethod
    def _check(self, outline: Outline) -> None: ...

    @abstractmethod
    def identity(self) -> list[Any]:
        """The code and settings that decide its outputs."""

    @abstractmethod
    def __call__(
        self, params: Params, seed: int, steps: int | None = None, agents: Any = None
    ) -> Any: ...

    def many(self, points: Sequence[Params], seeds: Sequence[int], **extras: Any) -> list[Any]:
        return [self(params, seed, **extras) for params, seed in zip(points, seeds, strict=True)]


class Simulator:
    """Calls ``function(params, seed)``, with the extra arguments that it asks for.

    Attributes:
        absent: Whether there is no function, as all runs are made elsewhere.
        observing: The parameters that an ``Observe`` names, and whether each varies by time.
    """

    def __init__(self, function: Callable[..., Any] | None, outline: Outline) -> None:
        self.absent = function is None
        function = _absent if function is None else function
        if not callable(function):
            raise must_be("The simulator", "a function simulate(params, seed)", function)
        if is_mesa_model(function):
            raise ProblemError(f"For a Mesa model, pass lfi.mesa_simulator({function.__name__}).")
        self.adapter = function.bound(outline) if isinstance(function, Adapter) else None
        self.function = self.adapter or function
        sites = outline.sites_for(self.function)
        self.extras = extras_for(self.function, outline.steps, outline.agents, sites=sites)
        self.device: str | None = None
        self._read = outline.read
        self.observing = {name: outline.parameters[name].by_time for name in outline.observing}

    @property
    def max_batch(self) -> int:
        return self.adapter.max_batch if self.adapter else 1

    @property
    def takes_steps(self) -> bool:
        """Whether it is told how many steps to run."""
        return self.adapter.takes_steps() if self.adapter else "steps" in self.extras

    def on(self, device: str | None) -> "Simulator":
        placed = copy.copy(self)
        if device and "device" in self.extras:
            placed.device, placed.extras = device, self.extras | {"device": device}
        return placed

    def lasting(self, steps: int) -> "Simulator":
        """The same, asked for another number of steps."""
        if "steps" not in self.extras:
            return self
        other = copy.copy(self)
        other.extras = self.extras | {"steps": steps}
        return other

    def require(self) -> None:
        if self.absent:
            _absent({}, 0)

    def __call__(self, params: Params, seed: int) -> Outputs:
        with lent([params, self.extras]) as (copies, extras):
            try:
                returned = self.function(copies, seed, **extras)
            except TypeError as error:
                if not _takes_by_name(self.function, params):
                    raise
                raise TypeError(f"{error}. {_BY_NAME}") from error
            return self.outputs(returned, params)

    def outputs(self, returned: Any, params: Params) -> Outputs:
        """What the function returned for these parameters, as a run."""
        if isinstance(returned, Labelled) and self.adapter is None:  # a run of another problem
            timed = {
                n: t for n, t in returned.times.items() if np.shape(returned.get(n, 0)) == t.shape
            }
            returned = returned | {n: pd.Series(returned[n], t) for n, t in timed.items()}
        return self.observed_with(self._read(on_host(returned)), params)

    def observed_with(self, run: Outputs, params: Params) -> Outputs:
        """Give a run the values of the parameters that an ``Observe`` names."""
        for name, by_time in self.observing.items():
            assert isinstance(run, Labelled)
            run.params[name] = np.asarray(params[name], float)
            if by_time:
                run.params[f"{name} by time"] = np.empty(0)
        return run

    def many(self, points: Sequence[Params], seeds: Sequence[int]) -> list[Outputs]:
        if self.adapter is None or len(points) == 1:
            return [self(params, seed) for params, seed in zip(points, seeds, strict=True)]
        with lent([*points, self.extras]) as (*copies, extras):
            return list(map(self.outputs, self.adapter.many(copies, seeds, **extras), points))


def _absent(params: Params, seed: int) -> Any:
    raise ProblemError(
        "The problem has no simulator. Give it one, fit it to runs made elsewhere with reuse=, or "
        "have them made through lfi.ask and lfi.tell."
    )


def _takes_by_name(function: Callable[..., Any], params: Params) -> bool:
    try:
        return set(params) <= set(signature_of(function).parameters)
    except ValueError:
        return False


def extras_for(
    function: Callable[..., Any],
    steps: int | None,
    agents: Any,
    device: str | None = None,
    sites: Any = None,
) -> dict[str, Any]:
    """Those of ``steps``, ``agents``, ``sites`` and ``device`` that ``function`` declares."""
    try:
        signature = signature_of(function)
    except ValueError:  # compiled code may have no signature to read
        return {}
    extras = {}
    if argument := signature.parameters.get(
        "device"
    ):  # unless one is asked for, its default stands
        default = "cpu" if argument.default is argument.empty else argument.default
        extras["device"] = device or default
    for name, value in (("steps", steps), ("agents", agents), ("sites", sites)):
        declared = signature.parameters.get(name)
        if declared and value is not None:
            extras[name] = value
        elif declared and declared.default is declared.empty:
            raise ProblemError(f"The simulator takes {name!r}: give the problem {name}=.")
    try:
        signature.bind({}, 0, **extras)
    except TypeError as error:
        raise ProblemError(
            "The simulator must take (params, seed), and may also take steps, agents, sites and "
            f"device. Yours takes {signature}: {error}. {_BY_NAME}"
        ) from None
    return extras


def is_mesa_model(value: Any) -> bool:
    """Asked without importing Mesa."""
    bases = value.__mro__ if isinstance(value, type) else ()
    return any((base.__module__, base.__name__) == ("mesa.model", "Model") for base in bases)
