"""How far the likelihood can be trusted: on runs, whose values are known, and on the data."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from scipy.ndimage import binary_opening
from scipy.special import ndtri

from ..autoregressive.training import FOLDS
from ..runtime import one_torch_thread
from .likelihood import BlockLikelihood, Likelihood, Slopes
from .sampler import CommonError, Draws
from .step_model import Step, unexplained
from .training import BlockModel, Runs

MOST_CELLS = 600_000  # runs × cells at a time
PRIOR_INFORMATION = 12.0  # that of a uniform value between 0 and 1
RUNS_A_SLOPE = 5  # of the shift in the shared values
NEGLIGIBLE = 0.05  # a share of the posterior's variance that is not worth an entry of the sampler
FEWEST_UNITS, FEWEST_STEPS = 30, 8  # for a sandwich clustered by them
# Of an unexplained value: with more, a wrong model retreats to whichever rows it happens to fit.
MOST_CHANCE = 0.05
LEAST_GAIN = 5.0  # in log likelihood, that shows any
WILD, MOST_WILD, LONGEST_STREAK = 4.7, 0.02, 3  # a residual; the share of them; how many in a row
FEW_WILD = 10  # are no misfit, however little data there is
LAGS = 4  # of the residuals' long-run variance


class OnRuns(NamedTuple):
    """Attributes:
    biases: For each member, the shift by which runs look best, as a bias and slopes.
    covariance: Of that shift from run to run, beyond what the likelihood itself allows for.
    ratio: The largest sandwich ratio on held-out runs.
    by_site: Each site's sandwich ratio in its local values, and ``held`` the runs behind it.
    on_data: The largest sandwich ratio on the data, once that is known.
    """

    biases: list[tuple[np.ndarray, np.ndarray]]
    covariance: np.ndarray
    ratio: float
    by_site: np.ndarray
    held: int
    on_data: float = 1.0


def _inverse_root(information: np.ndarray) -> np.ndarray:
    spectrum, axes = np.linalg.eigh(information + PRIOR_INFORMATION * np.eye(len(information)))
    return np.asarray(axes / np.sqrt(np.maximum(spectrum, 1e-9)) @ axes.T)


def _excess(scatter: np.ndarray, count: float) -> tuple[np.ndarray, float]:
    """What a covariance of ``count`` whitened scores has beyond the identity, where chance does
    not explain it (the edge of Marchenko and Pastur); and its largest eigenvalue."""
    spectrum, axes = np.linalg.eigh(scatter)
    edge = (1 + np.sqrt(len(scatter) / count)) ** 2
    excess = np.minimum(spectrum - edge**2 / np.maximum(spectrum, edge), spectrum - 1).clip(0)
    return axes * excess @ axes.T, 1 + float(excess.max(initial=0))


def on_runs(
    members: Sequence[Sequence[BlockModel]],
    runs: Sequence[Runs],
    rows: np.ndarray,
    ties: np.ndarray,
    near: np.ndarray,
    rng: np.random.Generator,
) -> OnRuns:
    """At the values that made a run, a true likelihood's score has a mean of zero, and the Fisher
    information as its covariance. Units that share a run's shocks break that, or a poor model.

    Args:
        members: The blocks' models; the i-th was trained without the i-th fold.
        runs: Of each block. Those at ``rows`` are used.
        ties: Shared values × the directions in which they may be shifted.
        near: Shared values from the posterior.
    """
    size = max(MOST_CELLS // sum(part.values[0].size for part in runs), 1)
    scores = np.zeros((len(members), len(rows), ties.shape[1]))
    information, (squares, within) = 0.0 * ties.T @ ties, np.zeros((2, runs[0].local.shape[1]))
    held = rows % FOLDS == np.arange(len(members))[:, None]
    for member, of_member, out in zip(members, scores, held, strict=True):
        for first in range(0, len(rows), size):
            at = slice(first, first + size)
            blocks = [
                BlockLikelihood(m, r.values[rows[at]], folds=rows[at] % FOLDS)
                for m, r in zip(member, runs, strict=True)
            ]
            slopes = Likelihood(blocks).slopes(
                runs[0].shared[rows[at]], runs[0].local[rows[at]], rng
            )
            of_member[at] = slopes.shared @ ties
            information += ties.T @ slopes.information @ ties * len(of_member[at]) / held.size
            squares += (slopes.local[out[at]] ** 2).sum(axis=(0, 2))
            within += np.trace(slopes.within, axis1=1, axis2=2) * out[at].sum()
    root = _inverse_root(information)
    shared, white = runs[0].shared[rows], scores @ root
    mean, axes = shared.mean(axis=0), _main_axes(shared, len(rows) // RUNS_A_SLOPE)
    x, left = (shared - mean) @ axes, 1 - (1 + axes.shape[1]) / len(rows)
    means, fitted = white.mean(axis=1), x.T @ white
    errors = (white - means[:, None] - x @ fitted)[held]
    scatter = errors.T @ errors / max(len(errors) * left, 1)
    excess, ratio = _excess(scatter, max(len(errors) * left, 1))
    leverage = 1 / len(rows) + (((near - mean) @ axes) ** 2).sum(axis=1).mean()
    back = root @ ties.T
    return OnRuns(
        [
            ((a - mean @ axes @ b) @ back, axes @ b @ back)
            for a, b in zip(means, fitted, strict=True)
        ],
        root @ (excess + scatter * leverage) @ root,
        ratio,
        (squares + 1) / (within + 1),
        len(errors),
    )


def _main_axes(x: np.ndarray, most: int) -> np.ndarray:
    """The matrix that gives the main principal components of ``x``, each of length 1."""
    sd = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
    _, sizes, axes = np.linalg.svd((x - x.mean(axis=0)) / sd, full_matrices=False)
    kept = (np.arange(len(sizes)) < most) & (sizes > 1e-3 * sizes[0])
    return np.asarray((axes[kept] / sd).T / sizes[kept])


def on_data(likelihood: Likelihood, slopes: Slopes, ties: np.ndarray) -> tuple[np.ndarray, float]:
    """The sandwich's excess covariance, and its largest ratio. Scores are clustered by step and,
    where units have no values of their own to take up a misfit, by unit."""
    root = _inverse_root(ties.T @ slopes.information @ ties)
    excesses = [(0.0 * root, 1.0)]
    by_unit = [
        scores
        for scores, block in zip(slopes.by_unit, likelihood.blocks, strict=True)
        if not block.design.local.size and len(scores) >= FEWEST_UNITS
    ]
    # Sums of neighbouring steps, as errors may last (a Bartlett window).
    by_step = [
        (scores[1:] + scores[:-1]) / np.sqrt(2)
        for scores in slopes.by_step
        if len(scores) >= FEWEST_STEPS
    ]
    for clusters in filter(None, (by_unit, by_step)):
        white = np.vstack([scores - scores.mean(axis=0) for scores in clusters]) @ ties @ root
        sizes = (white**2).sum(axis=1) + 1e-300
        excesses.append(_excess(white.T @ white, max(sizes.sum() ** 2 / (sizes**2).sum(), 4)))
    excess, ratio = max(excesses, key=lambda pair: pair[1])
    return root @ excess @ root, ratio


def common_error(
    bias: tuple[np.ndarray, np.ndarray], covariance: np.ndarray, slopes: Slopes, ties: np.ndarray
) -> CommonError:
    root = _inverse_root(ties.T @ slopes.information @ ties)
    inverse = np.linalg.inv(root)
    spectrum, axes = np.linalg.eigh(inverse @ covariance @ inverse)
    kept = spectrum > NEGLIGIBLE
    return CommonError(*bias, (ties @ root @ axes[:, kept] * np.sqrt(spectrum[kept])).T)


def _by_cell(
    block: BlockLikelihood, draws: Draws, value: Callable[[Step, torch.Tensor, float], np.ndarray]
) -> np.ndarray:
    """Draws × units × steps × outputs, NaN where nothing is judged."""
    shape = block.units, block.model.block.seen, len(draws.z)
    by_cell = np.full((len(block.model.columns), *shape), np.nan)
    with one_torch_thread(), torch.no_grad():
        for chunk in block.chunks(draws.shared, draws.local):
            for j, step in block.steps(chunk):
                values = value(step, chunk.cells[j], block.model.models[j].chance)
                judged = chunk.weights[j].cpu().numpy() > 0
                by_cell[j, chunk.units] = np.where(judged, values, np.nan).reshape(-1, *shape[1:])
    return by_cell.transpose(3, 1, 2, 0)


def residuals(block: BlockLikelihood, draws: Draws, rng: np.random.Generator) -> np.ndarray:
    """Randomised quantile residuals."""
    quantiles = _by_cell(block, draws, lambda step, cells, _: step.quantile(cells, rng))
    return np.asarray(ndtri(quantiles.clip(1e-7, 1 - 1e-7)))


def pointwise(
    block: BlockLikelihood, draws: Draws, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Each value's log probability on its scale, and a value drawn in its place."""
    logs = _by_cell(block, draws, lambda step, *given: step.log_prob(*given).cpu().numpy())
    return logs, _by_cell(block, draws, lambda step, *_: step.sample(rng))


