"""A search for many sites, each of whose outputs depend on the shared values and on its own.

Every run moves all sites at once, and so teaches a small regression for each. The runs that a fit
needs then do not grow with the sites. A round is a Gauss-Newton step on those regressions, in which
the sites' own values are eliminated by a Schur complement.
"""

import numpy as np
from scipy.stats import qmc, rankdata
from threadpoolctl import threadpool_limits

from lfi_surrogates.blocks import BlockModel

from ..interface.base import Estimate
from ..interface.clustering import Clustering
from ..interface.evaluation import Evaluation
from ..interface.task import Task
from ..shared.selection import play_off, reserve
from . import constants as c
from .coordinates import reflected
from .response import Response
from .search import TrustRegionSearch


class SiteSearch:
    """One calibration by the emulator, with a small model for each site.

    A *block* is a site's observed points. The last block has the points that are no site's.

    Attributes:
        runs: The latest successful evaluations, from which it learns.
    """

    def __init__(
        self, task: Task, batch_size: int | None, max_values: int | None, clustering: Clustering
    ) -> None:
        self._settings = batch_size, max_values, clustering
        self._task, self._clusters = task, task.clusters(clustering)
        self._layout = layout = task.layout(task.blocks(c.SITE_SPANS), self._clusters)
        count, entries, by_site = len(task.sites or ()), np.arange(layout.size), []
        for name in task.varying("site"):
            spans = layout.shapes[name][0] if task.space.parameters[name].by_time else 1
            by_site.append(np.hstack(list(entries[layout.slices[name]].reshape(spans, count, -1))))
        self._site_entries = np.hstack(by_site)  # sites × their values
        self._shared_entries = np.setdiff1d(entries, self._site_entries)
        self._inputs = np.hstack([np.tile(self._shared_entries, (count, 1)), self._site_entries])
        self._points, self._filled = _points_by_site(task, count)
        self._batch = batch_size or max(c.BATCH, task.budget // c.SITE_ROUNDS)
        self._least_radius = np.where(layout.levels, 0.7 / np.maximum(layout.levels, 1), 1e-9)
        self.runs: list[Evaluation] = []
        self._x, self._y, self._moves = list[np.ndarray](), list[np.ndarray](), list[np.ndarray]()
        self._response: Response | None = None

    def run(self) -> Estimate | None:
        task, layout = self._task, self._layout
        self._keep([e for e in task.earlier() if e.ok])
        fewest = c.SITE_DESIGN * (self._inputs.shape[1] + 1)
        while len(self.runs) < fewest and task.remaining:
            count = max(min(fewest, task.remaining // 2), task.budget // c.INITIAL_PART, 2)
            cube = qmc.LatinHypercube(layout.size, rng=task.rng).random(
                count + -count % self._batch
            )
            cube[0] = cube[0] if self.runs else layout.encode(task.start)
            self._evaluate(cube, layout.encode(task.start), np.zeros(cube.shape))
        if len(self.runs) < c.FEWEST_STARTS:
            return None
        centre, radius = self._first_centre(), np.full(layout.size, c.SITE_RADIUS)
        checked = False
        while True:
            with threadpool_limits(1, "blas"):  # sums differ by thread count
                centre, radius = self._advance(centre, radius)
            if not task.remaining:
                break
            if not checked and task.remaining <= c.COUPLED_SHARE * task.budget:
                checked = True
                if self._coupled() and layout.size <= c.COUPLED_VALUES * task.remaining:
                    return self._together(centre)
            moves = task.rng.uniform(-1, 1, (self._batch, layout.size)) * np.sqrt(3)
            cube = reflected(centre + radius * moves)
            self._evaluate(cube, centre, (cube - cube.mean(axis=0)) / radius)
        self._add_notes()
        return Estimate.of(layout, layout.decode(self._completed(centre)), self._clusters)

    def _together(self, centre: np.ndarray) -> Estimate | None:
        """Go on with all values as inputs. That answer must beat the one so far."""
        task, layout = self._task, self._layout
        task.note("The sites are coupled, so the last runs learnt all values together.")
        so_far = Estimate.of(layout, layout.decode(centre), self._clusters)
        search = TrustRegionSearch(task.sparing(reserve(task, c.COUPLED_CHECKS)), *self._settings)
        answers = [so_far, search.run([*self.runs, *task.evaluate([so_far.best])]) or so_far]
        return answers[play_off(task, [estimate.best for estimate in answers])]

    def _evaluate(self, cube: np.ndarray, centre: np.ndarray, moves: np.ndarray) -> None:
        """A point that breaks a constraint is drawn in towards the centre."""
        task, points = self._task, []
        for x in cube:
            nearer = (self._layout.decode(centre + share * (x - centre)) for share in c.SITE_SHARES)
            allowed = next((params for params in nearer if task.feasible(params)), None)
            points.append(allowed or task.sample(lambda: task.start))
        runs = task.evaluate(points)
        self._keep([e for e in runs if e.ok], moves[: len(runs)][[e.ok for e in runs]])

    def _keep(self, runs: list[Evaluation], moves: np.ndarray | None = None) -> None:
        self.runs += runs
        self._x += [self._layout.encode(e.params) for e in runs]
        self._moves += list(np.zeros((len(runs), self._layout.size)) if moves is None else moves)
        if self._response is not None:
            self._y += [self._response.transformed(e) for e in runs]
        for kept in (self.runs, self._x, self._y, self._moves):
            del kept[: -c.SITE_WINDOW]

    def _first_centre(self) -> np.ndarray:
        """The values of the best runs: each site's by its own loss, and the shared ones by all."""
        self._response = response = Response(self._task.objective, self.runs)
        self._y = [response.transformed(e) for e in self.runs]
        errors = np.abs((np.array(self._y) - response.target) * response.units) ** response.power
        losses = ((errors * response.weights)[:, self._points] * self._filled).sum(axis=2)
        x, count = np.array(self._x), max(len(self._x) // c.SITE_BEST_PART, 1)
        best = np.argsort(losses, axis=0, kind="stable")[:count]
        centre = np.median(x[best[:, self._filled.any(axis=1)].ravel()], axis=0)
        centre[self._site_entries] = np.median(
            x[best[:, : len(self._site_entries), None], self._site_entries], axis=0
        )
        return (
            centre
            if self._task.feasible(self._layout.decode(centre))
            else x[losses.sum(1).argmin()]
        )

    def _advance(self, centre: np.ndarray, radius: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The next centre, and radii at which the outputs change about as much as they are off."""
        assert self._response is not None
        task, offsets = self._task, (np.array(self._x) - centre) / radius
        x = np.pad(offsets[:, self._inputs].swapaxes(0, 1), [(0, 1), (0, 0), (0, 0)])
        x[-1, :, : len(self._shared_entries)] = offsets[:, self._shared_entries]
        y = np.array(self._y)[:, self._points].swapaxes(0, 1)
        self._model = BlockModel(x, y, c.SITE_FAR * (offsets**2).mean(axis=1))
        low, high = (
            np.clip(end / radius, -c.SITE_REACH, c.SITE_REACH) for end in (-centre, 1 - centre)
        )
        step = np.zeros(len(centre))
        for _ in range(c.SITE_STEPS):
            step = (step + self._newton(step, low, high)).clip(low, high)
        moved = (centre + share * radius * step for share in c.SITE_SHARES)
        new = next((x for x in moved if task.feasible(self._layout.decode(x.clip(0, 1)))), centre)
        errors, slopes, weights = self._linearised(step)
        squares = (errors**2 * weights).sum(axis=1, keepdims=True)
        misfit = self._gathered(np.broadcast_to(squares, slopes.shape[:2]))
        effect = self._gathered((slopes**2 * weights[:, None]).sum(axis=2))
        wanted = c.SITE_TOLERANCE * np.sqrt(misfit / (effect + 1e-300))
        factor = np.maximum(wanted, np.abs(step) / c.SITE_REACH).clip(*c.SITE_RADIUS_FACTORS)
        loss = self._response.loss(self._predicted(step)[None])[0]
        task.interim(self._layout.decode(new.clip(0, 1)), float(loss))
        return new.clip(0, 1), np.maximum(
            np.minimum(radius * factor, c.SITE_RADIUS), self._least_radius
        )

    def _at(self, step: np.ndarray) -> np.ndarray:
        """Each block's inputs. The last, of points that are no site's, has the shared ones."""
        last = np.pad(step[self._shared_entries], (0, self._site_entries.shape[1]))
        return np.vstack([step[self._inputs], last])

    def _predicted(self, step: np.ndarray) -> np.ndarray:
        """The transformed outputs at a step, in the objective's order."""
        vector = np.zeros(self._task.objective.values.size)
        vector[self._points[self._filled]] = self._model.predict(self._at(step))[self._filled]
        return vector

    def _gathered(self, values: np.ndarray) -> np.ndarray:
        """Blocks × inputs, summed for each entry."""
        total = np.zeros(self._layout.size)
        total[self._shared_entries] = values[:, : len(self._shared_entries)].sum(axis=0)
        total[self._site_entries] = values[:-1, len(self._shared_entries) :]
        return total

    def _linearised(self, step: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The loss's errors at a step, their slopes, and their weights in a sum of squares."""
        assert self._response is not None
        response = self._response
        exact = self._task.remaining < c.SITE_EXACT_SHARE * self._task.budget
        errors, units = (v[self._points] for v in response.residuals(self._predicted(step), exact))
        weights = response.weights[self._points] * self._filled
        if response.power == 1:  # reweighted least squares
            usual = (np.abs(errors) * weights).sum(axis=1) / (weights.sum(axis=1) + 1e-300)
            corner = (c.EXACT_ROUNDING if exact else c.ROUNDING) * usual[:, None] + 1e-150
            weights = weights / np.hypot(errors, corner)
        return errors, self._model.slopes(self._at(step)) * units[:, None], weights

    def _newton(self, step: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """A damped Gauss-Newton move, in which an entry that pushes against its limit stays."""
        errors, slopes, weights = self._linearised(step)
        downhill = -np.einsum("bio,bo->bi", slopes, errors * weights)
        total = self._gathered(downhill)
        free = self._at(~(((step <= low) & (total < 0)) | ((step >= high) & (total > 0))))
        slopes, p = slopes * free[..., None], len(self._shared_entries)
        matrix = (slopes * weights[:, None]) @ slopes.swapaxes(1, 2)
        damping = c.SITE_DAMPING * (errors**2 * weights).sum(axis=1)[:, None] + 1e-300
        damping = damping + 1e-9 * np.trace(matrix, axis1=1, axis2=2)[:, None]
        matrix += damping[..., None] * np.eye(matrix.shape[1])
        downhill = (downhill - damping * self._at(step)) * free
        cross = matrix[:, p:, :p]
        eliminated = np.linalg.solve(
            matrix[:, p:, p:], np.concatenate([cross, downhill[:, p:, None]], axis=2)
        )
        reduced = (
            np.concatenate([matrix[:, :p, :p], downhill[:, :p, None]], 2)
            - cross.swapaxes(1, 2) @ eliminated
        ).sum(0)
        move = np.zeros(len(step))
        move[self._shared_entries] = np.linalg.solve(reduced[:, :p], reduced[:, p])
        move = (step + move).clip(low, high) - step
        shared = move[self._shared_entries]
        move[self._site_entries] = (eliminated[..., p] - eliminated[..., :p] @ shared)[:-1]
        return move

    def _completed(self, centre: np.ndarray) -> np.ndarray:
        """A site that has no data takes the mean of the others."""
        seen, full = self._filled[:-1].any(axis=1), centre.copy()
        full[self._site_entries[~seen]] = centre[self._site_entries[seen]].mean(axis=0)
        return full if self._task.feasible(self._layout.decode(full)) else centre

    def _add_notes(self) -> None:
        task = self._task
        task.note("Each site's outputs were learnt from the shared values and its own.")
        if paths := task.varying("time"):
            task.note(f"{', '.join(map(repr, paths))} had {c.SITE_SPANS} equal spans of time.")
        if self._coupled():
            task.note(
                "The sites are coupled: their outputs also follow other sites' values, which this "
                "fit took for noise. A larger budget may fit better."
            )

    def _coupled(self) -> bool:
        """Whether a site's held-out errors follow the random moves of other sites' values, by a
        permutation test."""
        moves, rng = np.array(self._moves), self._task.rng
        random = moves.any(axis=1)
        blocks = np.flatnonzero(self._filled.any(axis=1))[::-1][: c.COUPLING_SITES]
        if random.sum() < c.COUPLING_RUNS:
            return False
        errors = (self._model.residuals[blocks] * self._filled[blocks, None])[:, random]
        errors /= np.linalg.norm(errors, axis=2, keepdims=True) + 1e-300
        main = np.linalg.svd(errors, full_matrices=False)[0][..., : c.COUPLING_COMPONENTS]
        ranks = rankdata(np.vstack(list(main.swapaxes(1, 2))), axis=1) - (random.sum() + 1) / 2
        owners = np.repeat(np.arange(len(self._site_entries)), self._site_entries.shape[1])
        others = owners != np.repeat(blocks, main.shape[2])[:, None]
        moves = moves[random][:, self._site_entries.ravel()]
        orders = [moves, *(rng.permutation(moves) for _ in range(c.COUPLING_SHUFFLES))]
        statistic, *chance = (((ranks @ order) ** 4)[others].mean() for order in orders)
        return bool(statistic > np.mean(chance) + c.COUPLING_MARGIN * np.std(chance))


def _points_by_site(task: Task, count: int) -> tuple[np.ndarray, np.ndarray]:
    """A row of the objective's points for each site, then one of those that are no site's; and
    which cells of that table are filled."""
    objective, data = task.objective, task.objective.observed
    sites = np.full(objective.values.size, count)
    for name in data.keyed & objective.slices.keys():
        sites[objective.slices[name]] = np.nonzero(objective.seen[name])[name in data.series]
    sizes = np.bincount(sites, minlength=count + 1)
    filled = np.arange(sizes.max()) < sizes[:, None]
    points = np.zeros(filled.shape, int)
    points[filled] = np.argsort(sites, kind="stable")
    return points, filled
