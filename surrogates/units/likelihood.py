"""The likelihood of some histories, unit by unit, and its slopes and curvature."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch

from ..autoregressive.training import FOLDS
from ..runtime import one_torch_thread
from .step_model import Step
from .training import BlockModel

CHUNK = 6000  # cells × sets at a time, so that they stay in a processor's cache
GPU_CHUNK = 2_000_000
HUBER = 3.0


@dataclass
class Slopes:
    """The log likelihood's gradient (the score) at some sets, and their mean Fisher information.

    Attributes:
        value, shared, local: For each set; the last is sets × sites × local values.
        by_unit, by_step: For each block, the mean score in the shared values.
        information: Shared × shared. ``cross`` and ``within`` are each site's, local × shared and
            local × local.
    """

    value: np.ndarray
    shared: np.ndarray
    local: np.ndarray
    information: np.ndarray
    cross: np.ndarray
    within: np.ndarray
    by_unit: list[np.ndarray]
    by_step: list[np.ndarray]

    @classmethod
    def zeros(cls, shared: np.ndarray, local: np.ndarray) -> "Slopes":
        (sets, sites, count), size = local.shape, shared.shape[1]
        cross, within = np.zeros((sites, count, size)), np.zeros((sites, count, count))
        scores = np.zeros(shared.shape), np.zeros(local.shape)
        return cls(np.zeros(sets), *scores, np.zeros((size, size)), cross, within, [], [])


class Chunk(NamedTuple):
    """Some units' cells, as tensors of features × (units · steps) × sets."""

    units: slice
    inputs: torch.Tensor
    tables: dict[int, torch.Tensor]
    cells: dict[int, torch.Tensor]
    weights: dict[int, torch.Tensor]


