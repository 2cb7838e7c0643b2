"""The default search: trust regions on an emulator, from several starts for each end."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc
from threadpoolctl import ThreadpoolController

from ..interface.evaluation import Evaluation
from .findings import SIGNS, TRIES, Findings
from .surface import Surface

STARTS, ROUNDS = 6, 6  # for each end; the better half of the starts go on after each set of rounds
MARGINS = (1.0, 1.3, 1.6, 2.0, 2.0)  # standard errors inside the rule, for each confirmation
NEAR = 0.05  # a shortfall that is within the emulator's error
MOST_STORED = 3000
WIDEST, NARROWEST, NARROWEST_IF_NOISY = 0.25, 0.005, 0.04  # a trust region's radius
GROWTH, SHRINKAGE = 1.1, 0.7  # of that radius


@dataclass
class _Walk:
    sign: int
    x: np.ndarray
    radius: float = WIDEST
    prediction: float = 0.0
    shortfall: float = np.inf
    heading: np.ndarray | None = None
    haven: np.ndarray | None = None  # the last point from which an acceptable one was in reach

    @property
    def rank(self) -> tuple[float, float]:
        return (self.shortfall if self.shortfall > NEAR else 0.0), -self.sign * self.prediction


class GuidedSearch:
    def __init__(self, findings: Findings) -> None:
        self._findings, self._task, self._layout = findings, findings.task, findings.layout
        reserve = min(2 * TRIES * findings.replications, int(0.4 * self._task.remaining))
        self._work = self._task.sparing(reserve)
        self._points = 2 * min(self._layout.size, 20) + 2
        self._blas = ThreadpoolController()

    def run(self) -> None:
        pilots = self._pilots()
        if len(good := [e for e in pilots if e.ok]) < 3:
            return
        self._surface = Surface(self._findings, good)
        self._surface.add(pilots, 1 + self._findings.replications)
        noisy = self._is_noisy(good[0])
        # Rounds for 6, 3 and 2 starts, and twice as many for the last one, at each end.
        rounds = 2 * ROUNDS * (STARTS + 3 + 2 + 2)
        runs, points = self._work.remaining, rounds * self._points
        self._group = int(np.clip(runs // points, 1, 25)) if noisy else 1
        pace = min(1.0 if noisy else 2.0, runs / (points * self._group))
        for sign in SIGNS.values():
            walks = self._starts(sign, STARTS if pace > 0.5 else 2)
            pace_here = pace if pace > 0.5 else 2.5 * pace
            while len(walks) > 1:
                for walk in walks:
                    self._advance(walk, round(ROUNDS * pace_here))
                ranked = sorted(walks, key=lambda walk: walk.rank)
                walks, others = ranked[: (len(walks) + 1) // 2], ranked[1:]
            self._advance(walks[0], round(2 * ROUNDS * pace_here))
            self._confirm(walks[0], others[0])

    def _pilots(self) -> list[Evaluation]:
        """Stored runs that this layout can express, and a space-filling design."""
        layout = self._layout

        def fits_layout(e: Evaluation) -> bool:
            tied = layout.decode(layout.encode(e.params))
            kinds = layout.space.parameters
            return all(
                np.allclose(kinds[n].to_unit(tied[n]), kinds[n].to_unit(v), atol=0.02)
                for n, v in e.params.items()
            )

        stored = list(itertools.islice(filter(fits_layout, self._task.stored()), MOST_STORED))
        if stored:
            self._task.note(f"{sum(e.runs for e in stored):,} runs from the store were reused.")
        count = min(self._work.remaining // 8, 150 * layout.size)
        design = qmc.LatinHypercube(layout.size, rng=self._task.rng)
        cube = design.random(max(count - len(stored), count // 2))
        return stored + self._work.evaluate([self._task.start, *map(layout.decode, cube)])

    def _is_noisy(self, known: Evaluation) -> bool:
        (again,) = self._work.evaluate([known.params], 3)
        if not again.ok:
            return True
        return bool(np.ptp(self._findings.predictions(again)) or np.ptp(again.vectors, 0).any())

    def _starts(self, sign: int, count: int) -> list[_Walk]:
        """The best fit, then extreme points among the better fits, each far from the others."""
        surface = self._surface
        order = np.argsort(surface.misfits(), kind="stable")[: max(2 * count, len(surface.x) // 6)]
        x, values = surface.x[order], sign * surface.y[order, -1]
        worth = values.argsort().argsort() / len(x) - 0.3 * np.arange(len(x)) / len(x)
        chosen = [0]
        while len(chosen) < count:
            apart = np.linalg.norm(x[:, None] - x[chosen], axis=2).min(axis=1)
            chosen.append(int(np.argmax(worth + np.minimum(2 * apart / (apart.max() or 1.0), 1.0))))
        return [_Walk(sign, x[i]) for i in chosen]

    def _advance(self, walk: _Walk, rounds: int) -> None:
        for _ in range(max(rounds, 1)):
            self._run_around(walk)
            self._step(walk, MARGINS[0])

    def _run_around(self, walk: _Walk) -> None:
        if not self._work.remaining:
            return
        moves = self._task.rng.normal(0, walk.radius / 2, (self._points, walk.x.size))
        moves *= ~self._surface.unordered
        moves[0] = 0
        points = 1 - np.abs(1 - np.abs(walk.x + moves))  # reflected at the bounds
        evaluations = self._work.evaluate([self._layout.decode(x) for x in points], self._group)
        self._surface.add([e for e in evaluations if e.runs], self._group)
        with self._blas.limit(limits=1, user_api="blas"):
            self._surface.fit(walk.x, walk.radius)
            slack = self._surface.slack(0.0)[0]
            for e in evaluations:
                if e.ok:
                    predicted = self._surface.predict(self._layout.encode(e.params))
                    self._findings.see(e, float(-slack(predicted).min()))

    def _step(self, walk: _Walk, margin: float, refit: bool = False) -> None:
        with self._blas.limit(limits=1, user_api="blas"):
            if refit or not self._work.remaining:
                self._surface.fit(walk.x, walk.radius)
            x, walk.prediction, walk.shortfall = self._surface.step(walk.sign, margin)
        if walk.shortfall <= NEAR:
            walk.haven = walk.x
        elif walk.haven is not None:  # the last step left the acceptable region behind
            walk.x, walk.haven, walk.radius = walk.haven, None, max(walk.radius / 2, NARROWEST)
            self._step(walk, margin, refit=True)
            return
        move = x - walk.x
        # Keep the pace while steps are long and go one way; a turn means the end is near.
        long = np.abs(move).max() > 0.9 * walk.radius
        factor = GROWTH if long and (walk.heading is None or move @ walk.heading > 0) else SHRINKAGE
        least = NARROWEST_IF_NOISY if self._group > 1 else NARROWEST
        walk.radius = float(np.clip(walk.radius * factor, least, WIDEST))
        walk.x, walk.heading = x, move

    def _confirm(self, best: _Walk, second: _Walk) -> None:
        """After each failure, learn from it and aim further inside; at last, try the runner-up."""
        keep = 2 * self._findings.replications if best.sign < 0 else 0  # for the other end
        for attempt, margin in enumerate(MARGINS):
            walk = second if attempt == TRIES - 1 else best
            if attempt:
                walk.radius = min(walk.radius, 0.02)
                self._step(walk, margin * (1 if self._group > 1 else 1 + attempt**2), refit=True)
            if attempt and self._task.remaining - self._findings.replications < keep:
                return
            outcome = self._findings.confirm(walk.x)
            if outcome is None or outcome[1]:
                return
            self._surface.add([outcome[0]], self._group)
