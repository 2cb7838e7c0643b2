"""Which Python a peer runs in: lfi's, or one of its own where their dependencies conflict."""

import importlib.util
import os
import subprocess
import sys
import venv
from pathlib import Path
from typing import NamedTuple

from ...errors import MethodError


class Package(NamedTuple):
    """``driver`` is a module of ``drivers``; ``pins`` are the releases that it was tested with."""

    environment: str
    driver: str
    modules: tuple[str, ...]
    pins: tuple[str, ...]


def folder(package: Package) -> Path:
    cache = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(os.environ.get("LFI_PEERS") or Path(cache) / "lfi" / "peers") / package.environment


def _python_in(place: Path) -> Path:
    return place / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def python_for(name: str, package: Package) -> str:
    if (folder(package) / "installed").exists():
        return str(_python_in(folder(package)))
    for module in package.modules:
        if importlib.util.find_spec(module) is None:
            raise MethodError(
                f"{name!r} needs the package {module!r}. Run `lfi peers {name}`, which gives it an "
                "environment of its own."
            )
    return sys.executable


def install(package: Package) -> Path:
    """Make the peer's own environment, which is used from then on."""
    place = folder(package)
    venv.create(place, clear=True, with_pip=True, symlinks=os.name != "nt")
    command = [str(_python_in(place)), "-I", "-m", "pip", "install", "--quiet", *package.pins]
    if (
        done := subprocess.run(command, capture_output=True, text=True, errors="replace")
    ).returncode:
        raise MethodError(f"pip could not install {' '.join(package.pins)}:\n{done.stderr[-2000:]}")
    (place / "installed").touch()
    return place
