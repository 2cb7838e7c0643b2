"""The docs' examples, run in an empty folder in the order of each page.

A block with ``title="name"`` is that file. One marked ``untested`` is only compiled, or for the
shell skipped.
"""

import importlib
import os
import re
import shlex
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
def test_the_examples_run(page, tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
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
        check_the_tutorial(page, names)


def check_the_tutorial(page, names):
    """Its data was made by its model, so the right answers are known."""
    code = "".join(block[3] for block in BLOCK.findall(page.read_text()) if block[0] == "python")
    assert len(code.splitlines()) < 40
    beta = np.repeat([0.27, 0.19, 0.255], [35, 56, 91])
    band = names["result"].paths["beta"]
    assert ((band["low"] <= beta) & (beta <= band["high"])).mean() > 0.8
    low, high = names["weeks"].sum().quantile([0.05, 0.95])
    assert low < 13_996 < high
    assert names["checked"].findings[0].grade != "bad"

    def later(factors):
        rates = {"beta": beta * np.repeat([1, *factors], [126, 14, 42])}
        return np.mean(
            [sum(names["simulate"](rates, s, 182)["infections"][126:]) for s in range(40)]
        )

    for factors, row in zip(
        [(2 / 3, 1), (0.9, 0.9)], names["found"].table.itertuples(), strict=True
    ):
        assert row.low < later(factors) - later((1, 1)) < row.high < 0
    assert "later infections" in Path("winter.html").read_text()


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
