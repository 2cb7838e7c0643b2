"""A printed result."""

from ..record import Record
from .answer import answer_table, values
from .text import MOST_SHOWN, aligned, cells, loss_title, number, scores, verdict_word, wrapped

MOST_VALUES = 40


def summarise(result: Record) -> str:
    flat = result.flat_line_loss
    beside = "" if flat is None else f" (flat line: {number(flat)})"
    revised = "".join(f", {name} revision {n}" for name, n in result.revisions.items() if n > 1)
    rows = [
        ("method", f"{result.method}, seed {result.seed}{revised}"),
        (loss_title(result), number(result.loss) + beside),
    ]
    rows += scores(result).items()
    rows.append(("runs", f"{result.runs} of {result.budget}, {result.failures} failed"))
    if result.n_values is not None:
        rows.append(("fitted values", str(result.n_values)))
    parts = [aligned(rows)]
    if result.best:
        table = answer_table(result, MOST_VALUES).drop(columns="allowed")
        parts.append(aligned(cells(table)))
        if more := sum(1 for _ in values(result)) - len(table):
            parts[-1] += f"\nand {more:,} more: result.intervals() has all"
    if result.cluster_profiles is not None:
        profiles = result.cluster_profiles.head(MOST_SHOWN)
        lines: list[tuple[str, ...]] = [
            (str(i), f"{row['agents']:,}", row["description"]) for i, row in profiles.iterrows()
        ]
        parts.append(aligned([("cluster", "agents", "description"), *lines]))
    if result.verdicts is not None:
        lines = [("component", "verdict", "test", "statistic", "p-value", "power")]
        for name, row in result.verdicts.iterrows():
            figures = (number(row[column]) for column in ("statistic", "p_value", "power"))
            lines.append((str(name), verdict_word(row["valid"]), row["test"], *figures))
        parts.append(aligned(lines))
    if result.notes:
        parts.append(wrapped(result.notes))
    return "\n\n".join(parts)
