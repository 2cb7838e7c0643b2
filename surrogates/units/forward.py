"""Histories carried on past the data's end by the step models."""

import numpy as np
import torch

from ..runtime import one_torch_thread
from .history import waves
from .training import BlockModel


def carried_on(
    model: BlockModel,
    shared: np.ndarray,
    local: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Sets × units × later steps × outputs."""
    block, (units, steps, outputs) = model.block, model.block.observed.shape
    reader, firsts = model.reader((1, units)), waves(units)
    for step in range(block.seen):
        reader.advance(block.observed[None, :, step])
    reader = reader.repeated(len(shared))
    future = np.full((steps - block.seen, len(shared), units, outputs), np.nan)
    for step, now in enumerate(future, block.seen):
        inputs = block.design(shared, local, step, np.arange(units))
        for j, step_model in model.models.items():
            for wave in (firsts == first for first in np.unique(firsts)):
                parts = model.table(reader, j, now)[:, wave], inputs[:, wave]
                with one_torch_thread(), torch.no_grad():
                    predicted = step_model.predict(*(step_model.tensor(part.T) for part in parts))
                    now[:, wave, j] = predicted.sample(rng).T
        reader.advance(now)
    return future.transpose(1, 2, 0, 3)
