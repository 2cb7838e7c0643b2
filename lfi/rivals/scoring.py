"""The rivals' scores on the same points and cells, or the cause why they have none in common."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import MethodError, ProblemError
from ..record import Record, lacks_evidence
from ..states import group

MOST_MASS = 1.5  # of a cell, from a density that is too narrow to be taken as even over it


class Scores(NamedTuple):
    """The models' log scores and evidence, on common ground.

    Attributes:
        points: A row a point, by ``output`` and ``step``, and a column a model.
        evidence: A row a model, with its ``log_evidence`` on those points and its ``se``.
        notes: What was done to make them comparable.
    """

    points: pd.DataFrame
    evidence: pd.DataFrame
    notes: list[str]


def common_scores(results: Mapping[str, Record]) -> Scores:
    from lfi_surrogates.scores import too_many_unscored

    tables = {name: _points(name, result) for name, result in results.items()}
    (first, places), *others = tables.items()
    for name, table in others:
        if difference := _difference(results[first], results[name], places, table):
            raise ProblemError(
                f"{first!r} and {name!r} were not fitted to the same data: {difference}. Give both "
                "the same observations, with the same summaries and none at weight 0."
            )
    cells, scores = (
        pd.DataFrame({name: table[part].reindex(places.index) for name, table in tables.items()})
        for part in ("cell", "log_score")
    )
    kept, notes = cells.notna().all(axis=1), []
    if (dropped := ~kept & cells.notna().any(axis=1)).any():
        lacking = cells[dropped].isna().sum().idxmax()
        said = (
            f"{lacking!r} gives no probability to {dropped.sum()} of the points, such as "
            f"{_place(dropped)}, where its runs do not differ or a running total starts"
        )
        if too_many_unscored(dropped.sum(), len(kept), kept.index.get_level_values(0).nunique()):
            raise ProblemError(
                f"The models cannot be scored alike: {said}. Validate that model, or give it a "
                "larger budget."
            )
        notes.append(f"{said}. Those count for no model.")
    if not kept.any():
        raise ProblemError("The models cannot be scored: no observed value differs between runs.")
    shifts = _to_the_same_cells(cells[kept], scores[kept])
    about = pd.DataFrame([r.details["evidence"] for r in results.values()], list(results))
    evidence = about.reindex(columns=["log", "se"]).rename(columns={"log": "log_evidence"})
    # A point adds to the evidence its probability given all others.
    evidence["log_evidence"] += shifts.sum() - scores[dropped].sum()
    notes += [
        f"{n!r} has no evidence: {why}." for n, r in results.items() if (why := lacks_evidence(r))
    ]
    return Scores((scores[kept] + shifts).droplevel(2), evidence, notes)


def _points(name: str, result: Record) -> pd.DataFrame:
    if "log_scores" not in result.tables:
        if "evidence" in result.details:
            raise MethodError(
                f"{name!r} cannot be scored: {lacks_evidence(result)}. Compare such models on "
                "held-out data, with lfi.backtest or lfi.score."
            )
        raise MethodError(
            f"{name!r} cannot be scored: {lacks_evidence(result)}, and this is by "
            f"{result.details.get('chosen', result.method)!r}. Calibrate it with method='bayes'."
        )
    arrays = group(result._arrays, "pointwise")
    table = result.tables["log_scores"].assign(cell=arrays["cells"], value=arrays["observed"])
    table = table.dropna(subset="output")  # a sample counts by the means of its slices
    return table.set_index(["output", "step", table.groupby(["output", "step"]).cumcount()])


def _difference(a: Record, b: Record, ours: pd.DataFrame, theirs: pd.DataFrame) -> str | None:
    if len(apart := ours.index.symmetric_difference(theirs.index)):
        return f"only one has {_place(pd.Series(True, apart))}"
    if (unlike := ours["value"] != theirs["value"].reindex(ours.index)).any():
        return f"they differ in {_place(unlike)}"
    if a.time is not None and b.time is not None and not a.time.equals(b.time):
        return "their rows have other time labels"
    return None


def _place(mask: pd.Series) -> str:
    output, step, _ = mask.idxmax()
    return repr(output) + f" at row {step}" * bool(step >= 0)


def _to_the_same_cells(cells: pd.DataFrame, scores: pd.DataFrame) -> pd.DataFrame:
    """What turns each log score into that of the widest cell which a rival has at the point."""
    from lfi_surrogates.scores import ATOM

    atoms, widest = cells == ATOM, cells.max(axis=1)
    ratios = cells.where(cells > 0, 1.0).rdiv(widest.where(widest > 0, 1.0), axis=0)
    shifts = np.log(ratios).where(~atoms, 0.0)
    unlike = atoms.any(axis=1) & (cells == 0).any(axis=1)
    too_sharp = (scores + shifts > np.log(MOST_MASS)) & cells.lt(widest, axis=0) & ~atoms
    unlike |= too_sharp.any(axis=1) & (widest > 0)
    if unlike.any():
        finest = cells.where(~atoms)[unlike].iloc[0].idxmin()
        raise ProblemError(
            f"The models cannot be scored alike: at {_place(unlike)}, {finest!r} has a density "
            "where a rival has a probability, as for a count, a floor or a value that is certain. "
            "Round or bound the output in the same way in each simulator."
        )
    return shifts
