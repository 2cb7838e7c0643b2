"""Whether to trust a fit, in plain words."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..record import Record
from .selection import observed_series
from .text import number

HEADLINES = {
    "bad": "Do not trust this model yet.",
    "care": "Use this model with care.",
    "open": "The model fits, but has not been validated.",
    "good": "The model passed every check that was run.",
}
TITLES = {
    "misses": "Where the model misses",
    "checks": "Every check, as a p-value",
    "outputs": "Each output's fit",
    "sites": "The fit in total, and at each site",
    "individuals": "The features of the individuals, the worst first",
    "tests": "The fit as a whole, for information",
    "forecast": "A forecast of held-out rows",
}
_CHECK = "the chance that a right model misses as much in "
COLUMNS = {
    "output": "the observed series",
    "kind": "how it misses: level, timing, trend, break, cycle, spread, outliers, memory, value or "
    "distribution",
    "first": "where the miss begins and ends",
    "last": "where the miss begins and ends",
    "first_row": "the same as rows of the data, from 0",
    "last_row": "the same as rows of the data, from 0",
    "p_value": "the chance that a right model does as badly; that of a miss allows for the number "
    "of checks",
    "level": _CHECK + "its worst stretch",
    "trend": _CHECK + "a steady drift",
    "break": _CHECK + "a sudden step",
    "cycle": _CHECK + "a weekly, seasonal or other pattern",
    "spread": _CHECK + "the size of its noise",
    "outliers": _CHECK + "its worst single row",
    "memory": _CHECK + "how each row follows from those before",
    "value": _CHECK + "numbers that are too few for patterns",
    "MAPE": "the mean run's error, as a share of the data",
    "flat_line": "the same for a constant, which a right model of a steady series need not beat",
    "coverage": "the share of the data within the runs' 90% interval, with any noise that the "
    "data may add",
    "p_mean": "the chance of a run whose mean over time is as unusual as the data's",
    "p_variance": "the same for its variance over time",
    "distance": "how far a sample lies from the runs' (Wasserstein), in its own units",
    "p_distribution": "the share of the runs that lie as far",
    "test": "the F-test asks whether the mean run beats a constant, and lack of fit whether the "
    "data lies no farther from it than a run does",
    "valid": "whether that test is passed; the verdict rests on the checks of each series, where "
    "there are any",
    "statistic": "F; or the data's sum of squares about the mean run, over a run's",
    "site": "a key of the data, or the total of those that were observed at each row",
    "bias": "how much the mean run's sum is too high, as a share of the data's",
    "miss": "the same for the sum of its absolute errors",
    "column": "of the individuals",
    "feature": "a share, a rank correlation, or the mean of a slice of the sorted values",
    "group": "the rows that it is of, by a given column",
    "error": "the runs' less the data's; for a slice, in the data's standard deviations, with long "
    "tails tamed",
    "se": "its standard error, from sampling the data and from the runs' luck",
    "undefined": "why a test does not apply",
    "forecast_MAPE": "the forecast's error on the held-out rows, as a share of the data",
    "last_value_MAPE": "the same for repeating the last value before them",
    "held": "the share of the held-out data within the forecast's 90% band",
}
DRIFT = 0.9  # the chance of a drift in reporting, from which it is a finding
WORSE = 1.25  # times a flat line's loss, beyond which a fit has failed even a steady series
STEADY = 0.5  # the correlation of neighbouring rows, below which a flat line is hard to beat
REACH, WITHIN = 2.5, 0.75  # times the runs' band, and the share of the data that noise puts in it


class Finding(NamedTuple):
    grade: str  # a key of HEADLINES
    text: str


NO_FORECAST = Finding("open", "No forecast was tested.")
OF_A_FORECAST = "A forecast: "  # begins each reason why none was


def graded_lines(findings: list[Finding]) -> str:
    return "\n".join(f"  {finding.grade:4}  {finding.text}" for finding in findings)


def inflated(result: Record) -> dict[str, float]:
    """The series for whose misfit the posterior was widened, each with the factor."""
    return {name: by for name, by in result.details.get("misfit", {}).items() if by > 1}


def of_the_calibration(result: Record) -> list[Finding]:
    """The faults that a result shows by itself."""
    faults = []
    if not result.finished:
        faults.append(Finding("bad", "The calibration has not finished."))
    elif not np.isfinite(result.loss):
        faults.append(Finding("bad", "The answer could not be run."))
    if result.failures > 0.1 * result.runs:
        faults.append(Finding("care", f"{result.failures} of {result.runs} runs failed."))
    if at_fault := result.details.get("at_fault"):
        faults.append(Finding("bad", f"Not valid: {', '.join(at_fault)}."))
    return faults + [Finding("care", text) for text in result.details.get("cautions", ())]


def _before_validation(result: Record) -> Iterator[Finding]:
    if widened := inflated(result):
        yield Finding(
            "care",
            f"The model seems to miss {', '.join(list(widened)[:6])}, so the posterior was widened "
            f"up to {max(widened.values()):.2g} times. lfi validate says where and how.",
        )
    if drifting := [n for n, chance in result.details.get("drift", {}).items() if chance > DRIFT]:
        yield Finding(
            "care",
            f"The data rises and falls about the model in {', '.join(drifting[:6])}, which the "
            "posterior takes for a drift in reporting. lfi validate says where and how.",
        )
    flat = result.flat_line_loss
    if flat is None or not result.finished or not np.isfinite(result.loss):
        return
    verb = "beats" if result.loss < flat else "does not beat"
    text = f"Its loss of {number(result.loss)} {verb} a flat line's {number(flat)}"
    if result.loss < flat:
        yield Finding("good", f"{text}.")
    elif _within_noise(result) or (result.loss <= WORSE * flat and _is_steady(result)):
        yield Finding("open", f"{text}, which is no fault if only chance moves the series.")
    else:
        yield Finding("bad", f"{text}.")


def _is_steady(result: Record) -> bool:
    correlations = []
    for _, _, values in observed_series(result):
        if (seen := values[~np.isnan(values)]).size:
            seen = seen - seen.mean()
            correlations.append(seen[1:] @ seen[:-1] / (seen @ seen + 1e-300))
    return bool(correlations) and float(np.mean(correlations)) < STEADY


def _within_noise(result: Record) -> bool:
    """Whether the runs stray from their mean about as far as the data does."""
    if (bands := result.tables.get("bands")) is None:
        return False
    inside, by_output = [np.empty(0)], dict(list(bands.groupby("output")))
    for title, _, values in observed_series(result, as_outputs=True):
        if title in by_output:
            band = by_output[title].set_index("step").reindex(range(len(values)))
            apart = (values - (band["low"] + band["high"]) / 2).abs().dropna()
            inside.append(apart <= REACH * (band["high"] - band["low"]).mean() / 2)
    held = np.concatenate(inside)
    return bool(held.size and held.mean() >= WITHIN)


def untested(studies: dict[str, Record]) -> list[str]:
    """What the validation could not see, and why."""
    said = studies["validation"].details.get("untested", ()) if "validation" in studies else ()
    return [why for why in said if not ("backtest" in studies and why.startswith(OF_A_FORECAST))]


def findings(result: Record, studies: dict[str, Record]) -> list[Finding]:
    """Everything that bears on trust, the worst first."""
    details = studies["validation"].details if "validation" in studies else {}
    weighed = [Finding(*row) for row in details.get("findings", ())]
    if "untested" not in details:  # or else it has weighed the result's own signs too
        weighed += [*of_the_calibration(result), *_before_validation(result)]
    if past := studies.get("backtest"):
        weighed = [finding for finding in weighed if finding != NO_FORECAST]
        said = past.details["headline"].removeprefix("The")
        weighed.append(Finding(past.details["grade"], f"In a backtest, the{said}"))
    if not details:
        lacking = "The fit was not checked" if past else "No forecast was tested"
        said = f"{lacking}, and no value was checked for being identified: run lfi validate."
        weighed.append(Finding("open", said))
    if "range" in studies:
        weighed.append(_of_the_range(studies["range"].details))
    return worst_first(weighed)


def _of_the_range(ends: dict[str, Any]) -> Finding:
    if "low" not in ends:
        return Finding("care", "The search for a range of predictions found no acceptable fit.")
    what = f"{ends['predict']} to be " if ends.get("predict") else ""
    low, high = number(ends["low"]), number(ends["high"])
    return Finding("good", f"Acceptable fits predict {what}from {low} to {high}.")


def worst_first(findings: list[Finding]) -> list[Finding]:
    return sorted(findings, key=lambda finding: list(HEADLINES).index(finding.grade))
