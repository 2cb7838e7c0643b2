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
            gpus = range(torch.cuda.device_count()) if torch.cuda.is_initialized() else []
            with torch.random.fork_rng(devices=gpus), torch.enable_grad():
                torch.default_generator.manual_seed(seed)
                if gpus:
                    torch.cuda.manual_seed_all(seed)
                yield
        finally:
            torch.set_num_threads(threads)


def device_fault(device: str) -> str | None:
    """Why torch cannot work on ``device``, or None if it can."""
    try:
        with seeded_torch(0):
            import torch

            torch.zeros(1, dtype=torch.float64, device=device).cpu()
    except Exception as error:
        return str(error).partition("\n")[0][:200]
    return None
