"""Telling the user when a search leaves its workers idle, and which setting would use them."""

from ..calibrators import Calibrator
from ..calibrators.interface.base import Study
from ..errors import warn
from ..store.settings import method_name

SMALL_BATCHES = 5  # in a row, from which idle workers are the rule
LOST_SECONDS, BUSY_SHARE = 60.0, 0.7  # stragglers matter if more is lost and fewer are busy


class IdleWatch:
    """Warns once of batches with fewer calls than workers, and once of rounds that wait long for
    their last runs. ``batched`` is whether the simulator makes many runs in a call."""

    def __init__(self, calibrator: Calibrator, overlap: int, batched: bool) -> None:
        self._calibrator, self._overlap, self._batched = calibrator, overlap, batched
        self._small: list[int] = []
        self._waited = self._worked = 0.0
        self._told_small, self._told_stragglers = False, not calibrator.overlaps

    def waited(self, seconds: float, busy: float) -> None:
        """Count a wait in which this share of the workers had a call."""
        if not self._small:
            self._waited += seconds
            self._worked += seconds * busy

    def submitted(self, calls: int, workers: int) -> None:
        calls *= 1 + self._overlap  # so many rounds are out at once
        self._small = [*self._small[-SMALL_BATCHES:], calls] if calls < workers else []
        if not self._told_small and len(self._small) == SMALL_BATCHES:
            self._told_small = True
            self._warn_of_small_batches(max(self._small), workers)
        lost = not self._told_stragglers and self._waited - self._worked > LOST_SECONDS
        if lost and (busy := self._worked / self._waited) < BUSY_SHARE:
            self._told_stragglers = True
            warn(
                f"The {workers} workers are {busy:.0%} busy, since each round waits for its "
                f"longest runs. With overlap={2 * self._overlap + 3}, later rounds go out "
                "meanwhile; a larger batch_size helps too. Either is another search, which may "
                "need more runs."
            )

    def _warn_of_small_batches(self, calls: int, workers: int) -> None:
        calibrator = self._calibrator
        lead = f"{method_name(calibrator)!r} keeps only {calls} of the {workers} workers busy."
        if self._batched:
            warn(f"{lead} Lower the simulator's max_batch, so that a batch makes more calls.")
        elif setting := calibrator.batch_setting(workers):
            warn(
                f"{lead} To use all, set {setting}: in lfi.calibrators.{type(calibrator).__name__}"
                ", or under [calibration.settings]. That is another search, which may need more "
                "runs."
            )
        elif not isinstance(calibrator, Study):
            warn(f"{lead} It would have to evaluate more points at once.")
