"""Repeatable numerics that leave the caller's global state as it was."""

import contextlib
import warnings
from collections.abc import Iterator


@contextlib.contextmanager
def seeded_torch(seed: int) -> Iterator[None]:
    """One thread, since sums differ by thread count; a private random stream; no warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import torch

        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            with torch.random.fork_rng(devices=[]), torch.enable_grad():
                torch.manual_seed(seed)
                yield
        finally:
            torch.set_num_threads(threads)
