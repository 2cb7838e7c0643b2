"""The command that lists and installs other packages' methods."""

from typing import Annotated

import typer
from typer import Argument

from ..calibrators.peers import PEERS, environments
from ..errors import MethodError, one_of
from ..report.text import aligned


def peers(
    names: Annotated[
        list[str] | None, Argument(help="Peers to give an environment of their own.")
    ] = None,
) -> None:
    """List other packages' methods, or install some with pip, apart from lfi's dependencies."""
    packages = {kind.name: kind.package for kind in PEERS}
    for name in names or ():
        one_of("A peer", name, packages)
    for package in dict.fromkeys(packages[name] for name in names or ()):
        typer.echo(f"Installing {', '.join(package.pins)} in {environments.folder(package)}")
        environments.install(package)
    rows = [("method", "runs in")]
    for name, package in packages.items():
        try:
            rows.append((name, environments.python_for(name, package)))
        except MethodError:
            rows.append((name, "(not installed)"))
    typer.echo(aligned(rows))
