"""A user's simulator, bound to the extra arguments that it declares."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..errors import ProblemError, must_be
from .outputs import Outputs, as_outputs
from .parameters import Params


class Simulator:
    """Calls ``function(params, seed)``, with ``steps`` and ``agents`` where it asks for them."""

    def __init__(self, function: Callable[..., Any], steps: int | None, agents: Any) -> None:
        if not callable(function):
            raise must_be("The simulator", "a function simulate(params, seed)", function)
        self.function = function
        self.extras: dict[str, Any] = {}
        try:
            signature = inspect.signature(function)
        except ValueError:  # compiled code may have no signature to read
            return
        for name, value in (("steps", steps), ("agents", agents)):
            declared = signature.parameters.get(name)
            if declared and value is not None:
                self.extras[name] = value
            elif declared and declared.default is declared.empty:
                raise ProblemError(f"The simulator takes {name!r}: give the problem {name}=.")
        try:
            signature.bind({}, 0, **self.extras)
        except TypeError as error:
            raise ProblemError(
                "The simulator must take (params, seed), and may also take steps and agents. "
                f"Yours takes {signature}: {error}."
            ) from None

    def __call__(self, params: Params, seed: int) -> Outputs:
        return as_outputs(self.function(_copied(params), seed, **_copied(self.extras)))


def _copied(values: dict[str, Any]) -> dict[str, Any]:
    """A simulator that edits its inputs must not change later runs."""
    mutable = np.ndarray | pd.DataFrame
    return {name: v.copy() if isinstance(v, mutable) else v for name, v in values.items()}
