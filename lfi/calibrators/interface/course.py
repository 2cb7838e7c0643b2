"""How a search is going: its answers so far, and whether it has been told to stop."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ...problem import Params


@dataclass
class Course:
    """One for a task and all its parts.

    Attributes:
        runs: How many the search has been given back, those of a smaller budget included.
        stopped: Why it must end before its budget does.
        params: The method's latest answer, if it tells them.
        values: About how many it fits.
        losses: The loss that it expected of each, after so many runs.
        moments: Each posterior's means and standard deviations, after so many runs.
        after_round: Called whenever a batch has come back.
        out: For each batch that was sent and not yet taken, what waits for it and hands it over.
        overlapped: Whether any batch was sent so.
        deadline: When the answer is due, on the monotonic clock.
    """

    runs: int = 0
    stopped: str | None = None
    params: Params | None = None
    values: int = 0
    losses: list[tuple[int, float]] = field(default_factory=list)
    moments: list[tuple[int, np.ndarray, np.ndarray]] = field(default_factory=list)
    after_round: Callable[[], None] = lambda: None
    out: deque[Callable[[], object]] = field(default_factory=deque)
    overlapped: bool = False
    deadline: float = np.inf
