"""A worker process's own folder, which is removed with it however it ends."""

import contextlib
import os
from pathlib import Path

# Whatever a worker starts inherits this variable, so it also tells which processes are its own.
MARK = "LFI_WORKER_FOLDER"
LAST_WORDS = "stderr"


def scratch_folder() -> Path | None:
    """None outside a worker."""
    if MARK not in os.environ:
        return None
    folder = Path(os.environ[MARK])
    folder.parent.mkdir(mode=0o700, exist_ok=True)
    folder.mkdir(exist_ok=True)
    return folder


def last_words(folder: Path) -> str:
    """The end of what the worker, or a program that it runs, left there on standard error."""
    parts = []
    for path in (folder / LAST_WORDS, *folder.glob(f"*/{LAST_WORDS}")):
        with contextlib.suppress(OSError), path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - 8000))
            parts.append(file.read().decode(errors="replace").strip())
    return "\n".join(filter(None, parts))
