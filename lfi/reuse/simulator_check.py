"""Whether the simulator at hand would have made a source's runs."""

import functools
from collections.abc import Sequence

import numpy as np

from ..errors import warn
from ..problem import Problem
from ..problem.outputs import Outputs
from ..store.behaviour import USUAL, PastRun, chosen, is_like, judge
from ..store.codec import pack_params
from ..store.fingerprint import digest
from ..store.identity import describe
from ..store.recheck import Recheck
from .converter import ConvertedRun, RunConverter
from .source import Source

_OTHERS = {"agents": "another agent table", "clusters": "other clusters"}


def unchecked_doubt(problem: Problem, source: Source, converter: RunConverter) -> str | None:
    """What speaks against a store's runs where none can be repeated."""
    if source.about is None:
        return None
    old, new = source.about, describe(problem)
    for name in sorted(converter.assumed):
        return f"differ in having {name!r}, and no run was repeated to show that it does not matter"
    for key, words in _OTHERS.items():
        if old[key] != new[key]:
            return f"were made with {words}"
    if old.get("matching", {}).get("the keys") != new["matching"].get("the keys"):
        return "were stored for other keys"
    if not problem.simulator.absent and old["simulator"] != new["simulator"]:
        warn(f"The simulator's code has changed since {source.name}, and no run was repeated.")
    return None


class SimulatorCheck:
    def __init__(
        self, problem: Problem, source: Source, converter: RunConverter, recheck: Recheck
    ) -> None:
        self._problem, self._source, self._converter = problem, source, converter
        self._run, self._recheck = recheck.rerun, Recheck(self._rerun, recheck.count)

    def _rerun(self, problem: Problem, runs: Sequence[PastRun]) -> list[Outputs | str]:
        return [
            now if isinstance(now, str) else self._converter.outputs(now, run.params)
            for run, now in zip(runs, self._run(problem, runs), strict=True)
        ]

    def doubt(self, runs: Sequence[ConvertedRun], most: int) -> str | None:
        """Why ``runs`` are of another model. ``most`` limits the repeats after an edit."""
        problem, about, count = self._problem, self._source.about, self._recheck.count
        if not (good := [run for run in runs if run.loss is not None]):
            return None
        by_agent = any(kind.unit == "agent" for kind in problem.parameters.values())
        if about and by_agent and about["clusters"] != describe(problem)["clusters"]:
            return "were made with other clusters"
        edited = bool(about and about["simulator"] != digest(problem.simulate))
        table = [
            (pack_params(problem.parameters, r.params)[0], r.loss or 0.0, r.original.seconds)
            for r in good
        ]
        places = chosen(table, count, edited)[: count or max(USUAL, most)]
        picked = [self._made(good[i], runs) for i in places]
        # Another tool's seeds may mean something else, so its runs need only look alike.
        ours = [made for i, made in zip(places, picked, strict=True) if _is_ours(good[i])]
        theirs = [made for made in picked if not any(made is other for other in ours)]
        seeded = all(good[i].original.seed is not None for i in places)
        if theirs and not self._alike(theirs, seeded):
            return "are unlike what the simulator gives at their parameters"
        if not ours:
            return None
        change, unseeded = self._recheck.verdict(problem, ours, edited, whole=False)
        if not change:
            return None
        lenient, carried = not (unseeded and edited), [good[i] for i in places]
        if lenient and self._repeat_with_their_steps(ours, carried):
            return None
        return f"are of another model: {change}"

    def _alike(self, runs: Sequence[PastRun], seeded: bool) -> bool:
        if seeded and judge(self._problem, self._rerun, runs[:1], whole=False) == (None, False):
            return True
        return is_like(self._problem, self._rerun, runs[0])

    def _repeat_with_their_steps(
        self, picked: Sequence[PastRun], runs: Sequence[ConvertedRun]
    ) -> bool:
        """A longer run may use its random numbers in another order. It must still begin alike."""
        problem, steps = self._problem, runs[0].original.steps
        if steps in (None, problem.steps) or not problem.simulator.takes_steps:
            return False
        timed = [name for name, kind in problem.parameters.items() if kind.by_time]
        as_then = []
        for made, run in zip(picked, runs, strict=False):
            if run.original.steps == steps and made.outputs is run.outputs:
                paths = {
                    name: np.resize(
                        run.original.values[name], (steps, *problem.space.shapes[name][1:])
                    )
                    for name in timed
                    if name in run.original.values
                }
                as_then.append(made._replace(steps=steps, params=made.params | paths, call=None))
        if not as_then or judge(problem, self._rerun, as_then, whole=False).change:
            return False
        return is_like(problem, self._rerun, picked[0])

    def _made(self, run: ConvertedRun, runs: Sequence[ConvertedRun] = ()) -> PastRun:
        label, seed, seconds = run.original.label, run.original.seed or 0, run.original.seconds
        made = PastRun(label, run.params, seed, run.outputs or {}, seconds)
        mates = functools.partial(self._call, seconds, runs)
        batched = self._problem.simulator.max_batch > 1 and seconds and runs
        return made._replace(known=run.known, call=mates if batched else None)

    def _call(self, seconds: float, runs: Sequence[ConvertedRun]) -> list[PastRun]:
        return [self._made(run) for run in runs if run.original.seconds == seconds]

    def mended(self, runs: Sequence[ConvertedRun]) -> bool:
        """Whether a run that failed in the simulator now succeeds."""
        failed = [run for run in runs if run.outputs is None and _is_ours(run)]
        repeats = self._run(self._problem, [self._made(failed[0])]) if failed else []
        return any(not isinstance(now, str) for now in repeats)


def _is_ours(run: ConvertedRun) -> bool:
    return run.original.seed is not None and run.original.seconds > 0
