"""One output's step model, which all units share: a mixture network on a regression's errors."""

import copy
from collections.abc import Sequence

import numpy as np
import torch

from ..autoregressive.distributions import OUTLIER_CHANCE, OUTLIER_WIDTH, outlier_density
from ..autoregressive.mixture import START, Networks, density
from ..autoregressive.training import FOLDS
from ..runtime import seeded_torch
from ..sampling import resample
from .blocks import Column, tame
from .regression import Examples, MixedRegression

BATCH, MOST_HELD = 768, 5000
GROWTH = (0.5, 4.0)  # of the rows, between which the updates grow with their root
SMALL, LARGE, LARGE_FROM = (32, 1), (48, 2), 30_000  # the width and the layers; from so many rows
DECAY, USUAL_ROWS = 0.2, 15_000  # the weight decay falls with more rows than these
REACH = 4.0  # standard deviations of the inputs, from which they go on logarithmically
OPEN = 20.0  # half of a cell that has no end, in standard deviations
COMPONENTS = len(START[0])
FAINTEST = 1e-3  # the spread of a random effect that is worth showing to the network


class Whitening:
    """Inputs made round among the examples, so that a ridge's narrow direction is long too."""

    def __init__(self, inputs: np.ndarray, weights: np.ndarray) -> None:
        x, weights = inputs.reshape(-1, inputs.shape[-1]), weights.ravel() / weights.sum()
        self.mean = weights @ x
        covariance = ((x - self.mean).T * weights) @ (x - self.mean)
        sd = np.sqrt(np.diag(covariance))
        inverse = (sd > 1e-9) / np.maximum(sd, 1e-9)
        spectrum, axes = np.linalg.eigh(covariance * inverse * inverse[:, None])
        self.matrix = inverse[:, None] * (axes / np.sqrt(spectrum.clip(0) + 0.003)) @ axes.T

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        return tame((inputs - self.mean) @ self.matrix, REACH).astype(np.float32)


