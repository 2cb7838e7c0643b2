"""The command line."""

import io
import sys
import warnings
from typing import Any

from ..errors import LfiError, LfiWarning


def main(args: list[str] | None = None) -> None:
    """Run a command. A mistake gets its message and exit code 1, with no traceback of lfi's."""
    from .commands import app

    if isinstance(sys.stdout, io.TextIOWrapper):  # users' names may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        usual = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *rest: Any) -> None:
            if issubclass(category, LfiWarning):
                print(f"Note: {message}", file=sys.stderr)
            else:
                usual(message, category, *rest)

        warnings.showwarning = show  # type: ignore[assignment]
        try:
            app(args, prog_name="lfi")
        except LfiError as error:
            sys.exit(f"Error: {error}")
        except OSError as error:
            name = error.filename or "a file"
            sys.exit(f"Error: {name} cannot be used: {error.strerror or error}.")
