"""The docs' examples, run in an empty folder in the order of each page.

A block with ``title="name"`` is that file. One marked ``untested`` is only compiled.
"""

import importlib
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import lfi
from docs import make_api
from lfi.project.schema import parse

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r'(?ms)^```(\w+)(?: title="(.*?)")?( untested)?\n(.*?)^```')


def shell(line, cli, monkeypatch):
    match shlex.split(line, comments=True):
        case ["lfi", *arguments]:
            assert cli(*arguments) is None
        case ["cd", folder]:
            os.chdir(folder)
        case ["pip", "install", package]:
            options = ["--no-index", "--no-build-isolation", "--target", "installed"]
            subprocess.run([sys.executable, "-m", "pip", "install", *options, package], check=True)
            monkeypatch.syspath_prepend(os.path.abspath("installed"))
            importlib.invalidate_caches()
        case ["make", target]:
            assert f"\n{target}:" in (ROOT / "Makefile").read_text()
        case _:
            pytest.fail(f"cannot run {line!r}")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name
)
def test_the_examples_run(page, tmp_path, monkeypatch, cli, request):
    monkeypatch.chdir(tmp_path)
    if page.name == "tutorial.md":
        shutil.copy(request.getfixturevalue("reference") / "flu_baltimore_1918.csv", tmp_path)
    names = {"__name__": "__main__"}
    for language, title, untested, code in BLOCK.findall(page.read_text()):
        if title:
            Path(title).parent.mkdir(exist_ok=True)
            Path(title).write_text(code)
            if language == "toml" and "pyproject" not in title:
                parse(Path(title))
        elif language == "sh":
            for line in () if untested else code.splitlines():
                shell(line, cli, monkeypatch)
        else:
            compiled = compile(code, page.name, "exec")
            untested or exec(compiled, names)
    if page.name == "README.md":
        assert names["result"].best["growth"] == pytest.approx(np.repeat([1.2, 0.8], 5), abs=0.02)
    if page.name == "tutorial.md":
        assert names["found"].low < names["flu"]["onsets"][60:].sum() < names["found"].high
        assert "Use this model with care" in Path("flu.html").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_api_page_is_current():
    assert (ROOT / "docs/api.md").read_text() == make_api.page(), "run docs/make_api.py"
    assert all(
        name in (ROOT / "docs/methods.md").read_text() for name in lfi.calibrators.available()
    )
