"""A method's settings as JSON, and those of them by which a store knows a calibration.

Only a setting that is not at its default counts, so a release may add settings. Stores of lfi 0.1
list every setting, and are read by the same rule.
"""

import dataclasses
import inspect
import json
from typing import Any

import numpy as np

from ..calibrators import Calibrator
from .fingerprint import digest
from .store import Entry, Store


def method_name(calibrator: Calibrator) -> str:
    return getattr(calibrator, "name", type(calibrator).__name__)


def as_json(value: Any) -> Any:
    return json.loads(json.dumps(value, default=_plain))


def identity(calibrator: Calibrator, settings: dict[str, Any]) -> str:
    """Those of ``settings``, which are JSON, that are not the calibrator's defaults."""
    return json.dumps(_unusual(settings, calibrator, None), sort_keys=True)


def find_calibration(
    store: Store, calibrator: Calibrator, settings: dict[str, Any], seed: int
) -> Entry | None:
    wanted = identity(calibrator, settings)
    for entry in store.calibrations():
        alike = (entry.method, entry.seed) == (method_name(calibrator), str(seed))
        if alike and identity(calibrator, json.loads(entry.settings)) == wanted:
            return entry
    return None


def _plain(value: Any) -> Any:
    if (fields := _fields(value)) is not None:
        return _label(value) | fields
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else digest(value)


def _label(group: Any) -> dict[str, str]:
    return {"method": method_name(group)} if isinstance(group, Calibrator) else {}


def _fields(value: Any) -> dict[str, Any] | None:
    """The settings of a calibrator or of a group of settings; None for anything else."""
    if isinstance(value, Calibrator):
        return value.settings()
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {item.name: getattr(value, item.name) for item in dataclasses.fields(value)}
    return None


def _defaults(group: Any) -> dict[str, Any]:
    arguments = inspect.signature(type(group)).parameters.values()
    defaults = {p.name: p.default for p in arguments if p.default is not p.empty}
    for item in dataclasses.fields(group) if dataclasses.is_dataclass(group) else ():
        if item.default_factory is not dataclasses.MISSING:
            defaults[item.name] = item.default_factory()
    return defaults


def _unusual(written: Any, value: Any, usual: Any) -> Any:
    """``written``, the JSON of ``value`` or of a stored one, less what is as in ``usual``."""
    if isinstance(written, dict) and isinstance(value, dict):
        return {key: _unusual(part, value.get(key), None) for key, part in written.items()}
    if not isinstance(written, dict) or (fields := _fields(value)) is None:
        return written
    defaults = (_fields(usual) or {}) if type(usual) is type(value) else _defaults(value)
    unusual = {}
    for key, part in written.items():
        now, default = fields.get(key), defaults.get(key)
        part = _unusual(part, now, default)
        grouped = type(now) is type(default) and _fields(now) is not None
        if key not in defaults or part != (_label(now) if grouped else as_json(default)):
            unusual[key] = part
    return unusual
