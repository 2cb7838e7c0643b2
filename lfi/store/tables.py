"""An answer's tables as JSON, with large ones as arrays; and with names in place of numbers."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..data.names import element_name, find_name
from ..problem.titles import Titles

LARGE = 200_000  # values, from which a table of floats is kept as an array


def packed(
    tables: Mapping[str, pd.DataFrame], prefix: str
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    written, arrays = {}, {}
    for name, table in tables.items():
        floats = table.select_dtypes("floating")
        large = floats.size >= LARGE and table.columns.is_unique
        written[name] = (table.drop(columns=floats.columns) if large else table).to_dict("tight")
        if large:
            written[name] |= {"floats": list(floats), "order": list(table)}
            arrays[prefix + name] = floats.to_numpy()
    return written, arrays


def unpacked(
    written: Mapping[str, Any], arrays: Mapping[str, np.ndarray], prefix: str
) -> dict[str, pd.DataFrame]:
    tables = {}
    for name, layout in written.items():
        tables[name] = table = pd.DataFrame.from_dict(layout, "tight")
        if "floats" in layout:
            floats = pd.DataFrame(arrays[prefix + name], table.index, layout["floats"])
            tables[name] = pd.concat([table, floats], axis=1)[layout["order"]]
    return tables


def name_values(tables: dict[str, pd.DataFrame], titles: Titles) -> None:
    """Methods number clusters and elements, whatever they are called."""
    for name, table in list(tables.items()) if titles.renamed else ():
        tables[name] = table.rename(columns=lambda c: titles.named(c) if isinstance(c, str) else c)
        if name == "paths":
            named = {title: titles.named(title) for title in table["parameter"].unique()}
            tables[name] = table.assign(parameter=table["parameter"].map(named))
        elif name == "cluster_profiles" and len(titles.clusters or ()) == len(table):
            tables[name] = table.set_axis(pd.Index(titles.clusters, name="cluster"))


def name_bands(bands: pd.DataFrame, keyed: Sequence[str], keys: Sequence[str]) -> pd.DataFrame:
    """Bands are made of runs, which know no keys."""
    titles, named = set(bands["output"]), dict[str, str]()
    outputs = dict.fromkeys(title.partition("[")[0] for title in titles)
    for name in filter(None, (find_name(name, outputs) for name in keyed)):
        by_key = {element_name(name, (i,)): element_name(name, (k,)) for i, k in enumerate(keys)}
        named |= by_key if titles.issuperset(by_key) else {}
    return bands.assign(output=[named.get(title, title) for title in bands["output"]])
