"""Whether more runs would change an answer, judged by what the last ones did to it."""

import numpy as np

from ..calibrators.interface.course import Course

FEWEST_ROUNDS = 4
EARLIER, LATEST = (0.45, 0.65), 0.85  # shares of the runs: the answers then meet those since
FLAT, FALLING = 0.03, 0.15  # shares of the loss that were gained between them
LEVEL_RUNS_A_VALUE = 3  # with fewer, a search may only have been learning the slopes
EXACT = 1e-4  # of the first loss, below which a gain is none
STILL, MOVING = 0.35, 0.7  # standard deviations by which a posterior's means moved
SAME_WIDTH, NARROWER = 1.25, 1.6  # ratios of its standard deviations
MOST_VALUES = 0.9  # among many values some move by chance, so the worst tenth is passed over


def settled(course: Course) -> tuple[bool | None, str | None]:
    """The verdict, and a sentence. Only a method that tells its answers so far can get one."""
    if len(course.moments) >= FEWEST_ROUNDS:
        return _of_posterior(course)
    if len(course.losses) >= 2 * FEWEST_ROUNDS and not course.moments:
        return _of_loss(course)
    return None, None


def _of_loss(course: Course) -> tuple[bool | None, str | None]:
    runs, losses = np.array(course.losses).T
    share = (runs - runs[0]) / max(runs[-1] - runs[0], 1)
    earlier = (share >= EARLIER[0]) & (share <= EARLIER[1])
    if not earlier.any() or not np.isfinite(losses).all():
        return None, None
    before, now = np.median(losses[earlier]), np.median(losses[share >= LATEST])
    # A loss of the user's own need have no natural zero.
    scale = before if losses.min() >= 0 else abs(losses[0] - before)
    gain = (before - now) / scale if scale > EXACT * abs(losses[0]) else 0.0
    then = int(np.median(runs[earlier]))
    since = f"since run {then:,}"
    if gain < FLAT and runs[-1] - then >= LEVEL_RUNS_A_VALUE * course.values:
        return True, f"More runs are unlikely to improve the fit: the loss has been level {since}."
    if gain > FALLING:
        return False, f"More runs would probably improve the fit: the loss fell {gain:.0%} {since}."
    return None, None


def _of_posterior(course: Course) -> tuple[bool | None, str | None]:
    runs, mean, sd = course.moments[-1]
    earlier = [entry for entry in course.moments if entry[0] <= (EARLIER[1] + 0.1) * runs]
    if not earlier or earlier[-1][1].shape != mean.shape:
        return None, None
    (then, old_mean, old_sd), sd = earlier[-1], np.maximum(sd, 1e-12)
    moved = np.quantile(np.abs(mean - old_mean) / sd, MOST_VALUES, method="higher")
    width = np.exp(np.quantile(np.abs(np.log(old_sd / sd + 1e-12)), MOST_VALUES, method="higher"))
    if moved < STILL and width < SAME_WIDTH:
        still = f"it has hardly moved since run {then:,}"
        return True, f"More runs are unlikely to change the posterior: {still}."
    if moved > MOVING or width > NARROWER:
        return False, f"More runs may change the posterior: it has moved since run {then:,}."
    return None, None
