"""A first round near the start values, as narrow as the outputs call for."""

from dataclasses import dataclass

import numpy as np

from lfi_surrogates.sampling import log_prior

from ..interface.evaluation import Evaluation
from ..shared.scales import output_sizes
from ..shared.starts import gradual_steps, small_change
from .runs import ReferenceTable

FIRST_STEP, WIDE = 0.1, 0.5  # of the prior's standard deviation
PILOTS, REPEATS, STEPS_A_WIDTH = 6, 3, 2


@dataclass(frozen=True)
class AroundStart:
    """A mixture of a Gaussian around the start, and the prior."""

    mean: np.ndarray
    widths: np.ndarray

    @property
    def narrow(self) -> bool:
        """Whether draws from the prior would miss the start's surroundings."""
        return bool((self.widths < WIDE).any())

    @property
    def _share(self) -> float:
        return 0.9 if self.narrow else 0.3

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        z = rng.normal(size=(count, self.mean.size))
        return np.where(rng.random((count, 1)) < self._share, self.mean + self.widths * z, z)

    def log_density(self, z: np.ndarray) -> np.ndarray:
        near = log_prior((z - self.mean) / self.widths) - np.log(self.widths).sum()
        return np.logaddexp(near + np.log(self._share), log_prior(z) + np.log1p(-self._share))


def around_start(runs: ReferenceTable) -> AroundStart | None:
    """None if nobody chose a start. The runs that measure its surroundings get no weight."""
    task, origin = runs.task, runs.start
    if origin is None or not runs.allowed(origin[None])[0]:
        return None
    plain = AroundStart(origin, np.full(runs.size, WIDE))
    if task.remaining < 5 * (PILOTS + REPEATS + 1 + 2 * runs.size):
        return plain

    def run(z: np.ndarray) -> list[Evaluation]:
        return task.evaluate([runs.params(row) for row in z])

    def change(e: Evaluation) -> float:
        if not e.ok:
            return np.inf if e.runs else 0.0
        if runs.by_loss:
            return abs(e.loss - start.loss)
        return float(np.linalg.norm((e.vectors[0] - start.vectors[0]) / scale))

    scale = output_sizes(task.objective)
    start, *others = run(np.vstack([*[origin] * (1 + REPEATS), runs.from_prior(PILOTS)]))
    again, pilots = others[:REPEATS], [e for e in others[REPEATS:] if e.ok]
    if not (start.ok and pilots):
        return plain
    inward = np.diag(np.where(origin > 0, -1.0, 1.0))

    def changes(which: np.ndarray, shares: np.ndarray) -> list[float]:
        return [change(e) for e in run(origin + FIRST_STEP * shares[:, None] * inward[which])]

    small = small_change(min(map(change, pilots)), max(map(change, again)))
    steps = FIRST_STEP * gradual_steps(task, ~runs.layout.unordered, changes, small)
    if (steps == FIRST_STEP).all():
        return plain
    return AroundStart(origin, STEPS_A_WIDTH * steps)
