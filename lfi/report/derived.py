"""Derived values at the best fit and over the posterior, whichever method found those."""

import dataclasses
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..problem import Problem
from ..problem.derived import Derivation
from ..problem.space import relabel
from ..record import Record
from ..states import ENDS
from ..store.fingerprint import digest
from ..store.records import Derivations, save_derived
from .columns import Columns, ParameterSets

PATH_SAMPLES, PATH_CELLS = 1000, 20_000_000  # the most samples of a path, and values in them all


def derive(result: Record, problem: Problem) -> None:
    """Store the problem's derived values, if they are not there.

    They are no part of a store's identity, so that they can be changed at no cost in runs.
    """
    rules = {name: formula.rule.rule for name, formula in problem.derived.items()}
    best = {name: formula(result.best) for name, formula in problem.derived.items()}
    # A function's digest cannot see all that it uses, so its value helps to tell it from another.
    key = digest([list(rules.items()), best]) if rules else None
    if key == result.details.get("derived"):
        return
    derived = Derivations(
        key, {name: formula.kind for name, formula in problem.derived.items()}, best
    )
    for name, formula in problem.derived.items():
        if regimes := [
            labels for n, labels in (result.regimes or {}).items() if n in formula.reads
        ]:
            derived.regimes |= (
                {name: relabel(np.column_stack(regimes))} if formula.kind.by_time else {}
            )
    result = dataclasses.replace(
        result,
        derived=derived.best,
        regimes=(result.regimes or {}) | derived.regimes,
        _titles=dataclasses.replace(result._titles, kinds=result.parameters | derived.kinds),
    )
    if rules and result.posterior is not None:
        sets, samples, paths = ParameterSets(result, whole=False), [], []
        for name, formula in problem.derived.items():
            columns = Columns(result, name)
            values = [columns.means(value) for value in _values(result, sets, formula)]
            samples.append(pd.DataFrame(np.array(values), columns=columns.titles))
            paths += [_path(result, name, formula)] if formula.kind.by_time and result.paths else []
        derived.tables["posterior"] = pd.concat(samples, axis=1)
        derived.tables |= {"paths": pd.concat(paths, ignore_index=True)} if paths else {}
    save_derived(*result._source, derived)


def _values(result: Record, sets: ParameterSets, formula: Derivation) -> Iterator[np.ndarray]:
    kinds = {name: result.parameters[name] for name in formula.reads}
    best = {name: result.best[name] for name in formula.reads}
    return (formula(best | sets.params(row, kinds)) for row in range(sets.count))


def _path(result: Record, name: str, formula: Derivation) -> pd.DataFrame:
    """Rows as in ``tables["paths"]``."""
    steps = np.arange(len(result.derived[name]))
    columns = Columns(result, name, steps)
    sets = ParameterSets(result, min(PATH_SAMPLES, max(PATH_CELLS // len(columns.titles), 100)))
    samples = [columns.means(value) for value in _values(result, sets, formula)]
    ends = np.quantile(samples, list(ENDS.values()), axis=0).reshape(len(ENDS), len(steps), -1)
    titles = result._titles.of(name, columns.shape[1:])
    about = {"parameter": np.repeat(titles, len(steps)), "step": np.tile(steps, len(titles))}
    return pd.DataFrame(about | {end: v.T.ravel() for end, v in zip(ENDS, ends, strict=True)})
