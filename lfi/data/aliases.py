"""Tables that also answer to the numbers of their named columns, as released programs ask."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd


class _Aliased:
    """``rename_key`` gives the label that a key stands for."""

    _metadata = ["rename_key"]  # noqa: RUF012
    rename_key: Callable[[Any], Any] = staticmethod(lambda key: key)

    @property
    def _constructor_sliced(self) -> type:
        return AliasedSeries

    @property
    def _constructor_expanddim(self) -> type:
        return AliasedFrame

    @property
    def _constructor(self) -> type:
        return type(self)

    def _key(self: Any, key: Any) -> Any:
        if isinstance(key, list | tuple):
            return type(key)(map(self._key, key))
        if not isinstance(key, str | int | np.integer) or isinstance(key, bool):
            return key
        named, axes = self.rename_key(key), self.axes
        return named if any(named in a for a in axes) and not any(key in a for a in axes) else key

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(self._key(key))  # type: ignore[misc]

    def __contains__(self, key: Any) -> bool:
        return bool(super().__contains__(self._key(key)))  # type: ignore[misc]

    @property
    def loc(self) -> Any:
        return _Indexer(super().loc, self._key)  # type: ignore[misc]

    @property
    def at(self) -> Any:
        return _Indexer(super().at, self._key)  # type: ignore[misc]


class _Indexer:
    def __init__(self, indexer: Any, key: Callable[[Any], Any]) -> None:
        self._indexer, self._key = indexer, key

    def __getitem__(self, key: Any) -> Any:
        return self._indexer[self._key(key)]

    def __setitem__(self, key: Any, value: Any) -> None:
        self._indexer[self._key(key)] = value

    def __call__(self, *args: Any, **options: Any) -> Any:
        return self._indexer(*args, **options)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._indexer, name)


class AliasedSeries(_Aliased, pd.Series):
    _metadata = ["rename_key", "_name"]  # noqa: RUF012


class AliasedFrame(_Aliased, pd.DataFrame):
    pass


def aliased(table: pd.DataFrame, rename: Callable[[Any], Any]) -> pd.DataFrame:
    frame = AliasedFrame(table)
    frame.rename_key = rename
    return frame
