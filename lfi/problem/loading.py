"""Code that a project file names, such as ``model.py:simulate``."""

import functools
import importlib
import importlib.util
import inspect
import re
import sys
import traceback
import zlib
from pathlib import Path
from types import ModuleType
from typing import Any

from ..errors import ProblemError, suggest
from .signatures import signature_of


class NamedFunction:
    """A function or class that a worker process loads again from its file, so it need not be
    picklable."""

    def __init__(self, reference: str, folder: Path) -> None:
        self._where = reference, folder
        self.__wrapped__ = load_object(reference, folder)
        self.__name__ = reference
        if not callable(self.__wrapped__):
            raise ProblemError(f"{reference!r} must be a function.")

    @property
    def __signature__(self) -> inspect.Signature:
        return signature_of(self.__wrapped__)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.__wrapped__(*args, **kwargs)

    def __reduce__(self) -> tuple[Any, ...]:
        return NamedFunction, self._where


def load_object(reference: str, folder: Path) -> Any:
    """``file.py:name``, relative to ``folder``, or ``package.module:name``."""
    source, _, name = reference.strip().rpartition(":")
    if not source or not name:
        raise ProblemError(
            f"{reference!r} must name a file and a function, as in 'model.py:simulate'."
        )
    path = resolve(source, folder) if source.endswith(".py") else None
    if path and not path.is_file():
        others = [other.name for other in path.parent.glob("*.py")]
        raise ProblemError(f"There is no file {path}. {suggest(path.name, others)}")
    root = _package_root(path) if path else None
    home = str(root or (path.parent if path else folder))
    if home not in sys.path:
        sys.path.insert(0, home)  # as for a script, so that it can import its neighbours
    try:
        if path and root:
            module = _import_within(root, path)
        else:
            module = _import_file(path) if path else importlib.import_module(source)
    except (Exception, SystemExit) as error:
        frames = [
            f
            for f in traceback.extract_tb(error.__traceback__)
            if f.filename.startswith(home) and "site-packages" not in f.filename
        ]
        place = f" at {frames[-1].filename}, line {frames[-1].lineno}" if frames else ""
        missing = isinstance(error, ModuleNotFoundError) and error.name in ("mesa", "networkx")
        hint = ". lfi's extra 'mesa' installs it." if missing else ""
        raise ProblemError(
            f"{source} failed to load{place}: {type(error).__name__}: {error}{hint}"
        ) from error
    try:
        return functools.reduce(getattr, name.split("."), module)
    except AttributeError:
        known = [key for key, value in vars(module).items() if callable(value) and key[0] != "_"]
        raise ProblemError(f"{source} has no {name!r}. {suggest(name, known)}") from None


def resolve(path: str, folder: Path) -> Path:
    """A path from a project file, which may have been written on Windows."""
    return (folder / Path(path.strip().replace("\\", "/")).expanduser()).resolve()


def _package_root(path: Path) -> Path | None:
    """The folder above the package that a file's own imports show it to be part of."""
    text = path.read_bytes().decode(errors="replace")
    levels = [len(dots) for dots in re.findall(r"(?m)^from\s+(\.+)", text)]
    named = set(re.findall(r"(?m)^(?:from|import)\s+(\w+)\.", text))
    for level, parent in enumerate(path.parents, 1):
        if parent.name in named:  # the nearest, as a package's folder is often in its namesake
            named.remove(parent.name)
            levels += [] if _importable_elsewhere(parent, path.parent) else [level]
    return path.parents[max(levels)] if levels and max(levels) < len(path.parents) else None


def _importable_elsewhere(package: Path, home: Path) -> bool:
    """A project's folder may well be called ``mesa``."""
    if any((home / f"{package.name}{end}").exists() for end in ("", ".py")):
        return True
    spec = importlib.util.find_spec(package.name)
    return bool(spec and spec.origin and Path(spec.origin).resolve().parent != package)


def _import_within(root: Path, path: Path) -> ModuleType:
    name = ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
    module = importlib.import_module(name)
    if Path(module.__file__ or "").resolve() != path:
        raise ImportError(f"{name} is already the name of {module.__file__}. Rename the folder")
    return module


def _import_file(path: Path) -> ModuleType:
    name = path.stem
    if name in sys.modules and getattr(sys.modules[name], "__file__", None) != str(path):
        name = f"{name}_{zlib.crc32(bytes(path)):x}"  # another module has that name
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    if name != path.stem:  # a worker could not import it by that name
        import cloudpickle

        cloudpickle.register_pickle_by_value(module)
    return module
