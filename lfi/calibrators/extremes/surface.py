"""The emulator of the guided search: of the fit and the prediction, around any point."""

import warnings
from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import minimize

from lfi_surrogates.emulator import OutputEmulator, Shape

from ..emulator.archive import near_failures
from ..emulator.response import Response
from ..interface.evaluation import Evaluation
from .findings import Findings

WINDOW = 240
PENALTY = 30.0  # on falling short of acceptable, against gains in the prediction
MOST_BOUNDS = 30  # outputs whose intervals constrain one step


class Surface:
    """Means of groups of runs. Outputs stay on their own scale, where means are unbiased.

    Attributes:
        x: Where each group was run.
        y: Its outputs, then its prediction.
    """

    def __init__(self, findings: Findings, pilots: Sequence[Evaluation]) -> None:
        self._findings, self._rule = findings, findings.rule
        self._response = Response(findings.task.objective, pilots)
        layout = findings.layout
        self.x, self.failed = np.empty((2, 0, layout.size))
        self.y = np.empty((0, self._response.reference.size + 1))
        self._variances, self._runs = np.empty_like(self.y), np.empty(0)
        self.unordered = layout.unordered
        self._shape, self._tries = Shape(), 0

    def add(self, evaluations: Sequence[Evaluation], group: int) -> None:
        """Long replications are split into groups, so that they weigh as much as they say."""
        objective = self._findings.task.objective
        rows = []
        for e in evaluations:
            x = self._findings.layout.encode(e.params)
            if not e.ok:
                self.failed = np.vstack([self.failed, x])
                continue
            vectors = e.vectors
            if self._response.custom:
                scored = map(objective.score_run, e.replicates)
                singles = (Evaluation(e.params, s.loss, comparable=s.comparable) for s in scored)
                vectors = np.array([self._response.vector(single) for single in singles])
            runs = np.column_stack([vectors, self._findings.predictions(e)])
            variance = runs.var(axis=0, ddof=1) if len(runs) > 1 else np.full(runs.shape[1], np.nan)
            parts = np.array_split(runs, max(1, len(runs) // group)) if variance.any() else [runs]
            rows += [(x, part.mean(axis=0), variance, len(part)) for part in parts]
        if rows:
            columns = [np.array(column) for column in zip(*rows, strict=True)]
            self.x, self.y, self._variances, self._runs = (
                np.concatenate(pair)
                for pair in zip((self.x, self.y, self._variances, self._runs), columns, strict=True)
            )

    def misfits(self) -> np.ndarray:
        """Each group's loss."""
        return self._response.loss(self._response.transform(self.y[:, :-1]))

    def fit(self, centre: np.ndarray, radius: float) -> None:
        inputs = (self.x - centre) / radius
        inputs[:, self.unordered] = 10 * (inputs[:, self.unordered] != 0)
        distances = np.linalg.norm(inputs, axis=1)
        nearest = np.argsort(distances, kind="stable")[: max(WINDOW, 4 * centre.size)]
        close = min(len(nearest), max(12, len(nearest) // 5))
        unit = max(np.sqrt(np.mean(distances[nearest[:close]] ** 2)), 0.5)
        self._centre, self._radius, self._unit = centre, radius, unit * radius
        outputs = self.y[nearest]
        self._variation = outputs[:close].std(axis=0) + 1e-300
        shapes = self._shape, self._shape.nudged(self._tries)
        fits = [OutputEmulator(inputs[nearest] / unit, outputs, shape) for shape in shapes]
        errors = [(np.abs(fit.errors[:close]) / self._variation).mean(axis=0) for fit in fits]
        better = int(errors[1][:-1].mean() + errors[1][-1] < errors[0][:-1].mean() + errors[0][-1])
        self._shape, self._emulator = shapes[better], fits[better]
        self._tries += 1 - better
        variances = self._variances[nearest[:close]]
        known = ~np.isnan(variances[:, 0])
        squares = self._emulator.errors[:close] ** 2 * self._runs[nearest[:close], None]
        self._sd = np.sqrt((variances[known] if known.any() else squares).mean(axis=0))[:-1]

    def predict(self, x: np.ndarray) -> np.ndarray:
        return self._emulator.predict((np.atleast_2d(x) - self._centre) / self._unit)

    def slack(self, margin: float) -> tuple[Callable[[np.ndarray], np.ndarray], float]:
        """A function of predicted rows that is nowhere negative for a fit that is ``margin``
        standard errors inside the rule, and the size of its changes nearby."""
        runs, middle = self._findings.replications, self.predict(self._centre)[0, :-1]
        se = self._sd / np.sqrt(runs)
        if (limit := self._rule.max_loss) is not None:

            def loss(rows: np.ndarray) -> np.ndarray:
                return np.minimum(self._response.loss(self._response.transform(rows)), 1e100)

            shaken = loss(middle + se * np.random.default_rng(0).normal(size=(24, middle.size)))
            bias = max(shaken.mean() - loss(middle[None])[0], 0)
            room = limit - margin * (shaken.std() + 2e-3 * abs(limit)) - bias
            size = np.ptp(loss(middle + np.outer([-1, 0, 1], self._variation[:-1]))) or 1.0
            return lambda rows: room - loss(rows[:, :-1])[:, None], float(size)
        errors, observed = self._rule.error(self._sd, runs), self._rule.objective.values
        # Only the runs' own share of the error is drawn anew by a confirmation.
        room = self._rule.critical(runs) - margin * np.minimum(se / errors, 1.0)
        strain = (np.abs(middle - observed) + self._variation[:-1] / 2) / errors
        chosen = np.argsort(-strain)[:MOST_BOUNDS]

        def slack(rows: np.ndarray) -> np.ndarray:
            z = (rows[:, chosen] - observed[chosen]) / errors[chosen]
            return np.hstack([room[chosen] - z, room[chosen] + z])

        return slack, float((self._variation[chosen] / errors[chosen]).max())

    def step(self, sign: int, margin: float) -> tuple[np.ndarray, float, float]:
        """The most extreme acceptable point within the radius, or else the nearest to acceptable.

        Also returns its prediction, and its shortfall from acceptable in nearby changes.
        """
        centre, radius = self._centre, self._radius
        slack, size = self.slack(margin)
        probes = np.vstack([np.zeros(centre.size), 1e-4 * np.eye(centre.size)])
        last: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

        def aim(rows: np.ndarray) -> np.ndarray:
            return np.asarray(-sign * rows[:, -1] / self._variation[-1])

        def table(v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """The objective and the constraints at (step, shortfall), and their derivatives."""
            if v.tobytes() not in last:
                rows = self.predict(centre + radius * (v[:-1] + probes))
                values = np.column_stack([aim(rows), slack(rows) / size])
                cost = np.r_[PENALTY, np.ones(values.shape[1] - 1)]
                slopes = np.vstack([(values[1:] - values[0]) / 1e-4, cost]).T
                last[v.tobytes()] = values[0] + cost * v[-1], slopes
            return last[v.tobytes()]

        reach = np.where(self.unordered, 0.0, 1.0)
        low, high = np.maximum(-reach, -centre / radius), np.minimum(reach, (1 - centre) / radius)
        bounds = [*zip(low, high, strict=True), (0, None)]
        first = np.r_[np.zeros(centre.size), max(0.0, -slack(self.predict(centre)).min() / size)]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            solution = minimize(
                lambda v: table(v)[0][0],
                first,
                jac=lambda v: table(v)[1][0].copy(),
                bounds=bounds,
                method="SLSQP",
                constraints={
                    "type": "ineq",
                    "fun": lambda v: table(v)[0][1:],
                    "jac": lambda v: table(v)[1][1:],
                },
                options={"maxiter": 40, "ftol": 1e-7},
            )
        # SLSQP can end anywhere when its line search fails, so the way there is checked.
        way = centre + radius * np.outer([1, 0.5, 0.2, 0], np.nan_to_num(solution.x[:-1]))
        rows = self.predict(way)
        merits = aim(rows) + PENALTY * np.maximum(-slack(rows).min(axis=1) / size, 0)
        x = self._allowed(way[merits.argmin()])
        row = self.predict(x)
        return x, float(row[0, -1]), max(0.0, float(-slack(row).min() / size))

    def _allowed(self, goal: np.ndarray) -> np.ndarray:
        """As far towards ``goal`` as the constraints and the failed runs allow."""
        layout, task = self._findings.layout, self._findings.task
        for share in np.linspace(1, 0.1, 10):
            x = layout.snap((self._centre + share * (goal - self._centre)).clip(0, 1))
            if not near_failures(x, self.failed, self.x) and task.feasible(layout.decode(x)):
                return x
        return self._centre
