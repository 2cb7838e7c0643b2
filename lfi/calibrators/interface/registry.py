"""Finding a calibrator by name: lfi's own, then installed plug-ins, then the peers."""

import dataclasses
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from ...errors import MethodError, suggest
from .base import Calibrator

_BUILT_IN: dict[str, type[Calibrator]] = {}
_PEERS: dict[str, type[Calibrator]] = {}


def register(*kinds: type[Calibrator], peers: bool = False) -> None:
    (_PEERS if peers else _BUILT_IN).update({kind.name: kind for kind in kinds})


def _plug_ins() -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group="lfi.calibrators")}


def available(peers: bool = False) -> list[str]:
    """The name of every calibrator; with ``peers``, also of those that need another package."""
    return list(_BUILT_IN | _plug_ins() | (_PEERS if peers else {}))


def get(method: str | Calibrator, **settings: object) -> Calibrator:
    """The calibrator that ``method`` names, made with ``settings``, or ``method`` itself."""
    if isinstance(method, Calibrator):
        return method
    if not isinstance(method, str):
        raise MethodError(f"method must be a name or a calibrator object, got {method!r}.")
    if method in _BUILT_IN:
        kind = _BUILT_IN[method]
    elif point := _plug_ins().get(method):
        try:
            kind = point.load()
        except Exception as error:
            raise MethodError(
                f"The plug-in {method!r} ({point.value}) failed to load: {error}"
            ) from error
    elif method in _PEERS:
        kind = _PEERS[method]
    else:
        raise MethodError(f"There is no method {method!r}. {suggest(method, available(True))}")
    try:
        return _build(kind, settings)
    except TypeError as error:
        raise MethodError(f"Method {method!r} does not take these settings: {error}.") from error


def _build(kind: Any, settings: dict[str, Any]) -> Any:
    """Make a calibrator from plain data, in which a dict stands for a nested group of settings."""
    if not dataclasses.is_dataclass(kind):
        return kind(**settings)
    fields = {item.name: item for item in dataclasses.fields(kind)}
    made = dict(settings)
    for key, value in settings.items():
        if key not in fields:
            raise MethodError(f"{kind.__name__} has no setting {key!r}. {suggest(key, fields)}")  # type: ignore[union-attr]
        if isinstance(value, dict) and dataclasses.is_dataclass(fields[key].default_factory):
            made[key] = _build(fields[key].default_factory, value)
    return kind(**made)  # type: ignore[operator]
