"""A quantity at each step, as a regression on the parameters, the past and their products."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .inputs import Encoded, PathLags
from .mixed import Mixed


class Features(NamedTuple):
    """What is known of each run before each step.

    Attributes:
        basis: Features of the parameters × steps × runs.
        lagged: Recent means of the paths × steps × runs.
        past: Features of the history and of time × steps × runs.
    """

    basis: np.ndarray
    lagged: np.ndarray
    past: np.ndarray


class Term(NamedTuple):
    """Every product of some parameter features with some of the past's, under one prior.

    ``side`` is the field of :class:`Features` that ``columns`` index. None stands for a constant.
    """

    side: str = "basis"
    columns: np.ndarray | None = None
    past: np.ndarray | None = None

    @property
    def shape(self) -> tuple[int, int]:
        a, b = (1 if part is None else len(part) for part in (self.columns, self.past))
        return a, b

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]


def _design(terms: Sequence[Term], features: Features, steps: slice) -> np.ndarray:
    past = features.past[:, steps].astype(float)
    design, at = np.empty((sum(term.size for term in terms), *past.shape[1:])), 0
    for term in terms:
        left = (
            1 if term.columns is None else getattr(features, term.side)[term.columns, None, steps]
        )
        block = design[at : at + term.size].reshape(*term.shape, *past.shape[1:])
        np.multiply(left, 1 if term.past is None else past[term.past], out=block)
        at += term.size
    return design


class Surface:
    """``local`` terms have coefficients for each step, and ``shared`` ones for a block of steps."""

    def __init__(self, local: Sequence[Term], shared: Sequence[Term], steps: int) -> None:
        self._terms = [[term for term in terms if term.size] for terms in (local, shared)]
        self._groups = [
            np.repeat(np.arange(len(terms)), [term.size for term in terms]).astype(int)
            for terms in self._terms
        ]
        self._shapes = [[term.shape for term in terms] for terms in self._terms]
        self._level = np.zeros(steps)
        self._coefficients = [np.zeros((steps, len(groups))) for groups in self._groups]

    def fitter(
        self, steps: slice, features: Features, variance: float
    ) -> Callable[..., tuple[np.ndarray, np.ndarray]]:
        """Fits a block to a target with weights in so many passes, each time going on from the
        last. It gives the fitted values, and each as predicted without its own run. With
        ``select``, steps keep their own terms only if those pay."""
        design = partial(_design, [*self._terms[0], *self._terms[1]], features)
        mixed = Mixed(self._groups[0], self._groups[1], variance)

        def fit(
            y: np.ndarray, weights: np.ndarray, passes: int, select: bool
        ) -> tuple[np.ndarray, np.ndarray]:
            mixed.fit(design, y, weights, passes, select)
            self._level[steps] = mixed.level
            self._coefficients[0][steps], self._coefficients[1][steps] = mixed.own, mixed.common
            return mixed.fitted, mixed.left_out

        return fit

    def _by_term(self, steps: slice) -> Iterator[tuple[Term, np.ndarray]]:
        """Each term's coefficients: steps × its features of the past × its columns."""
        for terms, shapes, values in zip(
            self._terms, self._shapes, self._coefficients, strict=True
        ):
            at = 0
            for term, (a, b) in zip(terms, shapes, strict=True):
                yield term, values[steps, at : at + a * b].reshape(-1, a, b).swapaxes(1, 2)
                at += a * b

    def given(
        self, past: np.ndarray, steps: slice, sizes: dict[str, int], lags: PathLags
    ) -> Callable[[Encoded], np.ndarray]:
        """Given the past, the surface is linear in the ``sizes`` features of either side. The
        past is one history for all sets, or one for each."""
        level = np.repeat(self._level[steps, None], past.shape[1], axis=1)
        slopes = {side: np.zeros((*past.shape[:2], size)) for side, size in sizes.items()}
        for term, block in self._by_term(steps):
            values = block if term.past is None else past[..., term.past] @ block
            if term.columns is None:
                level += values[..., 0]
            else:
                slopes[term.side][..., term.columns] += values
        on_basis, on_lags = slopes["basis"], slopes["lagged"]
        if past.shape[1] > 1:
            return lambda x: (
                level + (on_basis * x.basis).sum(2) + (on_lags * lags(x.paths, steps)).sum(2)
            )
        if not on_lags.any():
            return lambda x: level + on_basis[:, 0] @ x.basis.T
        kernel = lags.kernel(on_lags[:, 0], steps)
        return lambda x: (
            level
            + on_basis[:, 0] @ x.basis.T
            + kernel @ x.paths.reshape(len(x.paths), -1).T.astype(np.float32)
        )
