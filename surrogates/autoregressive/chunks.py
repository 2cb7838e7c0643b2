"""Steps in pieces, so that an array of steps × runs × features is never whole."""

from collections.abc import Iterator


def chunks(steps: int, runs: int, cells: int) -> Iterator[slice]:
    """Slices that cover ``steps``, each of at most ``cells`` steps × runs, or else of one step."""
    size = max(cells // runs, 1)
    return (slice(first, min(first + size, steps)) for first in range(0, steps, size))
