"""Markdown tables, as the docs show them."""

import pandas as pd


def markdown(table: pd.DataFrame, digits: int = 3) -> str:
    def cell(value):
        if isinstance(value, float):
            return (
                ""
                if pd.isna(value)
                else f"{value:,.0f}"
                if abs(value) >= 1000
                else f"{value:#.{digits}g}".rstrip(".")
            )
        return str(value)

    flat = table.reset_index()
    rows = [
        map(str, flat.columns),
        ["---"] * flat.shape[1],
        *(map(cell, row) for row in flat.itertuples(index=False)),
    ]
    return "\n".join("| " + " | ".join(row) + " |" for row in rows) + "\n"
