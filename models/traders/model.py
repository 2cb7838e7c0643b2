"""The traders' rules, on tensors of runs × traders."""

from typing import Any

from ..hashing import advanced, mixed, uniform

TRADERS = 100_000
INTEREST, NEWS = 1.01, 0.05  # a step's gross return; the price's shocks, in standard deviations
HASTE = (20.0, 180.0)  # how keenly the calmest and the keenest trader follow the last profit


def simulate(
    params: dict[str, Any], seeds: Any, steps: int, device: str = "cpu", traders: int = TRADERS
) -> dict[str, Any]:
    """The price's distance from its fundamental value, by run and step."""
    import torch

    trend, bias = params["trend"], params["bias"]
    keys = mixed(mixed(seeds)[:, None] ^ mixed(torch.arange(traders + 1, device=device)))
    haste = torch.linspace(*HASTE, traders, dtype=trend.dtype, device=device)
    last = before = expected = profit = torch.zeros_like(trend)
    prices = []
    for step in range(steps):
        keys = advanced(keys, step)
        luck = uniform(keys, trend.dtype)
        chasing = luck[:, 1:] < (profit[:, None] * haste).sigmoid_()
        news = NEWS * torch.special.ndtri(luck[:, 0].clamp(1e-7, 1 - 1e-7))
        before, expected = last, bias + trend * last
        last = (chasing.sum(1) / traders * expected + news) / INTEREST
        profit = (last - INTEREST * before) * expected
        prices.append(last)
    return {"price": torch.stack(prices, 1)}
