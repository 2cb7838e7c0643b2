"""Keeping runs that go through the same scratch file from reading each other's."""

from collections.abc import Collection

from ..errors import warn
from .worker import Call, Outcome

Done = tuple[Call, list[Outcome]]


class Sharing:
    """Judges each call by the scratch files that its worker saw it use.

    Attributes:
        alone: Whether calls must run one at a time.
    """

    def __init__(self) -> None:
        self.alone = False
        self._overlapped: set[int] = set()
        self._users: dict[str, str] = {}
        self._shared: set[str] = set()
        self._held: list[Done] = []
        self._private = self._warned = False

    def started(self, running: Collection[int]) -> None:
        if len(running) > 1:
            self._overlapped.update(running)

    def sort(
        self, call: Call, outcomes: list[Outcome], last: bool
    ) -> tuple[list[Done], list[Call]]:
        """The calls whose outcomes can now be trusted, and those that must be made again.

        The first that used a file is held until another worker has shown whether it uses the same.
        """
        number, files, worker = outcomes[0].number, outcomes[0].files, outcomes[0].worker
        sound, again = [(call, outcomes)], []
        if number not in self._overlapped:
            self._ran_alone(self._shared.intersection(files))
        elif files:
            self._shared |= {f for f in files if self._users.setdefault(f, worker) != worker}
            self._held.append(sound.pop())
            if self._shared.intersection(files):
                self.alone, again, self._held = True, [call for call, _ in self._held], []
            else:
                self._private |= self._held[0][1][0].worker != worker
        self._overlapped.discard(number)
        if self._private or last:
            sound, self._held = self._held + sound, []
        return sound, again

    def _ran_alone(self, shared: set[str]) -> None:
        self.alone = bool(shared)  # a cache is written only by the first runs
        if shared and not self._warned:
            self._warned = True
            warn(
                f"Runs write and read the same file, {min(shared).rpartition('|')[2]}, so they are "
                "made one at a time. To use all workers, give each run a folder of its own, as "
                "tempfile.TemporaryDirectory() does."
            )
