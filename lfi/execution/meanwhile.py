"""Keeping workers fed, and their runs stored, while a method thinks."""

import threading
from collections.abc import Callable

GLANCE = 0.005  # seconds after which the thread sees that it should stop


class Meanwhile:
    """Calls ``advance(patience)`` in a thread until that gives False. Whoever wants to touch what
    it works on stops it first, so nothing needs a lock."""

    def __init__(self, advance: Callable[[float], bool]) -> None:
        self._advance = advance
        self._thread: threading.Thread | None = None
        self._error: BaseException | None = None
        self._going = False

    def start(self) -> None:
        self._going, self._thread = True, threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def _work(self) -> None:
        try:
            while self._going and self._advance(GLANCE):
                pass
        except BaseException as error:
            self._error = error

    def stop(self) -> None:
        """Raises whatever went wrong in the thread."""
        self._going = False
        if self._thread is not None:
            self._thread.join()
        error, self._error, self._thread = self._error, None, None
        if error is not None:
            raise error
