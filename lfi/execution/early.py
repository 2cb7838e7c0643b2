"""Keeping count of the runs that ended before the data does."""

from ..errors import ProblemError
from ..problem.outputs import EarlyEnd, Scored


class EarlyEnds:
    """What became of short runs, by their numbers."""

    def __init__(self) -> None:
        self._runs: dict[int, EarlyEnd | None] = {}

    def add(self, number: int, run: Scored | None) -> None:
        if run is not None:
            self._runs[number] = run.short

    def check(self, among: int) -> None:
        """Runs that all stop at the same step are too short by design, not ended by events."""
        first = [self._runs[number] for number in range(among) if number in self._runs]
        lengths = {short.length if short and not short.declared else None for short in first}
        if len(lengths) == 1 and (length := lengths.pop()) is not None:
            raise ProblemError(
                f"{f'The first {len(first)} runs all end' if len(first) > 1 else 'The run ends'} "
                f"after {length} steps, before the data does. Run the model for longer, or leave "
                "out the later rows. Only if it stops because nothing more happens, give the "
                "problem after_stop='last' or after_stop='zero'."
            )

    def note(self) -> tuple[str, bool] | None:
        """What to say in the result, and whether to warn of it."""
        if not (short := [run for _, run in sorted(self._runs.items()) if run]):
            return None
        done = list(dict.fromkeys(words for run in short for words in run.done))
        guessed = any(run.guessed for run in short)
        said = (
            f"{len(short):,} of {len(self._runs):,} runs ended before the data does. From there, "
            f"{', '.join(done[:5])}{', and so on' * (len(done) > 5)}."
        )
        if not all(run.declared for run in short):
            said += " Choose with after_stop=: 'last' suits totals, and 'zero' new events."
        return said, guessed
