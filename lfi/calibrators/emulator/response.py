"""The emulator's view of the outputs: which are emulated, on what scale, and their loss."""

from collections.abc import Sequence

import numpy as np

from ...problem.losses import LOSSES
from ...problem.objective import Objective
from ...problem.outputs import BadOutput
from ..interface.evaluation import Evaluation
from . import constants as c


class Response:
    """Outputs as a vector on an ``arcsinh`` scale: linear near zero, a logarithm beyond.

    That tames explosive runs, and takes zeros, small counts and negative values as they are.

    Attributes:
        custom: Whether the loss is the user's own function.
        reference: The observed values, or under a custom loss typical ones.
        target: ``reference``, transformed.
        units: What turns a small error on that scale into the loss's own.
        importance: ``units``, weighted for a sum of squares.
        weights: Each output's share of the loss.
        power: 1 for absolute errors, and 2 for squared ones.
    """

    def __init__(self, objective: Objective, initial: Sequence[Evaluation]) -> None:
        self.objective, self.custom = objective, callable(objective.loss)
        self._template = min(initial, key=lambda e: e.loss).comparable
        self._slices = self._stable(initial) if self.custom else objective.slices
        runs = np.array([self.vector(e) for e in sorted(initial, key=lambda e: e.loss)])
        better = runs[: max(2, len(runs) // 2)]
        self.reference = np.median(better, axis=0) if self.custom else objective.values
        self._scale, typical = np.ones((2, self.reference.size))
        for where in self._slices.values() or [slice(None)]:
            values, size = self.reference[where], np.abs(self.reference[where])
            typical[where] = size.mean() or np.abs(runs[:, where]).mean() or 1.0
            both = np.vstack([better[:, where], values])
            if both.min() < 0 < both.max():  # a logarithm would put a kink at zero
                size = np.maximum(typical[where], np.abs(better[:, where]).mean())
                self._scale[where] = c.SIGNED_SCALE * size
            else:
                least = c.LEAST_SCALE * typical[where]
                if np.all(runs[:, where] % 1 == 0):  # a logarithm magnifies small counts' noise
                    least = size.clip(1, c.LINEAR_COUNTS)
                size = np.where(size > 0, c.LINEAR_SHARE * size, typical[where])
                self._scale[where] = np.maximum(size, least)
        self.target = self.transform(self.reference)
        slope = np.hypot(self.reference, self._scale)
        if self.custom:
            self.units = slope / np.maximum(np.abs(self.reference), typical)
            self.weights = np.full(slope.size, 1 / slope.size)
        else:
            scale = objective.scale(self.reference)
            self.units = slope / np.where(scale > 1e-299, scale, typical)  # sMAPE's is 0 at a zero
            self.weights = objective.weights / objective.weights.sum()
        self.importance = self.units * np.sqrt(self.weights)
        self.power = 2 if self.custom else LOSSES[objective.name].power

    def _stable(self, initial: Sequence[Evaluation]) -> dict[str, slice]:
        """The outputs to emulate under a custom loss; none, if some keep changing size."""
        slices, size = {}, 0
        for name, array in self._template.items():
            if any(np.shape(e.comparable.get(name, ())) != array.shape for e in initial):
                return {}
            slices[name] = slice(size, size + array.size)
            size += array.size
        return slices if 0 < size <= c.MOST_OUTPUTS else {}

    def vector(self, evaluation: Evaluation) -> np.ndarray:
        """The emulated outputs on their own scale, as a mean over the replications."""
        if not self.custom:
            return np.asarray(evaluation.vectors.mean(axis=0))
        parts = [np.array([evaluation.loss])] if not self._slices else []
        for name in self._slices:
            usual = self._template[name]
            part = evaluation.comparable.get(name, usual)
            part = np.where(np.isfinite(part), part, usual) if part.shape == usual.shape else usual
            parts.append(np.nan_to_num(part, posinf=0.0, neginf=0.0).ravel())
        return np.concatenate(parts)

    def transform(self, vectors: np.ndarray) -> np.ndarray:
        return np.asarray(np.arcsinh(vectors / self._scale))

    def transformed(self, evaluation: Evaluation) -> np.ndarray:
        return self.transform(self.vector(evaluation))

    def restore(self, transformed: np.ndarray) -> np.ndarray:
        return np.asarray(self._scale * np.sinh(transformed.clip(-200, 200)))

    def loss(self, transformed: np.ndarray) -> np.ndarray:
        """The problem's loss of each row."""
        vectors = self.restore(transformed)
        if not self.custom:
            return self.objective.vector_loss(vectors)
        return np.array([self._custom_loss(v) for v in vectors]) if self._slices else vectors[:, 0]

    def _custom_loss(self, vector: np.ndarray) -> float:
        outputs = {
            name: np.where(
                np.isfinite(usual), vector[self._slices[name]].reshape(usual.shape), usual
            )
            for name, usual in self._template.items()
        }
        try:
            with np.errstate(all="ignore"):
                loss = self.objective.custom_loss(outputs)
        except BadOutput:  # emulated outputs may be ones that no run could give
            return np.inf
        return loss if np.isfinite(loss) else np.inf

    def residuals(self, transformed: np.ndarray, exact: bool) -> tuple[np.ndarray, np.ndarray]:
        """Errors in the loss's units, and their slopes.

        Unless ``exact``, they are taken on the transformed scale. That is the same near a fit, and
        far from one it has no plateau where outputs die out.
        """
        if not exact or self.objective.loss == "smape":
            return (transformed - self.target) * self.units, self.units
        vectors, scale = self.restore(transformed), self.objective.scale(self.reference)
        return (vectors - self.reference) / scale, np.hypot(vectors, self._scale) / scale

    def size(self, differences: np.ndarray) -> np.ndarray:
        """The typical size of each row of transformed differences, in the loss's units."""
        return np.asarray(
            (np.abs(differences * self.units) ** self.power @ self.weights) ** (1 / self.power)
        )
