"""A folder of runs: files that stand alone, or parameters and outputs that belong together."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from ..data.names import plain_name
from ..errors import DataError, DataWarning, warn
from .files import Record, files_in, number_of, outputs_in, read_file
from .tables import RUN_NAMES

Content: TypeAlias = pd.DataFrame | list[Record]
_LOGS = (".txt", ".out", ".dat")


def read_folder(
    folder: Path, sets: Callable[[Iterable[str]], bool], gives: Callable[[Iterable[str]], bool]
) -> list[tuple[str, Content]]:
    """Each file's name and runs. ``sets`` and ``gives`` tell whether some columns' names hold the
    parameters, and the outputs.

    Outputs without parameters belong to those in the same subfolder, in a file with the same name
    or number, or in the row of an index that has their file's name or number.
    """
    whole: list[tuple[str, Content]] = []
    settings: dict[Path, list[Record]] = {}
    results: list[Path] = []
    passed: list[Path] = []
    for path in files_in(folder):
        try:
            content = read_file(path)
        except DataError:
            if path.suffix.lower() not in _LOGS:
                raise
            content = []
        names = _names(content)
        if sets(names) and (gives(names) or "error" in names):
            whole.append((str(path.relative_to(folder)), content))
        elif sets(names):
            rows = content.to_dict("records") if isinstance(content, pd.DataFrame) else content
            settings[path] = rows
        else:
            (results if gives(names) else passed).append(path)
    index = _Index(folder, settings)
    paired = [(path, index.find(path)) for path in results]
    for path, row in paired:
        if row is not None:
            record = row if "params" in row else {"params": row, "seed": row.get("seed")}
            whole.append((str(path.relative_to(folder)), [record | {"outputs": _outputs(path)}]))
    lone = [path for path, row in paired if row is None]
    if not whole:
        raise DataError(
            f"{folder} has no runs: {len(settings)} files have the parameters, {len(results)} the "
            f"observed outputs and {len(passed)} neither, and none belong together. A run's files "
            "must share a subfolder or a number. For other names of columns, use lfi.Runs(names=)."
        )
    unrun = sum(map(len, settings.values())) - len(paired) + len(lone)
    for count, what in (
        (len(lone), f"files have outputs but no parameters, such as {_first_name(lone)}"),
        (len(passed), f"files have neither parameters nor outputs, such as {_first_name(passed)}"),
        (unrun, "sets of parameters have no outputs"),
    ):
        if count > 0:
            warn(f"In {folder}, {count} {what}. They are passed over.", DataWarning)
    return whole


def _first_name(paths: list[Path]) -> str:
    return paths[0].name if paths else ""


def _names(content: Content) -> list[str]:
    if isinstance(content, pd.DataFrame):
        return list(map(str, content))
    first = content[0] if content else {}
    inner = [first[part] for part in ("params", "outputs") if isinstance(first.get(part), dict)]
    return [*first, *(name for part in inner for name in part)]


def _outputs(path: Path) -> Any:
    if path.suffix.lower() == ".json":
        rows = read_file(path)
        return pd.DataFrame(rows) if len(rows) > 1 else rows[0].get("outputs", rows[0])
    try:
        return read_file(path)
    except DataError:
        return outputs_in(path)


class _Index:
    """Sets of parameters, by everything that may tie a file of outputs to one."""

    def __init__(self, folder: Path, settings: dict[Path, list[Record]]) -> None:
        self._folder = folder
        self._rows: dict[tuple[str, Any], list[Record]] = {}
        for path, rows in settings.items():
            for row in rows:
                texts = [v for v in row.values() if isinstance(v, str) and v]
                keys: list[tuple[str, Any]] = [("text", _stem(Path(v))) for v in texts]
                ids = [v for name, v in row.items() if plain_name(str(name)) in RUN_NAMES]
                if len(rows) == 1:
                    keys += [("folder", path.parent), ("name", path.parent / _stem(path))]
                    ids = [number_of(path)] if number_of(path) is not None else ids
                for key in {*keys, *(("number", number) for number in ids[:1])}:
                    self._rows.setdefault(key, []).append(row)

    def find(self, path: Path) -> Record | None:
        keys: list[tuple[str, Any]] = [("name", path.parent / _stem(path))]
        keys += [("folder", path.parent)] if path.parent != self._folder else []
        keys += [("text", _stem(path)), ("text", path.parent.name), ("number", number_of(path))]
        return next((rows[0] for key in keys if len(rows := self._rows.get(key, [])) == 1), None)


def _stem(path: Path) -> str:
    return Path(path.name.removesuffix(".gz")).stem
