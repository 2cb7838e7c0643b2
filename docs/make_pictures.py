"""Make the pictures of some pages, or of all, by running their examples.

python -m docs.make_pictures docs/time.md
"""

import contextlib
import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

from . import examples

WIDEST, COLOURS = 1100, 64  # about 20 kB for a plot


def shell(line: str) -> None:
    match shlex.split(line, comments=True):
        case ["cd", folder]:
            os.chdir(folder)
        case ["lfi", *arguments]:
            subprocess.run([sys.executable, "-m", "lfi", *arguments], check=True)


def make(page: Path) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        examples.run(page, shell, slow=True)
        for name in examples.pictures(page):
            if not (made := next(Path(folder).rglob(name), None)):
                sys.exit(f"{page.name} shows {name}, which its examples do not write.")
            with Image.open(made) as picture:
                picture.thumbnail((WIDEST, 2 * WIDEST), Image.Resampling.LANCZOS)
                small = picture.convert("RGB").quantize(COLOURS, Image.Quantize.MAXCOVERAGE)
            small.save(examples.DOCS / "pictures" / name, optimize=True)


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or examples.DOCS.rglob("*.md"):
        if sys.argv[1:] or examples.pictures(page):
            print(f"== {page.name}", flush=True)
            make(page)
