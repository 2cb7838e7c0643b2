"""The adoption model's rules, on tensors of runs × households."""

from typing import Any

HOUSEHOLDS = 20_000
_MASK = 2**32 - 1


def simulate(params: dict[str, Any], seeds: Any, steps: int, device: str = "cpu") -> dict[str, Any]:
    """The households that use the product, and those that took it up, by run and step."""
    import torch

    # A generator is one stream for a whole batch. Hashing (seed, household, step) instead gives
    # each run its own draws, in any batch and on any device.
    own = _mixed(torch.arange(HOUSEHOLDS, device=device))
    keys = _mixed(_mixed(seeds)[:, None] ^ own)
    adverts = params["adverts"].reshape(len(seeds), -1).expand(-1, steps)
    imitation, churn = params["imitation"][:, None] / 2, params["churn"][:, None]
    using = torch.zeros(keys.shape, dtype=torch.bool, device=device)
    users, new = [], []
    for step in range(steps):
        keys = _mixed(keys.add_(step + 1).bitwise_and_(_MASK))
        luck = keys.to(churn.dtype).mul_(2.0**-32)
        state = using.to(churn.dtype)
        pull = (state.roll(1, 1) + state.roll(-1, 1)).mul_(imitation).add_(adverts[:, step, None])
        joined = (luck < pull) & ~using
        using = joined | (using & (luck >= churn))
        users.append(using.sum(1))
        new.append(joined.sum(1))
    return {"users": torch.stack(users, 1), "new": torch.stack(new, 1)}


def _mixed(x: Any) -> Any:
    """A bijection on 32 bits that scatters neighbours. The products stay within int64."""
    for multiplier in (0x2C1B3C6D, 0x297A2D39):
        x = (x ^ (x >> 15)).mul_(multiplier).bitwise_and_(_MASK)
    return x.bitwise_xor_(x >> 16)