def outlier_chances(block: BlockLikelihood, draws: Draws) -> dict[int, float]:
    """For each output, the likeliest share of values that its model does not explain (by EM)."""
    ratios, chances = _by_cell(block, draws, lambda step, cells, _: _odds(step, cells)), {}
    for j in block.model.models:
        ratio, chance = ratios[..., j][np.isfinite(ratios[..., j])], 0.05
        for _ in range(30):
            chance = float(np.mean(chance / (chance + (1 - chance) * ratio)))
        gain = np.log(1 - chance + chance / ratio).sum() / len(draws.z)
        chances[j] = min(chance, MOST_CHANCE) if gain > LEAST_GAIN else 0.0
    return chances


def _odds(step: Step, cells: torch.Tensor) -> np.ndarray:
    return np.asarray((step.log_prob(cells).exp() / unexplained(cells)).cpu().numpy(), float)


def outliers(errors: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The values whose residuals are wild at every draw. A new one poisons the steps after it,
    which wait until it is a gap; a streak that outlasts that is a change, and many are a misfit."""
    wild = (np.abs(errors) > WILD).all(axis=0)
    streaks = binary_opening(wild, np.ones((1, LONGEST_STREAK + 1, 1), bool))
    wild &= ~(streaks & (streaks & known).any(axis=1, keepdims=True))
    new = wild & ~known
    for lag in range(1, LONGEST_STREAK + 1):
        wild[:, lag:] &= ~(new[:, lag:] & new[:, :-lag])
    most = max(MOST_WILD * np.isfinite(errors[0]).sum(), FEW_WILD)
    return np.asarray(wild & (wild.sum() <= most))


def misfit(errors: np.ndarray) -> list[float]:
    """For each output, the long-run variance of a unit's residuals, less what chance explains."""
    seen, errors = np.isfinite(errors[0]).sum(axis=(0, 1)), np.nan_to_num(errors).clip(-4, 4)
    lags = min(LAGS, errors.shape[2] // 4)
    total = (errors**2).sum(axis=(1, 2))
    for lag in range(1, lags + 1):
        products = errors[:, :, lag:] * errors[:, :, :-lag]
        total += 2 * (1 - lag / (lags + 1)) * products.sum(axis=(1, 2))
    chance = 2 * np.sqrt((2 + 4 * lags / 3) / np.maximum(seen, 1))
    return list(np.maximum(total.mean(axis=0) / np.maximum(seen, 1) - chance, 1.0).tolist())
