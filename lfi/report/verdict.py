"""Whether to trust a fit, in plain words."""

from typing import NamedTuple

import numpy as np

from ..record import Record
from .text import number

HEADLINES = {
    "bad": "Do not trust this model yet.",
    "care": "Use this model with care.",
    "open": "The model fits, but has not been validated.",
    "good": "The model passed every check that was run.",
}


class Finding(NamedTuple):
    grade: str  # a key of HEADLINES
    text: str


def findings(result: Record, studies: dict[str, Record]) -> list[Finding]:
    """Everything that bears on trust, the worst first."""
    found = []
    if not result.finished:
        found.append(Finding("bad", "The calibration has not finished."))
    elif not np.isfinite(result.loss):
        found.append(Finding("bad", "The answer could not be run."))
    elif (flat := result.flat_line_loss) is not None:
        verb = "beats" if result.loss < flat else "does not beat"
        text = f"Its loss of {number(result.loss)} {verb} a flat line's {number(flat)}."
        found.append(Finding("good" if result.loss < flat else "bad", text))
    if result.failures > 0.1 * result.runs:
        found.append(Finding("care", f"{result.failures} of {result.runs} runs failed."))
    if at_fault := result.details.get("at_fault"):
        found.append(Finding("bad", f"Not valid: {', '.join(at_fault)}."))
    found += [Finding("care", text) for text in result.details.get("cautions", ())]
    if "validation" in studies:
        found += [Finding(*row) for row in studies["validation"].details["findings"]]
    else:
        found.append(
            Finding(
                "open",
                "No forecast was tested, and no value was checked for being identified: run "
                "lfi validate.",
            )
        )
    if "range" in studies:
        ends = studies["range"].details
        if "low" in ends:
            found.append(
                Finding(
                    "good",
                    f"Acceptable fits predict from {number(ends['low'])} to "
                    f"{number(ends['high'])}.",
                )
            )
        else:
            found.append(
                Finding("care", "The search for a range of predictions found no acceptable fit.")
            )
    return worst_first(found)


def worst_first(found: list[Finding]) -> list[Finding]:
    return sorted(found, key=lambda finding: list(HEADLINES).index(finding.grade))
