"""What a comparison of models shows, and why it may mislead, in words."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from ..record import Record
from ..report.verdict import DRIFT, Finding, findings, worst_first

CLEAR, STRONG = 2.0, np.log(20)  # standard errors of a lead; the log Bayes factor


def verdict(
    table: pd.DataFrame,
    points: pd.DataFrame,
    results: Mapping[str, Record],
    studies: dict[str, Record],
) -> list[Finding]:
    """The choice first. ``studies`` are those of the best model."""
    best = table.index[0]
    choice, *doubts = _choice(table, points)
    doubts += _of_the_best(best, results[best], studies)
    for name, result in results.items():
        if noise := result.details.get("noise"):
            said = "; ".join(f"{words} in {series}" for series, words in list(noise.items())[:3])
            if max(result.details["drift"].values(), default=0) > DRIFT:
                said += "; and a slow drift in reporting"
            said = f"{name!r} is scored with noise that its simulator lacks: {said}."
            advice = "To judge the simulator alone, declare lfi.Observe(noise='none')."
            doubts.append(Finding("open", f"{said} {advice}"))
        if name != best and (cautions := result.details.get("cautions")):
            said = f"The fit of {name!r} may be unfair to it. {cautions[0]}"
            doubts.append(Finding("care", said))
    return [choice, *worst_first(doubts)]


def _choice(table: pd.DataFrame, points: pd.DataFrame) -> Iterator[Finding]:
    best, second = table.index[:2]
    gains = points[best] - points[second]
    gain, error = gains.sum(), gains.std(ddof=0) * np.sqrt(len(gains))
    by_score = f"{gain:.1f} ± {error:.1f}"
    if table["log_evidence"].isna().any():
        said = f"By the log score alone, {best!r} leads {second!r} by {by_score}"
        clear = gain > CLEAR * error
        yield Finding("open", said + ("." if clear else ", which is within its error."))
        return
    leads = table["log_evidence"][best] - table["log_evidence"][1:]
    errors = np.hypot(table["se"][best], table["se"][1:])
    rival = (leads / errors).idxmin()
    if leads[rival] < CLEAR * errors[rival]:
        yield Finding(
            "care",
            f"The lead of {best!r} over {rival!r}, {leads[rival]:.1f} ± {errors[rival]:.1f} in log "
            "evidence, is within its error. Keep both, or give each a larger budget.",
        )
    else:
        lead = leads[second]
        said = (
            f"The data favours {best!r} over {second!r} by {lead:.1f} ± "
            f"{errors[second]:.1f} in log evidence: odds of {_odds(lead)} to 1, and at the least "
            f"{_odds(lead - CLEAR * errors[second])} within that error"
        )
        grade, end = ("good", ".") if lead > STRONG else ("open", ", which is weak.")
        yield Finding(grade, said + end)
    if leads[second] > errors[second] and gain < leads[second] / 2:
        yield Finding(
            "care",
            f"That lead rests on the priors' widths: in the log score, which hardly depends on "
            f"them, it is {by_score}. Narrower priors for {second!r} could undo it.",
        )


def _odds(log: float) -> str:
    return f"{float(f'{np.exp(log):.1g}'):,.0f}" if log < np.log(1e6) else "over a million"


def _of_the_best(name: str, result: Record, studies: dict[str, Record]) -> Iterator[Finding]:
    faults = [f for f in findings(result, studies) if f.grade in ("bad", "care")]
    if faults:
        invalid = "validation" in studies and faults[0].grade == "bad"
        verb = "fails validation" if invalid else "has faults"
        yield Finding(faults[0].grade, f"Even the best model, {name!r}, {verb}. {faults[0].text}")
    if "validation" not in studies:
        yield Finding("open", f"The best of these may still be wrong: validate {name!r}.")
    elif not faults:
        yield Finding("good", f"{name!r} passed every check that was run.")
