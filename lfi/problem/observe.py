"""How a column of the data arises from an output."""

import numbers
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..data.names import find_name
from ..errors import ProblemError, at_least, must_be, one_of, positive, suggest, whole_number
from .outputs import BadOutput

OVER = ("sum", "mean", "last", "change")
NOISES = ("normal", "log-normal", "poisson", "negative-binomial", "binomial", "none")


@dataclass(frozen=True, eq=False)
class Observe:
    """How a column of the data arises from an output: delayed, then scaled, then totalled.

    Args:
        output: The output's name; by default the column's.
        over: ``"sum"`` or ``"mean"`` of the steps in each row's period, the ``"last"`` of them, or
            the ``"change"`` over it in a running total. By default a row stands against the one
            step with its label.
        scale: The share that is reported: a number, or a parameter's name.
        delay: The shares that are reported 0, 1, 2... model steps later; or a number of steps; or
            the name of a parameter that holds either.
        noise: ``"normal"``, ``"log-normal"``, ``"poisson"``, ``"negative-binomial"``,
            ``"binomial"`` (a count thinned by ``scale``), or ``"none"`` if the simulator has all
            of it. No loss uses it, and none is added to a run.
        sd: Standard errors: a column's name, a number, or an array in the data's own order.
        label: Whether a row's label is the ``"start"`` or the ``"end"`` of its period.
        period: A period's length, such as ``"1 week"`` or 7; or ``"irregular"`` for all the steps
            between one row and the next. By default it is the spacing of the rows.
        weekday: Whether a day's report is multiplied by an inferred factor for its weekday.
        complete: The shares that are reported so far of the newest row, the one before, and so on.
        out_of: A column's name or a number. The output is then a share, and the data a binomial
            count out of so many.
    """

    output: str | None = None
    _: KW_ONLY
    over: str | None = None
    scale: float | str | None = None
    delay: Any = None
    noise: str | None = None
    sd: Any = None
    label: str | None = None
    period: Any = None
    weekday: bool = False
    complete: Any = None
    out_of: str | int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.output, str | None):
            raise must_be("Observe's output", "an output's name", self.output)
        choices = {"over": OVER, "noise": NOISES, "label": ("start", "end")}
        for name, options in choices.items():
            if getattr(self, name) is not None:
                one_of(name, getattr(self, name), options)
        if self.over is None and (self.label or self.period is not None):
            raise ProblemError(
                "label= and period= describe the periods of over=, so give that too."
            )
        for name in ("scale", "sd"):
            value = getattr(self, name)
            if not isinstance(value, str | None) and (name == "scale" or not np.ndim(value)):
                positive(name, value)
        if self.noise == "binomial" and isinstance(self.scale, numbers.Real) and self.scale > 1:
            raise must_be("The scale of binomial noise", "at most 1", self.scale)
        if not isinstance(self.delay, str | None):
            delay_shares(self.delay)
        if not isinstance(self.weekday, bool):
            raise must_be("weekday", "True or False", self.weekday)
        if not isinstance(self.out_of, str | None):
            whole_number("out_of (unless it is a column's name)", self.out_of)
        if self.complete is not None:
            object.__setattr__(self, "complete", _reported_shares(self.complete))

    @property
    def in_part(self) -> bool:
        """Whether the rows report different parts of the output."""
        return self.weekday or self.complete is not None or self.out_of is not None

    @property
    def summed(self) -> bool:
        return self.over in ("sum", "change")

    @property
    def parameters(self) -> list[str]:
        """The names of the parameters that it uses."""
        return [value for value in (self.scale, self.delay) if isinstance(value, str)]

    @property
    def every_step(self) -> bool:
        """Whether it needs the steps between the data's rows."""
        return self.over is not None or self.delay is not None

    def describe(self) -> dict[str, Any]:
        """What decides the observed quantity and its noise, as JSON."""
        settings = {name: value for name, value in vars(self).items() if name != "sd"}
        settings["weekday"] = self.weekday or None
        settings["period"] = None if self.period is None else str(self.period)
        return {name: np.asarray(v).tolist() for name, v in settings.items() if v is not None}

    def reported(self, values: np.ndarray, params: Mapping[str, np.ndarray]) -> np.ndarray:
        """An output after its delay and scale, still a row a step."""
        if self.over == "change":
            values = np.diff(values, axis=0, prepend=0)
        if self.delay is not None:
            delay = params[self.delay] if isinstance(self.delay, str) else self.delay
            try:
                shares = delay_shares(delay)
            except ProblemError as error:
                raise BadOutput(str(error)) from None
            late = np.zeros_like(values)
            for lag in np.flatnonzero(shares[: len(values)]):
                late[lag:] += shares[lag] * values[: len(values) - lag]
            values = late
        if self.scale is None:
            return values
        scale = params[self.scale] if isinstance(self.scale, str) else np.asarray(self.scale)
        if f"{self.scale} by time" in params and values.ndim:
            scale = scale[np.minimum(np.arange(len(values)), len(scale) - 1)]
            scale = scale.reshape(*scale.shape, *[1] * (values.ndim - scale.ndim))
            fits = scale.ndim == values.ndim and all(
                ours in (1, theirs) for ours, theirs in zip(scale.shape, values.shape, strict=True)
            )
        else:
            fits = scale.size <= 1 or scale.shape == values.shape[-scale.ndim :]
        if not fits:
            raise BadOutput(
                f"the scale {self.scale!r} has shape {scale.shape}, and its output {values.shape}."
            )
        return np.asarray(values * scale)


