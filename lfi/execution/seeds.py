"""Seeds that follow from a run's identity, and never repeat within a search."""

import numpy as np

_MASK = 2**31 - 1
_RESERVED = 2**20  # counters that no calibration uses, for scoring answers afterwards


def _scramble(counter: int) -> int:
    """A bijection on 31 bits: neighbouring seeds give related streams in simple generators."""
    for multiplier in (0x2C1B3C6D, 0x297A2D39):
        counter = ((counter ^ (counter >> 15)) * multiplier + 0x3C6EF35F) & _MASK
    return counter ^ (counter >> 16)


class SeedStream:
    """The seeds of one stage of one calibration."""

    def __init__(self, seed: int, stage: int) -> None:
        self._next = int(np.random.SeedSequence([seed, stage, 1]).generate_state(1)[0])

    def take(self, count: int) -> list[int]:
        first, self._next = self._next, self._next + count
        span = _MASK + 1 - _RESERVED
        return [_scramble(_RESERVED + i % span) for i in range(first, self._next)]


def scoring_seeds(count: int) -> list[int]:
    """The same fresh seeds for every method and calibration."""
    return [_scramble(i) for i in range(count)]
