"""What made a calibration: every setting, its methods' revisions and the libraries' versions."""

import contextlib
import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from .. import calibrators
from ..calibrators import Calibrator
from ..errors import LfiError
from ..version import versions
from .settings import method_name
from .store import Entry, Store

_TABLE = "CREATE TABLE IF NOT EXISTS provenance (calibration INTEGER PRIMARY KEY, record TEXT)"


class Provenance(NamedTuple):
    settings: dict[str, Any]
    revisions: dict[str, int]
    versions: dict[str, str]
    simulator: str | None = None  # the digest of the code under which its runs last repeated


def record(store: Store, entry: Entry, settings: dict[str, Any], *methods: Calibrator) -> None:
    revisions = {method_name(method): method.revision for method in methods}
    _write(store, entry, Provenance(settings, revisions, versions(), _simulator(store)))


def edited_since(store: Store, entry: Entry) -> bool:
    """Whether the store has met other code than that under which this entry's runs repeated."""
    return read(store, entry).simulator not in (None, _simulator(store))


def confirm(store: Store, entry: Entry) -> None:
    _write(store, entry, read(store, entry)._replace(simulator=_simulator(store)))


def _simulator(store: Store) -> str | None:
    stored = store.problem()
    return stored.description["simulator"] if stored else None


def _write(store: Store, entry: Entry, made: Provenance) -> None:
    with store.together():
        store._query(_TABLE)
        sql = "INSERT OR REPLACE INTO provenance VALUES (?, ?)"
        store._query(sql, entry.id, json.dumps(made._asdict()))


def read(store: Store, entry: Entry) -> Provenance:
    """lfi 0.1 kept no such record, and all its methods were at revision 1."""
    sql = "SELECT record FROM provenance WHERE calibration = ?"
    if store.has_table("provenance") and (rows := store._query(sql, entry.id)):
        return Provenance(**json.loads(rows[0][0]))
    methods = (entry.method, entry.details.get("chosen", entry.method))
    return Provenance(json.loads(entry.settings), dict.fromkeys(methods, 1), {"lfi": "0.1.0"})


def outdated(revisions: Mapping[str, int], calibrator: Calibrator | None = None) -> str | None:
    """A sentence, if one of these methods is revised by now. ``calibrator`` may be unregistered."""
    for name, then in revisions.items():
        with contextlib.suppress(LfiError):
            given = calibrator if calibrator and method_name(calibrator) == name else None
            now = (given or calibrators.get(name)).revision
            if now > then:
                return (
                    f"This result is from revision {then} of {name!r}, which is now at revision "
                    f"{now}. To learn it again from the stored runs, with no new ones, add "
                    "relearn=True (or --relearn) to the same call."
                )
    return None
