"""The paper's search: a grid, then Nelder–Mead from nine of its points."""

import contextlib
import itertools

import numpy as np
from scipy.optimize import minimize

from ..interface.evaluation import BudgetSpent
from ..interface.task import Task
from .findings import SIGNS, TRIES, Findings, Seen

LEVELS = (1 / 6, 1 / 2, 5 / 6)
QUICK = 10  # replications, until a search has converged
_INFEASIBLE = 1e12


class _Fits(Exception):
    """Ends a search at the first acceptable point."""


def paper_search(findings: Findings) -> None:
    task, layout, full = findings.task, findings.layout, findings.replications
    work = task.sparing(2 * TRIES * full)
    grid: list[Seen] = []
    corners = np.array(list(itertools.product(LEVELS, repeat=layout.size)))
    for batch in np.array_split(corners, 1 + len(corners) // 16):
        evaluations = work.evaluate(list(map(layout.decode, batch)), full)
        grid += [findings.see(e) for e in evaluations if e.ok]
    reached = list(grid)
    starts = []
    for sign in SIGNS.values():
        ranked = sorted(grid, key=lambda s: -sign * s.prediction)
        # Where fewer than three grid points fit, the nearest stand in.
        fitting = sorted(ranked, key=lambda s: max(s.excess, 0))[:3]
        starts += [(sign, s.x) for s in ranked[:1] + fitting] + [(sign, layout.encode(task.start))]
    for i, (sign, x) in enumerate(starts):
        part = work.restrict(task.names, budget=work.remaining // (len(starts) - i))
        quick = part.restrict(task.names, budget=part.remaining * 2 // 5)
        tried = _simplex(findings, quick, x, sign, min(QUICK, full), 0.15)
        x = min(tried, key=lambda s: _order(s, sign)).x if tried else x
        reached += _simplex(findings, part, x, sign, full, 0.03)
    for sign in SIGNS.values():
        for seen in sorted(reached, key=lambda s: _order(s, sign))[:TRIES]:
            if (outcome := findings.confirm(seen.x)) is None or outcome[1]:
                break


def _order(seen: Seen, sign: int) -> float:
    """Feasibility first. The paper's e^F ± S means this, but overflows."""
    if seen.excess <= 0:
        return -sign * seen.prediction
    return _INFEASIBLE * (1 + min(seen.excess, 1e9))


def _simplex(
    findings: Findings, task: Task, start: np.ndarray, sign: int, replications: int, step: float
) -> list[Seen]:
    tried: list[Seen] = []

    def objective(x: np.ndarray) -> float:
        if task.remaining < replications:
            raise BudgetSpent
        tried.append(findings.see(task.evaluate([findings.layout.decode(x)], replications)[0]))
        if replications == findings.replications and tried[-1].excess <= 0:
            raise _Fits
        return _order(tried[-1], sign)

    simplex = np.vstack([start, start + step * np.diag(np.where(start > 0.5, -1, 1))])
    limits = {"maxfev": 40 * start.size, "xatol": 0.003, "fatol": np.inf}
    options, bounds = {"initial_simplex": simplex} | limits, [(0, 1)] * start.size
    with contextlib.suppress(BudgetSpent, _Fits):
        minimize(objective, start, method="Nelder-Mead", bounds=bounds, options=options)
    return tried