class Step:
    """The distributions of some cells, as tensors of cells × sets."""

    def __init__(
        self, column: Column, location: torch.Tensor, log_sd: torch.Tensor, outputs: torch.Tensor
    ) -> None:
        self._column, self.location, self.inverse = column, location, (-log_sd).exp()
        logits, means, logs, atoms = outputs.split([*[COMPONENTS] * 3, len(column.atoms)], 1)
        self._weights = torch.cat([logits, atoms], 1).softmax(1)
        self._parts = self._weights[:, :COMPONENTS], means, (-logs.clamp(-6, 4)).exp()

    def probs(self, cells: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """The density or the mass of each value (see ``Column.cells``), and an outlier's."""
        (middle, half, side, atom), column = cells, self._column
        r, half = (middle - self.location) * self.inverse, half * self.inverse
        if not column.grain and not column.atoms and np.isinf([column.floor, column.ceiling]).all():
            return density(self._parts, r, None)[0] * self.inverse, outlier_density(
                r
            ) * self.inverse
        half = half + side.abs() * (OPEN + r.detach().abs())
        point = (half == 0) & (atom < 0)
        size = torch.where(point, self.inverse, 2 * half)
        usual = density(self._parts, r + side * half, half)[0] * size
        if column.atoms:
            index = (COMPONENTS + atom.long()).expand_as(r)[None]
            usual = usual + self._weights[0].gather(0, index)[0] * (atom >= 0)
        return usual, outlier_density(r) * torch.where(
            point, size, (size + (atom >= 0)).clamp(max=1)
        )

    def log_prob(self, cells: torch.Tensor, chance: float = 0.0) -> torch.Tensor:
        """``chance`` is that of a value which the model does not explain at all."""
        usual, wild = self.probs(cells)
        density = (1 - OUTLIER_CHANCE) * usual + OUTLIER_CHANCE * wild + 1e-30
        return ((1 - chance) * density + chance * unexplained(cells) if chance else density).log()

    def quantile(self, cells: torch.Tensor, rng: np.random.Generator) -> np.ndarray:
        """Of each value, randomised within its cell."""
        (middle, half, side, _), (weights, means, inverse) = cells, self._parts
        atoms = self._column(np.array(self._column.atoms))
        masses, ends = self._weights[0, COMPONENTS:], []
        for sign in (-1, 1):
            edge = middle + sign * half
            r = ((edge - self.location) * self.inverse - means) * inverse
            below = (weights * torch.special.ndtr(r)).sum(1)[0]
            for value, mass in zip(atoms, masses, strict=True):
                below = below + mass * (value < edge + sign * 1e-6)
            ends.append(_array(torch.where(side == sign, (sign + 1) / 2, below)))
        return np.asarray(ends[0] + rng.random(ends[0].shape) * (ends[1] - ends[0]))

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        sums = _array(self._weights[0].cumsum(0))
        chosen = (sums[:-1] < rng.random(sums.shape[1:])).sum(axis=0)
        index = torch.as_tensor(chosen.clip(max=COMPONENTS - 1), device=self.location.device)
        mean, inverse = (_array(part[0].gather(0, index[None])[0]) for part in self._parts[1:])
        r = mean + rng.standard_normal(mean.shape) / inverse
        y = self._column.back(_array(self.location) + r / _array(self.inverse))
        values = np.array([*[0.0] * COMPONENTS, *self._column.atoms])
        return np.where(chosen < COMPONENTS, y, values[chosen])


def unexplained(cells: torch.Tensor) -> torch.Tensor:
    """A wide density about the data's centre. It knows no parameter and no run, so values that
    it takes up pull no fit, and do the same whatever the seed."""
    middle, half, side, atom = cells
    size = torch.where(
        (half == 0) & (side == 0) & (atom < 0), 1.0, (2 * half + (half == 0)).clamp(max=1)
    )
    return OUTLIER_WIDTH * outlier_density(OUTLIER_WIDTH * middle) * size


class StepModel:
    """p(a unit's value | the inputs, the features of the past).

    Attributes:
        chance: Of a value that it does not explain.
    """

    def __init__(
        self,
        column: Column,
        rows: Examples,
        regression: MixedRegression,
        whitening: Whitening,
        device: str,
    ) -> None:
        self.column, self.regression, self.device = column, regression, device
        self.chance, self._whitening = 0.0, whitening
        self._mean, self._matrix, self._sd_slopes = map(
            self.tensor, (whitening.mean[:, None, None], whitening.matrix.T, regression.sd_slopes)
        )
        terms = regression.terms(rows.past[:300], rows.steps[:300], rows.runs[:300] % FOLDS)
        spread = terms.effects.std(axis=(0, 1))
        self._shown = np.flatnonzero(spread > FAINTEST * np.exp(np.median(terms.log_sd)))
        self._spread, count = spread[self._shown], rows.inputs.shape[-1]
        self._widths = [rows.past.shape[-1] + len(self._shown), 2 * count, 1, 1]

    def tensor(self, array: np.ndarray) -> torch.Tensor:
        return torch.as_tensor(np.ascontiguousarray(array, np.float32), device=self.device)

    def table(self, past: np.ndarray, steps: np.ndarray, folds: np.ndarray) -> np.ndarray:
        """All that depends on the past alone, along a last axis."""
        terms = self.regression.terms(past, steps, folds)
        effects = tame(terms.effects[..., self._shown] / self._spread)
        parts = past, effects, terms.slopes, terms.intercept[..., None], terms.log_sd[..., None]
        return np.concatenate(parts, axis=-1, dtype=np.float32)

    def trained(
        self, rows: Examples, cells: np.ndarray, folds: Sequence[int], updates: int, seed: int
    ) -> list["StepModel"]:
        """A member for each of ``folds``, which learns from the runs outside it."""
        used, rng = rows.weights > 0, np.random.default_rng(seed)
        parts = self.table(rows.past, rows.steps, rows.runs % FOLDS), rows.inputs, cells
        table = self.tensor(np.concatenate([p[used] for p in parts], axis=-1, dtype=np.float32))
        widths, weights = [part.shape[-1] for part in parts], rows.weights[used]
        fold_of = np.broadcast_to(rows.runs[:, None] % FOLDS, used.shape)[used]
        shape = LARGE if weights.sum() > LARGE_FROM else SMALL
        rest = max(1 - sum(self.column.shares), 0.01)
        atoms = np.log(np.array(self.column.shares) / rest).tolist()

        def losses(index: np.ndarray) -> torch.Tensor:
            batch = table.index_select(0, torch.as_tensor(index.ravel(), device=self.device))
            given, white, values = batch.T.contiguous().unflatten(1, index.shape).split(widths)
            past, joint, location, log_sd = self._located(given, white)
            outputs = networks(*(part.transpose(0, 1)[..., None] for part in (white, past, joint)))
            return (
                -Step(self.column, location, log_sd, outputs.permute(3, 1, 0, 2))
                .log_prob(values)
                .mean(1)
            )

        def draw(held: bool, count: int) -> np.ndarray:
            chances = [weights * ((fold_of == fold) == held) + 1e-30 for fold in folds]
            return np.array([resample(p, count, rng) for p in chances])

        growth = weights.sum() / USUAL_ROWS
        updates = int(updates * np.clip(growth, *GROWTH) ** 0.5)
        batches = np.split(draw(False, BATCH * updates), updates, 1)
        held = draw(True, min(len(table) // 2 + 1, MOST_HELD))
        with seeded_torch(seed):
            sizes = [widths[1], self._widths[0], 2]
            networks = Networks(len(folds), sizes, *shape, self.device, atoms)
            networks.train(losses, batches, held, DECAY / max(growth, 1) ** 2, len(table))
        members = [copy.copy(self) for _ in folds]
        for place, member in enumerate(members):
            member._network = networks.member(place)
        return members

    _network: Networks

    def _whitened(self, inputs: torch.Tensor) -> torch.Tensor:
        white = torch.tensordot(self._matrix, inputs - self._mean, 1)
        inside = white.clamp(-REACH, REACH)
        return inside + (white - inside).asinh()

    def _located(self, table: torch.Tensor, white: torch.Tensor) -> tuple[torch.Tensor, ...]:
        past, slopes, intercept, log_sd = table.split(self._widths)
        linear, squared = slopes.chunk(2)
        location = intercept[0] + ((linear + squared * white) * white).sum(0)
        log_sd = log_sd[0] + torch.tensordot(self._sd_slopes, white, 1).clamp(-5, 5)
        joint = torch.stack([location.clamp(-6, 6), (log_sd - self.regression.usual).clamp(-4, 4)])
        return past, joint, location, log_sd

    def predict(self, table: torch.Tensor, inputs: torch.Tensor) -> Step:
        """Both are features × cells × sets, where the table may serve all sets."""
        past, joint, location, log_sd = self._located(table, white := self._whitened(inputs))
        return Step(
            self.column, location, log_sd, self._network(white[None], past[None], joint[None])
        )

    def errors(self, table: torch.Tensor, inputs: torch.Tensor, y: torch.Tensor) -> torch.Tensor:
        """The regression's, standardised. Unlike the network's tails they lead back from afar."""
        *_, location, log_sd = self._located(table, self._whitened(inputs))
        return (y - location) * (-log_sd.detach()).exp()


def _array(tensor: torch.Tensor) -> np.ndarray:
    return np.asarray(tensor.detach().cpu().numpy(), float)
