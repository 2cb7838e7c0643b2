"""Repeatable numerics that leave the caller's global state as it was."""

import contextlib
import random
import warnings
from collections.abc import Iterator

import numpy as np


@contextlib.contextmanager
def seeded_torch(seed: int, device: str = "cpu") -> Iterator[None]:
    """One thread, since sums differ by thread count; a private random stream; no warnings.

    Code that draws on a device names it.
    """
    with warnings.catch_warnings(action="ignore"):
        import torch

        apple = torch.mps.get_rng_state() if device.startswith("mps") else None
        try:
            gpus = range(torch.cuda.device_count()) if torch.cuda.is_initialized() else []
            with one_torch_thread(), torch.random.fork_rng(devices=gpus), torch.enable_grad():
                torch.default_generator.manual_seed(seed)
                if gpus:
                    torch.cuda.manual_seed_all(seed)
                if apple is not None:
                    torch.mps.manual_seed(seed)
                yield
        finally:
            if apple is not None:
                torch.mps.set_rng_state(apple)


@contextlib.contextmanager
def one_torch_thread() -> Iterator[None]:
    """For work that draws nothing, and is too brief for :func:`seeded_torch`."""
    import torch

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


@contextlib.contextmanager
def global_seed(seed: int) -> Iterator[None]:
    """Seeds the generators of ``random`` and numpy for code that draws from them."""
    states = random.getstate(), np.random.get_state()
    other = int(np.random.SeedSequence(seed).generate_state(1)[0])  # not a model's own stream
    random.seed(other)
    np.random.seed(other)
    try:
        yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])


def device_fault(device: str, doubles: bool = False) -> str | None:
    """Why torch cannot work on ``device``, or None if it can."""
    try:
        with seeded_torch(0):
            import torch

            torch.zeros(1, dtype=torch.float64 if doubles else torch.float32, device=device).cpu()
    except Exception as error:
        return str(error).partition("\n")[0][:200]
    return None


def with_doubles(device: str) -> str:
    """The device, or the CPU if it has no double precision, as Apple's GPUs have not."""
    return "cpu" if device == "cpu" or device_fault(device, doubles=True) else device
