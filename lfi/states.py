"""The outputs that were not observed, given all of the data."""

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .data.names import element_name, find_name
from .errors import ConvergenceWarning, ProblemError, suggest, warn

if TYPE_CHECKING:
    from lfi_surrogates.smoothing import Smoothed

ENDS = {"low": 0.05, "median": 0.5, "high": 0.95}
LEAST_HELD = 0.75  # of held-out runs' values in their 90% bands, below which there is a warning
MOST_BEYOND = 0.2  # of the steps, at which a state may lie outside the runs' range


class NoState(ProblemError, KeyError):
    """A name that is no hidden state."""

    __str__ = ProblemError.__str__


class _State(NamedTuple):
    """One series of an output, as steps × runs. Without time its steps are its elements."""

    output: str
    values: np.ndarray
    timed: bool
    site: int = -1


class States(Mapping[str, pd.DataFrame]):
    """For each unobserved output a row a step, with its ``median`` given the data, and ``low`` to
    ``high`` holding 90% of it. Each is worked out from the runs when it is first asked for.

    An output with a column for each site has rows by site and step, and ``"name[site]"`` gives
    one site's. Steps after the data are a forecast.

    Attributes:
        left_out: The unobserved outputs that it lacks, each with the cause.
    """

    def __init__(
        self,
        arrays: Mapping[str, np.ndarray],
        about: Mapping[str, Any],
        labels: Callable[[int], pd.Index],
        keys: list[str] | None,
    ) -> None:
        self._arrays, self._seed, self._labels = arrays, about.get("seed", 0), labels
        self.left_out: dict[str, str] = dict(about.get("left_out", {}))
        self._series: dict[str, _State] = {}
        self._sites: dict[str, dict[str, str]] = {}
        self._smoothed: dict[str, Smoothed] = {}
        for name, runs in group(arrays, "hidden").items():
            timed, self._sites[name] = name in about["timed"], {}
            if not timed or runs.ndim == 2:
                self._series[name] = _State(name, runs.reshape(len(runs), -1).T, timed)
                continue
            for place in np.ndindex(runs.shape[2:]):
                keyed = keys is not None and runs.shape[2:] == (len(keys),)
                title = f"{name}[{keys[place[0]]}]" if keys and keyed else element_name(name, place)
                self._sites[name][title[len(name) + 1 : -1]] = title
                site = place[0] if keyed else -1
                self._series[title] = _State(name, runs[:, :, *place].T, True, site)

    def __iter__(self) -> Iterator[str]:
        return iter(self._sites)

    def __len__(self) -> int:
        return len(self._sites)

    def __contains__(self, name: object) -> bool:
        return find_name(str(name), self._sites | self._series) is not None

    def __getitem__(self, name: str) -> pd.DataFrame:
        paths = self.paths(name)
        ends = np.quantile(paths.to_numpy(), list(ENDS.values()), axis=1, method="inverted_cdf")
        return pd.DataFrame(ends.T, paths.index, list(ENDS))

    def paths(self, name: str) -> pd.DataFrame:
        """Equally likely histories: a row a step, and a column a path. So ``.sum()`` samples a
        total, and ``.max()`` a peak. Paths of the same number belong together in all states."""
        if (known := find_name(str(name), self._sites | self._series)) is None:
            if lacking := find_name(str(name), self.left_out):
                raise NoState(f"There is no state for {lacking!r}: {self.left_out[lacking]}.")
            hint = suggest(str(name), self) if self else "Only 'bayes' gives any."
            raise NoState(f"{name!r} is no unobserved output of this result. {hint}")
        if known not in self._series:
            by_site = {site: self.paths(title) for site, title in self._sites[known].items()}
            return pd.concat(by_site, names=["site"])
        if caution := self.caution(known):
            warn(caution, ConvergenceWarning)
        return self.drawn(known)

    def series(self, timed: bool | None = None, output: str | None = None) -> list[str]:
        """The titles of the single series: all, those with or without time, or one output's."""
        return [
            title
            for title, state in self._series.items()
            if timed in (None, state.timed) and output in (None, state.output)
        ]

    def drawn(self, title: str) -> pd.DataFrame:
        """The paths of one of :meth:`series`, with no warning."""
        paths, timed = self._smooth(title).paths, self._series[title].timed
        index = self._labels(len(paths)) if timed else pd.RangeIndex(len(paths), name="element")
        return pd.DataFrame(paths, index, copy=True).rename_axis(columns="path")

    def caution(self, title: str) -> str | None:
        """Why the band of one of :meth:`series` may be wrong."""
        smoothed = self._smooth(title)
        if np.isnan(smoothed.paths).all():
            return f"The state {title!r} has no band: too many runs give NaN or extreme values."
        if smoothed.beyond > MOST_BEYOND:
            return (
                f"The state {title!r} may be far off: at {smoothed.beyond:.0%} of its steps it "
                "lies beyond all runs. Validate the model, or give it a larger budget."
            )
        if smoothed.held < LEAST_HELD:
            return (
                f"The band of the state {title!r} may be too narrow: on held-out runs, such 90% "
                f"bands held {smoothed.held:.0%}. Give it a larger budget."
            )
        return None

    @property
    def coverage(self) -> pd.Series:
        """For each series, the share of held-out runs' values that their 90% bands held."""
        return pd.Series({title: self.held(title) for title in self._series}, dtype=float)

    def held(self, title: str) -> float:
        """That share for one of :meth:`series`."""
        return self._smooth(title).held

    def _smooth(self, title: str) -> "Smoothed":
        from threadpoolctl import threadpool_limits

        from lfi_surrogates.smoothing import Ensemble, smooth

        if title not in self._smoothed:
            ensemble, state = Ensemble(**group(self._arrays, "ensemble")), self._series[title]
            if owners := group(self._arrays, "owners"):
                ensemble = ensemble.of_site(owners, state.site)
            with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
                self._smoothed[title] = smooth(ensemble, state.values, state.timed, self._seed)
        return self._smoothed[title]

    def __repr__(self) -> str:
        lacking = "".join(f"\nNot {name!r}: {why}." for name, why in self.left_out.items())
        return f"States of {', '.join(self) or 'no output'}{lacking}"


def group(arrays: Mapping[str, np.ndarray], name: str) -> dict[str, np.ndarray]:
    """The arrays whose keys begin with ``name/``, by the rest of their keys."""
    prefix = f"{name}/"
    return {key.removeprefix(prefix): a for key, a in arrays.items() if key.startswith(prefix)}
