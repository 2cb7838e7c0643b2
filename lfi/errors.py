"""The errors and warnings that lfi raises, and the one shape of their messages."""

import contextlib
import difflib
import importlib
import math
import numbers
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any


class LfiError(Exception):
    """Base of every error that a user can mend."""


class ProblemError(LfiError, ValueError):
    """A mistake in a problem, a project file or a setting."""


class DataError(ProblemError):
    """Data that cannot be read, or can be read in more than one way."""


class MethodError(LfiError, ValueError):
    """An unknown method, or one that cannot take this problem."""


class SimulatorError(LfiError, RuntimeError):
    """The simulator cannot be started or reached, or its first runs all failed."""


class StoreError(LfiError, RuntimeError):
    """A store that cannot be opened or written, or that holds another problem."""


class WriteError(LfiError, OSError):
    """A report, table or plot could not be written."""


class LfiWarning(UserWarning):
    """Base of lfi's warnings."""


class DataWarning(LfiWarning):
    """lfi made a choice in reading the data that is worth checking."""


class ConvergenceWarning(LfiWarning):
    """A posterior or a range of predictions that should not be trusted as it is."""


def warn(message: str, category: type[LfiWarning] = LfiWarning) -> None:
    """Warn at the user's own line, however deep in lfi this is called."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "lfi":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except WriteError:
        raise
    except OSError as error:
        raise WriteError(
            f"{error.filename or path} cannot be written: {error.strerror or error}. Name another "
            "place."
        ) from error


def must_be(what: str, rule: str, value: Any) -> ProblemError:
    shown = repr(value)
    if len(shown) > 80:
        shown = shown[:77] + "..."
    return ProblemError(f"{what} must be {rule}, got {shown}.")


def whole_number(what: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise must_be(what, f"a whole number of at least {least}", value)
    return int(value)


def finite_number(what: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise must_be(what, "a finite number", value)
    return float(value)


def fraction(what: str, value: Any) -> float:
    if not 0 < finite_number(what, value) < 1:
        raise must_be(what, "between 0 and 1", value)
    return float(value)


def at_least(what: str, value: Any, least: float) -> float:
    if finite_number(what, value) < least:
        raise must_be(what, f"at least {least}", value)
    return float(value)


def positive(what: str, value: Any) -> float:
    if finite_number(what, value) <= 0:
        raise must_be(what, "above zero", value)
    return float(value)


def as_dict(what: str, value: Any) -> dict[Any, Any]:
    """A copy of an optional dict."""
    if not isinstance(value, Mapping | None):
        raise must_be(what, "a dict", value)
    return dict(value or {})


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = {option.casefold(): option for option in known}
    if close := difflib.get_close_matches(str(name).casefold(), names, n=1):
        return f"Did you mean {names[close[0]]!r}?"
    listed = ", ".join(map(repr, list(names.values())[:20])) or "none"
    return f"Known names: {listed}."


def first_few(items: Sequence[Any], most: int) -> str:
    """A list in words, cut short after ``most`` items."""
    return ", ".join(map(str, items[:most])) + ", ..." * (len(items) > most)


def needs(module: str, what: str, extra: str) -> Any:
    """An optional package, or an error that names the extra that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise LfiError(
            f"{what} needs the package {module!r}: install lfi with its extra {extra!r}."
        ) from None


def one_of(what: str, value: Any, options: Iterable[str]) -> None:
    options = list(options)
    if not isinstance(value, str) or value not in options:
        raise must_be(what, "one of " + ", ".join(map(repr, options)), value)