def _reported_shares(complete: Any) -> tuple[float, ...]:
    shares = np.atleast_1d(np.asarray(complete, object))
    numeric = all(isinstance(s, numbers.Real) and 0 < float(s) <= 1 for s in shares)
    if not numeric or not shares.size or shares[0] > shares[-1]:
        rule = "shares above 0 and at most 1, the newest row's first, such as [0.4, 0.8]"
        raise must_be("complete", rule, complete)
    return tuple(map(float, shares))


def delay_shares(delay: Any) -> np.ndarray:
    """The share for each lag. A number of steps that is not whole is split between two."""
    if not np.ndim(delay):
        whole, part = divmod(at_least("delay", np.asarray(delay).item(), 0), 1)
        if whole > 1e6:
            raise must_be("delay", "at most a million steps", delay)
        return np.array([*[0.0] * int(whole), 1 - part, part])
    shares = np.asarray(delay)
    numeric = shares.ndim == 1 and shares.dtype.kind in "iuf"
    if not numeric or not (shares >= 0).all() or not 0 < shares.sum() <= 1.005:
        raise must_be("delay", "shares of zero or more that sum to at most 1", delay)
    return shares.astype(float)


def read_rules(observe: Any) -> dict[str, Observe]:
    """``observe=``, in which an output's name alone stands for ``Observe(name)``."""
    if not isinstance(observe, Mapping | None):
        raise must_be("observe", "a dict from a column's name to an lfi.Observe", observe)
    rules = {str(n): Observe(v) if isinstance(v, str) else v for n, v in (observe or {}).items()}
    for name, rule in rules.items():
        if not isinstance(rule, Observe):
            raise must_be(f"observe[{name!r}]", "an lfi.Observe", rule)
    return rules


def rules_by_target(
    rules: Mapping[str, Observe], targets: Mapping[str, Any], parameters: Mapping[str, Any]
) -> dict[str, Observe]:
    """The rules under the data's own spelling of each name."""
    by_target = {}
    for given, rule in rules.items():
        if (name := find_name(given, targets)) is None:
            hint = suggest(given, targets)
            raise ProblemError(f"observe names {given!r}, which is not observed. {hint}")
        for used in rule.parameters:
            if used not in parameters:
                hint = suggest(used, parameters)
                raise ProblemError(
                    f"observe[{given!r}] names {used!r}, which is no parameter. {hint}"
                )
            varies = getattr(parameters[used], "varies", None)
            if varies == "agent" or (varies and used == rule.delay):
                raise ProblemError(f"In observe[{given!r}], {used!r} cannot vary by {varies}.")
        by_target[name] = rule
    return by_target
