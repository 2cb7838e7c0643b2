"""Random numbers for models on tensors.

A generator is one stream for a whole batch. Hashing (seed, agent, step) instead gives each run its
own draws, in any batch and on any device.
"""

from typing import Any

_MASK = 2**32 - 1


def mixed(x: Any) -> Any:
    """A bijection on 32 bits that scatters neighbours. The products stay within int64."""
    for multiplier in (0x2C1B3C6D, 0x297A2D39):
        x = (x ^ (x >> 15)).mul_(multiplier).bitwise_and_(_MASK)
    return x.bitwise_xor_(x >> 16)


def advanced(keys: Any, step: int) -> Any:
    """The next step's keys; the given ones are overwritten."""
    return mixed(keys.add_(step + 1).bitwise_and_(_MASK))


def uniform(keys: Any, dtype: Any) -> Any:
    return keys.to(dtype).mul_(2.0**-32)