class BlockLikelihood:
    """Of one history for all sets, or of one for each.

    Args:
        values: Histories × units × steps × outputs.
        weights: Of each unit, and ``powers`` of each output.
        judged: The values to judge, if they are not those that the past is made of.
        folds: Those of the histories, if they are runs that were learnt from.
    """

    def __init__(
        self,
        model: BlockModel,
        values: np.ndarray,
        weights: np.ndarray | float = 1.0,
        powers: Mapping[str, float] | None = None,
        judged: np.ndarray | None = None,
        folds: np.ndarray | int = FOLDS,
    ) -> None:
        self.model, block = model, model.block
        self._tensor, self._steps = next(iter(model.models.values())).tensor, block.seen
        self.units, self.design = values.shape[1], block.design
        steps = list(model.tables(values, folds))
        self._tables, self._cells, self._weights = {}, {}, {}
        for j in model.models:
            y = (values if judged is None else judged)[:, :, : block.seen, j]
            self._tables[j] = self._arranged(np.stack([step.pop(j) for step in steps], axis=2))
            self._cells[j] = self._arranged(model.columns[j].cells(np.nan_to_num(y, posinf=0)))
            by = (
                np.isfinite(y)
                * np.reshape(weights, (-1, 1))
                * (powers or {}).get(block.names[j], 1)
            )
            self._weights[j] = self._arranged(by[..., None])[0]
        self.size = self.units * self._steps * len(model.models)

    def _arranged(self, array: np.ndarray) -> torch.Tensor:
        return self._tensor(array.transpose(3, 1, 2, 0)).flatten(1, 2)

    def _groups(self, units: slice) -> np.ndarray:
        many = len(self.design.shared) > 1
        return self.design.groups[units] if many else np.zeros(units.stop - units.start, int)

    def chunks(self, shared: np.ndarray, local: np.ndarray) -> Iterator[Chunk]:
        design, steps = self.design, self._steps
        by_group = self._tensor((design.shared[:, :steps] @ shared.T).transpose(2, 0, 1, 3))
        of_local, values = self._tensor(design.local[:steps]), self._tensor(local)
        size = max((CHUNK if by_group.is_cpu else GPU_CHUNK) // (steps * len(shared)), 1)
        for first in range(0, self.units, size):
            units = slice(first, min(first + size, self.units))
            inputs, at = by_group[:, self._groups(units)], slice(first * steps, units.stop * steps)
            if design.local.size:
                inputs = inputs + torch.einsum("til,cul->iutc", of_local, values[:, units])
            tables, cells = (
                {j: t[:, at] for j, t in p.items()} for p in (self._tables, self._cells)
            )
            weights = {j: w[at] for j, w in self._weights.items()}
            yield Chunk(units, inputs.flatten(1, 2), tables, cells, weights)

    def steps(self, chunk: Chunk) -> Iterator[tuple[int, Step]]:
        for j, model in self.model.models.items():
            yield j, model.predict(chunk.tables[j], chunk.inputs)

    def __call__(self, shared: np.ndarray, local: np.ndarray) -> np.ndarray:
        """Sets × units."""
        total = np.zeros((self.units, len(shared)))
        with one_torch_thread(), torch.no_grad():
            for chunk in self.chunks(shared, local):
                for j, step in self.steps(chunk):
                    logs = step.log_prob(chunk.cells[j], self.model.models[j].chance)
                    logs = (logs * chunk.weights[j]).unflatten(0, (-1, self._steps)).sum(1)
                    total[chunk.units] += logs.cpu().numpy()
        return np.nan_to_num(total.T, nan=-1e30)

    def _logs(
        self, chunk: Chunk, rng: np.random.Generator, plain: bool
    ) -> Iterator[tuple[torch.Tensor, torch.Tensor]]:
        """Each output's log likelihood, and that of values which its model draws."""
        for j, model in self.model.models.items():
            table, cells, weights = chunk.tables[j], chunk.cells[j], chunk.weights[j]
            if plain:
                r = model.errors(table, chunk.inputs, cells[0])
                logs = -(HUBER**2) * (1 + (r / HUBER) ** 2).sqrt()
                drawn = r * self._tensor(rng.standard_normal(r.shape))
            else:
                step = model.predict(table, chunk.inputs)
                values = self._tensor(np.moveaxis(model.column.cells(step.sample(rng)), -1, 0))
                logs, drawn = (step.log_prob(y, model.chance) for y in (cells, values))
            yield (logs * weights).sum(0), (drawn * weights.sqrt()).sum()

    def _score(self, logs: torch.Tensor, inputs: torch.Tensor) -> np.ndarray:
        """Units × steps × inputs × sets."""
        (slopes,) = torch.autograd.grad(logs.sum(), inputs, retain_graph=True)
        slopes = slopes.nan_to_num().unflatten(1, (-1, self._steps)).permute(1, 2, 0, 3)
        return np.ascontiguousarray(slopes.cpu().numpy(), float)

    def add_slopes(
        self,
        to: Slopes,
        shared: np.ndarray,
        local: np.ndarray,
        rng: np.random.Generator,
        plain: bool,
    ) -> None:
        of_shared, of_local = self.design.shared[:, : self._steps], self.design.local[: self._steps]
        groups, steps, inputs, _ = of_shared.shape
        sums = np.zeros((groups, steps, inputs, len(shared)))
        squares, by_unit = np.zeros((groups, steps, inputs, inputs)), []
        for chunk in self.chunks(shared, local):
            with one_torch_thread(), torch.enable_grad():
                chunk.inputs.requires_grad_()
                parts = zip(*self._logs(chunk, rng, plain), strict=True)
                logs, drawn = (torch.stack(part).sum(0) for part in parts)
                score, other = (self._score(value, chunk.inputs) for value in (logs, drawn))
            to.value += logs.detach().cpu().numpy()
            outer, at = other @ other.swapaxes(2, 3) / len(shared), self._groups(chunk.units)
            by_unit.append(np.empty((len(at), shared.shape[1])))
            for group in np.unique(at):
                sums[group] += score[at == group].sum(axis=0)
                squares[group] += outer[at == group].sum(axis=0)
                by_unit[-1][at == group] = np.tensordot(
                    score[at == group].mean(3), of_shared[group]
                )
            if of_local.size:
                to.local[:, chunk.units] += np.tensordot(
                    score, of_local, ((1, 2), (0, 1))
                ).swapaxes(0, 1)
                left = (outer @ of_local).reshape(len(at), steps * inputs, -1).swapaxes(1, 2)
                to.cross[chunk.units] += left @ of_shared[0].reshape(steps * inputs, -1)
                to.within[chunk.units] += left @ of_local.reshape(steps * inputs, -1)
        to.shared += np.tensordot(sums, of_shared, ((0, 1, 2),) * 2)
        to.information += np.tensordot(of_shared, squares @ of_shared, ((0, 1, 2),) * 2)
        to.by_unit.append(np.vstack(by_unit))
        to.by_step.append(np.einsum("gti,gtid->td", sums.mean(axis=3), of_shared))


@dataclass
class Likelihood:
    """Given the values, the blocks count as independent."""

    blocks: Sequence[BlockLikelihood]

    @property
    def size(self) -> int:
        return sum(block.size for block in self.blocks)

    def __call__(self, shared: np.ndarray, local: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What each site's local values act on (sets × sites), and the rest."""
        by_site, rest = np.zeros(local.shape[:2]), np.zeros(len(shared))
        for block in self.blocks:
            if block.design.local.size:
                by_site += block(shared, local)
            else:
                rest += block(shared, local).sum(axis=1)
        return by_site, rest

    def slopes(
        self, shared: np.ndarray, local: np.ndarray, rng: np.random.Generator, plain: bool = False
    ) -> Slopes:
        """``plain`` takes the regressions alone."""
        slopes = Slopes.zeros(shared, local)
        for block in self.blocks:
            block.add_slopes(slopes, shared, local, rng, plain)
        return slopes
