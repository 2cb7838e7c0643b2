"""What a paper needs: priors beside posteriors, a paragraph on the methods, and LaTeX."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from ..problem import Parameter
from ..record import Record
from .answer import answer_table, values
from .markup import Section
from .text import flattened, loss_title, number, rounded, scores
from .typeset import latex

LEVELS = (0.05, 0.5, 0.95)
MOST_ROWS = 60  # of a table that is typeset
NOISE = {0: "standard deviation", 0.5: "times the value's root", 1: "share of the value"}
COLUMNS = {
    "parameter": "a value, or the size of the noise that the data has and the simulator lacks",
    "prior": "as you gave it; for a value that varies, that of each level",
    "prior 90%": "the middle of the prior, within any constraints",
    "posterior 90%": "the same given the data",
    "narrowed": "how much shorter that is; near 0%, the value rests on its prior",
}
REFERENCES = [
    "Del Moral, P., Doucet, A. and Jasra, A. (2006). Sequential Monte Carlo samplers. Journal of "
    "the Royal Statistical Society B 68(3), 411-436.",
    "Papamakarios, G., Sterratt, D. and Murray, I. (2019). Sequential neural likelihood: fast "
    "likelihood-free inference with autoregressive flows. AISTATS, PMLR 89, 837-848.",
]


def noise_rows(result: Record) -> Iterator[tuple[str, str, list[float]]]:
    """Each inferred noise's title, its prior, and its size's three quantiles."""
    for name, noise in result.details.get("noise_sizes", {}).items():
        title = f"noise of {name} ({NOISE[noise['power']]})"
        yield title, "log-normal, centred by the data", noise["ends"]


def prior_of(result: Record, name: str, title: str, kind: Parameter | None) -> str | None:
    """The prior of one of a parameter's values, in words. ``kind`` is as in a ``Value``."""
    priors, whole = result.details.get("priors", {}), result._titles.kinds[name]
    if kind is None:
        name += "." + re.sub(r"\[.*?\]", "", title).rpartition(".")[2]
    each = priors.get(name, "").split("; ")
    if kind is not None and kind is not whole and len(each) == len(whole.parts):
        return str(each[whole.parts.index(kind)])
    return priors.get(name)


def priors_table(result: Record) -> pd.DataFrame:
    """A row for each number of the posterior, as text."""

    def interval(low: float, high: float) -> str:
        return f"{rounded(low, high - low)} to {rounded(high, high - low)}"

    prior, rows = result.tables.get("prior", pd.DataFrame()), []
    for name, title, _, samples, kind in values(result):
        row = {"parameter": title, "prior": prior_of(result, name, title, kind)}
        if samples is not None and samples.dtype.kind in "if":
            after = np.quantile(samples, LEVELS[::2], method="nearest")
            row["posterior 90%"] = interval(*after)
            if samples.name in prior:
                before = np.quantile(prior[samples.name], LEVELS[::2], method="nearest")
                ends = np.log([after, before]) if getattr(kind, "log", False) else [after, before]
                width, prior_width = np.ptp(ends, axis=1)
                row["prior 90%"] = interval(*before)
                row["narrowed"] = f"{max(1 - width / prior_width, 0):.0%}" if prior_width else None
        rows.append(row)
    rows += [
        {"parameter": title, "prior": words, "posterior 90%": interval(*ends[::2])}
        for title, words, ends in noise_rows(result)
    ]
    return pd.DataFrame(rows, columns=list(COLUMNS)).dropna(axis=1, how="all")


def methods(result: Record) -> list[str]:
    """A paragraph to cite, then its references."""
    method, details = result.details.get("chosen", result.method), result.details
    version = f" {result.versions['lfi']}" if "lfi" in result.versions else ""
    reused = f", and {result.reused:,} earlier ones" * bool(result.reused)
    failed = f" ({result.failures:,} of which failed)" * bool(result.failures)
    said = [
        f"The model was calibrated with lfi{version}, by its method {method} (revision "
        f"{result.revisions.get(method, 1)}, seed {result.seed}), from {result.runs:,} simulator "
        f"runs{failed}{reused}."
    ]
    if result.posterior is None:
        said.append(
            f"The answer is one best fit, whose {loss_title(result)} is {number(result.loss)}."
        )
    if not (evidence := details.get("evidence")):
        return [" ".join(said)]
    said.append(
        f"The likelihood of each of the {evidence['points']:,} observed values, given the "
        "parameters and the values before it, was learnt from those runs in rounds, as in "
        "Papamakarios and others (2019) but by regressions"
        f"{' and mixture networks' * bool(details['networks'])}. The posterior was sampled by "
        "tempered sequential Monte Carlo (Del Moral and others 2006), with an effective sample "
        f"size of {details['ess']:,.0f}."
    )
    if noise := details["noise"]:
        listed = "; ".join(f"{name}: {words}" for name, words in list(noise.items())[:6])
        said.append(f"Observation noise was inferred in {len(noise)} series ({listed}).")
    if outliers := details["outliers"]:
        said.append(f"Outliers were treated as missing ({len(outliers)} in all).")
    if (inflation := max(details["widening"].values(), default=1)) >= 1.05:
        said.append(
            f"The posterior was widened up to {inflation:.2g} times, for misfit or for the error "
            "of the learnt likelihood."
        )
    said += [f"The {name} is {words}." for name, words in scores(result).items()]
    return [" ".join(said), *REFERENCES]


def sections(result: Record) -> Iterator[Section]:
    if result.posterior is not None and "priors" in result.details:
        yield Section("Prior and posterior", tables=[priors_table(result)], columns=COLUMNS)
    if result.finished:
        paragraph, *references = methods(result)
        yield Section("Methods", [paragraph], notes=references)


def write_latex(result: Record, tables: dict[str, pd.DataFrame], folder: Path) -> list[Path]:
    """The methods, and a ``tabular`` for the answer, the priors and each short table."""
    tables = {"answer": answer_table(result)} | {
        name: table for name, table in tables.items() if 0 < len(table) <= MOST_ROWS
    }
    if result.posterior is not None:
        tables["priors"] = priors_table(result)
    texts = {name: latex(flattened(table)) for name, table in tables.items()}
    texts["methods"] = "\n\n".join(map(latex, methods(result)))
    folder.mkdir(exist_ok=True)
    for name, text in texts.items():
        (folder / f"{name}.tex").write_text(text + "\n", encoding="utf-8")
    return [folder / f"{name}.tex" for name in texts]
