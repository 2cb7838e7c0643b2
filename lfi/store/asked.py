"""The runs that :func:`lfi.ask` last gave out, in a table that only such stores have."""

from collections.abc import Sequence

from .store import Row, Store

_PLANNED = ", ".join(Row._fields[:6])
_TABLE = """CREATE TABLE IF NOT EXISTS asked (
    calibration INTEGER NOT NULL, number INTEGER NOT NULL, point INTEGER NOT NULL,
    phase TEXT NOT NULL, seed INTEGER NOT NULL, scalars TEXT NOT NULL, arrays BLOB NOT NULL,
    PRIMARY KEY (calibration, number)
)"""


def record(store: Store, calibration: int, rows: Sequence[Row]) -> None:
    if not (rows or store.has_table("asked")):
        return
    with store.together():
        store._query(_TABLE)
        store._query("DELETE FROM asked WHERE calibration = ?", calibration)
        for row in rows:
            store._query("INSERT INTO asked VALUES (?, ?, ?, ?, ?, ?, ?)", calibration, *row[:6])


def pending(store: Store, calibration: int) -> list[Row]:
    """Those that have not been told."""
    sql = (
        f"SELECT {_PLANNED} FROM asked WHERE calibration = ?1 AND number NOT IN "
        "(SELECT number FROM runs WHERE calibration = ?1) ORDER BY number"
    )
    return [Row(*row) for row in store._query(sql, calibration)] if store.has_table("asked") else []


def end(store: Store, calibration: int) -> int:
    """The number after the last that was given out; 0 if none was."""
    sql = "SELECT coalesce(max(number) + 1, 0) FROM asked WHERE calibration = ?"
    return int(store._query(sql, calibration)[0][0]) if store.has_table("asked") else 0


def nothing_new(store: Store, calibration: int, all_at_once: bool) -> bool:
    """Whether the search would only ask for what is out. ``all_at_once``: it waits for them all."""
    if not (out := len(pending(store, calibration))):
        return False
    sql = "SELECT count(*) FROM asked WHERE calibration = ?"
    return all_at_once or out == store._query(sql, calibration)[0][0]
