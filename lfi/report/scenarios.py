"""A comparison of scenarios as a table and as text."""

import pandas as pd

from ..record import Record
from .text import aligned, cells, rounded, wrapped

FITTED = "(as fitted)"

COLUMNS = {
    "scenario": "its name; the first row is the fitted model, unchanged",
    "site": "the prediction is that of this site alone",
    **dict.fromkeys(("low", "high"), "the 90% interval of the change"),
    **dict.fromkeys(("run_low", "run_high"), "90% of the changes in single runs"),
    "changes": "what the scenario sets",
    "prediction": "the mean over its runs",
    "change": "its mean difference from the fitted model",
    "90% interval": "of that mean, with the doubt about the parameters and the error of the runs",
    "one run": "90% of the changes in single runs, which have the model's luck too",
    "lowest": "the chance that its mean is the lowest, or the highest, of all rows",
    "highest": "the chance that its mean is the lowest, or the highest, of all rows",
}


def shown(study: Record) -> pd.DataFrame:
    table, rows = study.tables["what-if"], {}
    widths = (table["high"] - table["low"]).astype(float)
    for name, row in table.iterrows():
        width = widths[widths > 0].min() if name == FITTED else widths[name]
        said = {column: rounded(value, width) for column, value in row.items()}
        change = {
            "change": "+" * bool(row["change"] > 0) + said["change"],
            "90% interval": f"{said['low']} to {said['high']}",
            "one run": f"{said['run_low']} to {said['run_high']}",
        }
        rows[name] = {
            "changes": study.details["changes"].get(name, ""),
            "prediction": said["prediction"],
            **(dict.fromkeys(change, "") if name == FITTED else change),
            "lowest": _chance(row["best_if_lower"]),
            "highest": _chance(row["best_if_higher"]),
        }
    return pd.DataFrame.from_dict(rows, "index").rename_axis("scenario")


def _chance(value: float) -> str:
    """Some dozens of draws cannot show that a chance is exactly 0 or 1."""
    if pd.isna(value):
        return ""
    return "<1%" if value < 0.01 else ">99%" if value > 0.99 else f"{value:.0%}"


def summarise(study: Record) -> str:
    table, details = shown(study), study.details
    table = table.rename(columns={end: f"chance {end}" for end in ("lowest", "highest")})
    runs = f"{details['runs']:,} runs"
    if details["new_runs"] < details["runs"]:
        runs += f", {details['runs'] - details['new_runs']:,} of them from earlier what-ifs"
    parts = [
        f"Change in {details['predict']}",
        aligned(cells(table.drop(columns="changes"))),
        aligned([(f"{name}:", words) for name, words in details["changes"].items()]),
        wrapped(study.notes),
        runs + ". .by_site has each site's change." * ("sites" in study.tables),
    ]
    return "\n\n".join(parts)
