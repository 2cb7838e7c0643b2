"""The adoption model's rules, on tensors of runs × households."""

from typing import Any

from ..hashing import advanced, mixed, uniform

HOUSEHOLDS = 20_000


def simulate(params: dict[str, Any], seeds: Any, steps: int, device: str = "cpu") -> dict[str, Any]:
    """The households that use the product, and those that took it up, by run and step."""
    import torch

    keys = mixed(mixed(seeds)[:, None] ^ mixed(torch.arange(HOUSEHOLDS, device=device)))
    adverts = params["adverts"].reshape(len(seeds), -1).expand(-1, steps)
    imitation, churn = params["imitation"][:, None] / 2, params["churn"][:, None]
    using = torch.zeros(keys.shape, dtype=torch.bool, device=device)
    users, new = [], []
    for step in range(steps):
        keys = advanced(keys, step)
        luck = uniform(keys, churn.dtype)
        state = using.to(churn.dtype)
        pull = (state.roll(1, 1) + state.roll(-1, 1)).mul_(imitation).add_(adverts[:, step, None])
        joined = (luck < pull) & ~using
        using = joined | (using & (luck >= churn))
        users.append(using.sum(1))
        new.append(joined.sum(1))
    return {"users": torch.stack(users, 1), "new": torch.stack(new, 1)}
